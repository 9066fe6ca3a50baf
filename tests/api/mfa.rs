//! Two-step verification. lite has none, so most of this needs the real Auth server.

use totp_rs::{Algorithm, Secret, TOTP};

use crate::gateway::{Gateway, gateway};
use crate::support::*;

tests![
    the_routes_and_page_follow_what_auth_offers,
    enrol_verify_and_remove if REAL_AUTH,
    no_way_in_gets_past_the_code if REAL_AUTH,
    a_reset_needs_the_code_before_the_password if REAL_AUTH,
    five_wrong_codes_lock_the_account_across_sessions if REAL_AUTH,
    a_bearer_client_can_finish_a_reset if REAL_AUTH,
    replacing_an_authenticator_asks_for_a_code_and_signs_no_one_out if REAL_AUTH,
    a_second_step_that_is_not_totp_keeps_the_door_shut_and_says_why if REAL_AUTH,
    a_recovery_code_removes_the_factor_and_works_once if REAL_AUTH,
    an_administrator_removes_a_lost_factor if REAL_AUTH,
    an_unverified_factor_gives_no_challenge_at_sign_in if REAL_AUTH,
];

const VERIFY: &str = "/api/user/mfa/verify";

pub struct Authenticator(TOTP);

impl Authenticator {
    fn new(enrolment: &Value) -> Self {
        let secret = Secret::Encoded(enrolment["secret"].as_str().unwrap().into())
            .to_bytes()
            .unwrap();
        Self(TOTP::new(Algorithm::SHA1, 6, 1, 30, secret).unwrap())
    }

    pub async fn enrol(browser: &Browser) -> Self {
        let authenticator = Self::new(&browser.post("/api/user/mfa", json!({})).await.ok());
        authenticator.enter(browser).await.ok();
        authenticator
    }

    async fn enter(&self, browser: &Browser) -> Reply {
        browser
            .post(
                VERIFY,
                json!({ "code": self.0.generate_current().unwrap() }),
            )
            .await
    }

    fn wrong_code(&self) -> Value {
        json!({ "code": self.0.generate(0) })
    }
}

async fn the_routes_and_page_follow_what_auth_offers() {
    let user = shared().await.user().await;
    let offered = real_auth().is_some();
    assert_eq!(user.get("/api/auth/settings").await.ok()["mfa"], offered);
    assert_eq!(
        user.get("/auth/account?tab=security")
            .await
            .is(200)
            .text
            .contains("Add an authenticator"),
        offered
    );
    for reply in [
        user.get("/api/user/mfa").await,
        user.post("/api/user/mfa", json!({})).await,
        user.post("/api/user/identities", json!({ "provider": "github" }))
            .await,
    ] {
        if offered {
            reply.ok()
        } else {
            reply.fails(501, "not_supported")
        };
    }
}

async fn enrol_verify_and_remove() {
    let Gateway { stack, server, .. } = &gateway(&[("/vault", "require = 'mfa'")]).await;
    let account = stack.user().await;
    let (user, phone) = (account.at(server), account.device(server).await);
    user.post("/api/user/mfa", json!({ "name": "Phone" }))
        .await
        .ok();
    let enrolment = user
        .post("/api/user/mfa", json!({ "name": "Phone" }))
        .await
        .ok();
    assert!(
        enrolment["qr_code"]
            .as_str()
            .unwrap()
            .starts_with("data:image/svg+xml;base64,")
            && enrolment["uri"]
                .as_str()
                .unwrap()
                .starts_with("otpauth://totp/Keep")
    );
    assert!(
        account.device(server).await.is_signed_in().await,
        "an unverified factor locks nobody out"
    );

    let authenticator = Authenticator::new(&enrolment);
    user.post(VERIFY, authenticator.wrong_code())
        .await
        .blames("code");
    user.get("/vault").await.is(403);
    assert!(
        !authenticator
            .enter(&user)
            .await
            .is(200)
            .text
            .contains("_token")
    );
    user.refresh().await.ok();
    user.get("/vault").await.ok();
    assert!(!phone.is_signed_in().await);
    assert_eq!(
        user.get("/api/user/mfa").await.ok(),
        json!([{ "id": enrolment["id"], "name": "Phone", "verified": true, "type": "totp", "phone_ending": null }])
    );
    user.post(
        "/api/user/password",
        json!({ "current_password": PASSWORD, "new_password": "Battery-staple-2" }),
    )
    .await
    .ok();

    let path = format!("/api/user/mfa/{}", enrolment["id"].as_str().unwrap());
    stack
        .user()
        .await
        .delete(&path)
        .await
        .fails(404, "not_found");
    user.delete(&path).await.ok();
    user.get("/vault").await.is(403);
    assert_eq!(
        phone.login(&account.email, "Battery-staple-2").await.ok()["session"]["state"],
        "full"
    );
}

