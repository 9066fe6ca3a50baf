//! What a hosted project does and the local stack does not: Cloudflare, mail quotas, hooks, more routes.

use crate::gateway::{Gateway, gateway};
use crate::register::register;
use crate::support::*;

tests![
    cloudflares_headers_do_not_reach_supabase,
    graphql_is_forwarded_as_the_user_unless_an_app_has_the_path,
    a_resumable_upload_stays_behind_postern,
    a_spent_mail_quota_is_told_to_everyone_alike if REAL_AUTH,
    a_mailer_that_serves_only_the_team_is_not_passed_off_as_working if REAL_AUTH,
    a_hooks_refusal_keeps_its_message_and_ends_the_session if REAL_AUTH,
];

/// Auth with an access token hook that returns this SQL expression of `event`.
pub async fn with_token_hook(result: &str) -> Stack {
    let uri = "pg-functions://postgres/public/token_hook";
    let settings = [
        ("HOOK_CUSTOM_ACCESS_TOKEN_ENABLED", "true"),
        ("HOOK_CUSTOM_ACCESS_TOKEN_URI", uri),
    ];
    let stack = Stack::with_auth_settings(&settings).await;
    set_token_hook(&stack, result).await;
    stack
}

pub async fn set_token_hook(stack: &Stack, result: &str) {
    let function = "public.token_hook(event jsonb) returns jsonb language sql";
    stack
        .sql(&format!(
            "create or replace function {function} as $$ select {result} $$"
        ))
        .await;
}

async fn cloudflares_headers_do_not_reach_supabase() {
    let Gateway { server, .. } = &gateway(&[("/app", "require = 'none'")]).await;
    let names = ["cf-connecting-ip", "cf-ray", "cf-worker", "cdn-loop"];
    let browser = names
        .iter()
        .fold(server.browser(), |browser, name| browser.with(name, "set"));
    for (path, is_passed_on) in [
        ("/storage/v1/x", false),
        ("/functions/v1/x", false),
        ("/app", true),
    ] {
        let seen = browser.get(path).await.ok();
        assert!(
            names
                .iter()
                .all(|name| seen["headers"][name].is_string() == is_passed_on),
            "{seen}"
        );
    }
}

async fn graphql_is_forwarded_as_the_user_unless_an_app_has_the_path() {
    let (stack, supabase) = (shared().await, upstream().await);
    let user = stack.user().await;
    let app = format!("[[routes]]\npath = '/'\nupstream = '{}/app'", supabase.url);
    for (routes, precedence, expected) in [
        ("", None, ""),
        (&app, None, "/app"),
        (&app, Some("true"), ""),
    ] {
        let mut settings = vec![("SUPABASE__URL", supabase.url.as_str())];
        settings.extend(precedence.map(|value| ("GATEWAY__GRAPHQL", value)));
        let server = stack.replica_with_routes(routes, &settings).await;
        let seen = user
            .at(&server)
            .post("/graphql/v1", json!({ "query": "{ a }" }))
            .await
            .ok();
        assert_eq!(seen["url"], format!("{expected}/graphql/v1"));
        assert_eq!(seen["headers"]["apikey"].is_string(), expected.is_empty());
        assert_eq!(seen["headers"]["x-user-id"], user.id);
    }
}

async fn a_resumable_upload_stays_behind_postern() {
    let Gateway { server, .. } = &gateway(&[]).await;
    for location in [
        "https://project.storage.supabase.co/storage/v1/upload/resumable/abc",
        "https://storage.internal/upload/resumable/abc",
        "/upload/resumable/abc",
    ] {
        let path = format!("/storage/v1/upload/resumable/reply?status=201&location={location}");
        assert_eq!(
            server
                .browser()
                .post(&path, json!({}))
                .await
                .header("location"),
            "/storage/v1/upload/resumable/abc"
        );
    }
}

async fn a_spent_mail_quota_is_told_to_everyone_alike() {
    let stack = Stack::with_auth_settings(&[("RATE_LIMIT_EMAIL_SENT", "1/15s")]).await;
    let (user, late, name) = (stack.user().await, new_email(), unique());
    let signup = json!({ "email": late, "password": PASSWORD, "username": name });
    let refused = stack
        .browser()
        .post("/api/auth/register", signup.clone())
        .await
        .fails(503, "unavailable");
    assert!(
        refused["error"]
            .as_str()
            .unwrap()
            .contains("Mail cannot be sent")
    );

    for email in [&user.email, &new_email()] {
        for route in ["register", "forgot-password", "magic-link", "resend"] {
            let body = json!({ "email": email, "password": PASSWORD });
            assert_eq!(
                stack
                    .browser()
                    .post(&format!("/api/auth/{route}"), body)
                    .await
                    .json(),
                refused,
                "{route}"
            );
        }
    }
    eventually("the quota renews", async || {
        stack
            .browser()
            .post("/api/auth/register", signup.clone())
            .await
            .status
            == 200
    })
    .await;
    assert_eq!(
        stack.mail(&late).await.confirm(&stack.browser()).await.ok()["user"]["username"],
        name
    );
    stack
        .browser()
        .post("/api/auth/forgot-password", json!({ "email": new_email() }))
        .await
        .ok();
}

async fn a_mailer_that_serves_only_the_team_is_not_passed_off_as_working() {
    let stack =
        Stack::with_auth_settings(&[("EXTERNAL_EMAIL_AUTHORIZED_ADDRESSES", "team@example.com")])
            .await;
    register(&stack.browser(), &new_email(), PASSWORD)
        .await
        .shows("Mail cannot be sent")
        .fails(503, "unavailable");
    stack.process.printed("custom SMTP").await;
}

async fn a_hooks_refusal_keeps_its_message_and_ends_the_session() {
    let stack = with_token_hook("event").await;
    let user = stack.user().await;
    set_token_hook(
        &stack,
        r#"'{"error": {"http_code": 403, "message": "Your trial is over"}}'::jsonb"#,
    )
    .await;

    stack
        .browser()
        .login(&user.email, PASSWORD)
        .await
        .shows("Your trial is over")
        .fails(403, "forbidden");
    let browser = stack.browser();
    let login_page = browser.oauth(&user.email, "").await.location();
    browser.get(&login_page).await.shows("Your trial is over");

    stack.age_tokens(&user, -1).await;
    eventually("the session ends", async || {
        user.get("/api/user/profile").await.status == 401
    })
    .await;
    assert!(!user.cookies().contains_key("access_token"));
}
