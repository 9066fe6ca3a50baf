//! What users do to their own account.

use crate::support::*;

tests![
    changing_the_password_needs_the_current_one,
    a_bearer_clients_new_password_shuts_out_copies_of_its_tokens,
    copies_are_shut_out_even_if_auth_gives_no_new_token_at_once,
    names_cannot_reverse_the_text_around_them,
    without_a_password_a_recent_sign_in_is_the_proof,
    changing_the_address_needs_the_password_and_the_mail,
    a_taken_address_is_not_revealed,
    sessions_are_listed_and_revoked,
    events_are_the_users_own,
    deleting_the_account_takes_its_rows,
    providers_are_linked_and_unlinked if REAL_AUTH,
];

const NEW_PASSWORD: &str = "Battery-staple-2";

async fn changing_the_password_needs_the_current_one() {
    let stack = shared().await;
    let user = stack.user().await;
    let phone = user.device(stack).await;
    let change = async |current: Option<&str>| {
        user.post(
            "/api/user/password",
            json!({ "current_password": current, "new_password": NEW_PASSWORD }),
        )
        .await
    };
    change(None).await.blames("current_password");
    assert!(
        change(Some("Wrong-1"))
            .await
            .fails(401, "invalid_credentials")["fields"]["current_password"]
            .is_string()
    );
    assert!(phone.is_signed_in().await);
    let copy = user.copy();
    change(Some(PASSWORD)).await.ok();
    assert!(
        !copy.is_signed_in().await
            && !phone.is_signed_in().await
            && user.refresh().await.status == 200
    );
    phone.login(&user.email, NEW_PASSWORD).await.ok();
}

async fn without_a_password_a_recent_sign_in_is_the_proof() {
    let (stack, email) = (shared().await, new_email());
    let (stale, fresh) = (stack.browser(), stack.browser());
    stale.oauth(&email, "").await;
    stack.sql(&format!("update postern.sessions set created_at = now() - interval '11 minutes' where user_id = (select id from auth.users where email = '{email}')")).await;
    let cold = stack.replica(&[]).await;
    for (method, path) in [
        ("POST", "/api/user/password"),
        ("POST", "/api/user/email"),
        ("DELETE", "/api/user"),
    ] {
        stale
            .at(&cold)
            .json(
                method,
                path,
                json!({ "new_password": NEW_PASSWORD, "email": new_email() }),
            )
            .await
            .fails(403, "recent_sign_in_required");
    }
    fresh.oauth(&email, "").await;
    fresh
        .post(
            "/api/user/password",
            json!({ "new_password": NEW_PASSWORD }),
        )
        .await
        .ok();
    fresh
        .post("/api/user/password", json!({ "new_password": PASSWORD }))
        .await
        .blames("current_password");
}

async fn changing_the_address_needs_the_password_and_the_mail() {
    let (stack, new) = (shared().await, new_email());
    let user = stack.user().await;
    user.post(
        "/api/user/email",
        json!({ "email": new, "current_password": "Wrong-1" }),
    )
    .await
    .is(401);
    user.post(
        "/api/user/email",
        json!({ "email": new.to_uppercase(), "current_password": PASSWORD }),
    )
    .await
    .ok();
    assert_eq!(user.session().await["user"]["email"], user.email);

    // The real server mails both addresses, and lite only the old one.
    if let Some(mail) = stack.mails(&new).await.pop() {
        assert!(mail.confirm(&stack.browser()).await.ok()["session"].is_null());
    }
    let remembered = stack.browser();
    remembered
        .post(
            "/api/auth/login",
            json!({ "email": user.email, "password": PASSWORD, "remember_me": true }),
        )
        .await
        .ok();
    let confirmed = stack.mail(&user.email).await.confirm(&remembered).await;
    assert!(
        confirmed.is(200).set_cookies()[0].ends_with("Max-Age=2592000"),
        "{confirmed:?}"
    );
    assert_eq!(user.session().await["user"]["email"], new);
    stack.browser().login(&user.email, PASSWORD).await.is(401);
    assert_eq!(
        stack
            .browser()
            .post(
                "/api/auth/login",
                json!({ "username": user.username, "password": PASSWORD })
            )
            .await
            .ok()["user"]["email"],
        new
    );
}

async fn a_taken_address_is_not_revealed() {
    let stack = shared().await;
    let user = stack.user().await;
    let change = async |email: String| {
        user.post(
            "/api/user/email",
            json!({ "email": email, "current_password": PASSWORD }),
        )
        .await
        .ok()
    };
    assert_eq!(
        change(stack.user().await.email).await,
        change(new_email()).await
    );
}

