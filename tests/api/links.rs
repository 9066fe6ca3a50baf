//! Mail links: password reset, magic links, and the pages they land on.

use crate::support::*;

tests![
    a_reset_signs_in_and_ends_other_sessions,
    the_last_five_passwords_are_refused,
    a_user_who_predates_postern_gets_a_history_at_login,
    a_rejected_password_does_not_cost_the_link,
    a_reset_link_is_no_login_whatever_type_it_claims,
    whoever_held_the_link_before_gains_nothing_from_the_reset,
    opening_a_link_spends_nothing_and_the_button_works_once,
    reset_and_magic_links_last_an_hour_and_confirmations_a_day,
    a_magic_link_or_its_code_signs_in_once,
    a_magic_link_makes_an_account_only_by_setting,
    a_stock_link_opened_elsewhere_explains_itself,
    stock_templates_work_in_the_browser_that_asked if REAL_AUTH,
    a_link_that_names_another_address_is_not_spent,
    the_old_addresss_code_cannot_confirm_a_new_one if REAL_AUTH,
    invitations_and_confirmations_do_not_pass_for_each_other if REAL_AUTH,
];

const NEW_PASSWORD: &str = "Battery-staple-2";

async fn a_reset_signs_in_and_ends_other_sessions() {
    let stack = shared().await;
    let (user, browser) = (stack.user().await, stack.browser());
    let app = stack
        .browser()
        .bearer(&user.tokens(stack).await["access_token"]);
    let script = stack.browser().bearer(
        &user
            .post("/api/user/tokens", json!({ "name": "planted" }))
            .await
            .ok()["token"],
    );
    assert!(script.is_signed_in().await);
    let mail = stack.ask_for("forgot-password", &user.email).await;
    assert!(
        mail.link()
            .starts_with(&format!("{}/auth/reset-password?token_hash=", stack.url))
    );
    assert!(mail.reset(&browser, NEW_PASSWORD).await.ok()["message"].is_string());

    browser.get("/api/user/preferences").await.ok();
    assert!(
        !user.is_signed_in().await && !app.is_signed_in().await && !script.is_signed_in().await
    );
    assert_eq!(
        stack
            .sql(&format!(
                "select count(*) from auth.sessions where user_id = '{}'",
                user.id
            ))
            .await,
        "1"
    );
    mail.reset(&stack.browser(), "Yet-another-3")
        .await
        .fails(400, "invalid_link");
    stack
        .browser()
        .login(&user.email, PASSWORD)
        .await
        .fails(401, "invalid_credentials");
    stack.browser().login(&user.email, NEW_PASSWORD).await.ok();
}

async fn the_last_five_passwords_are_refused() {
    let stack = shared().await;
    let user = stack.user().await;
    let passwords = [
        PASSWORD,
        "Second-pass-2",
        "Third-pass-3",
        "Fourth-pass-4",
        "Fifth-pass-5",
        "Sixth-pass-6",
    ];
    for pair in passwords.windows(2) {
        if pair[1] == passwords[5] {
            let fifth_last = json!({ "current_password": pair[0], "new_password": PASSWORD });
            user.post("/api/user/password", fifth_last)
                .await
                .fails(400, "password_reused");
        }
        user.post(
            "/api/user/password",
            json!({ "current_password": pair[0], "new_password": pair[1] }),
        )
        .await
        .ok();
    }
    let stored = format!(
        "select count(*), bool_and(hash like '$argon2id$%') from postern.password_history where user_id = '{}'",
        user.id
    );
    assert_eq!(stack.sql(&stored).await, "5|t");

    let mail = stack.ask_for("forgot-password", &user.email).await;
    for recent in &passwords[1..] {
        assert!(
            mail.reset(&stack.browser(), recent)
                .await
                .fails(400, "password_reused")["fields"]["new_password"]
                .is_string()
        );
    }
    mail.reset(&stack.browser(), PASSWORD).await.ok();
}

async fn a_user_who_predates_postern_gets_a_history_at_login() {
    let stack = shared().await;
    let (user, quiet) = (stack.user().await, stack.replica(&[]).await);
    stack
        .sql(&format!(
            "delete from postern.password_history where user_id = '{}'",
            user.id
        ))
        .await;
    user.device(&quiet).await;
    let count = format!(
        "select count(*) from postern.password_history where user_id = '{}'",
        user.id
    );
    eventually("the history begins", async || {
        stack.sql(&count).await == "1"
    })
    .await;
}

