//! What a recovery code cannot do. `mfa` has their ordinary use.

use crate::mfa::{Authenticator, remove_lost_factor};
use crate::spaces::space_with;
use crate::support::*;

tests![
    a_code_is_stored_as_the_hash_of_its_user_and_its_letters if REAL_AUTH,
    a_spaces_session_cannot_spend_a_recovery_code if REAL_AUTH,
    five_wrong_recovery_codes_lock_out_the_right_one if REAL_AUTH,
    recovery_codes_do_not_outlive_their_factor if REAL_AUTH,
    new_codes_outlast_a_failure_of_the_page_that_shows_them if REAL_AUTH,
];

const CODES: &str = "/api/user/recovery-codes";

/// Enrols an authenticator, and returns one of the user's recovery codes.
async fn recovery_code(user: &User) -> Value {
    Authenticator::enrol(user).await;
    user.post(CODES, json!({})).await.ok()["codes"][0].clone()
}

async fn spend(browser: &Browser, code: &Value) -> Reply {
    browser
        .post(&format!("{CODES}/verify"), json!({ "code": code }))
        .await
}

async fn a_spaces_session_cannot_spend_a_recovery_code() {
    let stack = shared().await;
    let (admin, user, guest) = (stack.admin().await, stack.user().await, stack.browser());
    let (space, code) = (
        space_with(&admin, &user.email).await,
        recovery_code(&user).await,
    );
    guest
        .post(
            "/api/auth/magic-link",
            json!({ "email": user.email, "space": space }),
        )
        .await
        .ok();
    let arrival = stack.mail(&user.email).await.confirm(&guest).await.ok();
    assert_eq!(arrival["session"]["state"], "awaiting_mfa");
    spend(&guest, &code).await.fails(403, "forbidden");
    assert_eq!(user.get(CODES).await.ok()["remaining"], 10);
}

async fn five_wrong_recovery_codes_lock_out_the_right_one() {
    let stack = shared().await;
    let user = stack.user().await;
    let code = recovery_code(&user).await;
    let guesser = user.device(stack).await;
    for _ in 0..5 {
        spend(&guesser, &json!("aaaa-aaaa-aaaa-aaaa"))
            .await
            .blames("code");
    }
    spend(&guesser, &code).await.fails(429, "rate_limited");
}

async fn recovery_codes_do_not_outlive_their_factor() {
    let stack = shared().await;
    let (admin, user) = (stack.admin().await, stack.user().await);
    let code = recovery_code(&user).await;
    remove_lost_factor(&admin, &user).await;
    Authenticator::enrol(&user.device(stack).await).await;
    spend(&user.device(stack).await, &code).await.blames("code");
}

async fn new_codes_outlast_a_failure_of_the_page_that_shows_them() {
    let stack = shared().await;
    let (user, auth) = (stack.user().await, stack.auth_proxy().await);
    Authenticator::enrol(&user).await;
    let server = stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await;
    let browser = user.at(&server);
    let page = browser
        .form("/auth/account", &[("action", "make-codes")])
        .await
        .location();
    auth.inject("/", Fault::Reply(503, json!({})));
    browser.get(&page).await.is(503);
    auth.heal();
    browser.get(&page).await.shows("Your recovery codes");
    assert!(
        !browser
            .get(&page)
            .await
            .is(200)
            .text
            .contains("Your recovery codes")
    );
}

/// Codes that users hold depend on this format.
async fn a_code_is_stored_as_the_hash_of_its_user_and_its_letters() {
    let stack = shared().await;
    let user = stack.user().await;
    let letters = recovery_code(&user)
        .await
        .as_str()
        .unwrap()
        .replace('-', "");
    let sql = format!(
        "select count(*) from postern.recovery_codes where hash = sha256('{} {letters}')",
        user.id
    );
    assert_eq!(stack.sql(&sql).await, "1");
}
