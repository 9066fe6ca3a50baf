//! Spaces.

use crate::gateway::{Gateway, gateway};
use crate::support::*;

tests![
    only_active_members_are_mailed_and_all_get_one_reply,
    a_guests_session_is_bound_to_its_space,
    withdrawal_is_effective_at_once,
    spaces_are_validated_listed_and_deleted,
    a_spaces_link_cannot_be_passed_off_as_a_reset,
    a_resent_link_is_still_bound_to_its_space if REAL_AUTH,
    memberships_follow_a_change_of_address,
    a_single_sign_on_user_with_a_members_address_is_no_member,
];

pub async fn space_with(admin: &User, email: &str) -> String {
    let slug = unique();
    admin
        .post("/api/admin/spaces", json!({ "slug": slug }))
        .await
        .ok();
    admin
        .post(
            &format!("/api/admin/spaces/{slug}/members"),
            json!({ "email": email.to_uppercase() }),
        )
        .await
        .ok();
    slug
}

pub async fn enter(stack: &Stack, email: &str, space: &str) -> Browser {
    let browser = stack.browser();
    stack
        .browser()
        .post(
            "/api/auth/magic-link",
            json!({ "email": email, "space": space }),
        )
        .await
        .ok();
    assert_eq!(
        stack.mail(email).await.confirm(&browser).await.ok()["session"]["space"],
        space
    );
    browser
}

/// What a policy would be told, given the JWT that this upstream reply shows.
async fn policy_sees(stack: &Stack, seen: &Value, expression: &str) -> String {
    let claims: Value = jsonwebtoken::dangerous::insecure_decode_claims(
        &seen["headers"]["authorization"].as_str().unwrap()[7..],
    )
    .unwrap();
    stack
        .sql(&format!(
            "set role authenticated; set request.jwt.claims = '{claims}'; select {expression}"
        ))
        .await
}

async fn only_active_members_are_mailed_and_all_get_one_reply() {
    let (stack, member, withdrawn) = (shared().await, new_email(), new_email());
    let (admin, outsider) = (stack.admin().await, stack.user().await);
    let space = space_with(&admin, &member).await;
    admin
        .post(
            &format!("/api/admin/spaces/{space}/members"),
            json!({ "email": withdrawn }),
        )
        .await
        .ok();
    admin
        .delete(&format!("/api/admin/spaces/{space}/members/{withdrawn}"))
        .await
        .ok();

    let mut replies = Vec::new();
    for (email, space, mails) in [
        (&member, &space, 1),
        (&withdrawn, &space, 0),
        (&outsider.email, &space, 0),
        (&member, &unique(), 0),
    ] {
        let before = stack.mails(email).await.len();
        let reply = stack
            .browser()
            .post(
                "/api/auth/magic-link",
                json!({ "email": email, "space": space }),
            )
            .await;
        replies.push((reply.ok(), reply.set_cookies().len()));
        assert_eq!(stack.mails(email).await.len() - before, mails);
    }
    assert!(replies.iter().all(|reply| *reply == replies[0]));
}

async fn a_guests_session_is_bound_to_its_space() {
    let Gateway { stack, server, .. } =
        &gateway(&[("/s/{space}", "require = 'member'"), ("/lobby/{space}", "")]).await;
    let admin = stack.admin().await;
    let (ours, theirs) = (
        space_with(&admin, &admin.email).await,
        space_with(&admin, &admin.email).await,
    );
    let bound = enter(stack, &admin.email, &ours).await.at(server);
    bound.refresh().await.ok();
    let question = format!(
        "postern.is_member('{ours}'), postern.is_member('{theirs}'), postern.has_role('admin')"
    );

    assert_eq!(
        policy_sees(
            stack,
            &bound.get(&format!("/s/{ours}/photos")).await.ok(),
            &question
        )
        .await,
        "t|f|f"
    );
    for path in [
        format!("/s/{theirs}"),
        format!("/lobby/{theirs}"),
        format!("/api/auth/forward?space={theirs}"),
        "/api/admin/users".into(),
        "/api/user/tokens".into(),
    ] {
        bound.get(&path).await.fails(403, "forbidden");
    }
    // An ordinary session enters every space of which its user is a member.
    assert_eq!(
        policy_sees(
            stack,
            &admin.at(server).get(&format!("/s/{theirs}")).await.ok(),
            &question
        )
        .await,
        "t|t|t"
    );
}

async fn withdrawal_is_effective_at_once() {
    let Gateway { stack, server, .. } = &gateway(&[("/s/{space}", "require = 'member'")]).await;
    let (admin, email) = (stack.admin().await, new_email());
    let space = space_with(&admin, &email).await;
    let (guest, unbound, path) = (
        enter(stack, &email, &space).await.at(server),
        server.browser(),
        format!("/s/{space}"),
    );
    stack
        .ask_for("magic-link", &email)
        .await
        .confirm(&unbound)
        .await
        .ok();
    let seen = guest.get(&path).await.ok();
    unbound.get(&path).await.ok();
    stack
        .browser()
        .post(
            "/api/auth/magic-link",
            json!({ "email": email, "space": space }),
        )
        .await
        .ok();

    admin
        .at(server)
        .delete(&format!("/api/admin/spaces/{space}/members/{email}"))
        .await
        .ok();
    assert_eq!(
        (
            guest.get(&path).await.status,
            unbound.get(&path).await.status
        ),
        (401, 403)
    );
    assert_eq!(
        policy_sees(stack, &seen, &format!("postern.is_member('{space}')")).await,
        "f"
    );
    stack
        .mail(&email)
        .await
        .confirm(&stack.browser())
        .await
        .fails(400, "invalid_link");
}

