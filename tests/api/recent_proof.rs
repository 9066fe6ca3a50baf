//! Reauthentication before the acts that outlast a session.

use crate::support::*;

tests![
    an_old_session_must_prove_itself_where_the_setting_is_on,
    a_mailed_code_is_proof if REAL_AUTH,
];

const REAUTHENTICATE: &str = "/api/user/reauthenticate";

/// A user who signed in an hour ago, and a server that asks for recent proof.
async fn old_session(stack: &Stack) -> (User, Server) {
    let user = stack.user().await;
    let age = "update postern.sessions set created_at = now() - interval '1 hour'";
    stack
        .sql(&format!("{age} where user_id = '{}'", user.id))
        .await;
    (
        user,
        stack.replica(&[("AUTH__REAUTHENTICATE", "true")]).await,
    )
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
    browser
        .post(
            REAUTHENTICATE,
            json!({ "code": stack.mail(&user.email).await.between("</p>\n<p>", "<") }),
        )
        .await
        .ok();
    make_token(&browser).await.ok();
}