async fn a_rejected_password_does_not_cost_the_link() {
    let stack = shared().await;
    let user = stack.user().await;
    let mail = stack.ask_for("forgot-password", &user.email).await;
    mail.reset(&stack.browser(), "weak")
        .await
        .blames("new_password");
    let refused = mail.reset(&stack.browser(), PASSWORD).await;
    assert!(refused.is(400).set_cookies().is_empty() && user.is_signed_in().await);

    // Auth has rules of its own, such as leaked passwords.
    let auth = stack.auth_proxy().await;
    let server = stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await;
    auth.inject(
        "/user",
        Fault::Reply(
            422,
            json!({ "error_code": "weak_password", "msg": "Password is known to be weak" }),
        ),
    );
    mail.reset(&server.browser(), "Leaked-pass-1")
        .await
        .shows("known to be weak")
        .blames("new_password");
    assert_eq!(
        mail.reset(&stack.browser(), NEW_PASSWORD).await.ok()["user"]["id"],
        user.id
    );
}

async fn a_reset_link_is_no_login_whatever_type_it_claims() {
    let stack = shared().await;
    let user = stack.user().await;
    for kind in ["recovery", "magiclink", "email"] {
        let (mail, browser) = (
            stack.ask_for("forgot-password", &user.email).await,
            stack.browser(),
        );
        let reply = browser
            .post(
                "/api/auth/confirm",
                json!({ "token_hash": mail.token(), "type": kind }),
            )
            .await
            .ok();
        assert_eq!(
            (&reply["user"], &reply["session"]["state"]),
            (&Value::Null, &json!("awaiting_password")),
            "{kind}"
        );
        for path in [
            "/api/user/profile",
            "/api/user/tokens",
            "/rest/v1/user_preferences",
            "/api/auth/forward",
        ] {
            browser.get(path).await.fails(403, "password_required");
        }
        assert_eq!(
            browser.refresh().await.ok()["session"]["state"],
            "awaiting_password"
        );
        browser
            .post("/api/auth/logout", json!({ "scope": "others" }))
            .await
            .fails(403, "forbidden");
        assert!(
            browser
                .get("/auth/account")
                .await
                .location()
                .starts_with("/auth/reset-password")
        );
    }
    assert!(user.is_signed_in().await);
}

async fn whoever_held_the_link_before_gains_nothing_from_the_reset() {
    let stack = shared().await;
    let (user, browser) = (stack.user().await, stack.browser());
    stack
        .ask_for("forgot-password", &user.email)
        .await
        .confirm(&browser)
        .await
        .ok();
    let earlier = browser.copy();
    browser
        .post(
            "/api/auth/reset-password",
            json!({ "new_password": NEW_PASSWORD }),
        )
        .await
        .ok();
    assert!(browser.is_signed_in().await);
    assert!(
        earlier
            .get("/api/user/profile")
            .await
            .is(401)
            .set_cookies()
            .is_empty()
    );
    browser
        .post(
            "/api/auth/reset-password",
            json!({ "new_password": "Yet-another-3" }),
        )
        .await
        .blames("token");
}

