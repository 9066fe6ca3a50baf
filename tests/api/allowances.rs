//! Limits stop guessers and never the owner, and say nothing of who has an account.

use crate::limits::{BEHIND_PROXY, from_new_address};
use crate::register::register;
use crate::support::*;

tests![
    a_reopened_reset_link_cannot_be_guessed_outside_the_limits,
    strangers_cannot_lock_out_a_browser_that_has_signed_in,
    strangers_cannot_spend_the_guesses_of_the_browser_that_asked_for_the_mail,
    a_browsers_own_allowance_is_limited_and_for_its_own_accounts,
    strangers_cannot_deny_the_owner_a_reset,
    a_reset_that_auth_finds_too_soon_after_a_magic_link_is_sent_later if REAL_AUTH,
    a_reset_asked_for_twice_is_not_sent_again_later if REAL_AUTH,
    a_reset_that_a_scanner_spent_is_sent_again if REAL_AUTH,
    new_sessions_do_not_earn_endless_guesses_at_the_current_password,
    a_leaked_credential_cannot_block_its_own_revocation,
    ending_other_sessions_and_the_account_pages_are_limited,
    one_user_cannot_mail_many_strangers,
    refused_registrations_cannot_keep_the_hasher_busy,
    an_old_signup_does_not_tell_whether_the_address_was_taken,
    a_locked_username_does_not_answer_for_its_address,
    phone_autoconfirm_does_not_tell_whether_the_address_was_taken if REAL_AUTH,
];

const NEW_PASSWORD: &str = "Battery-staple-2";

async fn behind_proxy(settings: &[(&str, &str)]) -> Server {
    shared()
        .await
        .replica(&[&BEHIND_PROXY[..], settings].concat())
        .await
}

async fn guess_passwords(browser: &Browser, field: &str, name: &str, times: usize) {
    for _ in 0..times {
        browser
            .post(
                "/api/auth/login",
                json!({ field: name, "password": "Wrong-password-1" }),
            )
            .await
            .is(401);
    }
}

async fn guess_codes(browser: &Browser, email: &str, times: usize) {
    for _ in 0..times {
        browser
            .post(
                "/api/auth/confirm",
                json!({ "email": email, "code": "0000000" }),
            )
            .await
            .is(400);
    }
}

async fn a_reopened_reset_link_cannot_be_guessed_outside_the_limits() {
    let stack = shared().await;
    let (user, server) = (
        stack.user().await,
        behind_proxy(&[("LIMITS__CODE_FAILURES_PER_ADDRESS", "1")]).await,
    );
    let mail = stack.ask_for("forgot-password", &user.email).await;
    mail.reset(&stack.browser(), PASSWORD)
        .await
        .fails(400, "password_reused");

    let guesser = from_new_address(&server);
    let reset = async |browser: &Browser, mut link: Value| {
        link["new_password"] = "Guessers-pass-1".into();
        browser.post("/api/auth/reset-password", link).await
    };
    reset(&guesser, json!({ "token": unique(), "email": new_email() }))
        .await
        .fails(400, "invalid_link");
    reset(&guesser, json!({ "token": mail.token() }))
        .await
        .fails(429, "rate_limited");
    reset(&guesser, json!({ "code": mail.token() }))
        .await
        .fails(400, "invalid_link");
    let misnamed = json!({ "token": mail.token(), "email": new_email() });
    reset(&from_new_address(&server), misnamed)
        .await
        .fails(400, "invalid_link");
    mail.reset(&stack.browser(), NEW_PASSWORD).await.ok();
}

async fn strangers_cannot_lock_out_a_browser_that_has_signed_in() {
    let stack = shared().await;
    let (user, stranger) = (stack.user().await, stack.browser());
    let app = stack
        .browser()
        .bearer(&user.tokens(stack).await["access_token"]);
    user.logout().await.ok();
    guess_passwords(&stranger, "email", &user.email, 5).await;
    guess_codes(&stranger, &user.email, 5).await;
    stranger.login(&user.email, PASSWORD).await.is(429);

    user.login(&user.email, PASSWORD).await.ok();
    user.logout().await.ok();
    let code = stack.ask_for("magic-link", &user.email).await.code();
    user.post(
        "/api/auth/confirm",
        json!({ "email": user.email, "code": code }),
    )
    .await
    .ok();
    app.post(
        "/api/user/password",
        json!({ "current_password": PASSWORD, "new_password": NEW_PASSWORD }),
    )
    .await
    .ok();
    stranger.login(&user.email, NEW_PASSWORD).await.is(429);
    // Whoever signed in with the old password is a stranger now.
    user.login(&user.email, NEW_PASSWORD).await.is(429);
}

