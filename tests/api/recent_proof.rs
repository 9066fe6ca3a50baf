//! Reauthentication before the acts that outlast a session.

use crate::support::*;

tests![
    an_old_session_must_prove_itself_where_the_setting_is_on,
    a_mailed_code_is_proof if REAL_AUTH,
    an_old_session_cannot_make_another_administrator,
];

const REAUTHENTICATE: &str = "/api/user/reauthenticate";

/// A user who signed in an hour ago, and a server that asks for recent proof.
async fn old_session(stack: &Stack) -> (User, Server) {
    let user = stack.user().await;
    let strict = aged(stack, &user).await;
    (user, strict)
}

async fn aged(stack: &Stack, user: &User) -> Server {
    let age = "update postern.sessions set created_at = now() - interval '1 hour'";
    stack
        .sql(&format!("{age} where user_id = '{}'", user.id))
        .await;
    stack.replica(&[("AUTH__REAUTHENTICATE", "true")]).await
}

async fn make_token(browser: &Browser) -> Reply {
    browser
        .post("/api/user/tokens", json!({ "name": unique() }))
        .await
}

async fn an_old_session_must_prove_itself_where_the_setting_is_on() {
    let stack = shared().await;
    let (user, strict) = old_session(stack).await;
    make_token(&user.at(&stack.replica(&[]).await)).await.ok();

    let browser = user.at(&strict);
    for (path, body) in [
        ("tokens", json!({ "name": "ci" })),
        ("mfa", json!({})),
        ("identities", json!({ "provider": "github" })),
        ("recovery-codes", json!({})),
    ] {
        browser
            .post(&format!("/api/user/{path}"), body)
            .await
            .fails(403, "recent_sign_in_required");
    }
    browser
        .post(
            REAUTHENTICATE,
            json!({ "current_password": "Wrong-horse-1" }),
        )
        .await
        .fails(401, "invalid_credentials");
    make_token(&browser).await.is(403);
    browser
        .post(REAUTHENTICATE, json!({ "current_password": PASSWORD }))
        .await
        .ok();
    make_token(&browser).await.ok();
    assert!(
        stack
            .events(&user)
            .await
            .contains(&"reauthenticated".into())
    );
}

async fn a_mailed_code_is_proof() {
    let stack = shared().await;
    let (user, strict) = old_session(stack).await;
    let browser = user.at(&strict);
    browser
        .post("/api/user/reauthenticate/code", json!({}))
        .await
        .ok();
    browser
        .post(REAUTHENTICATE, json!({ "code": "000000" }))
        .await
        .blames("code");
    make_token(&browser).await.is(403);
    let code = json!({ "code": stack.mail(&user.email).await.code() });
    browser.post(REAUTHENTICATE, code.clone()).await.ok();
    make_token(&browser).await.ok();
    browser.post(REAUTHENTICATE, code).await.blames("code");
}

async fn an_old_session_cannot_make_another_administrator() {
    let stack = shared().await;
    let (admin, other) = (stack.admin().await, stack.user().await);
    let strict = aged(stack, &admin).await;
    let (browser, path) = (admin.at(&strict), format!("/api/admin/users/{}", other.id));
    let grant = async || browser.patch(&path, json!({ "roles": ["admin"] })).await;
    grant().await.fails(403, "recent_sign_in_required");
    browser
        .json("PUT", &format!("{path}/roles/admin"), json!({}))
        .await
        .fails(403, "recent_sign_in_required");
    let confirmed = browser.post(&format!("{path}/confirm"), json!({})).await;
    confirmed.fails(403, "recent_sign_in_required");
    browser
        .delete(&path)
        .await
        .fails(403, "recent_sign_in_required");
    // The pages ask whatever the setting is.
    let form = [("action", "edit"), ("roles", "admin")];
    admin
        .form(&format!("/auth/admin?user={}", other.id), &form)
        .await
        .shows("Confirm that it is you");
    let renamed = browser.patch(&path, json!({ "first_name": "Ada" })).await;
    assert_eq!(renamed.ok()["roles"], json!([]));

    let proof = json!({ "current_password": PASSWORD });
    browser.post(REAUTHENTICATE, proof).await.ok();
    assert_eq!(grant().await.ok()["roles"], json!(["admin"]));
}
