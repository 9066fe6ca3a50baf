//! Through the gateway: large bodies, event streams, WebSockets, and upstreams that fail.

use tokio::io::AsyncWriteExt;

use crate::edge::{connect, receive};
use crate::gateway::{Gateway, gateway};
use crate::support::*;

tests![
    bodies_stream_without_being_held_whole,
    events_arrive_as_sent_and_stop_with_the_session,
    a_websocket_is_tunnelled_and_closed_with_the_session,
    a_websocket_handshake_is_checked_by_origin,
    size_limits_and_timeouts_are_per_route,
    a_dead_upstream_gives_502_and_nothing_is_retried,
    a_client_that_stops_reading_is_dropped,
    upstream_connections_are_reused_until_closed_or_idle,
    replies_of_all_sizes_reach_their_own_requests,
    a_new_password_ends_a_stream_opened_with_a_copied_cookie,
    a_handshake_cannot_carry_a_second_request,
    rotating_a_token_ends_its_stream,
];

/// Memory is measured in bench/. Here each end sees data while the other has yet to finish.
async fn bodies_stream_without_being_held_whole() {
    let Gateway {
        server, upstream, ..
    } = &gateway(&[("/app", "require = 'none'\nmax_body_bytes = 0")]).await;
    let browser = server.browser();
    let mut download = browser.request("GET", "/app/stall").send().await.unwrap();
    assert_eq!(download.chunk().await.unwrap().unwrap(), "the beginning");

    let mut events = upstream
        .browser()
        .request("GET", "/events")
        .send()
        .await
        .unwrap();
    events.chunk().await.unwrap();
    let _upload = connect(
        server,
        "POST /app/emit?text=early HTTP/1.1\r\nhost: x\r\ncontent-length: 2000000000\r\n\r\nsome",
    )
    .await;
    assert_eq!(events.chunk().await.unwrap().unwrap(), "data: early\n\n");

    let megabytes =
        futures_util::stream::iter((0..40).map(|_| std::io::Result::Ok(vec![0_u8; 1 << 20])));
    assert_eq!(
        browser
            .send(
                browser
                    .request("PUT", "/app/file")
                    .body(reqwest::Body::wrap_stream(megabytes))
            )
            .await
            .ok()["bytes"],
        40 << 20
    );
    assert_eq!(
        browser.get("/app/download?megabytes=40").await.text.len(),
        40 << 20
    );
}

async fn events_arrive_as_sent_and_stop_with_the_session() {
    let Gateway {
        stack,
        server,
        upstream,
    } = &gateway(&[("/app", "timeout_seconds = 2")]).await;
    let user = stack.user().await;
    let mut events = user
        .at(server)
        .request("GET", "/app/events")
        .send()
        .await
        .unwrap();
    assert_eq!(events.chunk().await.unwrap().unwrap(), "data: open\n\n");
    for text in ["one", "two"] {
        upstream.browser().get(&format!("/emit?text={text}")).await;
        assert_eq!(
            events.chunk().await.unwrap().unwrap(),
            format!("data: {text}\n\n")
        );
        pause(2.2).await;
    }
    user.logout().await.ok();
    assert_eq!(events.chunk().await.unwrap(), None);
}

async fn handshake(
    server: &Server,
    cookies: &str,
    origin: &str,
) -> (tokio::net::TcpStream, String) {
    let upgrade = "connection: keep-alive, Upgrade\r\nupgrade: websocket\r\nsec-websocket-version: 13\r\nsec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==";
    let mut socket = connect(
        server,
        &format!("GET /app/socket HTTP/1.1\r\nhost: x\r\n{upgrade}\r\norigin: {origin}\r\ncookie: {cookies}\r\n\r\n"),
    )
    .await;
    let head = receive(&mut socket).await;
    (socket, head)
}