async fn strangers_cannot_spend_the_guesses_of_the_browser_that_asked_for_the_mail() {
    let stack = shared().await;
    let (user, server) = (
        stack.user().await,
        behind_proxy(&[("LIMITS__CODE_FAILURES_PER_ADDRESS", "5")]).await,
    );
    for (route, email) in [
        ("magic-link", user.email.clone()),
        ("register", new_email()),
    ] {
        // They share an IP address, too.
        let stranger = from_new_address(&server);
        let owner = stranger.copy();
        owner
            .post(
                &format!("/api/auth/{route}"),
                json!({ "email": email, "password": PASSWORD }),
            )
            .await
            .ok();
        guess_codes(&stranger, &email, 5).await;

        let token = stack.mail(&email).await.token();
        let link = json!({ "token_hash": token, "email": email });
        stranger
            .post("/api/auth/confirm", link.clone())
            .await
            .is(429);
        owner
            .post("/api/auth/confirm", json!({ "token_hash": token }))
            .await
            .fails(400, "email_required");
        assert_eq!(
            owner.post("/api/auth/confirm", link).await.ok()["user"]["email"],
            email
        );
    }
}

async fn a_browsers_own_allowance_is_limited_and_for_its_own_accounts() {
    let stack = shared().await;
    let (user, other) = (stack.user().await, stack.user().await);
    guess_passwords(&user, "email", &user.email, 5).await;
    user.login(&user.email, PASSWORD).await.is(429);
    guess_passwords(&stack.browser(), "email", &other.email, 5).await;
    user.login(&other.email, PASSWORD).await.is(429);

    // Alike, whether or not the address has an account.
    for email in [other.email.clone(), new_email()] {
        let (asker, elsewhere) = (stack.browser(), new_email());
        asker
            .post("/api/auth/magic-link", json!({ "email": email }))
            .await
            .ok();
        guess_codes(&stack.browser(), &elsewhere, 5).await;
        asker
            .post(
                "/api/auth/confirm",
                json!({ "email": elsewhere, "code": "0000000" }),
            )
            .await
            .is(429);
        guess_codes(&asker, &email, 5).await;
        asker
            .post(
                "/api/auth/confirm",
                json!({ "email": email, "code": "0000000" }),
            )
            .await
            .is(429);
    }
}

async fn strangers_cannot_deny_the_owner_a_reset() {
    let stack = shared().await;
    let user = stack.user().await;
    user.logout().await.ok();
    for route in [
        "forgot-password",
        "forgot-password",
        "forgot-password",
        "magic-link",
    ] {
        stack.ask_for(route, &user.email).await;
    }
    // The magic link has killed the resets in the owner's mailbox, so one more can be asked for.
    stack.ask_for("forgot-password", &user.email).await;
    let ask = async |browser: &Browser| {
        browser
            .post("/api/auth/forgot-password", json!({ "email": user.email }))
            .await
    };
    ask(&stack.browser()).await.is(429);
    for status in [200, 200, 200, 429] {
        ask(&user).await.is(status);
    }
    stack
        .mail(&user.email)
        .await
        .reset(&user, NEW_PASSWORD)
        .await
        .ok();
}

async fn a_reset_that_auth_finds_too_soon_after_a_magic_link_is_sent_later() {
    let stack = Stack::with_auth_settings(&[("SMTP_MAX_FREQUENCY", "8s")]).await;
    let user = stack.user().await;
    stack.ask_for("magic-link", &user.email).await;
    stack
        .browser()
        .post("/api/auth/forgot-password", json!({ "email": user.email }))
        .await
        .ok();
    eventually("the reset arrives", async || {
        stack
            .mail(&user.email)
            .await
            .link()
            .contains("reset-password")
    })
    .await;
    let recorded = "select purpose from postern.mail_requests where slot = 'recovery'";
    eventually("it is on record", async || {
        stack.sql(recorded).await == "recovery"
    })
    .await;

    // A magic link that is put off in its turn must not come later, and kill the reset.
    stack
        .browser()
        .post("/api/auth/magic-link", json!({ "email": user.email }))
        .await
        .ok();
    pause(10.0).await;
    stack
        .mail(&user.email)
        .await
        .reset(&stack.browser(), NEW_PASSWORD)
        .await
        .ok();
}

