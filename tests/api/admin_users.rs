//! What an administrator does to a user's ways in.

use crate::support::*;

tests![
    an_unknown_field_is_refused_and_users_can_be_counted_and_filtered,
    users_are_created_confirmed_and_given_a_new_address if REAL_AUTH,
    a_new_address_needs_recent_proof_and_gives_a_squatter_nothing if REAL_AUTH,
    an_administrator_cannot_remove_their_own_factor_or_move_an_sso_user,
    a_search_finds_the_same_whether_its_words_are_rare_or_common,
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

async fn an_administrator_cannot_remove_their_own_factor_or_move_an_sso_user() {
    let stack = shared().await;
    let (admin, user) = (stack.admin().await, stack.user().await);
    let factor = format!(
        "/api/admin/users/{}/factors/{}",
        admin.id,
        uuid::Uuid::new_v4()
    );
    admin.delete(&factor).await.fails(409, "conflict");
    stack
        .sql(&format!(
            "update auth.users set is_sso_user = true where id = '{}'",
            user.id
        ))
        .await;
    let address = format!("/api/admin/users/{}/email", user.id);
    admin
        .json("PUT", &address, json!({ "email": new_email() }))
        .await
        .fails(409, "conflict");
}

async fn a_search_finds_the_same_whether_its_words_are_rare_or_common() {
    let stack = Stack::start(&[], &[]).await;
    let admin = stack.admin().await;
    stack.sql("insert into auth.users (id, email)
               select gen_random_uuid(), (array['ann.', 'bob.'])[n % 2 + 1] || 'n' || n || 'x@' || (array['red', 'blue'])[n % 2 + 1] || '.test'
               from generate_series(1, 90) n").await;
    for (search, expected) in [
        ("an red", 45),
        ("ann blue", 0),
        ("n12x@re", 1),
        ("n12x@bl", 0),
        ("n12x n13x", 0),
        ("blu n1", 6),
    ] {
        let page = admin
            .get(&format!("/api/admin/users?limit=100&q={search}"))
            .await
            .ok();
        assert_eq!(
            page["users"].as_array().unwrap().len(),
            expected,
            "{search}"
        );
    }
}