async fn a_websocket_is_tunnelled_and_closed_with_the_session() {
    let Gateway { stack, server, .. } =
        &gateway(&[("/app", "require = 'role:admin'\ntimeout_seconds = 2")]).await;
    let (user, admin) = (stack.admin().await, stack.admin().await);
    for ending in ["logout", "loss of the role"] {
        let browser = user.device(stack).await;
        let (mut socket, head) = handshake(server, &browser.cookie_header(), &stack.url).await;
        assert!(
            head.starts_with("HTTP/1.1 101")
                && head.contains(&format!("x-caller: {}", user.id))
                && head.contains("sec-websocket-accept"),
            "{head}"
        );
        // Neither silence nor a refresh closes it.
        browser.refresh().await.ok();
        pause(2.2).await;
        socket.write_all(b"ping").await.unwrap();
        assert_eq!(receive(&mut socket).await, "ping");
        match ending {
            "logout" => browser.logout().await.ok(),
            _ => admin
                .delete(&format!("/api/admin/users/{}/roles/admin", user.id))
                .await
                .ok(),
        };
        assert_eq!(receive(&mut socket).await, "", "{ending}");
    }
}

async fn a_websocket_handshake_is_checked_by_origin() {
    let Gateway { stack, server, .. } = &gateway(&[("/app", "")]).await;
    let cookies = stack.user().await.cookie_header();
    for (cookies, origin, status) in [
        (&*cookies, "https://evil.test", 403),
        (&cookies, "http://localhost:5173", 101),
        ("a=b", &stack.url, 401),
    ] {
        assert!(
            handshake(server, cookies, origin)
                .await
                .1
                .starts_with(&format!("HTTP/1.1 {status}")),
            "{origin}"
        );
    }
}

async fn size_limits_and_timeouts_are_per_route() {
    let Gateway { server, .. } = &gateway(&[
        (
            "/tight",
            "require = 'none'\nmax_body_bytes = 1000\ntimeout_seconds = 5",
        ),
        ("/roomy", "require = 'none'"),
    ])
    .await;
    let browser = server.browser();
    let upload = async |path: &str, body: reqwest::Body| {
        browser.send(browser.request("POST", path).body(body)).await
    };
    upload("/tight", vec![0; 1000].into()).await.ok();
    upload("/tight", vec![0; 1001].into())
        .await
        .fails(413, "too_large");
    upload(
        "/tight",
        reqwest::Body::wrap_stream(futures_util::stream::iter(
            [600, 600].map(|size| std::io::Result::Ok(vec![0; size])),
        )),
    )
    .await
    .fails(413, "too_large");
    upload("/roomy", vec![0; 200_000].into()).await.ok();

    let post = "POST /tight HTTP/1.1\r\nhost: x\r\ncontent-length: 16\r\n\r\n";
    tokio::join!(
        async {
            browser
                .get("/tight/hang")
                .await
                .fails(504, "gateway_timeout")
        },
        async {
            assert!(
                browser
                    .request("GET", "/tight/stall")
                    .send()
                    .await
                    .unwrap()
                    .text()
                    .await
                    .is_err()
            )
        },
        async {
            assert!(
                receive(&mut connect(server, post).await)
                    .await
                    .starts_with("HTTP/1.1 408")
            )
        },
        async {
            // An upload that keeps moving may outlast the timeout.
            let mut steady = connect(server, post).await;
            for _ in 0..16 {
                pause(0.4).await;
                steady.write_all(b"x").await.unwrap();
            }
            assert!(receive(&mut steady).await.starts_with("HTTP/1.1 200"));
        },
    );
}

async fn a_dead_upstream_gives_502_and_nothing_is_retried() {
    let Gateway {
        server, upstream, ..
    } = &gateway(&[("/app", "require = 'none'")]).await;
    let browser = server.browser();
    browser.get("/app").await.ok();
    browser
        .post("/app/crash", json!({}))
        .await
        .fails(502, "bad_gateway");
    assert_eq!(browser.get("/app").await.ok()["crashes"], 1);
    upstream.process.stop();
    assert!(
        !browser
            .get("/app")
            .await
            .fails(502, "bad_gateway")
            .to_string()
            .contains("127.0.0.1")
    );
}