async fn a_reset_asked_for_twice_is_not_sent_again_later() {
    let stack = Stack::with_auth_settings(&[("SMTP_MAX_FREQUENCY", "8s")]).await;
    let user = stack.user().await;
    let first = stack.ask_for("forgot-password", &user.email).await;
    let sent = stack.mails(&user.email).await.len();
    stack
        .browser()
        .post("/api/auth/forgot-password", json!({ "email": user.email }))
        .await
        .ok();
    first.reset(&stack.browser(), NEW_PASSWORD).await.ok();
    pause(10.0).await;
    assert_eq!(stack.mails(&user.email).await.len(), sent);
}

async fn new_sessions_do_not_earn_endless_guesses_at_the_current_password() {
    let (stack, server) = (
        shared().await,
        behind_proxy(&[("LIMITS__LOGIN_FAILURES", "1")]).await,
    );
    let user = stack.user().await;
    let guess = json!({ "current_password": "Wrong-guess-1", "new_password": NEW_PASSWORD });
    for status in [401, 401, 401, 429] {
        let session = server.browser();
        session.oauth(&user.email, "").await;
        session
            .post("/api/user/password", guess.clone())
            .await
            .is(status);
    }
    // Only the real Auth server's tokens say how their session began.
    if real_auth().is_some() {
        let change = json!({ "current_password": PASSWORD, "new_password": NEW_PASSWORD });
        let owner = user.device(&server).await;
        owner.post("/api/user/password", change).await.ok();
    }
}

async fn a_leaked_credential_cannot_block_its_own_revocation() {
    let stack = shared().await;
    let (user, server) = (
        stack.user().await,
        behind_proxy(&[("LIMITS__API_PER_MINUTE", "5")]).await,
    );
    let token = user
        .post("/api/user/tokens", json!({ "name": "leaked" }))
        .await
        .ok();
    let (script, other_session) = (
        server.browser().bearer(&token["token"]),
        user.device(stack).await.at(&server),
    );
    let exhaust = async |thief: &Browser| {
        for path in ["/rest/v1/decks", "/api/user/profile"] {
            assert!(
                join_all((0..6).map(|_| thief.get(path)))
                    .await
                    .iter()
                    .any(|reply| reply.status == 429)
            );
        }
    };
    let owner = user.at(&server);
    exhaust(&script).await;
    owner.get("/rest/v1/decks").await.ok();
    exhaust(&other_session).await;
    owner
        .delete(&format!(
            "/api/user/tokens/{}",
            token["id"].as_str().unwrap()
        ))
        .await
        .ok();
    owner
        .post(
            "/api/user/password",
            json!({ "current_password": PASSWORD, "new_password": NEW_PASSWORD }),
        )
        .await
        .ok();
}

async fn ending_other_sessions_and_the_account_pages_are_limited() {
    let (stack, server) = (
        shared().await,
        behind_proxy(&[("LIMITS__API_PER_MINUTE", "2")]).await,
    );
    let (reader, leaver) = (
        stack.admin().await.at(&server),
        stack.user().await.at(&server),
    );
    for (path, status) in [
        ("/auth/account", 200),
        ("/auth/admin", 200),
        ("/auth/account?tab=security", 429),
    ] {
        reader.get(path).await.is(status);
        leaver
            .post("/api/auth/logout", json!({ "scope": "others" }))
            .await
            .is(status);
    }
    leaver
        .post("/api/auth/logout", json!({ "scope": "global" }))
        .await
        .ok();
    reader.logout().await.ok();
}

async fn one_user_cannot_mail_many_strangers() {
    let user = shared().await.user().await;
    for status in [200, 200, 200, 429] {
        user.post(
            "/api/user/email",
            json!({ "email": new_email(), "current_password": PASSWORD }),
        )
        .await
        .is(status);
    }
}

async fn refused_registrations_cannot_keep_the_hasher_busy() {
    let taken = shared().await.user().await.username;
    let server = behind_proxy(&[("LIMITS__REGISTRATIONS_PER_HOUR", "1")]).await;
    let browser = from_new_address(&server);
    let signup = json!({ "email": new_email(), "password": PASSWORD, "username": taken });
    for _ in 0..10 {
        browser
            .post("/api/auth/register", signup.clone())
            .await
            .fails(409, "username_taken");
    }
    browser
        .post("/api/auth/register", signup)
        .await
        .fails(429, "rate_limited");
}

