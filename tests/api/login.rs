//! Signing in with a password, the cookies that result, and the bearer transport.

use crate::support::*;

tests![
    by_address_or_username,
    cookies_are_sealed_and_out_of_javascripts_reach,
    under_https_cookies_are_secure_and_host_prefixed,
    remember_me_lengthens_the_cookies,
    a_tampered_cookie_is_no_session,
    six_kilobytes_of_metadata_fit_nginxs_buffers,
    whatever_sets_a_cookie_or_used_a_session_is_not_cached,
    a_new_sign_in_ends_the_session_it_replaces,
    the_bearer_transport_sets_no_cookie,
    a_cookie_is_never_exchanged_for_a_token,
    malformed_bodies_get_our_error_shape,
    no_secret_reaches_the_log_or_a_page,
];

async fn by_address_or_username() {
    let stack = shared().await;
    let user = stack.user().await;
    for (field, name) in [
        ("email", user.email.to_uppercase()),
        ("username", format!(" {} ", user.username.to_uppercase())),
        ("username", user.email.clone()),
    ] {
        let browser = stack.browser();
        let reply = browser
            .post(
                "/api/auth/login",
                json!({ field: name, "password": PASSWORD }),
            )
            .await
            .ok();
        assert_eq!(
            reply["user"],
            json!({ "id": user.id, "email": user.email, "username": user.username, "roles": [] })
        );
        assert!(reply["session"]["expires_at"].is_i64());
        assert_eq!(browser.session().await, reply);
    }
    let browser = stack.browser();
    let wrong = browser
        .login(&user.email, "Wrong-password-1")
        .await
        .fails(401, "invalid_credentials");
    assert_eq!(
        browser
            .post(
                "/api/auth/login",
                json!({ "username": unique(), "password": PASSWORD })
            )
            .await
            .is(401)
            .json(),
        wrong
    );
    browser
        .post("/api/auth/login", json!({ "password": PASSWORD }))
        .await
        .blames("email");
    browser.login(&user.email, "").await.blames("password");
    assert_eq!(
        browser.session().await,
        json!({ "user": null, "session": null })
    );
}

async fn cookies_are_sealed_and_out_of_javascripts_reach() {
    let stack = shared().await;
    let (user, browser) = (stack.user().await, stack.browser());
    let reply = browser.login(&user.email, PASSWORD).await;
    assert_eq!(
        browser.cookies().keys().collect::<Vec<_>>(),
        ["access_token", "postern_known", "refresh_token"]
    );
    assert!(reply.set_cookies()[2].contains("; HttpOnly"));
    for cookie in &reply.set_cookies()[..2] {
        assert!(
            cookie.ends_with("; HttpOnly; SameSite=Strict; Path=/; Max-Age=604800"),
            "{cookie}"
        );
    }
    let stored = stack
        .sql(&format!(
            "select tokens from postern.sessions where user_id = '{}' limit 1",
            user.id
        ))
        .await;
    for sealed in browser.cookies().into_values().chain([stored]) {
        let bytes = base64_simd::URL_SAFE_NO_PAD.decode_to_vec(sealed).unwrap();
        assert!(!String::from_utf8_lossy(&bytes).contains("eyJhbG"));
    }
    assert!(!reply.text.contains("token"));
}

async fn under_https_cookies_are_secure_and_host_prefixed() {
    let stack = shared().await;
    let server = stack
        .replica(&[
            ("SERVER__PUBLIC_URL", "https://App.example.com/"),
            ("SESSION__SAME_SITE", "Lax"),
        ])
        .await;
    let (user, browser) = (stack.user().await, server.browser());
    let reply = browser.login(&user.email, PASSWORD).await;
    assert_eq!(
        browser.cookies().keys().collect::<Vec<_>>(),
        [
            "__Host-access_token",
            "__Host-postern_known",
            "__Host-refresh_token"
        ]
    );
    assert!(
        reply
            .set_cookies()
            .iter()
            .all(|cookie| cookie.contains("; SameSite=Lax; Secure; Path=/")
                && !cookie.contains("Domain"))
    );
    assert_eq!(
        reply.header("strict-transport-security"),
        "max-age=31536000"
    );
    assert!(browser.is_signed_in().await);
    // A sibling subdomain could have planted these.
    assert!(!user.at(&server).is_signed_in().await);
}

async fn remember_me_lengthens_the_cookies() {
    let stack = shared().await;
    let user = stack.user().await;
    let reply = stack
        .browser()
        .form(
            "/api/auth/login",
            &[
                ("email", &user.email),
                ("password", PASSWORD),
                ("remember_me", "on"),
            ],
        )
        .await;
    assert_eq!(
        reply
            .set_cookies()
            .iter()
            .filter(|cookie| cookie.ends_with("Max-Age=2592000"))
            .count(),
        2
    );
    let days = format!(
        "select round(extract(epoch from expires_at - now()) / 86400) from postern.sessions where user_id = '{}' order by created_at",
        user.id
    );
    assert_eq!(stack.sql(&days).await, "7\n30");
    stack
        .browser()
        .form(
            "/api/auth/login",
            &[
                ("email", &user.email),
                ("password", PASSWORD),
                ("remember_me", "maybe"),
            ],
        )
        .await
        .blames("remember_me");
}

