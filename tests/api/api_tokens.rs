//! API tokens.

use crate::support::*;

tests![
    a_token_acts_as_its_owner_within_its_scope,
    rotation_revocation_and_expiry_stop_a_token_on_every_replica,
    without_a_key_to_sign_with_the_answer_is_501,
    an_imported_signing_key_serves_in_place_of_the_secret,
];

const TOKENS: &str = "/api/user/tokens";

async fn a_token_acts_as_its_owner_within_its_scope() {
    let stack = shared().await;
    let (user, other) = (stack.user().await, stack.user().await);
    other.post("/rest/v1/tags", json!({ "name": "theirs" })).await.is(201);
    let (read, write) = (
        user.post(TOKENS, json!({ "name": "Reports" })).await.ok(),
        user.post(TOKENS, json!({ "name": "Sync", "scope": "WRITE", "expires_in_days": 30 })).await.ok(),
    );
    let (reader, writer) = (stack.browser().bearer(&read["token"]), stack.browser().bearer(&write["token"]));

    writer.post("/rest/v1/tags", json!({ "name": "mine" })).await.is(201);
    writer.post("/rest/v1/tags", json!({ "name": "forged", "user_id": other.id })).await.is(403);
    assert_eq!(reader.get("/rest/v1/tags?select=name").await.ok(), json!([{ "name": "mine" }]));
    for reply in [
        reader.delete("/rest/v1/tags").await,
        reader.patch("/api/user/preferences", json!({ "theme": "dark" })).await,
        reader.with("x-forwarded-method", "PUT").get("/api/auth/forward").await,
    ] {
        reply.fails(403, "forbidden");
    }

    let secret = read["token"].as_str().unwrap();
    let listed = user.get(TOKENS).await;
    assert!(
        !listed.text.contains(secret)
            && listed.json()[0]["expires_at"].is_string()
            && listed.json()[1]["last_used_at"].is_string()
    );
    assert_eq!(
        stack
            .sql(&format!(
                "select count(*) from postern.api_tokens t where hash = sha256('{secret}') and t::text not like '%{}%'",
                &secret[40..]
            ))
            .await,
        "1"
    );
    stack
        .browser()
        .bearer(&json!(format!("{}x", &secret[..secret.len() - 2])))
        .get("/rest/v1/tags")
        .await
        .fails(401, "invalid_token");
    for (field, value) in [
        ("name", json!(" ")),
        ("scope", json!("admin")),
        ("expires_in_days", json!(0)),
        ("expires_in_days", json!(i64::MAX)),
        ("expires_at", json!("tomorrow")),
    ] {
        let mut body = json!({ "name": "x" });
        body[field] = value;
        user.post(TOKENS, body).await.blames(field);
    }
}

async fn rotation_revocation_and_expiry_stop_a_token_on_every_replica() {
    let stack = shared().await;
    let (user, other_replica) = (stack.user().await, stack.replica(&[("SESSION__RECHECK_SECONDS", "3600")]).await);
    let works = async |server: &Server, made: &Value| {
        server.browser().bearer(&made["token"]).get("/api/user/preferences").await.status == 200
    };
    let stops = async |made: &Value| {
        assert!(!works(stack, made).await);
        eventually("the other replica learns", async || !works(&other_replica, made).await).await;
    };
    let first = user.post(TOKENS, json!({ "name": "ci" })).await.ok();
    let path = format!("{TOKENS}/{}", first["id"].as_str().unwrap());
    let stranger = stack.user().await;
    stranger.delete(&path).await.is(404);
    stranger.post(&format!("{path}/rotate"), json!({})).await.is(404);
    assert!(works(stack, &first).await && works(&other_replica, &first).await);

    let second = user.post(&format!("{path}/rotate"), json!({})).await.ok();
    stops(&first).await;
    assert!(works(&other_replica, &second).await);
    user.delete(&path).await.ok();
    stops(&second).await;

    let brief = user
        .post(
            TOKENS,
            json!({ "name": "brief", "expires_at": (chrono::Utc::now() + chrono::TimeDelta::seconds(4)).to_rfc3339() }),
        )
        .await
        .ok();
    assert!(works(&other_replica, &brief).await);
    eventually("it expires", async || !works(&other_replica, &brief).await).await;
    user.post(&format!("{TOKENS}/{}/rotate", brief["id"].as_str().unwrap()), json!({})).await.fails(409, "conflict");
}

async fn without_a_key_to_sign_with_the_answer_is_501() {
    let stack = shared().await;
    let server = stack.replica(&[("SUPABASE__JWT_SECRET", "")]).await;
    let user = stack.user().await.at(&server);
    user.post(TOKENS, json!({ "name": "ci" })).await.shows("supabase.signing_key").fails(501, "not_supported");
    assert!(!user.get("/auth/account").await.is(200).text.contains("API tokens"));
}

async fn an_imported_signing_key_serves_in_place_of_the_secret() {
    let stack = shared().await;
    let state: Value =
        serde_json::from_slice(&std::fs::read(stack.folder.path().join(".postern/state.json")).unwrap()).unwrap();
    let rest = HttpProxy::start(&stack.setting("supabase.rest_url")).await;
    let server = stack
        .replica(&[
            ("SUPABASE__JWT_SECRET", ""),
            ("SUPABASE__SIGNING_KEY", &state["signing_key"].to_string()),
            ("SUPABASE__REST_URL", &rest.url),
        ])
        .await;
    let user = stack.user().await;
    let token = user.at(&server).post(TOKENS, json!({ "name": "ci" })).await.ok()["token"].clone();
    server.browser().bearer(&token).get("/rest/v1/user_preferences").await.shows(&user.id);

    // What the upstream was given is short-lived, and is no way back into Postern.
    let jwt = rest.seen("/user_preferences")[0].headers["authorization"].to_str().unwrap()[7..].to_owned();
    let claims: Value = jsonwebtoken::dangerous::insecure_decode_claims(&jwt).unwrap();
    assert!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap() < 700);
    server.browser().bearer(&jwt.into()).get(TOKENS).await.fails(401, "invalid_token");
}