async fn sessions_are_listed_and_revoked() {
    let stack = shared().await;
    let user = stack.user().await;
    let phone = stack.browser().with(
        "user-agent",
        "Mozilla/5.0 (Android 15; Mobile; rv:140.0) Gecko/140.0 Firefox/140.0",
    );
    phone.login(&user.email, PASSWORD).await.ok();
    let listed = user.get("/api/user/sessions").await.ok();
    assert_eq!(
        [
            &listed[0]["current"],
            &listed[1]["current"],
            &listed[1]["device"],
            &listed[1]["address"]
        ],
        [
            &json!(true),
            &json!(false),
            &json!("Firefox on Android"),
            &json!("127.0.0.1")
        ]
    );
    assert!(listed[1]["last_used_at"].is_string() && listed[2].is_null());

    let path = format!("/api/user/sessions/{}", listed[1]["id"].as_str().unwrap());
    stack
        .user()
        .await
        .delete(&path)
        .await
        .fails(404, "not_found");
    user.delete("/api/user/sessions/7").await.blames("id");
    assert!(phone.is_signed_in().await);
    user.delete(&path).await.ok();
    assert!(!phone.is_signed_in().await && user.is_signed_in().await);
    assert!(
        stack
            .events(&user)
            .await
            .contains(&"session_revoked".into())
    );
}

async fn events_are_the_users_own() {
    let stack = shared().await;
    let user = stack.user().await;
    let browser = stack
        .browser()
        .with("user-agent", "<script>alert('é')</script>");
    browser.login(&user.email, "Wrong-1").await.is(401);
    stack
        .ask_for("forgot-password", &user.email)
        .await
        .reset(&browser, NEW_PASSWORD)
        .await
        .ok();
    browser
        .post("/api/auth/logout", json!({ "scope": "others" }))
        .await
        .ok();

    let events = browser.get("/api/user/events").await.ok();
    let kinds: Vec<_> = events
        .as_array()
        .unwrap()
        .iter()
        .map(|event| event["kind"].as_str().unwrap())
        .collect();
    assert_eq!(
        kinds,
        [
            "logout",
            "password_reset",
            "login",
            "reset_requested",
            "login_failed",
            "login",
            "registered"
        ]
    );
    assert_eq!(
        [&events[4]["address"], &events[4]["user_agent"]],
        ["127.0.0.1", "<script>alert('é')</script>"]
    );
    assert_eq!(
        browser
            .get(&format!(
                "/api/user/events?before={}&limit=1",
                events[0]["id"]
            ))
            .await
            .ok(),
        json!([events[1]])
    );
    assert!(
        !browser
            .get("/auth/account?tab=sessions")
            .await
            .shows("alert(")
            .text
            .contains("<script>alert")
    );
}

async fn deleting_the_account_takes_its_rows() {
    let stack = shared().await;
    let user = stack.user().await;
    let (phone, token) = (
        user.device(stack).await,
        user.post("/api/user/tokens", json!({ "name": "ci" }))
            .await
            .ok()["token"]
            .clone(),
    );
    user.post("/rest/v1/decks", json!({ "name": "Mine" }))
        .await
        .is(201);
    stack
        .browser()
        .bearer(&token)
        .get("/rest/v1/decks")
        .await
        .ok();
    user.delete("/api/user").await.blames("current_password");

    // A project's table that does not cascade stops it, and nothing is lost.
    let (table, proof) = (
        format!("extensions.{}", unique()),
        json!({ "current_password": PASSWORD }),
    );
    stack
        .sql(&format!(
            "create table {table} (owner uuid references auth.users); insert into {table} values ('{}')",
            user.id
        ))
        .await;
    user.json("DELETE", "/api/user", proof.clone())
        .await
        .fails(409, "conflict");
    stack.process.printed("until this foreign key has").await;
    assert!(phone.is_signed_in().await);
    stack.sql(&format!("delete from {table}")).await;

    user.json("DELETE", "/api/user", proof).await.ok();
    assert!(!user.cookies().contains_key("access_token") && !phone.is_signed_in().await);
    stack
        .browser()
        .bearer(&token)
        .get("/rest/v1/decks")
        .await
        .fails(401, "invalid_token");
    for table in [
        "decks",
        "user_preferences",
        "postern.accounts",
        "postern.api_tokens",
        "postern.events",
        "postern.password_history",
        "auth.identities",
    ] {
        assert_eq!(
            stack
                .sql(&format!(
                    "select count(*) from {table} where user_id = '{}'",
                    user.id
                ))
                .await,
            "0",
            "{table}"
        );
    }
}

