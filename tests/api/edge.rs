//! CSRF, CORS, security headers, limits on requests, and shutdown.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

tests![
    unsafe_requests_from_other_sites_are_refused,
    cors_is_for_listed_origins_only,
    every_reply_has_the_security_headers,
    oversized_and_overdeep_requests_are_refused,
    slow_headers_and_bodies_are_timed_out_but_idle_connections_are_not,
    a_thousand_stalled_connections_do_not_stop_a_login,
    shutdown_drains_requests_and_a_restart_signs_no_one_out,
];

const ALLOWED: &str = "http://localhost:5173";

async fn unsafe_requests_from_other_sites_are_refused() {
    let stack = shared().await;
    let user = stack.user().await;
    let from = |site: &str, origin: &str| {
        let headers = [("sec-fetch-site", site), ("origin", origin)]
            .into_iter()
            .filter(|(_, value)| !value.is_empty());
        headers.fold(user.browser.clone(), |browser, (name, value)| {
            browser.with(name, value)
        })
    };
    let lookalike = format!("{}.evil.test", stack.url);
    for (site, origin) in [
        ("cross-site", "https://evil.test"),
        ("same-site", "http://localhost:9"),
        ("cross-site", ""),
        ("", "null"),
        ("", &lookalike),
        ("none", ""),
    ] {
        let browser = from(site, origin);
        browser
            .login(&user.email, PASSWORD)
            .await
            .fails(403, "cross_origin");
        browser.logout().await.fails(403, "cross_origin");
        browser
            .post("/rest/v1/tags", json!({ "name": "forged" }))
            .await
            .fails(403, "cross_origin");
        browser
            .delete("/rest/v1/decks")
            .await
            .fails(403, "cross_origin");
        browser.form("/auth/logout", &[]).await.is(403);
        assert!(browser.is_signed_in().await);
    }
    for (site, origin) in [
        ("same-origin", ""),
        ("", &*stack.url),
        ("same-site", ALLOWED),
        ("", ""),
    ] {
        from(site, origin)
            .post("/rest/v1/tags", json!({ "name": unique() }))
            .await
            .is(201);
    }
}

async fn cors_is_for_listed_origins_only() {
    let stack = shared().await;
    let (user, none_listed) = (
        stack.user().await,
        stack.replica(&[("SERVER__ALLOWED_ORIGINS", "")]).await,
    );
    let preflight = async |browser: Browser| {
        let asking = browser
            .with("access-control-request-method", "PATCH")
            .with("access-control-request-headers", "apikey, prefer");
        asking
            .send(asking.request("OPTIONS", "/rest/v1/decks"))
            .await
    };
    let allowed = preflight(user.with("origin", ALLOWED)).await;
    assert_eq!(
        [
            allowed.is(204).header("access-control-allow-methods"),
            allowed.header("access-control-allow-headers")
        ],
        ["PATCH", "apikey, prefer"]
    );
    for path in ["/api/auth/session", "/rest/v1/decks", "/api/admin/users"] {
        let reply = user.with("origin", ALLOWED).get(path).await;
        assert_eq!(
            reply
                .headers
                .get_all("access-control-allow-origin")
                .iter()
                .collect::<Vec<_>>(),
            [ALLOWED]
        );
        assert!(
            reply.header("access-control-allow-credentials") == "true"
                && reply
                    .headers
                    .get_all("vary")
                    .iter()
                    .any(|vary| vary == "origin")
        );
    }
    // PostgREST itself allows every origin.
    for browser in [
        user.with("origin", "https://evil.test"),
        user.at(&none_listed).with("origin", ALLOWED),
    ] {
        for reply in [
            browser.get("/rest/v1/decks").await,
            browser.get("/api/auth/session").await,
            preflight(browser.clone()).await,
        ] {
            assert!(
                !reply
                    .headers
                    .keys()
                    .any(|name| name.as_str().starts_with("access-control-allow")),
                "{reply:?}"
            );
        }
    }
}

async fn every_reply_has_the_security_headers() {
    let browser = shared().await.browser();
    for (path, frames) in [
        ("/auth/login", "DENY"),
        ("/api/user/profile", "DENY"),
        ("/api/docs", "DENY"),
        ("/", "SAMEORIGIN"),
        ("/rest/v1/cards", "SAMEORIGIN"),
    ] {
        let reply = browser.get(path).await;
        assert_eq!(
            [
                reply.header("x-content-type-options"),
                reply.header("x-frame-options"),
                reply.header("strict-transport-security")
            ],
            ["nosniff", frames, ""]
        );
        assert!(
            ["same-origin", "strict-origin-when-cross-origin"]
                .contains(&reply.header("referrer-policy"))
        );
    }
    let page = browser.get("/auth/login").await;
    assert!(
        page.header("content-security-policy")
            .starts_with("default-src 'none'")
            && !page.header("content-security-policy").contains("unsafe")
    );
}

pub async fn connect(server: &Server, bytes: &str) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", server.port()))
        .await
        .unwrap();
    stream.write_all(bytes.as_bytes()).await.unwrap();
    stream
}

/// What arrives next, or nothing once the connection has closed.
pub async fn receive(stream: &mut TcpStream) -> String {
    let mut buffer = vec![0; 65536];
    let length = stream.read(&mut buffer).await.unwrap_or(0);
    String::from_utf8_lossy(&buffer[..length]).into_owned()
}

const POST_LOGIN: &str =
    "POST /api/auth/login HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\n";