async fn no_way_in_gets_past_the_code() {
    let stack = shared().await;
    let user = stack.user().await;
    let authenticator = Authenticator::enrol(&user).await;
    let factor = user.get("/api/user/mfa").await.ok()[0]["id"]
        .as_str()
        .unwrap()
        .to_owned();
    // An enrolment left half done, whose secret a thief might have seen.
    let abandoned = Authenticator::new(&user.post("/api/user/mfa", json!({})).await.ok());

    for way in ["password", "oauth", "link", "bearer"] {
        let mut browser = stack.browser();
        match way {
            "password" => {
                assert!(browser.login(&user.email, PASSWORD).await.ok()["user"].is_null())
            }
            "oauth" => {
                assert_eq!(
                    browser.oauth(&user.email, "?next=/decks").await.location(),
                    "/auth/mfa?next=%2Fdecks"
                )
            }
            "link" => drop(
                stack
                    .ask_for("magic-link", &user.email)
                    .await
                    .confirm(&browser)
                    .await
                    .ok(),
            ),
            _ => browser = browser.bearer(&user.tokens(stack).await["access_token"]),
        }
        if way != "bearer" {
            browser.refresh().await.ok();
        }
        assert_eq!(
            browser.session().await["session"]["state"],
            "awaiting_mfa",
            "{way}"
        );
        for reply in [
            browser.get("/rest/v1/decks").await,
            browser.get("/api/auth/forward").await,
            browser.post("/api/user/mfa", json!({})).await,
            browser.delete(&format!("/api/user/mfa/{factor}")).await,
        ] {
            reply.fails(403, "mfa_required");
        }
        abandoned.enter(&browser).await.fails(400, "invalid_code");

        let before = browser.copy();
        let passed = authenticator.enter(&browser).await.ok();
        let after = if way == "bearer" {
            stack.browser().bearer(&passed["session"]["access_token"])
        } else {
            browser
        };
        after.get("/api/user/preferences").await.ok();
        assert!(
            !before.is_signed_in().await,
            "what was held before the code must not share in it: {way}"
        );
    }
}

async fn a_reset_needs_the_code_before_the_password() {
    let stack = shared().await;
    let user = stack.user().await;
    let authenticator = Authenticator::enrol(&user).await;
    let (mail, browser) = (
        stack.ask_for("forgot-password", &user.email).await,
        stack.browser(),
    );
    // Not even whether a password is a recent one is told yet.
    mail.reset(&browser, PASSWORD)
        .await
        .fails(403, "mfa_required");
    browser
        .post(
            "/api/auth/reset-password",
            json!({ "new_password": "Battery-staple-2" }),
        )
        .await
        .fails(403, "mfa_required");
    assert_eq!(
        authenticator.enter(&browser).await.ok()["session"]["state"],
        "awaiting_password"
    );
    mail.reset(&stack.browser(), "Thiefs-choice-3")
        .await
        .fails(400, "invalid_link");
    assert_eq!(
        mail.reset(&browser, "Battery-staple-2").await.ok()["user"]["id"],
        user.id
    );
}

async fn five_wrong_codes_lock_the_account_across_sessions() {
    let stack = shared().await;
    let user = stack.user().await;
    let authenticator = Authenticator::enrol(&user).await;
    let sessions = [user.device(stack).await, user.device(stack).await];
    let replies =
        join_all((0..12).map(|index| sessions[index % 2].post(VERIFY, authenticator.wrong_code())))
            .await;
    assert_eq!(
        replies.iter().filter(|reply| reply.status == 400).count(),
        5
    );
    authenticator
        .enter(&user.device(stack).await)
        .await
        .fails(429, "rate_limited");
}

async fn a_bearer_client_can_finish_a_reset() {
    let stack = shared().await;
    let user = stack.user().await;
    let authenticator = Authenticator::enrol(&user).await;
    let reset = json!({ "token": stack.ask_for("forgot-password", &user.email).await.token(), "new_password": "Battery-staple-2", "transport": "bearer" });
    let waiting = stack
        .browser()
        .post("/api/auth/reset-password", reset.clone())
        .await
        .ok()["session"]
        .clone();
    assert_eq!(waiting["state"], "awaiting_mfa");
    let passed = authenticator
        .enter(&stack.browser().bearer(&waiting["access_token"]))
        .await
        .ok()["session"]
        .clone();
    assert_eq!(
        stack
            .browser()
            .bearer(&passed["access_token"])
            .post("/api/auth/reset-password", reset)
            .await
            .ok()["user"]["id"],
        user.id
    );
}