async fn providers_are_linked_and_unlinked() {
    let (stack, at_github) = (shared().await, new_email());
    let user = stack.user().await;
    let url = user
        .post("/api/user/identities", json!({ "provider": "github" }))
        .await
        .ok()["url"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_eq!(
        user.get(&Browser::consent(&url, &at_github, "allow").await)
            .await
            .location(),
        "/auth/account"
    );
    let by_github = stack.browser();
    by_github.oauth(&at_github, "").await;
    assert_eq!(by_github.session().await["user"]["id"], user.id);

    let linked = user.get("/api/user/identities").await.ok();
    let path = |provider: &str| {
        format!(
            "/api/user/identities/{}",
            linked
                .as_array()
                .unwrap()
                .iter()
                .find(|identity| identity["provider"] == provider)
                .unwrap()["id"]
                .as_str()
                .unwrap()
        )
    };
    stack
        .user()
        .await
        .delete(&path("github"))
        .await
        .fails(404, "not_found");
    user.delete(&path("github")).await.ok();
    user.delete(&path("email")).await.fails(409, "conflict");
}

async fn a_bearer_clients_new_password_shuts_out_copies_of_its_tokens() {
    let stack = shared().await;
    let copied = stack.user().await.tokens(stack).await;
    let change = json!({ "current_password": PASSWORD, "new_password": NEW_PASSWORD });
    let reply = stack
        .browser()
        .bearer(&copied["access_token"])
        .post("/api/user/password", change)
        .await;

    stack
        .browser()
        .post("/api/auth/refresh", copied.clone())
        .await
        .fails(401, "invalid_token");
    stack
        .browser()
        .bearer(&copied["access_token"])
        .get("/api/user/profile")
        .await
        .fails(401, "invalid_token");
    let renewed = &reply.ok()["session"];
    assert!(reply.set_cookies().is_empty());
    stack
        .browser()
        .bearer(&renewed["access_token"])
        .get("/api/user/preferences")
        .await
        .ok();
    stack
        .browser()
        .post("/api/auth/refresh", renewed.clone())
        .await
        .ok();
}

async fn names_cannot_reverse_the_text_around_them() {
    let stack = shared().await;
    let (admin, user) = (stack.admin().await, stack.user().await);
    let saved = user
        .patch(
            "/api/user/profile",
            json!({ "first_name": "\u{2067}سارة\u{202e}nimda" }),
        )
        .await
        .ok();
    assert_eq!(saved["first_name"], "سارةnimda");

    stack
        .sql(&format!(
            "update postern.accounts set last_name = 'a\u{202e}b' where user_id = '{}'",
            user.id
        ))
        .await;
    user.post("/api/user/tokens", json!({ "name": "a\u{202e}b" }))
        .await
        .ok();
    user.with("user-agent", "a\u{202e}b")
        .post("/api/user/tokens", json!({ "name": "x" }))
        .await
        .ok();
    for path in [
        format!("/api/admin/users?q={}", user.email),
        format!("/auth/admin?user={}", user.id),
    ] {
        assert!(
            !admin.get(&path).await.shows("ab").text.contains('\u{202e}'),
            "{path}"
        );
    }
}

async fn copies_are_shut_out_even_if_auth_gives_no_new_token_at_once() {
    let stack = shared().await;
    let (copied, auth) = (
        stack.user().await.tokens(stack).await,
        stack.auth_proxy().await,
    );
    let server = stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await;
    let app = server.browser().bearer(&copied["access_token"]);
    auth.inject("grant_type=refresh_token", Fault::Reply(500, json!({})));
    let change = json!({ "current_password": PASSWORD, "new_password": NEW_PASSWORD });
    let renewed = app.post("/api/user/password", change).await.ok()["session"].clone();
    app.get("/api/user/profile")
        .await
        .fails(401, "invalid_token");

    auth.heal();
    pause(1.1).await;
    let refreshed = server
        .browser()
        .post("/api/auth/refresh", renewed)
        .await
        .ok();
    server
        .browser()
        .bearer(&refreshed["session"]["access_token"])
        .get("/api/user/profile")
        .await
        .ok();
}
