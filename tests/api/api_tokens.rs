//! API tokens.

use crate::support::*;

tests![
    a_token_has_its_owners_postgres_role_and_metadata,
    a_token_gets_the_claims_of_the_hook_that_is_named,
    a_hook_that_changes_the_role_stops_tokens_until_it_is_named if REAL_AUTH,
    a_token_acts_as_its_owner_within_its_scope,
    rotation_revocation_and_expiry_stop_a_token_on_every_replica,
    without_a_key_to_sign_with_the_answer_is_501,
    an_imported_signing_key_serves_in_place_of_the_secret,
];

const TOKENS: &str = "/api/user/tokens";

async fn a_token_acts_as_its_owner_within_its_scope() {
    let stack = shared().await;
    let (user, other) = (stack.user().await, stack.user().await);
    other
        .post("/rest/v1/tags", json!({ "name": "theirs" }))
        .await
        .is(201);
    let (read, write) = (
        user.post(TOKENS, json!({ "name": "Reports" })).await.ok(),
        user.post(
            TOKENS,
            json!({ "name": "Sync", "scope": "WRITE", "expires_in_days": 30 }),
        )
        .await
        .ok(),
    );
    let (reader, writer) = (
        stack.browser().bearer(&read["token"]),
        stack.browser().bearer(&write["token"]),
    );

    writer
        .post("/rest/v1/tags", json!({ "name": "mine" }))
        .await
        .is(201);
    writer
        .post(
            "/rest/v1/tags",
            json!({ "name": "forged", "user_id": other.id }),
        )
        .await
        .is(403);
    assert_eq!(
        reader.get("/rest/v1/tags?select=name").await.ok(),
        json!([{ "name": "mine" }])
    );
    for reply in [
        reader.delete("/rest/v1/tags").await,
        reader
            .patch("/api/user/preferences", json!({ "theme": "dark" }))
            .await,
        reader
            .with("x-forwarded-method", "PUT")
            .get("/api/auth/forward")
            .await,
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
    let (user, other_replica) = (
        stack.user().await,
        stack.replica(&[("SESSION__RECHECK_SECONDS", "3600")]).await,
    );
    let works = async |server: &Server, made: &Value| {
        server
            .browser()
            .bearer(&made["token"])
            .get("/api/user/preferences")
            .await
            .status
            == 200
    };
    let stops = async |made: &Value| {
        assert!(!works(stack, made).await);
        eventually("the other replica learns", async || {
            !works(&other_replica, made).await
        })
        .await;
    };
    let first = user.post(TOKENS, json!({ "name": "ci" })).await.ok();
    let path = format!("{TOKENS}/{}", first["id"].as_str().unwrap());
    let stranger = stack.user().await;
    stranger.delete(&path).await.is(404);
    stranger
        .post(&format!("{path}/rotate"), json!({}))
        .await
        .is(404);
    assert!(works(stack, &first).await && works(&other_replica, &first).await);

    let second = user.post(&format!("{path}/rotate"), json!({})).await.ok();
    stops(&first).await;
    assert!(works(&other_replica, &second).await);
    user.delete(&path).await.ok();
    stops(&second).await;

    let brief = user
        .post(
            TOKENS,
            json!({ "name": "brief", "expires_at": (chrono::Utc::now() + chrono::TimeDelta::seconds(7)).to_rfc3339() }),
        )
        .await
        .ok();
    assert!(works(&other_replica, &brief).await);
    eventually("it expires", async || !works(&other_replica, &brief).await).await;
    user.post(
        &format!("{TOKENS}/{}/rotate", brief["id"].as_str().unwrap()),
        json!({}),
    )
    .await
    .fails(409, "conflict");
}

async fn without_a_key_to_sign_with_the_answer_is_501() {
    let stack = shared().await;
    let server = stack.replica(&[("SUPABASE__JWT_SECRET", "")]).await;
    let user = stack.user().await.at(&server);
    user.post(TOKENS, json!({ "name": "ci" }))
        .await
        .shows("supabase.signing_key")
        .fails(501, "not_supported");
    assert!(
        !user
            .get("/auth/account")
            .await
            .is(200)
            .text
            .contains("API tokens")
    );
}

async fn an_imported_signing_key_serves_in_place_of_the_secret() {
    let stack = shared().await;
    let state: Value = serde_json::from_slice(
        &std::fs::read(stack.folder.path().join(".postern/state.json")).unwrap(),
    )
    .unwrap();
    let rest = HttpProxy::start(&stack.setting("supabase.rest_url")).await;
    let server = stack
        .replica(&[
            ("SUPABASE__JWT_SECRET", ""),
            ("SUPABASE__SIGNING_KEY", &state["signing_key"].to_string()),
            ("SUPABASE__REST_URL", &rest.url),
        ])
        .await;
    let user = stack.user().await;
    let token = user
        .at(&server)
        .post(TOKENS, json!({ "name": "ci" }))
        .await
        .ok()["token"]
        .clone();
    server
        .browser()
        .bearer(&token)
        .get("/rest/v1/user_preferences")
        .await
        .shows(&user.id);

    // What the upstream was given is short-lived, and is no way back into Postern.
    let jwt = rest.seen("/user_preferences")[0].headers["authorization"]
        .to_str()
        .unwrap()[7..]
        .to_owned();
    let claims: Value = jsonwebtoken::dangerous::insecure_decode_claims(&jwt).unwrap();
    assert!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap() < 700);
    server
        .browser()
        .bearer(&jwt.into())
        .get(TOKENS)
        .await
        .fails(401, "invalid_token");
}

