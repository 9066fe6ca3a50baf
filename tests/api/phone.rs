//! Phone codes: for signing in, for a new number, and as a second factor.

use crate::limits::{BEHIND_PROXY, from_new_address};
use crate::support::*;

tests![
    a_code_signs_in_a_user_who_then_needs_no_address if REAL_AUTH,
    replies_reveal_no_account_and_limits_cap_the_bill if REAL_AUTH,
    a_password_set_before_the_numbers_owner_came_is_dropped if REAL_AUTH,
    a_code_is_no_link_and_confirms_a_number_only_for_whoever_gives_it if REAL_AUTH,
    a_phone_is_a_second_factor if REAL_AUTH,
    texts_are_limited_per_address_and_to_ones_own_phone if REAL_AUTH,
    texts_that_are_never_sent_use_up_nothing if REAL_AUTH,
];

const CODE: &str = "/api/auth/phone/code";
const SIGN_IN: &str = "/api/auth/phone";

async fn a_code_signs_in_a_user_who_then_needs_no_address() {
    let stack = Stack::start(&[], &[]).await;
    let (user, phone) = stack.phone_user().await;
    let profile = user.get("/api/user/profile").await.ok();
    assert_eq!(
        (&profile["phone"], &profile["email"]),
        (&json!(phone), &Value::Null)
    );
    let spent = json!({ "phone": phone, "code": stack.text(&phone).await });
    stack.browser().post(SIGN_IN, spent).await.blames("code");

    user.refresh().await.ok();
    user.get("/auth/account?tab=security").await.is(200);
    user.patch("/api/user/preferences", json!({ "theme": "dark" }))
        .await
        .ok();
    let password = json!({ "new_password": PASSWORD });
    user.post("/api/user/password", password)
        .await
        .fails(409, "conflict");

    let next = new_phone();
    user.post("/api/user/phone", json!({ "phone": next }))
        .await
        .ok();
    let answer = json!({ "phone": next, "code": stack.text(&next).await });
    user.post("/api/user/phone/confirm", answer).await.ok();
    assert_eq!(user.get("/api/user/profile").await.ok()["phone"], next);

    user.post("/api/user/reauthenticate/code", json!({}))
        .await
        .ok();
    let proof = json!({ "code": stack.text(&next).await });
    user.post("/api/user/reauthenticate", proof).await.ok();
    user.json("DELETE", "/api/user", json!({})).await.ok();
    assert!(!user.is_signed_in().await);
}

async fn replies_reveal_no_account_and_limits_cap_the_bill() {
    let stack = Stack::start(&[], &[]).await;
    let (_, known) = stack.phone_user().await;
    let settings = [
        ("AUTH__PHONE_REGISTERS", "false"),
        ("AUTH__PHONE_PREFIXES", "+49"),
        ("LIMITS__TEXTS_PER_HOUR", "2"),
        ("LIMITS__TEXTS_PER_HOUR_IN_ALL", "4"),
        ("LIMITS__CODE_FAILURES", "2"),
    ];
    let server = stack.replica(&settings).await;
    let browser = server.browser();
    let ask = async |phone: &str| browser.post(CODE, json!({ "phone": phone })).await;
    let guess = async |phone: &str, code: &str| {
        browser
            .post(SIGN_IN, json!({ "phone": phone, "code": code }))
            .await
    };

    let unknown = new_phone();
    assert_eq!(ask(&known).await.ok(), ask(&unknown).await.ok());
    assert_eq!(stack.text(&unknown).await, "");
    for _ in 0..2 {
        let (of_known, of_unknown) = (
            guess(&known, "000000").await,
            guess(&unknown, "000000").await,
        );
        assert_eq!(
            of_known.is(400).json()["error"],
            of_unknown.is(400).json()["error"]
        );
    }
    guess(&known, &stack.text(&known).await).await.is(429);

    ask("+1 415 555 0100").await.blames("phone");
    ask("030 1234").await.blames("phone");
    ask(&known).await.fails(429, "rate_limited");
    ask(&new_phone()).await.ok();
    ask(&new_phone()).await.fails(429, "rate_limited");
}

async fn a_password_set_before_the_numbers_owner_came_is_dropped() {
    let (stack, phone) = (Stack::start(&[], &[]).await, new_phone());
    let rival = json!({ "phone": phone, "password": PASSWORD });
    stack.auth().post("/signup", rival.clone()).await.ok();
    let owner = stack.browser();
    owner.post(CODE, json!({ "phone": phone })).await.ok();
    owner
        .post(
            SIGN_IN,
            json!({ "phone": phone, "code": stack.text(&phone).await }),
        )
        .await
        .ok();
    stack
        .auth()
        .post("/token?grant_type=password", rival)
        .await
        .is(400);
}