async fn replacing_an_authenticator_asks_for_a_code_and_signs_no_one_out() {
    let stack = shared().await;
    let user = stack.user().await;
    let (before_enrolment, old) = (user.copy(), Authenticator::enrol(&user).await);
    assert!(!before_enrolment.is_signed_in().await);
    let (old_id, phone) = (
        user.get("/api/user/mfa").await.ok()[0]["id"].clone(),
        user.device(stack).await,
    );
    old.enter(&phone).await.ok();
    let new = Authenticator::enrol(&user).await;
    stack.sql(&format!("update postern.sessions set created_at = now() - interval '1 day', limited_since = now() - interval '1 day' where user_id = '{}'", user.id)).await;
    user.delete(&format!("/api/user/mfa/{}", old_id.as_str().unwrap()))
        .await
        .ok();

    assert_eq!(phone.session().await["session"]["state"], "awaiting_mfa");
    assert!(
        user.is_signed_in().await,
        "it passed with the one that remains"
    );
    assert_eq!(
        phone.refresh().await.ok()["session"]["state"],
        "awaiting_mfa"
    );
    assert_eq!(new.enter(&phone).await.ok()["user"]["id"], user.id);
}

async fn a_second_step_that_is_not_totp_keeps_the_door_shut_and_says_why() {
    let stack = shared().await;
    let user = stack.user().await;
    let authenticator = Authenticator::enrol(&user).await;
    stack
        .sql(&format!(
            "update auth.mfa_factors set factor_type = 'webauthn' where user_id = '{}'",
            user.id
        ))
        .await;
    let phone = user.device(stack).await;
    authenticator
        .enter(&phone)
        .await
        .fails(501, "not_supported");
    assert!(!phone.is_signed_in().await);
}

async fn a_recovery_code_removes_the_factor_and_works_once() {
    const CODES: &str = "/api/user/recovery-codes";
    let stack = shared().await;
    let user = stack.user().await;
    let spend = async |browser: &Browser, code: &str| {
        browser
            .post(&format!("{CODES}/verify"), json!({ "code": code }))
            .await
    };
    user.post(CODES, json!({})).await.fails(409, "conflict");
    Authenticator::enrol(&user).await;
    let codes = user.post(CODES, json!({})).await.ok()["codes"].clone();
    let code = codes[0].as_str().unwrap();
    assert_eq!(user.get(CODES).await.ok()["remaining"], 10);
    let stored = stack
        .sql("select encode(hash, 'escape') from postern.recovery_codes")
        .await;
    assert!(!stored.contains(&code.replace('-', "")));

    let (phone, thief) = (user.device(stack).await, user.device(stack).await);
    spend(&phone, "aaaa-aaaa-aaaa-aaaa").await.blames("code");
    assert!(!phone.is_signed_in().await);
    spend(&phone, &code.to_uppercase()).await.ok();
    assert_eq!(phone.get("/api/user/mfa").await.ok(), json!([]));
    assert!(!user.is_signed_in().await && !thief.is_signed_in().await);

    Authenticator::enrol(&phone).await;
    let later = user.device(stack).await;
    spend(&later, code).await.blames("code");
    spend(&later, codes[1].as_str().unwrap())
        .await
        .blames("code");
}

pub async fn remove_lost_factor(admin: &User, user: &User) {
    let factors = format!("/api/admin/users/{}/factors", user.id);
    let factor = admin.get(&factors).await.ok()[0]["id"].clone();
    admin
        .delete(&format!("{factors}/{}", factor.as_str().unwrap()))
        .await
        .ok();
}

async fn an_administrator_removes_a_lost_factor() {
    let stack = shared().await;
    let (admin, user) = (stack.admin().await, stack.user().await);
    Authenticator::enrol(&user).await;
    remove_lost_factor(&admin, &user).await;
    assert!(!user.is_signed_in().await);
    assert!(user.device(stack).await.is_signed_in().await);
}

async fn an_unverified_factor_gives_no_challenge_at_sign_in() {
    let stack = shared().await;
    let user = stack.user().await;
    Authenticator::enrol(&user).await;
    let abandoned = user.post("/api/user/mfa", json!({})).await.ok();
    let waiting = user.device(stack).await;
    waiting
        .post(
            "/api/user/mfa/challenge",
            json!({ "factor_id": abandoned["id"] }),
        )
        .await
        .fails(404, "not_found");
}
