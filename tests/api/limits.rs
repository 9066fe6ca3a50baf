//! Rate limits, and whose address they count.

use std::process::Command;

use crate::support::*;

tests![
    fifty_parallel_guesses_over_two_replicas_get_five_tries,
    a_lockout_outlasts_the_right_password_until_a_reset,
    a_success_resets_the_count_and_a_lockout_ends,
    unknown_accounts_lock_alike,
    failed_logins_count_per_address_and_ipv6_by_its_64,
    three_registrations_an_hour_per_address,
    three_mails_an_hour_of_each_kind,
    five_wrong_mail_codes_per_account,
    wrong_links_count_per_address,
    api_calls_count_per_user_or_address_and_spare_pages_and_session_checks,
    forwarded_addresses_count_only_from_trusted_proxies_and_reach_auth,
    redis_shares_the_count_and_memory_stands_in_when_it_fails if "redis-server",
    links_guessed_from_many_addresses_must_then_name_their_account,
    made_up_tokens_are_limited_even_on_the_session_route,
    a_limited_session_does_not_spend_its_owners_allowance,
    proxied_pages_and_assets_are_free_but_data_is_not_however_it_is_asked_for,
    asking_like_a_page_cannot_keep_an_upstream_busy,
];

pub const BEHIND_PROXY: [(&str, &str); 2] = [
    ("LIMITS__EXEMPT", ""),
    ("SERVER__TRUSTED_PROXIES", "127.0.0.1"),
];

/// A client at an address that no other test uses. It is only ever a header's value.
pub fn from_new_address(server: &Server) -> Browser {
    let [a, b, c, ..] = uuid::Uuid::new_v4().into_bytes();
    server
        .browser()
        .with("x-forwarded-for", &format!("10.{a}.{b}.{c}"))
}

#[track_caller]
fn assert_limited(reply: &Reply, minutes: u32) {
    let message = reply.fails(429, "rate_limited")["error"]
        .as_str()
        .unwrap()
        .to_owned();
    let seconds: u32 = reply.header("retry-after").parse().unwrap();
    assert!(
        seconds <= minutes * 60
            && seconds + 55 > minutes * 60
            && message.contains(&format!("in {minutes} minute")),
        "{seconds} s: {message}"
    );
}

pub async fn assert_parallel_guesses_get_five_tries(servers: [&Server; 2]) {
    let stack = shared().await;
    let user = stack.user().await;
    let names = [
        ("email", user.email.clone()),
        ("email", format!(" {} ", user.email.to_uppercase())),
        ("username", user.email.to_uppercase()),
    ];
    let guesses = (0..50).map(async |index| {
        let (field, name) = &names[index % 3];
        servers[index % 2]
            .browser()
            .post(
                "/api/auth/login",
                json!({ *field: name, "password": format!("Guess-{index}") }),
            )
            .await
    });
    let (tried, refused): (Vec<_>, Vec<_>) = join_all(guesses)
        .await
        .into_iter()
        .partition(|reply| reply.status == 401);
    assert_eq!(tried.len(), 5);
    refused.iter().for_each(|reply| assert_limited(reply, 15));
    assert_eq!(
        stack
            .events(&user)
            .await
            .iter()
            .filter(|kind| *kind == "lockout")
            .count(),
        1
    );
}

async fn fifty_parallel_guesses_over_two_replicas_get_five_tries() {
    let stack = shared().await;
    let auth = stack.auth_proxy().await;
    let settings = [("SUPABASE__AUTH_URL", auth.url.as_str())];
    assert_parallel_guesses_get_five_tries([
        &stack.replica(&settings).await,
        &stack.replica(&settings).await,
    ])
    .await;
    assert_eq!(auth.seen("grant_type=password").len(), 5);
}

async fn fail(browser: &Browser, email: &str, times: usize) {
    for _ in 0..times {
        browser
            .login(email, "Wrong-password-1")
            .await
            .fails(401, "invalid_credentials");
    }
}

