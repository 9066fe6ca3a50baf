//! Tokens, cookies, headers and paths that pass themselves off as others.

use base64_simd::URL_SAFE_NO_PAD as BASE64;

use crate::gateway::{Gateway, gateway};
use crate::support::*;

tests![
    an_id_token_needs_its_own_nonce_and_its_one_spelling if REAL_AUTH,
    a_flow_cookie_opens_only_under_its_own_name,
    a_flow_cookie_expires_even_if_the_browser_keeps_it,
    routing_headers_from_a_client_are_dropped,
    a_path_that_reads_as_another_space_is_refused,
    another_route_to_storage_keeps_its_protections,
];

async fn an_id_token_needs_its_own_nonce_and_its_one_spelling() {
    let stack = shared().await;
    let auth = stack.auth_proxy().await;
    // The proxy answers, so that Auth never looks for the provider's keys.
    auth.inject("grant_type=id_token", Fault::Reply(500, json!({})));
    let server = stack
        .replica(&[
            ("SUPABASE__AUTH_URL", &auth.url),
            ("AUTH__ID_TOKEN", "true"),
        ])
        .await;
    let browser = server.browser();
    let issued = browser
        .post("/api/auth/id-token/nonce", json!({}))
        .await
        .ok();
    let show = async |header: &str, nonce: &Value| {
        let claims = json!({ "exp": chrono::Utc::now().timestamp() + 600, "nonce": nonce });
        let token = format!(
            "{header}.{}.c2ln",
            BASE64.encode_to_string(claims.to_string())
        );
        let body = json!({ "provider": "keycloak", "id_token": token, "nonce": issued["nonce"] });
        browser.post("/api/auth/id-token", body).await
    };
    show("e30", &json!("another")).await.blames("nonce");
    // To a lax decoder, both `e30` and `e31` are `{}`.
    show("e31", &issued["hashed_nonce"])
        .await
        .blames("id_token");
    assert!(auth.seen("grant_type=id_token").is_empty());
    show("e30", &issued["hashed_nonce"]).await;
    assert!(!auth.seen("grant_type=id_token").is_empty());
}

/// Whether the login page takes this value as a notice, which it then clears.
async fn is_taken_as_notice(server: &Server, value: &str) -> bool {
    let browser = server.browser();
    browser.set_cookie("postern_notice", value);
    browser.navigating().get("/auth/login").await.is(200);
    !browser.cookies().contains_key("postern_notice")
}

async fn a_flow_cookie_opens_only_under_its_own_name() {
    let stack = shared().await;
    let (user, asker) = (stack.user().await, stack.browser());
    asker
        .post("/api/auth/magic-link", json!({ "email": user.email }))
        .await
        .ok();
    assert!(!is_taken_as_notice(stack, &asker.cookies()["postern_mail"]).await);
}

/// A notice lasts 30 seconds, which is the least of any kind.
async fn a_flow_cookie_expires_even_if_the_browser_keeps_it() {
    let stack = shared().await;
    let user = stack.user().await;
    user.form("/auth/logout", &[]).await.location();
    let notice = user.cookies()["postern_notice"].clone();
    assert!(is_taken_as_notice(stack, &notice).await);
    pause(31.0).await;
    assert!(!is_taken_as_notice(stack, &notice).await);
}

async fn routing_headers_from_a_client_are_dropped() {
    let Gateway {
        server,
        upstream: _running,
        ..
    } = &gateway(&[("/app", "require = 'none'")]).await;
    for name in [
        "sb-forwarded-for",
        "x-original-url",
        "x-rewrite-url",
        "x-postern-any",
    ] {
        let seen = server.browser().with(name, "forged").get("/app").await.ok();
        assert!(seen["headers"][name].is_null(), "{name}");
    }
}

async fn a_path_that_reads_as_another_space_is_refused() {
    let Gateway {
        stack,
        server,
        upstream: _running,
    } = &gateway(&[("/lobby/{space}", "")]).await;
    let user = stack.user().await.at(server);
    user.get("/lobby/fair").await.ok();
    for path in ["/lobby/fair;x", "/lobby/fair%2Fx"] {
        user.get(path).await.fails(400, "invalid_input");
    }
}

async fn another_route_to_storage_keeps_its_protections() {
    let (stack, app) = (shared().await, upstream().await);
    let storage = format!("{}/storage", app.url);
    let route =
        format!("[[routes]]\npath = '/files'\nupstream = '{storage}/object'\nrequire = 'none'");
    let server = stack
        .replica_with_routes(&route, &[("SUPABASE__STORAGE_URL", &storage)])
        .await;
    let page = server
        .browser()
        .get("/files/reply?content-type=text/html&set-cookie=any=1")
        .await;
    assert!(
        page.is(200)
            .header("content-security-policy")
            .starts_with("sandbox")
    );
    assert!(page.set_cookies().is_empty());
}
