//! A request that began with permission must still have it when it writes.

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::edge::{connect, receive};
use crate::support::*;

tests![
    a_held_request_makes_no_token_after_a_logout_or_a_reset,
    a_held_request_does_not_restore_a_deactivated_administrator,
    a_held_data_call_writes_nothing_after_a_logout,
    a_held_chunked_data_call_writes_nothing_after_a_logout,
    a_chunked_data_call_that_times_out_writes_nothing,
    a_replica_that_has_not_heard_of_the_change_writes_nothing,
    a_provider_is_not_linked_after_the_session_that_asked_has_ended if REAL_AUTH,
    a_session_that_was_shut_out_or_limited_unannounced_writes_nothing,
];

/// A request that has been sent but for its last byte.
struct Held(TcpStream);

impl Held {
    async fn begin(
        server: &Server,
        browser: &Browser,
        method: &str,
        path: &str,
        body: Value,
    ) -> Self {
        let (body, cookies) = (body.to_string(), browser.cookie_header());
        let head =
            format!("host: localhost\r\ncookie: {cookies}\r\ncontent-type: application/json");
        let start = format!(
            "{method} {path} HTTP/1.1\r\n{head}\r\ncontent-length: {}\r\n\r\n{body}",
            body.len() + 1
        );
        let stream = connect(server, &start).await;
        pause(0.5).await;
        Self(stream)
    }

    async fn finish(mut self) -> u16 {
        // The server may have refused already, and closed.
        let _ = self.0.write_all(b" ").await;
        receive(&mut self.0).await[9..12].parse().unwrap()
    }
}

async fn count(stack: &Stack, table: &str, user: &User) -> String {
    stack
        .sql(&format!(
            "select count(*) from {table} where user_id = '{}'",
            user.id
        ))
        .await
}

async fn a_held_request_makes_no_token_after_a_logout_or_a_reset() {
    let stack = shared().await;
    let user = stack.user().await;
    let token = json!({ "name": "late", "scope": "write" });
    let held = Held::begin(stack, &user, "POST", "/api/user/tokens", token.clone()).await;
    user.logout().await.ok();
    assert_eq!(held.finish().await, 401);

    let mail = stack.ask_for("forgot-password", &user.email).await;
    let held = Held::begin(
        stack,
        &user.device(stack).await,
        "POST",
        "/api/user/tokens",
        token,
    )
    .await;
    mail.reset(&stack.browser(), "Battery-staple-2").await.ok();
    assert_eq!(held.finish().await, 401);
    assert_eq!(count(stack, "postern.api_tokens", &user).await, "0");
}

async fn a_held_request_does_not_restore_a_deactivated_administrator() {
    let stack = shared().await;
    let (boss, leaver) = (stack.admin().await, stack.admin().await);
    let path = format!("/api/admin/users/{}", leaver.id);
    let held = Held::begin(
        stack,
        &leaver,
        "PATCH",
        &path,
        json!({ "roles": ["admin"], "active": true }),
    )
    .await;
    boss.patch(&path, json!({ "roles": [], "active": false }))
        .await
        .ok();
    assert_eq!(held.finish().await, 401);
    let account = boss.get(&path).await.ok();
    assert_eq!(
        [&account["roles"], &account["active"]],
        [&json!([]), &json!(false)]
    );
}

async fn a_held_data_call_writes_nothing_after_a_logout() {
    let stack = shared().await;
    let user = stack.user().await;
    let insert = async || {
        Held::begin(
            stack,
            &user,
            "POST",
            "/rest/v1/decks",
            json!({ "name": unique() }),
        )
        .await
    };
    assert_eq!(insert().await.finish().await, 201);
    let held = insert().await;
    user.logout().await.ok();
    assert_eq!(held.finish().await, 401);
    assert_eq!(count(stack, "public.decks", &user).await, "1");
}

fn unfinished_chunked_insert(user: &Browser) -> String {
    let head = format!(
        "host: localhost\r\ncookie: {}\r\ncontent-type: application/json",
        user.cookie_header()
    );
    format!(
        "POST /rest/v1/decks HTTP/1.1\r\n{head}\r\ntransfer-encoding: chunked\r\n\r\nc\r\n{{\"name\":\"a\"}}\r\n"
    )
}

async fn a_held_chunked_data_call_writes_nothing_after_a_logout() {
    let stack = shared().await;
    let user = stack.user().await;
    let start = unfinished_chunked_insert(&user);
    let (mut in_time, mut late, abandoned) = tokio::join!(
        connect(stack, &start),
        connect(stack, &start),
        connect(stack, &start)
    );
    let finish = async |stream: &mut TcpStream| {
        pause(0.5).await;
        stream.write_all(b"0\r\n\r\n").await.unwrap();
        receive(stream).await[9..12].to_owned()
    };
    assert_eq!(finish(&mut in_time).await, "201");
    user.logout().await.ok();
    drop(abandoned);
    assert_eq!(finish(&mut late).await, "401");
    pause(1.0).await;
    assert_eq!(count(stack, "public.decks", &user).await, "1");
}