async fn a_lockout_outlasts_the_right_password_until_a_reset() {
    let stack = shared().await;
    let user = stack.user().await;
    fail(&stack.browser(), &user.email, 5).await;
    // Proving the current password is a guess too, counted for that session.
    for status in [401, 401, 401, 401, 401, 429] {
        let change = json!({ "current_password": "Wrong-1", "new_password": "Battery-staple-2" });
        user.post("/api/user/password", change).await.is(status);
    }
    assert_limited(&stack.browser().login(&user.email, PASSWORD).await, 15);
    assert!(user.is_signed_in().await);

    let mail = stack.ask_for("forgot-password", &user.email).await;
    stack.browser().login(&user.email, PASSWORD).await.is(429);
    mail.reset(&stack.browser(), "Battery-staple-2").await.ok();
    stack
        .browser()
        .login(&user.email, "Battery-staple-2")
        .await
        .ok();
}

async fn a_success_resets_the_count_and_a_lockout_ends() {
    let stack = shared().await;
    let (user, server) = (
        stack.user().await,
        stack.replica(&[("LIMITS__LOCKOUT_SECONDS", "5")]).await,
    );
    fail(&server.browser(), &user.email, 4).await;
    user.device(&server).await;
    fail(&server.browser(), &user.email, 5).await;
    server.browser().login(&user.email, PASSWORD).await.is(429);
    pause(5.1).await;
    fail(&server.browser(), &user.email, 1).await;
    user.device(&server).await;
}

async fn unknown_accounts_lock_alike() {
    let browser = shared().await.browser();
    for (field, name) in [("email", new_email()), ("username", unique())] {
        let replies = join_all((0..6).map(|_| {
            browser.post(
                "/api/auth/login",
                json!({ field: name, "password": PASSWORD }),
            )
        }))
        .await;
        assert_eq!(
            replies.iter().filter(|reply| reply.status == 429).count(),
            1
        );
    }
}

async fn failed_logins_count_per_address_and_ipv6_by_its_64() {
    let stack = shared().await;
    let (user, server) = (stack.user().await, stack.replica(&BEHIND_PROXY).await);
    let from = |network: &str, host: u32| {
        server
            .browser()
            .with("x-forwarded-for", &format!("2001:db8:{network}::{host:x}"))
    };
    for host in 0..50 {
        fail(&from("1:1", host), &new_email(), 1).await;
        if host == 25 {
            from("1:1", host).login(&user.email, PASSWORD).await.ok();
        }
    }
    assert_limited(&from("1:1", 999).login(&user.email, PASSWORD).await, 15);
    from("1:2", 1).login(&user.email, PASSWORD).await.ok();
}

async fn three_registrations_an_hour_per_address() {
    let stack = shared().await;
    let (taken, server) = (
        stack.user().await.username,
        stack.replica(&BEHIND_PROXY).await,
    );
    let register = async |browser: &Browser, username: &str| {
        browser
            .post(
                "/api/auth/register",
                json!({ "email": new_email(), "password": PASSWORD, "username": username }),
            )
            .await
    };
    let browser = from_new_address(&server);
    register(&browser, "?").await.is(400);
    register(&browser, &taken).await.is(409);
    let replies = join_all((0..8).map(|_| register(&browser, ""))).await;
    assert_eq!(
        replies.iter().filter(|reply| reply.status == 200).count(),
        3
    );
    assert_limited(&register(&browser, "").await, 60);
    register(&from_new_address(&server), "").await.ok();
}

async fn three_mails_an_hour_of_each_kind() {
    let stack = shared().await;
    let user = stack.user().await;
    for route in ["forgot-password", "magic-link", "resend"] {
        let ask = async |email: String| {
            stack
                .browser()
                .post(&format!("/api/auth/{route}"), json!({ "email": email }))
                .await
        };
        for _ in 0..3 {
            ask(user.email.clone()).await.ok();
        }
        assert_limited(&ask(user.email.to_uppercase()).await, 60);
    }
    assert_eq!(stack.mails(&user.email).await.len(), 1 + 3 + 3);
}

