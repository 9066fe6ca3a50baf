//! What an administrator does to a user's ways in.

use crate::support::*;

tests![
    an_unknown_field_is_refused_and_users_can_be_counted_and_filtered,
    users_are_created_confirmed_and_given_a_new_address if REAL_AUTH,
    a_new_address_needs_recent_proof_and_gives_a_squatter_nothing if REAL_AUTH,
];

const USERS: &str = "/api/admin/users";

async fn an_unknown_field_is_refused_and_users_can_be_counted_and_filtered() {
    let stack = Stack::start(&[], &[]).await;
    let admin = stack.admin().await;
    let misspelt = json!({ "email": new_email(), "pasword": PASSWORD });
    admin
        .post(USERS, misspelt)
        .await
        .fails(400, "invalid_input");

    let before = admin.get("/api/admin/users/counts").await.ok();
    let user = stack.user().await;
    admin
        .patch(&format!("{USERS}/{}", user.id), json!({ "active": false }))
        .await
        .ok();
    let after = admin.get("/api/admin/users/counts").await.ok();
    for (count, rise) in [
        ("all", 1),
        ("deactivated", 1),
        ("administrators", 0),
        ("unconfirmed", 0),
    ] {
        assert_eq!(
            after[count],
            before[count].as_u64().unwrap() + rise,
            "{count}"
        );
    }
    let found = admin.get(&format!("{USERS}?filter=deactivated")).await.ok();
    assert_eq!(found["users"].as_array().unwrap().len(), 1);
    assert_eq!(found["users"][0]["id"], user.id);
    admin
        .get(&format!("{USERS}?filter=rich"))
        .await
        .blames("filter");

    let acts = admin
        .get(&format!("/api/admin/events?actor_id={}", admin.id))
        .await
        .ok();
    assert_eq!(
        (&acts[0]["user_id"], &acts[0]["actor_email"]),
        (&json!(user.id), &json!(admin.email))
    );
}

async fn users_are_created_confirmed_and_given_a_new_address() {
    let stack = shared().await;
    let (admin, first, second) = (stack.admin().await, new_email(), new_email());
    admin
        .post(USERS, json!({ "email": first, "password": "weak" }))
        .await
        .blames("password");
    let made = admin
        .post(USERS, json!({ "email": first, "password": PASSWORD }))
        .await
        .ok();
    stack.browser().login(&first, PASSWORD).await.ok();

    let address = format!("{USERS}/{}/email", made["id"].as_str().unwrap());
    admin
        .json("PUT", &address, json!({ "email": admin.email }))
        .await
        .fails(409, "email_taken");
    admin
        .json("PUT", &address, json!({ "email": second }))
        .await
        .ok();
    stack.browser().login(&second, PASSWORD).await.ok();
    stack.browser().login(&first, PASSWORD).await.is(401);

    let imported = stack.import(&first, "email_confirmed_at = null").await;
    stack
        .browser()
        .login(&first, PASSWORD)
        .await
        .fails(403, "email_not_confirmed");
    admin
        .post(&format!("{USERS}/{imported}/confirm"), json!({}))
        .await
        .ok();
    stack.browser().login(&first, PASSWORD).await.ok();
}

async fn a_new_address_needs_recent_proof_and_gives_a_squatter_nothing() {
    let stack = shared().await;
    let (admin, space, member, own) = (stack.admin().await, unique(), new_email(), new_email());
    let members = format!("/api/admin/spaces/{space}/members");
    admin
        .post("/api/admin/spaces", json!({ "slug": space, "name": "Lab" }))
        .await
        .ok();
    admin.post(&members, json!({ "email": member })).await.ok();
    let squatter = stack.import(&member, "email_confirmed_at = null").await;
    admin
        .json(
            "PUT",
            &format!("{USERS}/{squatter}/email"),
            json!({ "email": own }),
        )
        .await
        .ok();
    assert!(!admin.get(&members).await.shows(&member).text.contains(&own));
    stack.browser().login(&own, PASSWORD).await.is(401);

    let age = "update postern.sessions set created_at = now() - interval '1 hour'";
    stack
        .sql(&format!("{age} where user_id = '{}'", admin.id))
        .await;
    let server = stack.replica(&[]).await;
    let (old, body) = (admin.at(&server), json!({ "email": new_email() }));
    let reply = old
        .json("PUT", &format!("{USERS}/{squatter}/email"), body)
        .await;
    reply.fails(403, "recent_sign_in_required");
}
