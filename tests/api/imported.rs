//! Users who were imported, seeded or made in the dashboard.

use crate::register::register;
use crate::spaces::{enter, space_with};
use crate::support::*;

tests![
    links_and_codes_work_for_an_address_stored_with_capitals if REAL_AUTH,
    the_account_of_an_address_stored_with_capitals_is_managed_like_any_other if REAL_AUTH,
    rows_that_auth_cannot_read_are_named_with_their_cure if REAL_AUTH,
    a_user_imported_with_the_triggers_off_can_be_administered,
    a_seeded_address_with_no_dot_signs_in if REAL_AUTH,
    with_registration_off_imported_users_are_no_strangers if REAL_AUTH,
];

const NEW_PASSWORD: &str = "Battery-staple-2";

/// The id, and the address as people type it.
async fn import_with_capitals(stack: &Stack) -> (String, String) {
    let stored = format!("Kim.{}@Example.com", unique());
    (stack.import(&stored, "").await, stored.to_lowercase())
}

async fn links_and_codes_work_for_an_address_stored_with_capitals() {
    let stack = shared().await;
    let ((id, email), admin) = (import_with_capitals(stack).await, stack.admin().await);
    let confirm = async |body: Value| stack.browser().post("/api/auth/confirm", body).await.ok();

    let reset = stack.ask_for("forgot-password", &email).await;
    assert_eq!(
        confirm(json!({ "token_hash": reset.token(), "email": email })).await["session"]["state"],
        "awaiting_password"
    );
    let reset = stack.ask_for("forgot-password", &email).await;
    assert_eq!(
        confirm(json!({ "token_hash": reset.token() })).await["session"]["state"],
        "awaiting_password"
    );
    let code = stack.ask_for("magic-link", &email).await.code();
    let wrong = json!({ "email": email, "code": format!("{code}1") });
    stack
        .browser()
        .post("/api/auth/confirm", wrong)
        .await
        .fails(400, "invalid_link");
    assert_eq!(
        confirm(json!({ "email": email, "code": code })).await["user"]["id"],
        id
    );

    let space = space_with(&admin, &email).await;
    let guest = enter(stack, &email, &space).await;
    guest
        .get(&format!("/api/auth/forward?require=member&space={space}"))
        .await
        .is(200);
    let claims = json!({ "sub": id });
    assert_eq!(
        stack
            .sql(&format!(
                "set request.jwt.claims = '{claims}'; select postern.is_member('{space}')"
            ))
            .await,
        "t"
    );
    admin
        .delete(&format!("/api/admin/spaces/{space}/members/{email}"))
        .await
        .ok();
    assert!(!guest.is_signed_in().await);
}

async fn the_account_of_an_address_stored_with_capitals_is_managed_like_any_other() {
    let stack = shared().await;
    let ((id, email), browser) = (import_with_capitals(stack).await, stack.browser());
    let (status, output) = Process::run(&mut stack.postern(&["admin", "grant", &email])).await;
    assert_eq!(status, 0, "{output}");

    let registered = register(&stack.browser(), &email, "Squatter-pass-1")
        .await
        .ok();
    assert_eq!(
        register(&stack.browser(), &email, "Squatter-pass-1")
            .await
            .ok(),
        registered
    );
    join_all((0..5).map(|_| browser.login(&email, "Wrong-password-1"))).await;
    stack
        .ask_for("forgot-password", &email)
        .await
        .reset(&stack.browser(), NEW_PASSWORD)
        .await
        .ok();
    assert_eq!(
        browser.login(&email, NEW_PASSWORD).await.ok()["user"]["roles"],
        json!(["admin"])
    );
    browser
        .post(
            "/api/user/email",
            json!({ "email": email, "current_password": NEW_PASSWORD }),
        )
        .await
        .blames("email");

    let admin = stack.admin().await;
    let space = space_with(&admin, &email).await;
    browser
        .get(&format!("/api/auth/forward?require=member&space={space}"))
        .await
        .is(200);
    browser
        .json(
            "DELETE",
            "/api/user",
            json!({ "current_password": NEW_PASSWORD }),
        )
        .await
        .ok();
    assert_eq!(
        admin
            .get(&format!("/api/admin/spaces/{space}/members"))
            .await
            .ok(),
        json!([]),
        "{id}"
    );
}

async fn rows_that_auth_cannot_read_are_named_with_their_cure() {
    let stack = Stack::start(&[], &[]).await;
    let faults = [
        "confirmation_token = null, email_change = null",
        "created_at = null",
        "role = null",
        "instance_id = null",
        "aud = ''",
    ];
    let emails = faults.map(|_| new_email());
    for (email, fault) in emails.iter().zip(faults) {
        stack.import(email, fault).await;
        assert_ne!(
            stack.browser().login(email, PASSWORD).await.status,
            200,
            "{fault}"
        );
    }
    assert!(
        stack
            .process
            .printed("Database error")
            .await
            .contains("postern doctor")
    );

    let (_, report) = Process::run(&mut stack.postern(&["doctor"])).await;
    assert!(
        report.contains("warn users:") && report.contains("confirmation_token"),
        "{report}"
    );
    for cure in report
        .lines()
        .map(str::trim)
        .filter(|line| line.starts_with("update auth."))
    {
        stack.sql(cure).await;
    }
    for email in emails {
        stack.browser().login(&email, PASSWORD).await.ok();
    }
    assert!(
        Process::run(&mut stack.postern(&["doctor"]))
            .await
            .1
            .contains("ok   users:")
    );
}

async fn a_user_imported_with_the_triggers_off_can_be_administered() {
    let stack = shared().await;
    let (admin, emails) = (stack.admin().await, [new_email(), new_email()]);
    let mut ids = Vec::new();
    for email in &emails {
        let id = stack.import(email, "").await;
        stack
            .sql(&format!(
                "delete from postern.accounts where user_id = '{id}'"
            ))
            .await;
        ids.push(id);
    }
    assert_eq!(
        admin
            .get(&format!("/api/admin/users?q={}", emails[0]))
            .await
            .ok()["users"][0]["id"],
        ids[0]
    );
    admin
        .patch(
            &format!("/api/admin/users/{}", ids[1]),
            json!({ "active": false }),
        )
        .await
        .ok();
    assert_ne!(
        stack.browser().login(&emails[1], PASSWORD).await.status,
        200
    );
}

async fn a_seeded_address_with_no_dot_signs_in() {
    let (stack, email) = (shared().await, format!("{}@localhost", unique()));
    let (id, browser) = (stack.import(&email, "").await, stack.browser());
    browser
        .login(&email, "Wrong-password-1")
        .await
        .blames("email");
    assert_eq!(browser.login(&email, PASSWORD).await.ok()["user"]["id"], id);
    browser
        .post(
            "/api/user/password",
            json!({ "current_password": PASSWORD, "new_password": NEW_PASSWORD }),
        )
        .await
        .ok();
    assert_eq!(
        Process::run(&mut stack.postern(&["admin", "grant", &email]))
            .await
            .0,
        0
    );
}

async fn with_registration_off_imported_users_are_no_strangers() {
    let stack = shared().await;
    let closed = stack.replica(&[("AUTH__REGISTRATION", "false")]).await;
    for changes in ["", "encrypted_password = null, created_at = '2020-01-01'"] {
        let email = new_email();
        let id = stack.import(&email, changes).await;
        let browser = closed.browser();
        assert_eq!(browser.oauth(&email, "").await.location(), "/", "{changes}");
        assert_eq!(browser.session().await["user"]["id"], id);
    }
}