async fn five_wrong_mail_codes_per_account() {
    let stack = shared().await;
    let user = stack.user().await;
    let mail = stack.ask_for("magic-link", &user.email).await;
    let enter = async |code: String| {
        stack
            .browser()
            .post(
                "/api/auth/confirm",
                json!({ "email": user.email, "code": code }),
            )
            .await
    };
    let right: u32 = mail.code().parse().unwrap();
    let replies =
        join_all((1..12).map(|offset| enter(format!("{:06}", (right + offset) % 1_000_000)))).await;
    assert_eq!(
        replies.iter().filter(|reply| reply.status == 400).count(),
        5
    );
    assert_limited(&enter(mail.code()).await, 15);
    mail.confirm(&stack.browser()).await.ok();
}

async fn wrong_links_count_per_address() {
    let server = shared()
        .await
        .replica(&[
            BEHIND_PROXY[0],
            BEHIND_PROXY[1],
            ("LIMITS__CODE_FAILURES_PER_ADDRESS", "2"),
        ])
        .await;
    let browser = from_new_address(&server);
    browser
        .post(
            "/api/auth/confirm",
            json!({ "token_hash": unique(), "type": "signup" }),
        )
        .await
        .fails(400, "invalid_link");
    let reset = json!({ "token": unique(), "new_password": PASSWORD });
    browser
        .post("/api/auth/reset-password", reset.clone())
        .await
        .fails(400, "invalid_link");
    assert_limited(&browser.post("/api/auth/reset-password", reset).await, 15);
}

async fn api_calls_count_per_user_or_address_and_spare_pages_and_session_checks() {
    let stack = shared().await;
    let (user, other) = (stack.user().await, stack.user().await);
    let routes = format!(
        "[[routes]]\npath = '/'\ndir = '{}'\nrequire = 'none'",
        repository("examples/deck-builder").display()
    );
    let server = stack.replica_with_routes(&routes, &BEHIND_PROXY).await;
    for (index, browser) in [user.at(&server), from_new_address(&server)]
        .into_iter()
        .enumerate()
    {
        for call in 0..100 {
            // A user's count follows them from address to address.
            let browser = if index == 0 {
                browser.with("x-forwarded-for", &format!("10.0.0.{call}"))
            } else {
                browser.clone()
            };
            browser.get("/rest/v1/cards?limit=1").await.ok();
            browser.get("/api/auth/settings").await.ok();
        }
        assert_limited(&browser.get("/rest/v1/cards").await, 1);
        assert_limited(&browser.get("/api/auth/settings").await, 1);
        for free in [
            "/api/auth/session",
            "/api/auth/forward",
            "/auth/forgot-password",
            "/",
            "/healthz",
        ] {
            assert_ne!(browser.get(free).await.status, 429, "{free}");
        }
        browser.logout().await.ok();
    }
    other.at(&server).get("/rest/v1/cards").await.ok();
    from_new_address(&server).get("/rest/v1/cards").await.ok();
    for reply in join_all((0..110).map(|_| other.get("/api/auth/settings"))).await {
        reply.ok();
    }
}

