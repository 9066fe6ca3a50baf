//! Anonymous users, and how they become full ones.

use crate::support::*;

tests![
    no_new_way_in_is_offered_unless_enabled,
    only_a_route_that_says_so_admits_an_anonymous_user if REAL_AUTH,
    an_address_or_a_number_makes_a_full_user_with_the_same_id if REAL_AUTH,
    whoever_asked_for_anothers_address_is_shut_out if REAL_AUTH,
    a_password_that_a_rival_set_at_auth_is_removed if REAL_AUTH,
    with_confirmation_off_an_address_and_password_take_effect_at_once if REAL_AUTH,
];

async fn no_new_way_in_is_offered_unless_enabled() {
    let off =
        ["ANONYMOUS", "PASSKEYS", "PHONE", "SSO", "ID_TOKEN"].map(|name| format!("AUTH__{name}"));
    let off = off.each_ref().map(|name| (name.as_str(), "false"));
    let server = shared().await.replica(&off).await;
    let browser = server.browser();
    let settings = browser.get("/api/auth/settings").await.ok();
    for (method, route, body) in [
        ("anonymous", "anonymous", json!({})),
        ("passkeys", "passkey/options", json!({})),
        ("phone", "phone/code", json!({ "phone": new_phone() })),
        ("sso", "sso", json!({ "email": "example.com" })),
        ("id_token", "id-token/nonce", json!({})),
    ] {
        assert_eq!(settings[method], false, "{method}");
        browser
            .post(&format!("/api/auth/{route}"), body)
            .await
            .fails(403, "disabled");
    }
}

async fn only_a_route_that_says_so_admits_an_anonymous_user() {
    let (stack, app) = (Stack::start(&[], &[]).await, upstream().await);
    let routes = [
        ("closed", ""),
        ("open", "anonymous = true"),
        ("optional", "require = 'optional'"),
    ]
    .map(|(path, more)| {
        format!(
            "[[routes]]\npath = '/{path}'\nupstream = '{}'\n{more}\n",
            app.url
        )
    });
    let limit = [("LIMITS__EXEMPT", ""), ("LIMITS__ANONYMOUS_PER_HOUR", "1")];
    let server = stack.replica_with_routes(&routes.concat(), &limit).await;
    let guest = server.browser();
    guest.post("/api/auth/anonymous", json!({})).await.ok();
    server
        .browser()
        .post("/api/auth/anonymous", json!({}))
        .await
        .fails(429, "rate_limited");

    guest.get("/closed").await.fails(403, "account_required");
    guest
        .get("/api/auth/forward")
        .await
        .fails(403, "account_required");
    assert_eq!(
        guest.get("/open").await.ok()["headers"]["x-user-anonymous"],
        "true"
    );
    assert_eq!(
        guest.get("/optional").await.ok()["headers"]["x-user-id"],
        Value::Null
    );
}

async fn an_address_or_a_number_makes_a_full_user_with_the_same_id() {
    let stack = Stack::start(&[], &[]).await;
    let (by_mail, by_phone) = (stack.anonymous_user().await, stack.anonymous_user().await);
    let profile = async |browser: &Browser| browser.get("/api/user/profile").await.ok();
    let before = [profile(&by_mail).await, profile(&by_phone).await];
    assert!(before.iter().all(|profile| profile["is_anonymous"] == true));

    let (email, phone) = (new_email(), new_phone());
    by_mail
        .post("/api/user/email", json!({ "email": email }))
        .await
        .ok();
    assert_eq!(profile(&by_mail).await["pending_email"], email);
    stack.mail(&email).await.confirm(&by_mail).await.ok();
    by_mail
        .post(
            "/api/auth/reset-password",
            json!({ "new_password": PASSWORD }),
        )
        .await
        .ok();
    stack.browser().login(&email, PASSWORD).await.ok();

    by_phone
        .post("/api/user/phone", json!({ "phone": phone }))
        .await
        .ok();
    let answer = json!({ "phone": phone, "code": stack.text(&phone).await });
    by_phone.post("/api/user/phone/confirm", answer).await.ok();

    for (browser, before) in [by_mail, by_phone].iter().zip(before) {
        let after = profile(browser).await;
        assert_eq!(
            (&after["id"], &after["is_anonymous"]),
            (&before["id"], &json!(false))
        );
        browser.get("/api/user/sessions").await.ok();
    }
}

/// An anonymous user of supabase-js in a page.
async fn client(server: &Server) -> Browser {
    let page = server
        .browser()
        .with("sec-fetch-site", "same-origin")
        .with("apikey", "any");
    page.bearer(&page.post("/auth/v1/signup", json!({})).await.ok()["access_token"])
}

async fn whoever_asked_for_anothers_address_is_shut_out() {
    let (stack, email, phone) = (Stack::start(&[], &[]).await, new_email(), new_phone());
    let server = stack.replica(&[("DROP_IN__ENABLED", "true")]).await;
    let rival = client(&server).await;
    let update = async |changes| rival.json("PUT", "/auth/v1/user", changes).await;
    update(json!({ "email": email, "password": PASSWORD }))
        .await
        .is(409);
    update(json!({ "phone": phone })).await.ok();
    update(json!({ "email": email })).await.ok();

    // The owner's link goes to Auth alone, as a stock template's does.
    let link = json!({ "type": "email_change", "token_hash": stack.mail(&email).await.token() });
    stack.auth().post("/verify", link).await.ok();
    eventually("the rival is shut out", async || {
        rival.get("/api/user/profile").await.status == 401
    })
    .await;
    let answer =
        json!({ "type": "phone_change", "phone": phone, "token": stack.text(&phone).await });
    stack.auth().post("/verify", answer).await.is(403);
}

async fn with_confirmation_off_an_address_and_password_take_effect_at_once() {
    let at_auth = [
        ("EXTERNAL_ANONYMOUS_USERS_ENABLED", "true"),
        ("MAILER_AUTOCONFIRM", "true"),
    ];
    let own = [("AUTH__ANONYMOUS", "true"), ("DROP_IN__ENABLED", "true")];
    let (stack, email) = (Stack::with_both_settings(&at_auth, &own).await, new_email());
    let (guest, changes) = (
        client(&stack).await,
        json!({ "email": email, "password": PASSWORD }),
    );
    let user = guest.json("PUT", "/auth/v1/user", changes).await.ok();
    assert_eq!(user["is_anonymous"], false);
    assert_eq!(
        stack.browser().login(&email, PASSWORD).await.ok()["user"]["id"],
        user["id"]
    );
}

async fn a_password_that_a_rival_set_at_auth_is_removed() {
    let (stack, email) = (Stack::start(&[], &[]).await, new_email());
    let rival = stack
        .auth()
        .bearer(&stack.auth().post("/signup", json!({})).await.ok()["access_token"]);
    rival
        .json(
            "PUT",
            "/user",
            json!({ "email": email, "password": PASSWORD }),
        )
        .await
        .ok();
    let arrival = stack
        .mail(&email)
        .await
        .confirm(&stack.browser())
        .await
        .ok();
    assert_eq!(arrival["session"]["state"], "awaiting_password");
    stack.login_at_auth(&email, PASSWORD).await.is(400);
}