async fn opening_a_link_spends_nothing_and_the_button_works_once() {
    let (stack, email) = (shared().await, new_email());
    stack
        .browser()
        .form(
            "/auth/register",
            &[
                ("email", &email),
                ("password", PASSWORD),
                ("next", "/welcome"),
            ],
        )
        .await
        .shows("Check your mail");
    for (path, landing) in [("/auth/confirm", "/welcome"), ("/auth/reset-password", "/")] {
        let mail = if landing == "/" {
            stack.ask_for("forgot-password", &email).await
        } else {
            stack.mail(&email).await
        };
        let scanner = stack.browser();
        scanner
            .send(scanner.request("HEAD", &mail.link()))
            .await
            .is(200);
        assert_eq!(
            scanner
                .get(&mail.link())
                .await
                .shows(r#"method="post""#)
                .header("referrer-policy"),
            "same-origin"
        );
        assert!(scanner.cookies().is_empty());

        let (token, person) = (mail.token(), stack.browser());
        let button = [
            ("token_hash", &*token),
            ("type", "signup"),
            ("new_password", NEW_PASSWORD),
        ];
        assert_eq!(person.form(path, &button).await.location(), landing);
        assert!(person.is_signed_in().await);
        stack
            .browser()
            .form(path, &button)
            .await
            .is(400)
            .shows("used or expired");
    }
}

async fn reset_and_magic_links_last_an_hour_and_confirmations_a_day() {
    let stack = shared().await;
    let age = async |email: &str, slot: &str, minutes: u32| {
        stack.sql(&format!(
            "with aged as (update auth.users set {slot}_sent_at = {slot}_sent_at - interval '{minutes} minutes' where email = '{email}' returning id, {slot}_sent_at)
             update postern.mail_requests set sent_at = {slot}_sent_at from aged where user_id = id and slot = '{slot}'"
        ))
        .await
    };
    let user = stack.user().await;
    for (route, minutes, status) in [
        ("forgot-password", 61, 400),
        ("magic-link", 61, 400),
        ("forgot-password", 60, 400),
        ("magic-link", 60, 400),
        ("forgot-password", 59, 200),
        ("magic-link", 59, 200),
    ] {
        let mail = stack.ask_for(route, &user.email).await;
        age(&user.email, "recovery", minutes).await;
        mail.confirm(&stack.browser()).await.is(status);
    }
    for (minutes, status) in [(23 * 60, 200), (25 * 60, 400)] {
        let email = new_email();
        stack
            .browser()
            .post(
                "/api/auth/register",
                json!({ "email": email, "password": PASSWORD }),
            )
            .await
            .ok();
        age(&email, "confirmation", minutes).await;
        stack
            .mail(&email)
            .await
            .confirm(&stack.browser())
            .await
            .is(status);
    }
}

async fn a_magic_link_or_its_code_signs_in_once() {
    let stack = shared().await;
    let (user, browser) = (stack.user().await, stack.browser());
    stack
        .browser()
        .post(
            "/api/auth/magic-link",
            json!({ "email": user.email, "remember_me": true, "next": "/decks" }),
        )
        .await
        .ok();
    let mail = stack.mail(&user.email).await;
    let reply = mail.confirm(&browser).await;
    assert!(
        reply.ok()["next"] == "/decks"
            && reply.set_cookies()[0].ends_with("Max-Age=2592000")
            && browser.is_signed_in().await
    );
    mail.confirm(&stack.browser())
        .await
        .fails(400, "invalid_link");

    let by_code = json!({ "email": user.email, "code": stack.ask_for("magic-link", &user.email).await.code(), "type": "magiclink", "transport": "bearer" });
    let session = stack
        .browser()
        .post("/api/auth/confirm", by_code.clone())
        .await
        .ok()["session"]
        .clone();
    assert!(
        stack
            .browser()
            .bearer(&session["access_token"])
            .is_signed_in()
            .await
    );
    stack
        .browser()
        .post("/api/auth/confirm", by_code)
        .await
        .blames("code");
}

async fn a_magic_link_makes_an_account_only_by_setting() {
    let (stack, email) = (shared().await, new_email());
    stack
        .browser()
        .post("/api/auth/magic-link", json!({ "email": email }))
        .await
        .ok();
    assert!(stack.mails(&email).await.is_empty());

    let server = stack
        .replica(&[("AUTH__MAGIC_LINK_REGISTERS", "true")])
        .await;
    let browser = server.browser();
    browser
        .post("/api/auth/magic-link", json!({ "email": email }))
        .await
        .ok();
    browser
        .post(
            "/api/auth/confirm",
            json!({ "email": email, "code": stack.mail(&email).await.code(), "type": "magiclink" }),
        )
        .await
        .ok();
    assert_eq!(
        browser.get("/api/user/preferences").await.ok()["theme"],
        "system"
    );
    assert_eq!(
        browser.get("/api/user/profile").await.ok()["has_password"],
        false
    );
}

async fn a_stock_link_opened_elsewhere_explains_itself() {
    let browser = shared().await.browser();
    let code = uuid::Uuid::new_v4().to_string();
    for path in ["/auth/confirm", "/auth/reset-password"] {
        browser
            .form(path, &[("code", &code), ("new_password", NEW_PASSWORD)])
            .await
            .is(400)
            .shows("only in the browser that asked for it");
        browser
            .get(&format!(
                "{path}?error=access_denied&error_code=otp_expired"
            ))
            .await
            .shows("used or expired");
    }
}

async fn stock_templates_work_in_the_browser_that_asked() {
    let stack = Stack::with_stock_templates().await;

    let (email, browser) = (new_email(), stack.browser());
    for (route, page) in [
        ("register", "/auth/confirm"),
        ("magic-link", "/auth/confirm"),
        ("forgot-password", "/auth/reset-password"),
    ] {
        browser
            .post(
                &format!("/api/auth/{route}"),
                json!({ "email": email, "password": PASSWORD }),
            )
            .await
            .ok();
        let landing = browser
            .get(&stack.mail(&email).await.link())
            .await
            .location();
        let code = landing
            .strip_prefix(&format!("{}{page}?code=", stack.url))
            .unwrap();
        browser.get(&landing).await.is(200).shows(code);
        let button = [("code", code), ("new_password", NEW_PASSWORD)];
        stack
            .browser()
            .form(page, &button)
            .await
            .shows("only in the browser that asked for it");
        assert_eq!(browser.form(page, &button).await.location(), "/");
        assert!(browser.is_signed_in().await);
        browser.logout().await.ok();
    }
    browser.login(&email, NEW_PASSWORD).await.ok();

    // A magic link's code must not take on the purpose of a mail that was asked for after it.
    browser
        .post("/api/auth/magic-link", json!({ "email": email }))
        .await
        .ok();
    let landing = browser
        .get(&stack.mail(&email).await.link())
        .await
        .location();
    stack.ask_for("forgot-password", &email).await;
    let reset =
        json!({ "code": landing.split_once("code=").unwrap().1, "new_password": "Yet-another-3" });
    browser
        .post("/api/auth/reset-password", reset)
        .await
        .fails(400, "invalid_link");
}

async fn a_link_that_names_another_address_is_not_spent() {
    let (stack, email) = (shared().await, new_email());
    stack
        .browser()
        .post(
            "/api/auth/register",
            json!({ "email": email, "password": PASSWORD }),
        )
        .await
        .ok();
    let token = stack.mail(&email).await.token();
    let confirm = async |token: &str, kind: &str, email: &str| {
        stack
            .browser()
            .post(
                "/api/auth/confirm",
                json!({ "token_hash": token, "type": kind, "email": email }),
            )
            .await
    };
    confirm(&token, "signup", &new_email())
        .await
        .fails(400, "invalid_link");
    stack
        .browser()
        .login(&email, PASSWORD)
        .await
        .fails(403, "email_not_confirmed");
    confirm(&token, "signup", &email).await.ok();

    let (user, moved) = (stack.user().await, new_email());
    user.post(
        "/api/user/email",
        json!({ "email": moved, "current_password": PASSWORD }),
    )
    .await
    .ok();
    if let Some(mail) = stack.mails(&moved).await.pop() {
        confirm(&mail.token(), "email_change", &moved).await.ok();
    }
    let token = stack.mail(&user.email).await.token();
    confirm(&token, "email_change", &email)
        .await
        .fails(400, "invalid_link");
    assert_eq!(
        confirm(&token, "email_change", &user.email).await.ok()["user"]["email"],
        moved
    );
}

async fn the_old_addresss_code_cannot_confirm_a_new_one() {
    let stack = shared().await;
    let user = stack.user().await;
    user.post(
        "/api/user/email",
        json!({ "email": new_email(), "current_password": PASSWORD }),
    )
    .await
    .ok();
    // The link is a hash of the address and the code, so whoever has the one can work out the other.
    let hash = stack.mail(&user.email).await.token().replace("pkce_", "");
    let search = format!(
        "select code from generate_series(0, 999999) n, to_char(n, 'FM000000') code
         where sha224(('{}' || code)::bytea) = decode('{hash}', 'hex') limit 1",
        user.email
    );
    let by_code =
        json!({ "email": user.email, "code": stack.sql(&search).await, "type": "email_change" });
    for _ in 0..2 {
        stack
            .browser()
            .post("/api/auth/confirm", by_code.clone())
            .await
            .blames("token_hash");
    }
    assert_eq!(user.session().await["user"]["email"], user.email);
}

async fn invitations_and_confirmations_do_not_pass_for_each_other() {
    let stack = shared().await;
    let (admin, registered, invited, late) =
        (stack.admin().await, new_email(), new_email(), new_email());
    let confirm = async |email: &str, kind: &str| {
        let link = json!({ "token_hash": stack.mail(email).await.token(), "type": kind });
        stack.browser().post("/api/auth/confirm", link).await
    };
    stack
        .browser()
        .post(
            "/api/auth/register",
            json!({ "email": registered, "password": PASSWORD }),
        )
        .await
        .ok();
    assert_eq!(
        confirm(&registered, "invite").await.ok()["session"]["state"],
        "full"
    );
    for email in [&invited, &late] {
        admin
            .post("/api/admin/users", json!({ "email": email }))
            .await
            .ok();
    }
    assert_eq!(
        confirm(&invited, "signup").await.ok()["session"]["state"],
        "awaiting_password"
    );

    let strict = stack
        .replica(&[("AUTH__CONFIRMATION_LINK_SECONDS", "60")])
        .await;
    stack
        .sql(&format!(
            "update auth.users set invited_at = now() - interval '2 minutes' where email = '{late}'"
        ))
        .await;
    stack
        .mail(&late)
        .await
        .confirm(&strict.browser())
        .await
        .fails(400, "invalid_link");
}