async fn forwarded_addresses_count_only_from_trusted_proxies_and_reach_auth() {
    let stack = shared().await;
    let (user, auth) = (stack.user().await, stack.auth_proxy().await);
    let hosted = [
        ("SUPABASE__AUTH_URL", auth.url.as_str()),
        ("SUPABASE__PUBLISHABLE_KEY", "sb_publishable_x"),
        ("SUPABASE__SECRET_KEY", "sb_secret_x"),
    ];
    let trusting = stack
        .replica(
            &[
                &hosted[..],
                &[
                    ("SERVER__TRUSTED_PROXIES", "127.0.0.0/8"),
                    ("SUPABASE__CAPTCHA_ENABLED", "false"),
                ],
            ]
            .concat(),
        )
        .await;
    let wary = stack.replica(&hosted).await;
    for (server, address, login_key) in [
        (&trusting, "203.0.113.7", "sb_secret_x"),
        (&wary, "127.0.0.1", "sb_publishable_x"),
    ] {
        let browser = server
            .browser()
            .with("x-forwarded-for", "198.51.100.1, 203.0.113.7")
            .with("sb-forwarded-for", "198.51.100.2")
            .with("user-agent", "Mozilla/5.0");
        browser.login(&user.email, PASSWORD).await.ok();
        browser.refresh().await.ok();
        for (grant, key) in [("=password", login_key), ("=refresh_token", "sb_secret_x")] {
            let headers = auth.seen(grant).pop().unwrap().headers;
            assert_eq!(
                [
                    &headers["sb-forwarded-for"],
                    &headers["x-forwarded-for"],
                    &headers["apikey"]
                ],
                [address, address, key]
            );
            // Hosted Supabase refuses a secret key that seems to come from a browser.
            assert!(
                headers["user-agent"]
                    .to_str()
                    .unwrap()
                    .starts_with("postern/")
            );
        }
        let recorded = &browser.get("/api/user/events").await.ok()[0];
        assert_eq!(
            [
                &recorded["kind"],
                &recorded["address"],
                &recorded["user_agent"]
            ],
            ["login", address, "Mozilla/5.0"]
        );
    }
}

async fn redis_shares_the_count_and_memory_stands_in_when_it_fails() {
    let (stack, port) = (shared().await, free_port());
    let start_redis = async || {
        let redis = Process::spawn(Command::new("redis-server").args([
            "--bind",
            "127.0.0.1",
            "--port",
            &port.to_string(),
            "--save",
            "",
        ]));
        redis.listening_on(port).await;
        redis
    };
    let (redis, url) = (start_redis().await, format!("redis://127.0.0.1:{port}"));
    let settings = [
        BEHIND_PROXY[0],
        BEHIND_PROXY[1],
        ("LIMITS__API_PER_MINUTE", "10"),
        ("LIMITS__REDIS_URL", &url),
    ];
    let servers = [
        stack.replica(&settings).await,
        stack.replica(&settings).await,
    ];
    let allowed = async || {
        let (browser, mut allowed) = (from_new_address(&servers[0]), 0);
        for call in 0..30 {
            allowed += usize::from(
                browser
                    .at(&servers[call % 2])
                    .get("/api/auth/settings")
                    .await
                    .status
                    == 200,
            );
        }
        allowed
    };
    // One slow answer from Redis makes a replica count by itself for a while.
    eventually("the count is shared", async || allowed().await == 10).await;
    drop(redis);
    assert_eq!(allowed().await, 20);
    servers[0].process.printed("Redis failed").await;
    let _redis = start_redis().await;
    eventually("the count is shared again", async || allowed().await == 10).await;
}