async fn a_tampered_cookie_is_no_session() {
    let stack = shared().await;
    let user = stack.user().await;
    let (access, refresh) = (
        user.cookies()["access_token"].clone(),
        user.cookies()["refresh_token"].clone(),
    );
    let flipped = format!(
        "{}{}{}",
        &access[..40],
        if &access[40..41] == "A" { "B" } else { "A" },
        &access[41..]
    );
    for cookie in [
        format!("access_token={flipped}"),
        format!("access_token={refresh}; refresh_token={access}"),
        "access_token=; refresh_token=é".into(),
    ] {
        stack
            .browser()
            .with("cookie", &cookie)
            .get("/api/user/profile")
            .await
            .fails(401, "not_signed_in");
    }
    // Other apps on the host may use any bytes, and even our names.
    let crowded = stack.browser().with(
        "cookie",
        &format!("name=Zoë; access_token=theirs; access_token={access}"),
    );
    assert!(crowded.is_signed_in().await);

    let half = stack.browser();
    half.set_cookie("refresh_token", &refresh);
    assert!(half.is_signed_in().await && half.cookies().contains_key("access_token"));
}

async fn six_kilobytes_of_metadata_fit_nginxs_buffers() {
    let stack = shared().await;
    let user = stack.user().await;
    let shared_by_a_family = stack.browser();
    for _ in 0..3 {
        shared_by_a_family
            .login(&stack.user().await.email, PASSWORD)
            .await
            .ok();
    }
    for kilobytes in [0.0, 0.3, 0.45, 6.0] {
        let size = (kilobytes * 1024.0) as usize;
        stack.sql(&format!("update auth.users set raw_user_meta_data = jsonb_build_object('bio', repeat('x', {size})) where id = '{}'", user.id)).await;
        let browser = shared_by_a_family.copy();
        let reply = browser
            .form(
                "/auth/login",
                &[
                    ("email", &user.email),
                    ("password", PASSWORD),
                    ("next", &format!("/{}", "n".repeat(1000))),
                ],
            )
            .await;
        let head: usize = reply
            .is(303)
            .headers
            .iter()
            .map(|(name, value)| name.as_str().len() + value.len() + 4)
            .sum();
        assert!(head < 4000, "{head} bytes of headers");
        browser.get("/api/user/preferences").await.ok();
        browser.refresh().await.ok();
        browser
            .get("/rest/v1/user_preferences")
            .await
            .shows(&user.id);
        assert_eq!(browser.cookies().len(), 3);
    }
    // lite puts no metadata in its tokens, so there the oversized case is the real server's to show.
    let token_length = user.tokens(stack).await["access_token"]
        .as_str()
        .unwrap()
        .len();
    assert_eq!(token_length > 6144, real_auth().is_some());
}

async fn whatever_sets_a_cookie_or_used_a_session_is_not_cached() {
    let stack = shared().await;
    let user = stack.user().await;
    let bearer = stack
        .browser()
        .bearer(&user.tokens(stack).await["access_token"]);
    let mut replies = vec![
        stack.browser().login(&user.email, PASSWORD).await,
        stack.browser().get("/api/auth/oauth/github").await,
    ];
    for path in [
        "/api/auth/session",
        "/api/user/profile",
        "/rest/v1/cards",
        "/rest/v1/missing",
        "/auth/account",
    ] {
        replies.extend([user.get(path).await, bearer.get(path).await]);
    }
    for reply in replies {
        assert_eq!(
            reply.header("cache-control"),
            "private, no-store",
            "{reply:?}"
        );
    }
    assert_eq!(
        stack
            .browser()
            .get("/rest/v1/cards")
            .await
            .header("cache-control"),
        ""
    );
}

async fn a_new_sign_in_ends_the_session_it_replaces() {
    let stack = shared().await;
    let user = stack.user().await;
    let straggler = user.copy();
    user.login(&user.email, PASSWORD).await.ok();
    let late = straggler.get("/api/user/profile").await;
    assert!(
        late.is(401).set_cookies().is_empty(),
        "a straggler must not clear the new cookies"
    );
    assert_eq!(
        user.get("/api/user/sessions")
            .await
            .ok()
            .as_array()
            .unwrap()
            .len(),
        1
    );
}

async fn the_bearer_transport_sets_no_cookie() {
    let stack = shared().await;
    let (user, app) = (stack.user().await, stack.browser());
    let first = app
        .post(
            "/api/auth/login",
            json!({ "email": user.email, "password": PASSWORD, "transport": "bearer" }),
        )
        .await
        .ok()["session"]
        .clone();
    assert_eq!(
        app.bearer(&first["access_token"]).session().await["user"]["id"],
        user.id
    );
    app.bearer(&first["access_token"])
        .get("/rest/v1/user_preferences")
        .await
        .shows(&user.id);

    let second = app
        .post(
            "/api/auth/refresh",
            json!({ "refresh_token": first["refresh_token"] }),
        )
        .await
        .ok()["session"]
        .clone();
    assert_ne!(second["refresh_token"], first["refresh_token"]);
    let signed_in = app.bearer(&second["access_token"]);
    signed_in.get("/api/user/preferences").await.ok();
    signed_in.logout().await.ok();
    signed_in
        .get("/rest/v1/decks")
        .await
        .fails(401, "invalid_token");
    app.post(
        "/api/auth/refresh",
        json!({ "refresh_token": second["refresh_token"] }),
    )
    .await
    .fails(401, "invalid_token");
    assert!(
        app.cookies().is_empty() && !signed_in.is_signed_in().await && user.is_signed_in().await
    );
}

