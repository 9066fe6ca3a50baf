//! Locks that are held too long, and servers that take only so many connections.

use tokio_postgres::NoTls;

use crate::support::*;

tests![
    a_statement_that_times_out_is_cancelled,
    idle_connections_are_given_back,
    a_full_server_is_named_and_requests_share_the_connections_that_they_have,
];

/// `database.url` for connections that `pg_stat_activity` can tell from others.
fn named(stack: &Stack, name: &str) -> String {
    format!("{}&application_name={name}", stack.setting("database.url"))
}

async fn backends(stack: &Stack, name: &str, condition: &str) -> u32 {
    let sql = format!(
        "select count(*) from pg_stat_activity where application_name = '{name}' and {condition}"
    );
    stack.sql(&sql).await.parse().unwrap()
}

async fn a_statement_that_times_out_is_cancelled() {
    let (stack, name) = (shared().await, unique());
    let settings = [
        ("DATABASE__URL", &*named(stack, &name)),
        ("DATABASE__TIMEOUT_SECONDS", "3"),
    ];
    let (user, server) = (stack.user().await, stack.replica(&settings).await);
    let token = user
        .post("/api/user/tokens", json!({ "name": "kept" }))
        .await
        .ok()["id"]
        .clone();
    let phone = user.device(stack).await.at(&server);

    let (locker, connection) = tokio_postgres::connect(&stack.database_url("postgres"), NoTls)
        .await
        .unwrap();
    tokio::spawn(connection);
    let lock = |table| {
        format!(
            "select from postern.{table} where user_id = '{}' for no key update;",
            user.id
        )
    };
    locker
        .batch_execute(&format!(
            "begin; {}{}",
            lock("api_tokens"),
            lock("sessions")
        ))
        .await
        .unwrap();
    for _ in 0..2 {
        let path = format!("/api/user/tokens/{}", token.as_str().unwrap());
        phone.delete(&path).await.fails(503, "unavailable");
        phone
            .post("/api/auth/logout", json!({ "scope": "others" }))
            .await
            .fails(503, "unavailable");
    }
    eventually("no backend waits", async || {
        backends(stack, &name, "wait_event_type = 'Lock'").await == 0
    })
    .await;
    locker.batch_execute("commit").await.unwrap();
    assert_eq!(user.get("/api/user/tokens").await.ok()[0]["id"], token);
}

async fn idle_connections_are_given_back() {
    let (stack, name) = (shared().await, unique());
    let settings = [
        ("DATABASE__URL", &*named(stack, &name)),
        ("DATABASE__IDLE_SECONDS", "2"),
    ];
    let (user, server) = (stack.user().await, stack.replica(&settings).await);
    let busy = user.at(&server);
    eventually("the pool fills", async || {
        join_all((0..40).map(|_| busy.get("/api/user/events"))).await;
        backends(stack, &name, "true").await > 4
    })
    .await;
    eventually("one polls and one listens", async || {
        backends(stack, &name, "true").await <= 2
    })
    .await;
}

async fn a_full_server_is_named_and_requests_share_the_connections_that_they_have() {
    let (stack, role) = (shared().await, unique());
    let mut url = url::Url::parse(&stack.setting("database.url")).unwrap();
    let password = url.password().unwrap();
    stack
        .sql(&format!(
            "create role {role} login bypassrls connection limit 3 password '{password}' in role {};
             grant usage on schema auth to {role}; grant select, update on all tables in schema auth to {role}",
            url.username()
        ))
        .await;
    url.set_username(&role).unwrap();
    let (user, server) = (
        stack.user().await,
        stack.replica(&[("DATABASE__URL", url.as_str())]).await,
    );
    let busy = user.at(&server);
    for reply in join_all((0..20).map(|_| busy.get("/api/user/events"))).await {
        reply.ok();
    }

    stack
        .sql(&format!("alter role {role} connection limit 0"))
        .await;
    for command in ["doctor", "migrate"] {
        let (status, output) =
            Process::run(stack.postern(&[command]).env("DATABASE_URL", url.as_str())).await;
        assert!(
            status == 1
                && output.contains("transaction pooler")
                && !output.contains("check the host"),
            "{output}"
        );
    }
}