async fn links_guessed_from_many_addresses_must_then_name_their_account() {
    let stack = shared().await;
    let (user, server) = (
        stack.user().await,
        stack
            .replica(&[
                BEHIND_PROXY[0],
                BEHIND_PROXY[1],
                ("LIMITS__LINK_FAILURES", "3"),
            ])
            .await,
    );
    let confirm = async |hash: &str, email: Option<&str>| {
        from_new_address(&server)
            .post(
                "/api/auth/confirm",
                json!({ "token_hash": hash, "type": "magiclink", "email": email }),
            )
            .await
    };
    for _ in 0..3 {
        confirm(&unique(), None).await.is(400);
    }
    let token = stack.ask_for("magic-link", &user.email).await.token();
    confirm(&token, None).await.fails(400, "email_required");
    let button = [
        ("action", "confirm"),
        ("token_hash", &*token),
        ("type", "magiclink"),
    ];
    from_new_address(&server)
        .form("/auth/confirm", &button)
        .await
        .shows(r#"name="email""#)
        .shows(&token);
    confirm(&token, Some(&user.email)).await.ok();

    confirm(
        &stack.ask_for("magic-link", &user.email).await.token(),
        Some(&new_email()),
    )
    .await
    .fails(400, "invalid_link");
    for _ in 0..5 {
        confirm(&unique(), Some(&user.email))
            .await
            .fails(400, "invalid_link");
    }
    assert_limited(&confirm(&unique(), Some(&user.email)).await, 15);
}

async fn made_up_tokens_are_limited_even_on_the_session_route() {
    let server = shared()
        .await
        .replica(&[
            BEHIND_PROXY[0],
            BEHIND_PROXY[1],
            ("LIMITS__API_PER_MINUTE", "3"),
        ])
        .await;
    let browser = from_new_address(&server);
    for status in [200, 200, 200, 429] {
        browser
            .bearer(&json!(format!("pst_{}_x", uuid::Uuid::new_v4().simple())))
            .get("/api/auth/session")
            .await
            .is(status);
    }
}

async fn a_limited_session_does_not_spend_its_owners_allowance() {
    let stack = shared().await;
    let (user, server) = (
        stack.user().await,
        stack
            .replica(&[
                BEHIND_PROXY[0],
                BEHIND_PROXY[1],
                ("LIMITS__API_PER_MINUTE", "3"),
            ])
            .await,
    );
    let limited = from_new_address(&server);
    stack
        .ask_for("forgot-password", &user.email)
        .await
        .confirm(&limited)
        .await
        .ok();
    for status in [403, 403, 429, 429] {
        limited.get("/api/user/profile").await.is(status);
    }
    user.at(&server).get("/api/user/profile").await.ok();
}

async fn proxied_pages_and_assets_are_free_but_data_is_not_however_it_is_asked_for() {
    let app = upstream().await;
    let route = format!(
        "[[routes]]\npath = '/'\nupstream = '{}'\nrequire = 'none'",
        app.url
    );
    let server = shared()
        .await
        .replica_with_routes(
            &route,
            &[
                BEHIND_PROXY[0],
                BEHIND_PROXY[1],
                ("LIMITS__API_PER_MINUTE", "3"),
            ],
        )
        .await;
    let browser = from_new_address(&server);
    for status in [200, 200, 200, 429] {
        browser.navigating().get("/data").await.is(status);
        browser
            .navigating()
            .get("/reply?content-type=text/html")
            .await
            .is(200);
        browser
            .with("sec-fetch-dest", "script")
            .get("/reply?content-type=text/javascript")
            .await
            .is(200);
    }

    let signed_in = shared()
        .await
        .user()
        .await
        .at(&server)
        .with("sec-fetch-dest", "script");
    for _ in 0..20 {
        let asset = signed_in
            .get("/reply?content-type=text/javascript&cache-control=max-age%3D600")
            .await;
        assert_eq!(asset.is(200).header("cache-control"), "max-age=600");
    }
}

async fn asking_like_a_page_cannot_keep_an_upstream_busy() {
    let app = upstream().await;
    let route = format!(
        "[[routes]]\npath = '/'\nupstream = '{}'\nrequire = 'none'",
        app.url
    );
    let settings = [
        BEHIND_PROXY[0],
        BEHIND_PROXY[1],
        ("LIMITS__API_PER_MINUTE", "1"),
    ];
    let server = shared().await.replica_with_routes(&route, &settings).await;
    let failing = from_new_address(&server).navigating();
    for status in [502, 502, 502, 502, 502, 429, 429] {
        failing.get("/crash").await.is(status);
    }
    assert_eq!(app.browser().get("/").await.ok()["crashes"], 5);

    let impatient = from_new_address(&server).navigating();
    let hang = async || {
        impatient
            .request("GET", "/hang")
            .timeout(std::time::Duration::from_secs(3))
            .send()
            .await
    };
    let refused = join_all((0..12).map(|_| hang()))
        .await
        .into_iter()
        .flatten()
        .filter(|reply| reply.status() == 429);
    assert!(refused.count() >= 6, "requests under way must count");
    assert_eq!(
        hang().await.unwrap().status(),
        429,
        "and so must those that hung up"
    );
}