async fn a_cookie_is_never_exchanged_for_a_token() {
    let stack = shared().await;
    let user = stack.user().await;
    let awaiting = stack.browser();
    stack
        .ask_for("forgot-password", &user.email)
        .await
        .confirm(&awaiting)
        .await
        .ok();
    for reply in [
        user.post("/api/auth/refresh", json!({ "transport": "bearer" }))
            .await,
        user.get("/api/auth/session?transport=bearer").await,
        user.get("/api/auth/forward").await,
        awaiting
            .post(
                "/api/auth/reset-password",
                json!({ "new_password": "Another-pass-1", "transport": "bearer" }),
            )
            .await,
    ] {
        assert!(
            !format!("{:?}", reply.is(200)).contains("eyJhbG") && !reply.text.contains("_token"),
            "{reply:?}"
        );
    }
    let refresh_cookie = &awaiting.cookies()["refresh_token"];
    stack
        .browser()
        .post(
            "/api/auth/refresh",
            json!({ "refresh_token": refresh_cookie }),
        )
        .await
        .fails(401, "invalid_token");
    awaiting
        .send(awaiting.request("TRACE", "/rest/v1/decks"))
        .await
        .fails(405, "method_not_allowed");
}

async fn malformed_bodies_get_our_error_shape() {
    let browser = shared().await.browser();
    let send = async |kind: &str, body: &[u8]| {
        browser
            .send(
                browser
                    .request("POST", "/api/auth/login")
                    .header("content-type", kind)
                    .body(body.to_vec()),
            )
            .await
    };
    for body in [
        &b"{"[..],
        b"[]",
        b"null",
        b"",
        b"{\"email\": \"\xe9\"}",
        b"\xff\xfe{\0}\0",
    ] {
        send("application/json", body)
            .await
            .fails(400, "invalid_input");
    }
    send(
        "application/x-www-form-urlencoded",
        b"email=a@example.com&password=caf%E9",
    )
    .await
    .blames("password");
    send(
        "application/x-www-form-urlencoded",
        br#"{"email": "nobody@example.com"}"#,
    )
    .await
    .blames("password");
    send("text/plain", b"{}")
        .await
        .fails(415, "unsupported_media_type");
    browser
        .get("/api/auth/nothing")
        .await
        .fails(404, "not_found");
    let wrong_method = browser.get("/api/auth/login").await;
    wrong_method.fails(405, "method_not_allowed");
    assert_eq!(wrong_method.header("allow"), "POST");
}

async fn no_secret_reaches_the_log_or_a_page() {
    let stack = shared().await;
    let user = stack.user().await;
    let (tokens, mail) = (
        user.tokens(stack).await,
        stack.ask_for("forgot-password", &user.email).await,
    );
    let api_token = user
        .post("/api/user/tokens", json!({ "name": "log" }))
        .await
        .ok()["token"]
        .clone();
    stack
        .browser()
        .bearer(&api_token)
        .get("/rest/v1/decks")
        .await
        .ok();
    stack.browser().get(&mail.link()).await.is(200);
    let pages = [
        stack
            .browser()
            .form(
                "/auth/login",
                &[("email", &user.email), ("password", "Mistyped-secret-1")],
            )
            .await
            .text,
        stack
            .browser()
            .form(
                "/auth/register",
                &[("email", "bad"), ("password", "Mistyped-secret-1")],
            )
            .await
            .text,
        user.get("/auth/account?tab=tokens").await.text,
    ];

    let log = stack.process.output();
    assert!(
        log.contains(r#""path":"/auth/reset-password""#),
        "requests must be logged for this test to mean anything"
    );
    // `dev` announces each mail with its link, on a line that is no part of the log.
    let log: String = log
        .lines()
        .filter(|line| !line.starts_with("  http"))
        .collect();
    let settings =
        ["session.keys", "supabase.jwt_secret", "database.url"].map(|key| stack.setting(key));
    let issued =
        [&tokens["refresh_token"], &api_token].map(|token| token.as_str().unwrap().to_owned());
    let fixed = [PASSWORD, "Mistyped-secret-1", "eyJhbG", "$argon2"].map(str::to_owned);
    for secret in settings
        .into_iter()
        .chain(issued)
        .chain(fixed)
        .chain(user.cookies().into_values())
        .chain([mail.token()])
    {
        assert!(
            !log.contains(&secret) && pages.iter().all(|page| !page.contains(&secret)),
            "{secret} leaked"
        );
    }
}