async fn a_chunked_data_call_that_times_out_writes_nothing() {
    let stack = shared().await;
    let (user, server) = (
        stack.user().await,
        stack.replica(&[("GATEWAY__TIMEOUT_SECONDS", "2")]).await,
    );
    let start = unfinished_chunked_insert(&user);
    // Many, since two timers race to end each one.
    let calls = (0..20).map(|_| async { receive(&mut connect(&server, &start).await).await });
    for reply in futures_util::future::join_all(calls).await {
        assert_eq!(&reply[9..12], "408");
    }
    pause(1.0).await;
    assert_eq!(count(stack, "public.decks", &user).await, "0");
}

async fn a_replica_that_has_not_heard_of_the_change_writes_nothing() {
    let stack = shared().await;
    let (admin, user, space) = (stack.admin().await, stack.user().await, unique());
    let token = admin
        .post("/api/user/tokens", json!({ "name": "n" }))
        .await
        .ok()["id"]
        .as_str()
        .unwrap()
        .to_owned();
    admin
        .post("/api/admin/spaces", json!({ "slug": space }))
        .await
        .ok();
    assert!(admin.is_signed_in().await);
    // With the triggers off no replica is told, as in the moment before its next poll.
    let unannounced = async |sql: String| {
        stack
            .sql(&format!("set session_replication_role = replica; {sql}"))
            .await
    };
    let body = json!({ "email": new_email(), "slug": unique(), "name": "late", "current_password": PASSWORD });

    unannounced(format!(
        "update postern.accounts set roles = '{{}}' where user_id = '{}'",
        admin.id
    ))
    .await;
    let target = format!("/api/admin/users/{}", user.id);
    admin
        .patch(&target, json!({ "first_name": "Late" }))
        .await
        .fails(403, "forbidden");
    admin
        .post("/api/admin/users", json!({ "email": new_email() }))
        .await
        .fails(403, "forbidden");
    for (method, path) in [
        ("POST", format!("{target}/confirm")),
        ("PUT", format!("/api/admin/users/{}/roles/admin", admin.id)),
        ("POST", format!("{target}/reset-password")),
        ("DELETE", format!("{target}/sessions")),
        ("DELETE", target.clone()),
        ("POST", "/api/admin/spaces".into()),
        ("POST", format!("/api/admin/spaces/{space}/members")),
        (
            "DELETE",
            format!("/api/admin/spaces/{space}/members/{}", user.email),
        ),
        ("DELETE", format!("/api/admin/spaces/{space}")),
    ] {
        assert_eq!(
            admin.json(method, &path, body.clone()).await.status,
            403,
            "{method} {path}"
        );
    }
    assert!(user.get("/api/user/profile").await.ok()["first_name"].is_null());

    unannounced(format!(
        "delete from postern.sessions where user_id = '{}'",
        admin.id
    ))
    .await;
    admin
        .patch("/api/user/profile", json!({ "first_name": "Late" }))
        .await
        .fails(401, "not_signed_in");
    for (method, path) in [
        ("POST", "/api/user/tokens".to_owned()),
        ("POST", format!("/api/user/tokens/{token}/rotate")),
        ("DELETE", format!("/api/user/tokens/{token}")),
        ("POST", "/api/user/email".into()),
        ("DELETE", "/api/user".into()),
    ] {
        assert_eq!(
            admin.json(method, &path, body.clone()).await.status,
            401,
            "{method} {path}"
        );
    }
}

async fn a_provider_is_not_linked_after_the_session_that_asked_has_ended() {
    let stack = shared().await;
    let user = stack.user().await;
    let consent = user
        .post("/api/user/identities", json!({ "provider": "github" }))
        .await
        .ok()["url"]
        .clone();
    stack
        .ask_for("forgot-password", &user.email)
        .await
        .reset(&stack.browser(), "Battery-staple-2")
        .await
        .ok();
    Browser::consent(consent.as_str().unwrap(), &new_email(), "allow").await;
    assert_eq!(count(stack, "auth.identities", &user).await, "1");
}

async fn a_session_that_was_shut_out_or_limited_unannounced_writes_nothing() {
    let stack = shared().await;
    let server = stack.replica(&[("SESSION__RECHECK_SECONDS", "3600")]).await;
    for changes in [
        "generation = generation + 1, oldest_generation = generation + 1",
        "needs_mfa = true",
        "needs_password = true",
    ] {
        let user = stack.user().await;
        let browser = user.at(&server);
        // So that the replica has heard of the sign-up before it caches the session.
        pause(1.0).await;
        assert!(browser.is_signed_in().await);
        // With the triggers off no replica is told, as in the moment before its next poll.
        let update = format!(
            "update postern.sessions set {changes} where user_id = '{}'",
            user.id
        );
        stack
            .sql(&format!("set session_replication_role = replica; {update}"))
            .await;
        let reply = browser
            .patch("/api/user/profile", json!({ "first_name": "Late" }))
            .await;
        assert!(matches!(reply.status, 401 | 403), "{changes}: {reply:?}");
    }
}