async fn an_old_signup_does_not_tell_whether_the_address_was_taken() {
    let stack = shared().await;
    let emails = [stack.user().await.email, new_email(), new_email()];
    let usernames = [unique(), unique(), unique()];
    for (email, username) in emails.iter().zip(&usernames) {
        let signup = json!({ "email": email, "password": "Probing-pass-1", "username": username });
        stack
            .browser()
            .post("/api/auth/register", signup)
            .await
            .ok();
        register(&stack.browser(), email, "Probing-pass-1")
            .await
            .ok();
    }
    let (listed, abandoned) = (emails.join("','"), &emails[2]);
    stack
        .sql(&format!(
            "update postern.signups set created_at = created_at - interval '2 days', expires_at = now() where email in ('{listed}');
             delete from auth.users where email = '{abandoned}'"
        ))
        .await;
    let server = stack.replica(&[]).await;
    let swept = format!("select count(*) from postern.signups where email = '{abandoned}'");
    eventually("the sweep", async || stack.sql(&swept).await == "0").await;
    for name in emails[..2].iter().chain(&usernames[..2]) {
        let login = json!({ "username": name, "password": "Probing-pass-1" });
        server
            .browser()
            .post("/api/auth/login", login)
            .await
            .fails(403, "email_not_confirmed");
    }
}

async fn a_locked_username_does_not_answer_for_its_address() {
    let stack = shared().await;
    let (mut user, stranger, invented) = (stack.user().await, stack.browser(), unique());
    user.username = format!("i{}", unique());
    user.patch("/api/user/profile", json!({ "username": user.username }))
        .await
        .ok();
    // Nor does it answer for a signup that a prober has made with the address.
    register(&stranger, &user.email, "Wrong-password-1")
        .await
        .ok();
    guess_passwords(&stranger, "username", &user.username, 5).await;
    register(&stranger, &user.email, "Probing-pass-1")
        .await
        .ok();
    guess_passwords(&stranger, "email", &user.email, 5).await;
    let respelled = json!({ "username": user.username.to_uppercase(), "password": PASSWORD });
    stranger.post("/api/auth/login", respelled).await.is(429);

    let folded = json!({ "username": user.username.replace('i', "İ"), "password": PASSWORD });
    stranger
        .post("/api/auth/login", folded)
        .await
        .fails(401, "invalid_credentials");

    // A username that a stranger's signup attaches to the address earns no further tries.
    let signup = json!({ "email": user.email, "password": "Probing-pass-1", "username": invented });
    stranger.post("/api/auth/register", signup).await.ok();
    let login = json!({ "username": invented, "password": PASSWORD });
    stranger
        .post("/api/auth/login", login)
        .await
        .fails(401, "invalid_credentials");
}

async fn phone_autoconfirm_does_not_tell_whether_the_address_was_taken() {
    let stack =
        Stack::with_auth_settings(&[("SMS_AUTOCONFIRM", "true"), ("PASSWORD_MIN_LENGTH", "12")])
            .await;
    for email in [stack.user().await.email, new_email()] {
        register(&stack.browser(), &email, "Too-short-1")
            .await
            .blames("password");
        assert!(
            register(&stack.browser(), &email, "Probing-pass-1")
                .await
                .ok()["session"]
                .is_null()
        );
        stack
            .browser()
            .login(&email, "Probing-pass-1")
            .await
            .fails(403, "email_not_confirmed");
    }
}

async fn a_reset_that_a_scanner_spent_is_sent_again() {
    let stack = Stack::with_auth_settings(&[("SMTP_MAX_FREQUENCY", "3s")]).await;
    let user = stack.user().await;
    let first = stack.ask_for("forgot-password", &user.email).await;
    let spending = json!({ "type": "recovery", "token_hash": first.token() });
    stack.auth().post("/verify", spending).await.ok();
    let (browser, again) = (stack.browser(), json!({ "email": user.email }));
    browser.post("/api/auth/forgot-password", again).await.ok();
    eventually("another mail arrives", async || {
        stack.mail(&user.email).await.html != first.html
    })
    .await;
    stack
        .mail(&user.email)
        .await
        .reset(&browser, NEW_PASSWORD)
        .await
        .ok();
}
