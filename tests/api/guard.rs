//! The guard, which keeps a JWT from being of use at PostgREST and Storage without its Postern session.

use crate::spaces::{enter, space_with};
use crate::support::*;

tests![
    with_the_guard_on_only_live_sessions_and_tokens_reach_the_data,
    the_guard_does_not_replace_a_projects_own_pre_request_function,
];

const SECRET: &str = "replace-with-the-output-of-postern-keygen";

async fn doctor(stack: &Stack) -> String {
    Process::run(&mut stack.postern(&["doctor"])).await.1
}

/// Runs SQL as the role that Postern and its migrations have.
async fn as_owner(stack: &Stack, sql: &str) -> Result<String, String> {
    let url = url::Url::parse(&stack.setting("database.url")).unwrap();
    stack
        .sql_in("postgres", &format!("set role {}; {sql}", url.username()))
        .await
}

/// The JWT that an upstream would be given for this caller.
async fn jwt_of(caller: &Browser) -> Value {
    let proxy = caller
        .with("x-postern-forward-secret", SECRET)
        .with("x-forwarded-method", "GET");
    proxy
        .get("/api/auth/forward")
        .await
        .is(200)
        .header("authorization")[7..]
        .into()
}

/// Whether PostgREST answers this JWT, and whether Storage's policies show it a row.
async fn admits(stack: &Stack, jwt: &Value) -> [bool; 2] {
    let reply = Browser::new(&stack.setting("supabase.rest_url"))
        .bearer(jwt)
        .get("/cards?limit=1")
        .await;
    assert!(matches!(reply.status, 200 | 401), "{reply:?}");
    let claims: Value =
        jsonwebtoken::dangerous::insecure_decode_claims(jwt.as_str().unwrap()).unwrap();
    let sql = format!(
        "set role authenticated; set request.jwt.claims = '{claims}'; select count(*) from storage.objects"
    );
    [reply.status == 200, stack.sql(&sql).await == "1"]
}

async fn with_the_guard_on_only_live_sessions_and_tokens_reach_the_data() {
    let stack = &Stack::start(&[], &[("GATEWAY__FORWARD_AUTH_SECRET", SECRET)]).await;
    stack.sql("insert into storage.objects (name) values ('a'); create policy p on storage.objects using (true)").await;
    let (user, admin) = (stack.user().await, stack.admin().await);
    let direct = stack.login_at_auth(&user.email, PASSWORD).await.ok()["access_token"].clone();
    assert_eq!(admits(stack, &direct).await, [true; 2]);
    assert!(doctor(stack).await.contains("ok   guard: off"));

    for _ in 0..2 {
        as_owner(stack, "select postern.set_guard(true)")
            .await
            .unwrap();
    }
    eventually("the guard is on", async || {
        admits(stack, &direct).await == [false; 2]
    })
    .await;
    let report = doctor(stack).await;
    assert!(
        report.contains("ok   guard: on") && report.contains("Failures: 0"),
        "{report}"
    );
    stack.browser().get("/rest/v1/cards").await.ok();
    assert_eq!(
        admits(stack, &json!(stack.setting("supabase.secret_key"))).await,
        [true; 2]
    );
    let newcomer = stack.user().await;
    newcomer.get("/api/user/preferences").await.ok();
    enter(
        stack,
        &newcomer.email,
        &space_with(&admin, &newcomer.email).await,
    )
    .await
    .get("/rest/v1/cards")
    .await
    .ok();

    let token = user
        .post("/api/user/tokens", json!({ "name": "n" }))
        .await
        .ok();
    let (replaced, banned) = (user.device(stack).await, stack.user().await);
    let callers = [
        &stack.browser().bearer(&token["token"]),
        &user.browser,
        &replaced,
        &banned.browser,
    ];
    let jwts = join_all(callers.map(jwt_of)).await;
    for jwt in &jwts {
        assert_eq!(admits(stack, jwt).await, [true; 2]);
    }
    user.delete(&format!(
        "/api/user/tokens/{}",
        token["id"].as_str().unwrap()
    ))
    .await
    .ok();
    user.logout().await.ok();
    replaced.login(&admin.email, PASSWORD).await.ok();
    stack
        .sql(&format!(
            "update auth.users set banned_until = '2100-01-01' where id = '{}'",
            banned.id
        ))
        .await;
    let reset = stack.ask_for("forgot-password", &user.email).await.token();
    let link = json!({ "token_hash": reset, "type": "recovery", "transport": "bearer" });
    let limited =
        stack.browser().post("/api/auth/confirm", link).await.ok()["session"]["access_token"]
            .clone();
    for jwt in jwts.iter().chain([&limited]) {
        assert_eq!(admits(stack, jwt).await, [false; 2]);
    }

    stack
        .sql("drop policy postern_guard on storage.buckets")
        .await;
    assert!(
        doctor(stack)
            .await
            .contains("warn guard: it has no policy on storage.buckets")
    );
    as_owner(stack, "select postern.set_guard(false)")
        .await
        .unwrap();
    eventually("the guard is off", async || {
        admits(stack, &direct).await == [true; 2]
    })
    .await;
}

async fn the_guard_does_not_replace_a_projects_own_pre_request_function() {
    let stack = &Stack::start(&[], &[]).await;
    stack
        .sql("create function own() returns void language sql as ''")
        .await;
    stack
        .sql("alter role authenticator set pgrst.db_pre_request = 'public.own'")
        .await;
    assert!(
        as_owner(stack, "select postern.set_guard(true)")
            .await
            .unwrap_err()
            .contains("public.own")
    );
    assert!(
        stack
            .sql_in(
                "postgres",
                "set role authenticated; select postern.set_guard(false)"
            )
            .await
            .is_err()
    );

    // Called from the project's own function, it counts.
    stack.sql("create or replace function own() returns void language sql as 'select postern.guard()'").await;
    as_owner(stack, "select postern.set_guard(true)")
        .await
        .unwrap();
    eventually("doctor sees it", async || {
        doctor(stack).await.contains("ok   guard: on")
    })
    .await;
    as_owner(stack, "select postern.set_guard(false)")
        .await
        .unwrap();
    assert!(
        stack
            .sql("select rolconfig from pg_roles where rolname = 'authenticator'")
            .await
            .contains("public.own")
    );
}