async fn claims_of(server: &Server, token: &Value) -> Value {
    let seen = server.browser().bearer(token).get("/app").await.ok();
    jsonwebtoken::dangerous::insecure_decode_claims(
        &seen["headers"]["authorization"].as_str().unwrap()[7..],
    )
    .unwrap()
}

async fn a_token_has_its_owners_postgres_role_and_metadata() {
    let (stack, role) = (shared().await, unique());
    let user = stack.user().await;
    let token = user
        .post("/api/user/tokens", json!({ "name": "n" }))
        .await
        .ok()["token"]
        .clone();
    stack
        .sql(&format!(
            r#"create role {role}; grant {role} to authenticator;
               update auth.users set role = '{role}', raw_app_meta_data = '{{"plan": "trial"}}' where id = '{}'"#,
            user.id
        ))
        .await;
    let gateway = crate::gateway::gateway(&[("/app", "")]).await;
    let claims = claims_of(&gateway.server, &token).await;
    assert_eq!(
        [&claims["role"], &claims["app_metadata"]["plan"]],
        [&role, "trial"]
    );
    gateway
        .server
        .browser()
        .bearer(&token)
        .get("/rest/v1/user_preferences")
        .await
        .shows("42501");
}

async fn a_token_gets_the_claims_of_the_hook_that_is_named() {
    let (stack, hook, app) = (
        shared().await,
        format!("extensions.{}", unique()),
        upstream().await,
    );
    let (user, suspended) = (stack.user().await, stack.user().await);
    stack
        .sql(&format!(
            r#"create function {hook}(event jsonb) returns jsonb language sql as $$
                 select case event ->> 'user_id'
                   when '{}' then '{{"error": {{"http_code": 403, "message": "Suspended"}}}}'
                   else jsonb_build_object('claims', (event -> 'claims') - 'api_token_id' || '{{"tenant": 7, "exp": 9999999999}}')
                 end $$"#,
            suspended.id
        ))
        .await;
    let route = format!("[[routes]]\npath = '/app'\nupstream = '{}'", app.url);
    let server = stack
        .replica_with_routes(&route, &[("SUPABASE__ACCESS_TOKEN_HOOK", &hook)])
        .await;
    let made = user
        .post("/api/user/tokens", json!({ "name": "n" }))
        .await
        .ok();
    let claims = claims_of(&server, &made["token"]).await;
    assert_eq!(
        [&claims["tenant"], &claims["sub"], &claims["api_token_id"]],
        [&json!(7), &json!(user.id), &made["id"]]
    );
    assert!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap() < 700);

    let made = suspended
        .post("/api/user/tokens", json!({ "name": "n" }))
        .await
        .ok();
    server
        .browser()
        .bearer(&made["token"])
        .get("/app")
        .await
        .shows("Suspended")
        .fails(403, "forbidden");
}

async fn a_hook_that_changes_the_role_stops_tokens_until_it_is_named() {
    let stack = crate::hosted::with_token_hook("event").await;
    let (user, other) = (stack.user().await, stack.user().await);
    let earlier = user
        .post("/api/user/tokens", json!({ "name": "n" }))
        .await
        .ok();
    let script = stack.browser().bearer(&earlier["token"]);
    script
        .get("/rest/v1/user_preferences")
        .await
        .shows(&user.id);

    crate::hosted::set_token_hook(&stack, r#"jsonb_set(event, '{claims,role}', '"anon"')"#).await;
    user.refresh().await.ok();
    eventually("the token stops", async || {
        script.get("/rest/v1/user_preferences").await.status == 403
    })
    .await;
    let refused = other
        .device(&stack)
        .await
        .post("/api/user/tokens", json!({ "name": "n" }))
        .await;
    refused
        .shows("supabase.access_token_hook")
        .fails(403, "forbidden");

    let named = stack
        .replica(&[("SUPABASE__ACCESS_TOKEN_HOOK", "public.token_hook")])
        .await;
    script
        .at(&named)
        .get("/rest/v1/user_preferences")
        .await
        .shows("42501");
}