async fn spaces_are_validated_listed_and_deleted() {
    let (stack, email) = (shared().await, new_email());
    let admin = stack.admin().await;
    let space = space_with(&admin, &email).await;
    admin
        .post("/api/admin/spaces", json!({ "slug": space.to_uppercase() }))
        .await
        .fails(409, "conflict");
    admin
        .post("/api/admin/spaces", json!({ "slug": "a/b" }))
        .await
        .blames("slug");
    admin.get("/api/admin/spaces").await.shows(&space);
    let path = format!("/api/admin/spaces/{space}");
    assert_eq!(
        admin.get(&format!("{path}/members")).await.ok()[0]["email"],
        email
    );

    let guest = enter(stack, &email, &space).await;
    admin.delete(&path).await.ok();
    assert!(!guest.is_signed_in().await);
    admin
        .post(&format!("{path}/members"), json!({ "email": email }))
        .await
        .fails(404, "not_found");
}

async fn a_spaces_link_cannot_be_passed_off_as_a_reset() {
    let stack = shared().await;
    let admin = stack.admin().await;
    let space = space_with(&admin, &admin.email).await;
    let link = async || {
        stack
            .browser()
            .post(
                "/api/auth/magic-link",
                json!({ "email": admin.email, "space": space }),
            )
            .await
            .ok();
        stack.mail(&admin.email).await
    };
    let guest = stack.browser();
    link()
        .await
        .reset(&guest, "Battery-staple-2")
        .await
        .fails(400, "invalid_link");

    let edited = json!({ "token_hash": link().await.token(), "type": "recovery" });
    guest.post("/api/auth/confirm", edited).await;
    guest
        .post(
            "/api/auth/reset-password",
            json!({ "new_password": "Battery-staple-2" }),
        )
        .await
        .blames("token");
    assert!(guest.get("/api/admin/users").await.status >= 401 && admin.is_signed_in().await);
    stack.browser().login(&admin.email, PASSWORD).await.ok();
}

async fn a_resent_link_is_still_bound_to_its_space() {
    let (stack, email) = (shared().await, new_email());
    let space = space_with(&stack.admin().await, &email).await;
    stack
        .browser()
        .post(
            "/api/auth/magic-link",
            json!({ "email": email, "space": space }),
        )
        .await
        .ok();
    for _ in 0..2 {
        stack.ask_for("resend", &email).await;
    }
    assert_eq!(
        stack
            .mail(&email)
            .await
            .confirm(&stack.browser())
            .await
            .ok()["session"]["space"],
        space
    );
}

async fn memberships_follow_a_change_of_address() {
    let (stack, moved) = (shared().await, new_email());
    let (admin, user) = (stack.admin().await, stack.user().await);
    let space = space_with(&admin, &user.email).await;
    user.post(
        "/api/user/email",
        json!({ "email": moved, "current_password": PASSWORD }),
    )
    .await
    .ok();
    for mail in stack
        .mails(&moved)
        .await
        .pop()
        .into_iter()
        .chain([stack.mail(&user.email).await])
    {
        mail.confirm(&user).await.ok();
    }
    user.get(&format!("/api/auth/forward?require=member&space={space}"))
        .await
        .is(200);
    // Whoever gets the old address next must not inherit them.
    let members = admin
        .get(&format!("/api/admin/spaces/{space}/members"))
        .await
        .ok();
    assert_eq!(
        (members.as_array().unwrap().len(), &members[0]["email"]),
        (1, &json!(moved))
    );
}

async fn a_single_sign_on_user_with_a_members_address_is_no_member() {
    let stack = shared().await;
    let (admin, user) = (stack.admin().await, stack.user().await);
    let space = space_with(&admin, &user.email).await;
    // An identity provider can assert any address.
    stack
        .sql(&format!(
            "update auth.users set is_sso_user = true where id = '{}'",
            user.id
        ))
        .await;
    let Gateway { server, .. } =
        &gateway(&[("/s/{space}", "require = 'member'"), ("/app", "")]).await;
    user.at(server)
        .get(&format!("/s/{space}"))
        .await
        .fails(403, "forbidden");
    let seen = user.at(server).get("/app").await.ok();
    assert_eq!(
        policy_sees(stack, &seen, &format!("postern.is_member('{space}')")).await,
        "f"
    );

    admin
        .delete(&format!("/api/admin/users/{}", user.id))
        .await
        .ok();
    admin
        .get(&format!("/api/admin/spaces/{space}/members"))
        .await
        .shows(&user.email);
}
