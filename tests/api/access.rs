//! Every operation in the spec, tried by every kind of caller.

use crate::mfa::Authenticator;
use crate::support::*;

tests![
    every_route_admits_exactly_whom_it_should,
    partial_users_reach_only_their_own_routes if REAL_AUTH,
];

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
        "anonymous",
        "passkey",
        "passkey/options",
        "phone",
        "phone/code",
        "sso",
        "id-token",
        "id-token/nonce",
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

    let operations = operations(stack).await;
    assert!(operations.len() >= 80, "{}", operations.len());
    for operation in &operations {
        for (level, browser) in &callers {
            // Like any sign-in, this one would replace the caller's session.
            if *level != Level::Anonymous && operation.name == "POST /api/auth/anonymous" {
                continue;
            }
            let reply = operation.call(&browser.copy()).await;
            let is_as_it_should_be = match level {
                _ if *level >= operation.least => is_admitted(&reply),
                Level::Anonymous => reply.status == 401,
                _ => reply.status == 403,
            };
            assert!(
                is_as_it_should_be,
                "{level:?} got {} from {}: {}",
                reply.status, operation.name, reply.text
            );
        }
    }
}

async fn partial_users_reach_only_their_own_routes() {
    let stack = Stack::start(&[], &[]).await;
    let (admin, guest) = (stack.admin().await, stack.browser());
    let space = unique();
    admin
        .post("/api/admin/spaces", json!({ "slug": space, "name": "Lab" }))
        .await
        .ok();
    admin
        .post(
            &format!("/api/admin/spaces/{space}/members"),
            json!({ "email": admin.email }),
        )
        .await
        .ok();
    guest
        .post(
            "/api/auth/magic-link",
            json!({ "email": admin.email, "space": space }),
        )
        .await
        .ok();
    stack.mail(&admin.email).await.confirm(&guest).await.ok();
    let careful_admin = stack.admin().await;
    Authenticator::enrol(&careful_admin).await;

    let reading = [
        "GET /api/user/profile",
        "GET /api/user/preferences",
        "PATCH /api/user/preferences",
    ];
    let converting = [
        "POST /api/user/email",
        "POST /api/user/phone",
        "POST /api/user/phone/confirm",
        "POST /api/user/identities",
        "POST /api/user/identities/id-token",
        "DELETE /api/user",
    ];
    let answering = [
        "GET /api/user/mfa/choices",
        "POST /api/user/mfa/challenge",
        "POST /api/user/mfa/verify",
        "POST /api/user/recovery-codes/verify",
    ];
    // Deleting would end the test for a user who has no password to give.
    let mut operations = operations(&stack).await;
    operations.retain(|operation| {
        operation.least > Level::Anonymous && operation.name != "DELETE /api/user"
    });
    for (who, browser, allowed) in [
        (
            "anonymous",
            stack.anonymous_user().await,
            [&reading[..], &converting].concat(),
        ),
        (
            "space-bound",
            guest,
            [&reading[..], &["GET /api/auth/forward"]].concat(),
        ),
        (
            "awaiting MFA",
            careful_admin.device(&stack).await,
            answering.to_vec(),
        ),
    ] {
        for operation in &operations {
            let reply = operation.call(&browser).await;
            let wanted = allowed.contains(&operation.name.as_str());
            assert_eq!(
                is_admitted(&reply),
                wanted,
                "{who}, {}: {}",
                operation.name,
                reply.text
            );
            assert!(
                wanted || reply.status == 403,
                "{who}, {}: {}",
                operation.name,
                reply.text
            );
        }
    }
    let (by_phone, _) = stack.phone_user().await;
    for operation in &operations {
        let reply = operation.call(&by_phone).await;
        assert_eq!(
            is_admitted(&reply),
            operation.least < Level::Admin,
            "phone-only, {}: {}",
            operation.name,
            reply.text
        );
    }
}

/// A way in that is switched off says so only to a caller who may use the route.
fn is_admitted(reply: &Reply) -> bool {
    match reply.status {
        403 => reply.json()["code"] == "disabled",
        status => !matches!(status, 401 | 405 | 500 | 502..),
    }
}

struct Operation {
    /// Such as `GET /api/user/tokens/{id}`.
    name: String,
    least: Level,
}

async fn operations(stack: &Stack) -> Vec<Operation> {
    let spec = stack.browser().get("/api/openapi.json").await.ok();
    let mut all = Vec::new();
    for (template, operations) in spec["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let method = method.to_uppercase();
            let least = least_level(&method, template);
            assert_eq!(
                operation["security"].is_array(),
                least > Level::Anonymous,
                "{template}"
            );
            all.push(Operation {
                name: format!("{method} {template}"),
                least,
            });
        }
    }
    all
}

impl Operation {
    async fn call(&self, browser: &Browser) -> Reply {
        let (method, template) = self.name.split_once(' ').unwrap();
        let parameters = [
            ("{id}", uuid::Uuid::new_v4().to_string()),
            ("{factor}", uuid::Uuid::new_v4().to_string()),
            ("{slug}", unique()),
            ("{role}", "pro".into()),
            ("{email}", new_email()),
            ("{provider}", "github".into()),
        ];
        let path = parameters
            .iter()
            .fold(template.to_owned(), |path, (name, value)| {
                path.replace(name, value)
            });
        // Enough to pass parsing where a check comes after it, and to do nothing anywhere.
        let body = match template {
            "/api/user/mfa/verify" | "/api/user/recovery-codes/verify" => json!({ "code": "x" }),
            "/api/user/mfa/challenge" => json!({ "factor_id": "x" }),
            "/api/auth/logout" => json!({ "scope": "none" }),
            "/api/auth/refresh" => json!({ "refresh_token": 0 }),
            _ => json!({}),
        };
        browser.json(method, &path, body).await
    }
}