async fn a_phone_is_a_second_factor() {
    let (stack, phone) = (Stack::start(&[], &[]).await, new_phone());
    let user = stack.user().await;
    let factor = user
        .post("/api/user/mfa/phone", json!({ "phone": phone }))
        .await
        .ok()["id"]
        .clone();
    let answer = async |browser: &Browser, code: Option<&str>| {
        let challenge = browser
            .post("/api/user/mfa/challenge", json!({ "factor_id": factor }))
            .await
            .ok();
        let texted = stack.text(&phone).await;
        let code = code.unwrap_or(&texted);
        let answer =
            json!({ "factor_id": factor, "challenge_id": challenge["challenge_id"], "code": code });
        browser.post("/api/user/mfa/verify", answer).await
    };
    answer(&user, None).await.ok();

    let laptop = user.device(&stack).await;
    let choices = laptop.get("/api/user/mfa/choices").await.ok();
    assert_eq!(choices[0]["phone_ending"], phone[phone.len() - 4..]);
    answer(&laptop, Some("000000")).await.blames("code");
    assert!(!laptop.is_signed_in().await);
    answer(&laptop, None).await.ok();
    assert!(laptop.is_signed_in().await);
}

async fn a_code_is_no_link_and_confirms_a_number_only_for_whoever_gives_it() {
    let (stack, phone) = (Stack::start(&[], &[]).await, new_phone());
    let (squatter, owner) = (stack.user().await, stack.user().await);
    let confirm = async |browser: &Browser| {
        let answer = json!({ "phone": phone, "code": stack.text(&phone).await });
        browser.post("/api/user/phone/confirm", answer).await
    };
    squatter
        .post("/api/user/phone", json!({ "phone": phone }))
        .await
        .ok();
    confirm(&owner).await.blames("code");
    assert_eq!(
        squatter.get("/api/user/profile").await.ok()["phone"],
        Value::Null
    );
    owner
        .post("/api/user/phone", json!({ "phone": phone }))
        .await
        .ok();
    confirm(&owner).await.ok();

    let browser = stack.browser();
    browser.post(CODE, json!({ "phone": phone })).await.ok();
    let hash = stack
        .sql(&format!(
            "select confirmation_token from auth.users where id = '{}'",
            owner.id
        ))
        .await;
    assert_eq!(hash.len(), 56);
    let link = json!({ "type": "signup", "token_hash": hash });
    browser
        .post("/api/auth/confirm", link)
        .await
        .fails(400, "invalid_link");
}

async fn texts_are_limited_per_address_and_to_ones_own_phone() {
    let stack = Stack::start(&[], &[]).await;
    let (user, _) = stack.phone_user().await;
    let limits = [
        ("LIMITS__TEXTS_PER_HOUR_PER_ADDRESS", "2"),
        ("LIMITS__TEXTS_PER_HOUR", "2"),
    ];
    let server = stack.replica(&[BEHIND_PROXY, limits].concat()).await;
    let (stranger, owner) = (from_new_address(&server), user.at(&server));
    for status in [200, 200, 429] {
        stranger
            .post("/api/auth/phone/code", json!({ "phone": new_phone() }))
            .await
            .is(status);
        owner
            .post("/api/user/reauthenticate/code", json!({}))
            .await
            .is(status);
    }
}

async fn texts_that_are_never_sent_use_up_nothing() {
    let stack = Stack::start(&[], &[]).await;
    let ((user, _), auth) = (stack.phone_user().await, stack.auth_proxy().await);
    let settings = [
        ("LIMITS__TEXTS_PER_HOUR_IN_ALL", "1"),
        ("SUPABASE__AUTH_URL", &auth.url),
    ];
    let server = stack.replica(&settings).await;
    let guest = server.browser();
    guest.post("/api/auth/anonymous", json!({})).await.ok();
    guest
        .form("/auth/account", &[("action", "email"), ("proof", "send")])
        .await;
    assert!(auth.seen("/reauthenticate").is_empty());

    let ask = async || {
        user.at(&server)
            .post("/api/user/reauthenticate/code", json!({}))
            .await
    };
    auth.inject("/reauthenticate", Fault::Reply(429, json!({})));
    ask().await.is(429);
    auth.heal();
    let slow = json!({ "code": "hook_timeout", "error_code": "hook_timeout" });
    auth.inject("/reauthenticate", Fault::Reply(422, slow));
    ask().await.is(503);
    auth.heal();
    // That one may have been sent.
    ask().await.is(429);
}