async fn oversized_and_overdeep_requests_are_refused() {
    let stack = shared().await;
    let browser = stack.browser();
    browser
        .post("/api/auth/logout", json!({ "padding": "x".repeat(65_000) }))
        .await
        .ok();
    browser
        .post("/api/auth/logout", json!({ "padding": "x".repeat(66_000) }))
        .await
        .shows("65536 bytes")
        .fails(413, "too_large");
    browser
        .form("/auth/login", &[("padding", &"x".repeat(66_000))])
        .await
        .is(413);
    // Refused on its word, before any of it is sent.
    assert!(
        receive(
            &mut connect(
                stack,
                &format!("{POST_LOGIN}content-length: 999999999\r\n\r\n")
            )
            .await
        )
        .await
        .starts_with("HTTP/1.1 413")
    );
    let chunks = format!("400\r\n{}\r\n", "x".repeat(1024)).repeat(70);
    assert!(
        receive(
            &mut connect(
                stack,
                &format!("{POST_LOGIN}transfer-encoding: chunked\r\n\r\n{chunks}")
            )
            .await
        )
        .await
        .starts_with("HTTP/1.1 413")
    );

    for (depth, status) in [(15, 200), (16, 400), (20_000, 400)] {
        let body = format!(r#"{{"a": {}{}}}"#, "[".repeat(depth), "]".repeat(depth));
        browser
            .send(
                browser
                    .request("POST", "/api/auth/logout")
                    .header("content-type", "application/json")
                    .body(body),
            )
            .await
            .is(status);
    }
    browser
        .with("x-padding", &"x".repeat(30_000))
        .get("/healthz")
        .await
        .is(200);
    browser
        .with("x-padding", &"x".repeat(34_000))
        .get("/healthz")
        .await
        .is(431);
}

async fn slow_headers_and_bodies_are_timed_out_but_idle_connections_are_not() {
    let server = shared()
        .await
        .replica(&[
            ("SERVER__HEADER_TIMEOUT_SECONDS", "1"),
            ("SERVER__BODY_TIMEOUT_SECONDS", "1"),
        ])
        .await;
    let health = "GET /healthz HTTP/1.1\r\nhost: localhost\r\n\r\n";
    let mut idle = connect(&server, health).await;
    assert!(receive(&mut idle).await.starts_with("HTTP/1.1 200"));

    let (mut silent, mut slow_body) = (
        connect(&server, "").await,
        connect(
            &server,
            &format!("{POST_LOGIN}content-length: 50\r\n\r\n{{"),
        )
        .await,
    );
    let (mut reading, mut writing) = connect(&server, "GET /healthz HTTP/1.1\r\nx-slow: ")
        .await
        .into_split();
    let dripping = async {
        for _ in 0..100 {
            let _ = writing.write_all(b"x").await;
            pause(0.2).await;
        }
    };
    let mut refusal = String::new();
    tokio::select! { _ = reading.read_to_string(&mut refusal) => {}, () = dripping => panic!("a drip kept the connection open") }
    for refusal in [refusal, receive(&mut slow_body).await] {
        assert!(
            refusal.starts_with("HTTP/1.1 408") && refusal.contains("request_timeout"),
            "{refusal}"
        );
    }
    assert_eq!(receive(&mut silent).await, "");

    pause(1.5).await;
    idle.write_all(health.as_bytes()).await.unwrap();
    assert!(receive(&mut idle).await.starts_with("HTTP/1.1 200"));
    idle.write_all(b"GET /heal").await.unwrap();
    assert!(receive(&mut idle).await.starts_with("HTTP/1.1 408"));
}

async fn a_thousand_stalled_connections_do_not_stop_a_login() {
    let stack = shared().await;
    let (user, server) = (
        stack.user().await,
        stack
            .replica(&[
                ("SERVER__HEADER_TIMEOUT_SECONDS", "600"),
                ("SERVER__BODY_TIMEOUT_SECONDS", "600"),
            ])
            .await,
    );
    let mut stalled = Vec::new();
    for index in 0..1000 {
        stalled.push(
            connect(
                &server,
                &format!(
                    "{POST_LOGIN}{}",
                    ["", "content-length: 50\r\n\r\n{"][index % 2]
                ),
            )
            .await,
        );
    }
    assert!(user.device(&server).await.is_signed_in().await);
    assert!(stalled.iter().all(|stream| {
        stream
            .try_read(&mut [0])
            .is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
    }));
}

async fn shutdown_drains_requests_and_a_restart_signs_no_one_out() {
    let stack = shared().await;
    let (user, auth) = (stack.user().await, stack.auth_proxy().await);
    let server = stack
        .replica(&[
            ("SUPABASE__AUTH_URL", &auth.url),
            ("SERVER__SHUTDOWN_SECONDS", "600"),
        ])
        .await;
    let (browser, _stalled) = (server.browser(), connect(&server, "GET /heal").await);
    auth.inject("=password", Fault::Hold);
    let (reply, ()) = tokio::join!(browser.login(&user.email, PASSWORD), async {
        auth.sees("=password").await;
        server.process.signal("TERM");
        eventually("the port closes", async || {
            TcpStream::connect(("127.0.0.1", server.port()))
                .await
                .is_err()
        })
        .await;
        pause(1.5).await;
        auth.heal();
    });
    reply.ok();
    assert!(server.process.exit().await.success());
    assert!(browser.at(&stack.replica(&[]).await).is_signed_in().await);
}
