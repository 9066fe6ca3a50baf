//! Every operation in the spec, tried by every kind of caller.

use crate::support::*;

tests![every_route_admits_exactly_whom_it_should];

/// From least to most. A caller may use the routes of its own level and those before it.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Level {
    Anonymous,
    Limited,
    ApiToken,
    User,
    Admin,
}

/// Anything new under /api/user or /api/admin is held to the strictest level there, and anything
/// new elsewhere fails this test until it is listed.
fn least_level(method: &str, path: &str) -> Level {
    let open = [
        "register",
        "confirm",
        "resend",
        "login",
        "magic-link",
        "forgot-password",
        "reset-password",
        "setup",
        "settings",
        "session",
        "refresh",
        "logout",
        "oauth/{provider}",
        "callback",
    ];
    match (method, path) {
        (_, "/healthz" | "/readyz") => Level::Anonymous,
        _ if open.iter().any(|name| path == format!("/api/auth/{name}")) => Level::Anonymous,
        ("GET", "/api/user/profile" | "/api/auth/forward") | (_, "/api/user/preferences") => {
            Level::ApiToken
        }
        _ if path.starts_with("/api/user") => Level::User,
        _ if path.starts_with("/api/admin/") => Level::Admin,
        _ => panic!("say who may {method} {path}"),
    }
}

async fn every_route_admits_exactly_whom_it_should() {
    let stack = shared().await;
    // The limited session and the token are an administrator's, and must gain nothing by that.
    let (user, admin, limited) = (stack.user().await, stack.admin().await, stack.browser());
    stack
        .ask_for("forgot-password", &admin.email)
        .await
        .confirm(&limited)
        .await
        .ok();
    let token = admin
        .post(
            "/api/user/tokens",
            json!({ "name": "ci", "scope": "write" }),
        )
        .await
        .ok()["token"]
        .clone();
    let callers = [
        (Level::Anonymous, stack.browser()),
        (Level::Limited, limited),
        (Level::ApiToken, stack.browser().bearer(&token)),
        (Level::User, user.browser),
        (Level::Admin, admin.browser),
    ];

    let spec = stack.browser().get("/api/openapi.json").await.ok();
    let mut tried = 0;
    for (template, operations) in spec["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let method = method.to_uppercase();
            let least = least_level(&method, template);
            assert_eq!(
                operation["security"].is_array(),
                least > Level::Anonymous,
                "{template}"
            );
            let parameters = [
                ("{id}", uuid::Uuid::new_v4().to_string()),
                ("{slug}", unique()),
                ("{role}", "pro".into()),
                ("{email}", new_email()),
                ("{provider}", "github".into()),
            ];
            let path = parameters
                .iter()
                .fold(template.clone(), |path, (name, value)| {
                    path.replace(name, value)
                });
            // Enough to pass parsing where a check comes after it, and to do nothing anywhere.
            let body = match template.as_str() {
                "/api/user/mfa/verify" => json!({ "code": "x" }),
                "/api/auth/logout" => json!({ "scope": "none" }),
                "/api/auth/refresh" => json!({ "refresh_token": 0 }),
                _ => json!({}),
            };
            for (level, browser) in &callers {
                let reply = browser.json(&method, &path, body.clone()).await;
                let allowed = match level {
                    _ if *level >= least => !matches!(reply.status, 401 | 403 | 405 | 500 | 502..),
                    Level::Anonymous => reply.status == 401,
                    _ => reply.status == 403,
                };
                assert!(
                    allowed,
                    "{level:?} got {} from {method} {path}: {}",
                    reply.status, reply.text
                );
                tried += 1;
            }
        }
    }
    assert!(tried >= 5 * 50, "{tried}");
}
