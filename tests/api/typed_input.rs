//! What people and their mail software really send.

use crate::register::register;
use crate::spaces::space_with;
use crate::support::*;

tests![
    an_international_address_is_one_account_however_it_is_typed,
    an_address_that_was_stored_in_unicode_still_works,
    a_member_is_withdrawn_under_both_spellings,
    a_mangled_link_still_works,
];

async fn an_international_address_is_one_account_however_it_is_typed() {
    let (stack, name) = (shared().await, unique());
    let (typed, stored) = (
        format!("{name}@müller.example"),
        format!("{name}@xn--mller-kva.example"),
    );
    register(&stack.browser(), &typed, PASSWORD).await.ok();
    let full_width = |digit: char| char::from_u32(u32::from(digit) + 0xfee0).unwrap();
    let code: String = stack
        .mail(&stored)
        .await
        .code()
        .chars()
        .map(full_width)
        .collect();
    let confirmation = json!({ "email": typed, "code": code });
    stack
        .browser()
        .post("/api/auth/confirm", confirmation)
        .await
        .ok();

    for spelling in [
        &typed,
        &stored,
        &format!("{name}＠MU\u{308}LLER。example"),
        &format!("Ann <{typed}>"),
    ] {
        let browser = stack.browser();
        browser
            .form(
                "/auth/login",
                &[("email", spelling), ("password", PASSWORD)],
            )
            .await
            .location();
        assert_eq!(browser.session().await["user"]["email"], stored);
    }
    let admin = stack.admin().await;
    let space = space_with(&admin, &typed).await;
    admin
        .get(&format!("/api/admin/spaces/{space}/members"))
        .await
        .shows(&stored);
}

async fn an_address_that_was_stored_in_unicode_still_works() {
    let stack = shared().await;
    let (user, admin) = (stack.user().await, stack.admin().await);
    let email = format!("{}@müller.example", unique());
    stack
        .sql(&format!(
            "update auth.users set email = '{email}' where id = '{}'",
            user.id
        ))
        .await;
    let (browser, space) = (stack.browser(), space_with(&admin, &email).await);
    assert_eq!(
        browser.login(&email, PASSWORD).await.ok()["user"]["id"],
        user.id
    );
    let as_member = format!("/api/auth/forward?require=member&space={space}");
    eventually("the membership", async || {
        browser.get(&as_member).await.status == 200
    })
    .await;
    admin
        .delete(&format!("/api/admin/spaces/{space}/members/{email}"))
        .await
        .ok();
    browser.get(&as_member).await.is(403);
    let change = json!({ "current_password": PASSWORD, "new_password": "Battery-staple-2" });
    browser.post("/api/user/password", change).await.ok();
}

async fn a_mangled_link_still_works() {
    let stack = shared().await;
    let manglings: [fn(&str) -> String; 5] = [
        |query| query.replace('&', "&amp;") + ").",
        |query| format!("{query}?utm_campaign=caf%E9"),
        |query| query.replace('=', "%3D").replace('&', "%26"),
        |query| {
            format!(
                "{}=%0D%0A{}",
                query[..40].replace('=', "=3D"),
                query[40..].replace('=', "=3D")
            )
        },
        |query| {
            format!(
                "{}%20{}",
                &query[..30],
                query[30..].replace("recovery", "RECOVERY")
            )
        },
    ];
    for mangle in manglings {
        let (user, browser) = (stack.user().await, stack.browser());
        for route in ["magic-link", "forgot-password"] {
            let mail = stack.ask_for(route, &user.email).await;
            let link = mail.link();
            let (page, query) = link.split_once('?').unwrap();
            let mangled = format!("{page}?{}", mangle(query));
            browser
                .get(&mangled)
                .await
                .is(200)
                .shows(&format!("value=\"{}\"", mail.token()));
            let button = [("new_password", "Battery-staple-2")];
            assert_eq!(browser.form(&mangled, &button).await.location(), "/");
        }
    }
}

async fn a_member_is_withdrawn_under_both_spellings() {
    let (stack, name) = (shared().await, unique());
    let (admin, typed) = (stack.admin().await, format!("{name}@müller.example"));
    let space = space_with(&admin, &typed).await;
    stack
        .sql(&format!(
            "insert into postern.space_members (space, email) values ('{space}', '{typed}')"
        ))
        .await;
    admin
        .delete(&format!("/api/admin/spaces/{space}/members/{typed}"))
        .await
        .ok();
    let states = format!("select active from postern.space_members where space = '{space}'");
    assert_eq!(stack.sql(&states).await, "f\nf");
}
