//! Reauthentication before the acts that outlast a session.

use crate::support::*;

tests![
    an_old_session_must_prove_itself_where_the_setting_is_on,
    a_sign_in_is_not_recent_a_moment_longer_than_the_setting,
    a_mailed_code_is_proof if REAL_AUTH,
    an_old_session_cannot_make_another_administrator,
    a_reauthentication_does_not_last,
    an_old_session_restores_no_administrator_makes_no_user_and_removes_no_factor,
    an_old_session_cannot_finish_adding_a_passkey if REAL_AUTH,
    the_page_stops_asking_for_proof_that_auth_will_not_take,
    five_wrong_reauthentication_codes_lock_the_rest_out,
    three_reauthentication_mails_an_hour if REAL_AUTH,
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

async fn a_sign_in_is_not_recent_a_moment_longer_than_the_setting() {
    let stack = shared().await;
    let user = stack.user().await;
    let strict = stack.replica(&[("AUTH__REAUTHENTICATE", "true")]).await;
    // At half past a second, a time that is rounded and not cut off lies furthest in the future.
    stack
        .sql(&format!(
            "select pg_sleep((1.5 - extract(epoch from clock_timestamp()) % 1) % 1);
             update postern.sessions set created_at = clock_timestamp() - interval '10 minutes' where user_id = '{}'",
            user.id
        ))
        .await;
    make_token(&user.at(&strict))
        .await
        .fails(403, "recent_sign_in_required");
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
    let lax = stack.replica(&[]).await;
    admin
        .at(&lax)
        .form(&format!("/auth/admin?user={}", other.id), &form)
        .await
        .shows("Confirm that it is you");
    let renamed = browser.patch(&path, json!({ "first_name": "Ada" })).await;
    assert_eq!(renamed.ok()["roles"], json!([]));

    let proof = json!({ "current_password": PASSWORD });
    browser.post(REAUTHENTICATE, proof).await.ok();
    assert_eq!(grant().await.ok()["roles"], json!(["admin"]));
}

async fn a_reauthentication_does_not_last() {
    let stack = shared().await;
    let user = stack.user().await;
    let strict = aged(stack, &user).await;
    let (browser, token) = (user.at(&strict), json!({ "name": "ci" }));
    browser
        .post(REAUTHENTICATE, json!({ "current_password": PASSWORD }))
        .await
        .ok();
    browser.post("/api/user/tokens", token.clone()).await.ok();
    let age = "update postern.sessions set proved_at = now() - interval '1 hour'";
    stack
        .sql(&format!("{age} where user_id = '{}'", user.id))
        .await;
    browser
        .post("/api/user/tokens", token)
        .await
        .fails(403, "recent_sign_in_required");
}

async fn an_old_session_restores_no_administrator_makes_no_user_and_removes_no_factor() {
    let stack = shared().await;
    let (admin, former) = (stack.admin().await, stack.admin().await);
    let path = format!("/api/admin/users/{}", former.id);
    admin.patch(&path, json!({ "active": false })).await.ok();
    let strict = aged(stack, &admin).await;
    let old = admin.at(&strict);
    let account = json!({ "email": new_email(), "password": PASSWORD });
    for reply in [
        old.patch(&path, json!({ "active": true })).await,
        old.post("/api/admin/users", account).await,
        old.delete(&format!("{path}/factors/{}", uuid::Uuid::new_v4()))
            .await,
    ] {
        reply.fails(403, "recent_sign_in_required");
    }
    assert_eq!(old.get(&path).await.ok()["active"], false);
}

async fn an_old_session_cannot_finish_adding_a_passkey() {
    let stack = shared().await;
    let user = stack.user().await;
    let abandoned = user.post("/api/user/mfa/passkey", json!({})).await.ok();
    aged(stack, &user).await;
    let lax = stack.replica(&[]).await;
    let (thief, factor) = (user.at(&lax), &abandoned["id"]);
    let asked = thief
        .post("/api/user/mfa/challenge", json!({ "factor_id": factor }))
        .await
        .ok();
    let answer =
        json!({ "factor_id": factor, "challenge_id": asked["challenge_id"], "credential": {} });
    thief
        .post("/api/user/mfa/verify", answer)
        .await
        .fails(403, "recent_sign_in_required");
}

async fn the_page_stops_asking_for_proof_that_auth_will_not_take() {
    let stack = shared().await;
    let (user, auth) = (stack.user().await, stack.auth_proxy().await);
    let server = stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await;
    let browser = user.at(&server);
    browser
        .post(REAUTHENTICATE, json!({ "current_password": PASSWORD }))
        .await
        .ok();
    let refusal =
        json!({ "code": "reauthentication_needed", "error_code": "reauthentication_needed" });
    auth.inject("/user", Fault::Reply(400, refusal));
    let form = [
        ("action", "password"),
        ("current_password", PASSWORD),
        ("new_password", "Battery-staple-2"),
    ];
    browser
        .form("/auth/account", &form)
        .await
        .shows("Sign in again, then repeat this.");
}

async fn five_wrong_reauthentication_codes_lock_the_rest_out() {
    let user = shared().await.user().await;
    for status in [400, 400, 400, 400, 400, 429] {
        user.post(REAUTHENTICATE, json!({ "code": "000000" }))
            .await
            .is(status);
    }
}

async fn three_reauthentication_mails_an_hour() {
    let user = shared().await.user().await;
    for status in [200, 200, 200, 429] {
        user.post("/api/user/reauthenticate/code", json!({}))
            .await
            .is(status);
    }
}