async fn a_client_that_stops_reading_is_dropped() {
    let app = upstream().await;
    let route = format!(
        "[[routes]]\npath = '/'\nupstream = '{}'\nrequire = 'none'\ntimeout_seconds = 600",
        app.url
    );
    let server = shared()
        .await
        .replica_with_routes(&route, &[("GATEWAY__TIMEOUT_SECONDS", "1")])
        .await;
    let mut unread = connect(
        &server,
        "GET /download?megabytes=200 HTTP/1.1\r\nhost: x\r\n\r\n",
    )
    .await;
    eventually("the connection closes", async || {
        unread.write_all(b"\r\n").await.is_err()
    })
    .await;
}

async fn upstream_connections_are_reused_until_closed_or_idle() {
    let Gateway {
        server,
        upstream: _running,
        ..
    } = &gateway(&[("/app", "require = 'none'")]).await;
    let browser = server.browser();
    let port = async || browser.post("/app", json!({})).await.ok()["port"].clone();
    eventually(
        "a connection is used again after a long reply",
        async || {
            let before = port().await;
            browser.get("/app/download?megabytes=2").await.is(200);
            before == port().await
        },
    )
    .await;

    let first = port().await;
    browser.get("/app/leave").await.is(200);
    pause(0.5).await;
    let second = port().await;
    pause(4.7).await;
    assert!(first != second && second != port().await);
}

async fn replies_of_all_sizes_reach_their_own_requests() {
    let Gateway {
        server,
        upstream: _running,
        ..
    } = &gateway(&[("/app", "require = 'none'")]).await;
    let browser = &server.browser();
    join_all((0..20).map(async |caller| {
        for turn in 0..10 {
            // An abandoned reply must not be left on a connection for the next request to find.
            drop(
                browser
                    .request("GET", "/app/download?megabytes=1")
                    .send()
                    .await
                    .unwrap(),
            );
            let target = format!("/app/{caller}?turn={turn}");
            assert_eq!(browser.get(&target).await.ok()["url"], target);
        }
    }))
    .await;
}

async fn a_new_password_ends_a_stream_opened_with_a_copied_cookie() {
    let Gateway {
        stack,
        server,
        upstream: _running,
    } = &gateway(&[("/app", "")]).await;
    let user = stack.user().await;
    let mut events = user
        .copy()
        .at(server)
        .request("GET", "/app/events")
        .send()
        .await
        .unwrap();
    events.chunk().await.unwrap();
    user.post(
        "/api/user/password",
        json!({ "current_password": PASSWORD, "new_password": "Battery-staple-2" }),
    )
    .await
    .ok();
    assert_eq!(events.chunk().await.unwrap(), None);
}

async fn a_handshake_cannot_carry_a_second_request() {
    let Gateway {
        server,
        upstream: _running,
        ..
    } = &gateway(&[("/app", "require = 'none'")]).await;
    for (method, rest) in [
        ("POST", "\r\n"),
        ("GET", "content-length: 3\r\n\r\nGET"),
        ("GET", "transfer-encoding: chunked\r\n\r\n"),
    ] {
        let request = format!(
            "{method} /app HTTP/1.1\r\nhost: x\r\nconnection: upgrade\r\nupgrade: websocket\r\n{rest}"
        );
        assert!(
            receive(&mut connect(server, &request).await)
                .await
                .starts_with("HTTP/1.1 400"),
            "{request}"
        );
    }
}

async fn rotating_a_token_ends_its_stream() {
    let Gateway {
        stack,
        server,
        upstream: _running,
    } = &gateway(&[("/app", "")]).await;
    let user = stack.user().await.at(server);
    let made = user
        .post("/api/user/tokens", json!({ "name": "ci" }))
        .await
        .ok();
    let script = server.browser().bearer(&made["token"]);
    let mut events = script.request("GET", "/app/events").send().await.unwrap();
    assert_eq!(events.chunk().await.unwrap().unwrap(), "data: open\n\n");
    let rotate = format!("/api/user/tokens/{}/rotate", made["id"].as_str().unwrap());
    user.post(&rotate, json!({})).await.ok();
    let next = tokio::time::timeout(std::time::Duration::from_secs(20), events.chunk()).await;
    assert_eq!(next.expect("the stream stayed open").unwrap(), None);
}
