//! Administration.

use crate::support::*;

tests![
    setup_makes_one_administrator_who_cannot_then_be_removed,
    admin_grant_needs_a_confirmed_user,
    users_are_searched_and_paged,
    roles_take_effect_at_once_in_sessions_and_policies,
    deactivation_is_immediate_and_reversible,
    an_administrator_edits_resets_signs_out_and_deletes,
    invitations_follow_what_auth_offers,
    a_jwt_holds_no_role_before_its_session_is_full_or_after_it_has_ended,
    a_reactivation_that_auth_refuses_changes_nothing if REAL_AUTH,
];

fn path_of(user: &User) -> String {
    format!("/api/admin/users/{}", user.id)
}

async fn setup_makes_one_administrator_who_cannot_then_be_removed() {
    let stack = Stack::start(&[], &[]).await;
    let (code, replica, taken) = (
        stack.process.printed("setup code ").await,
        stack.replica(&[]).await,
        stack.user().await,
    );
    let setup = async |browser: &Browser, code: &str, email: &str, password: &str| {
        browser
            .post(
                "/api/auth/setup",
                json!({ "code": code, "email": email, "password": password }),
            )
            .await
    };
    let browser = stack.browser();
    assert!(
        !browser
            .get("/auth/setup")
            .await
            .is(200)
            .text
            .contains(&code)
    );
    setup(&browser, "0000-0000-0000-0000-0000", &new_email(), PASSWORD)
        .await
        .fails(403, "forbidden");
    setup(&browser, &code, &new_email(), "Eleven-ch-1")
        .await
        .blames("password");
    setup(&browser, &code, &taken.email, PASSWORD)
        .await
        .fails(409, "email_taken");

    // Setup stays open when Auth will send no mail.
    let auth = stack.auth_proxy().await;
    let keyless = stack
        .replica(&[
            ("SUPABASE__AUTH_URL", &auth.url),
            ("SUPABASE__SECRET_KEY", ""),
        ])
        .await;
    auth.inject(
        "/signup",
        Fault::Reply(400, json!({ "error_code": "email_address_not_authorized" })),
    );
    setup(&keyless.browser(), &code, &new_email(), PASSWORD)
        .await
        .is(503)
        .shows("Mail cannot be sent");

    let racers: Vec<_> = (0..8)
        .map(|index| {
            (
                if index % 2 == 0 {
                    stack.browser()
                } else {
                    replica.browser()
                },
                new_email(),
            )
        })
        .collect();
    let typed = code.to_uppercase();
    let replies = join_all(
        racers
            .iter()
            .map(|(browser, email)| setup(browser, &typed, email, PASSWORD)),
    )
    .await;
    assert_eq!(
        replies.iter().filter(|reply| reply.status == 404).count(),
        7
    );
    let (first, email) = &racers[replies
        .iter()
        .position(|reply| reply.status == 200)
        .unwrap()];
    assert_eq!(first.is_signed_in().await, real_auth().is_some());
    if real_auth().is_none() {
        stack.mail(email).await.confirm(first).await.ok();
    }
    let me = first.session().await["user"].clone();
    assert_eq!(me["roles"], json!(["admin"]));

    let own = format!("/api/admin/users/{}", me["id"].as_str().unwrap());
    for reply in [
        first.delete(&format!("{own}/roles/admin")).await,
        first
            .patch(&own, json!({ "roles": [], "first_name": "Changed" }))
            .await,
        first.patch(&own, json!({ "active": false })).await,
        first.delete(&own).await,
        first
            .json(
                "DELETE",
                "/api/user",
                json!({ "current_password": PASSWORD }),
            )
            .await,
    ] {
        reply.fails(409, "last_administrator");
    }
    assert!(first.get(&own).await.ok()["first_name"].is_null());

    // Two administrators who step down at the same moment leave one.
    let second = stack.admin().await;
    let ban = |until: &str| {
        format!(
            "update auth.users set banned_until = {until} where id = '{}'",
            second.id
        )
    };
    stack.sql(&ban("now() + interval '1 day'")).await;
    first
        .delete(&format!("{own}/roles/admin"))
        .await
        .fails(409, "last_administrator");
    stack.sql(&ban("null")).await;
    let paths = [
        format!("{own}/roles/admin"),
        format!("{}/roles/admin", path_of(&second)),
    ];
    let (one, other) = tokio::join!(first.delete(&paths[0]), second.delete(&paths[1]));
    assert_eq!(one.status + other.status, 200 + 409);

    stack.sql("update postern.accounts set roles = '{}'").await;
    let later = stack.replica(&[]).await;
    later.browser().get("/auth/setup").await.is(404);
    setup(&browser, &code, &new_email(), PASSWORD)
        .await
        .fails(404, "not_found");
    assert!(!later.process.output().contains("setup code"));
}

async fn admin_grant_needs_a_confirmed_user() {
    let (stack, email) = (shared().await, new_email());
    let grant = async || {
        Process::run(
            postern(stack.folder.path(), &["admin", "grant", &email])
                .env("DATABASE_URL", stack.setting("database.url")),
        )
        .await
    };
    assert!(matches!(grant().await, (1, output) if output.contains("register it first")));
    stack
        .browser()
        .post(
            "/api/auth/register",
            json!({ "email": email, "password": PASSWORD }),
        )
        .await
        .ok();
    assert!(matches!(grant().await, (1, output) if output.contains("not confirmed")));
}

async fn users_are_searched_and_paged() {
    let (stack, domain) = (shared().await, unique());
    let admin = stack.admin().await;
    // All made at one instant, so that paging cannot lean on time alone.
    stack.sql(&format!("insert into auth.users (id, email) select gen_random_uuid(), 'guest' || n || '@{domain}.example.com' from generate_series(1, 7) n")).await;
    let (mut emails, mut after) = (std::collections::BTreeSet::new(), String::new());
    for expected in [3, 3, 1] {
        let page = admin
            .get(&format!(
                "/api/admin/users?q={}&limit=3&after={after}",
                domain.to_uppercase()
            ))
            .await
            .ok();
        assert_eq!(
            (
                page["users"].as_array().unwrap().len(),
                page["next"].is_null()
            ),
            (expected, expected == 1)
        );
        emails.extend(
            page["users"]
                .as_array()
                .unwrap()
                .iter()
                .map(|user| user["email"].to_string()),
        );
        after = page["next"].as_str().unwrap_or_default().to_owned();
    }
    assert_eq!(emails.len(), 7);

    stack
        .sql(&format!("insert into auth.users (id, email) values (gen_random_uuid(), 'guest31@{domain}.example.com')"))
        .await;
    admin
        .patch(
            "/api/user/profile",
            json!({ "last_name": format!("Émond{domain}") }),
        )
        .await
        .ok();
    for (search, expected) in [
        (format!("guest3@{domain}.example.com"), 1),
        // A whole address finds its owner alone, and not guest31 too. Part of one finds both.
        (format!("%20Guest3@{domain}.example.com"), 1),
        (format!("guest3@{domain}.example.co"), 2),
        (format!("émond{}", &domain[..8]), 1),
        (admin.username.clone(), 1),
        (format!("{domain}' | !a:* \\ %25%00"), 0),
    ] {
        assert_eq!(
            admin
                .get(&format!("/api/admin/users?q={search}"))
                .await
                .ok()["users"]
                .as_array()
                .unwrap()
                .len(),
            expected,
            "{search}"
        );
    }
    for (query, field) in [
        ("limit=0", "limit"),
        ("limit=many", "limit"),
        ("after=x", "after"),
    ] {
        admin
            .get(&format!("/api/admin/users?{query}"))
            .await
            .blames(field);
    }
}

async fn roles_take_effect_at_once_in_sessions_and_policies() {
    let stack = shared().await;
    let (admin, user) = (stack.admin().await, stack.user().await);
    let write_article = async || {
        user.post("/rest/v1/craft_guide_articles", json!({ "title": "Mine" }))
            .await
            .status
    };
    for role in ["Pro", "admin", "pro"] {
        admin
            .json(
                "PUT",
                &format!("{}/roles/{role}", path_of(&user)),
                json!({}),
            )
            .await
            .ok();
    }
    assert_eq!(
        (
            user.session().await["user"]["roles"].clone(),
            write_article().await
        ),
        (json!(["admin", "pro"]), 201)
    );
    admin
        .delete(&format!("{}/roles/admin", path_of(&user)))
        .await
        .ok();
    assert_eq!(
        (
            user.get("/api/admin/users").await.status,
            write_article().await
        ),
        (403, 403)
    );
    admin
        .patch(&path_of(&user), json!({ "roles": ["a,b"] }))
        .await
        .blames("roles");

    let events = admin
        .get(&format!(
            "/api/admin/events?user_id={}&kind=role_granted",
            user.id
        ))
        .await
        .ok();
    assert_eq!(
        [
            &events[0]["detail"]["role"],
            &events[0]["actor_id"],
            &events[0]["address"]
        ],
        ["admin", &admin.id, "127.0.0.1"]
    );
    assert!(events[2].is_null() && user.get("/api/user/events").await.ok()[0]["address"].is_null());
}

async fn deactivation_is_immediate_and_reversible() {
    let stack = shared().await;
    let (admin, user) = (stack.admin().await, stack.user().await);
    let script = stack.browser().bearer(
        &user
            .post("/api/user/tokens", json!({ "name": "ci" }))
            .await
            .ok()["token"],
    );
    script.get("/rest/v1/decks").await.ok();
    let mail = stack.ask_for("magic-link", &user.email).await;

    assert_eq!(
        admin
            .patch(&path_of(&user), json!({ "active": false }))
            .await
            .ok()["active"],
        false
    );
    assert!(!user.copy().is_signed_in().await);
    script.get("/rest/v1/decks").await.is(401);
    let browser = stack.browser();
    for reply in [
        browser.login(&user.email, PASSWORD).await,
        mail.confirm(&browser).await,
        browser.oauth(&user.email, "").await,
    ] {
        assert!(
            reply.status != 200 && !browser.is_signed_in().await,
            "{reply:?}"
        );
    }
    let at_auth = stack
        .auth()
        .post(
            "/token?grant_type=password",
            json!({ "email": user.email, "password": PASSWORD }),
        )
        .await;
    assert_eq!(
        at_auth.status == 400,
        real_auth().is_some(),
        "the real server bans the user too"
    );

    admin
        .patch(&path_of(&user), json!({ "active": true }))
        .await
        .ok();
    assert!(user.device(stack).await.is_signed_in().await && !user.is_signed_in().await);
    script.get("/rest/v1/decks").await.ok();
}

async fn an_administrator_edits_resets_signs_out_and_deletes() {
    let stack = shared().await;
    let (admin, user) = (stack.admin().await, stack.user().await);
    let path = path_of(&user);
    admin
        .patch(
            &path,
            json!({ "username": admin.username, "roles": ["pro"] }),
        )
        .await
        .fails(409, "username_taken");
    admin
        .patch(&path, json!({ "is_active": false }))
        .await
        .blames("is_active");
    user.patch("/api/user/profile", json!({ "email": new_email() }))
        .await
        .blames("email");
    let edited = admin
        .patch(&path, json!({ "first_name": "Ada" }))
        .await
        .ok();
    assert!(
        edited == user.get("/api/user/profile").await.ok()
            && edited["first_name"] == "Ada"
            && edited["roles"] == json!([])
    );

    admin.delete(&format!("{path}/sessions")).await.ok();
    assert!(!user.is_signed_in().await);
    admin
        .post(&format!("{path}/reset-password"), json!({}))
        .await
        .ok();
    stack
        .mail(&user.email)
        .await
        .reset(&user, "Battery-staple-2")
        .await
        .ok();
    assert_eq!(
        stack
            .sql(&format!(
                "select kind from postern.events where actor_id = '{}' order by id",
                admin.id
            ))
            .await,
        "profile_edited\nsessions_ended\nreset_requested"
    );

    admin.delete(&path).await.ok();
    assert!(!user.is_signed_in().await);
    admin.get(&path).await.fails(404, "not_found");
    admin
        .get("/api/admin/events?kind=account_deleted")
        .await
        .shows(&user.id);
}

async fn invitations_follow_what_auth_offers() {
    let (stack, email) = (shared().await, new_email());
    let admin = stack.admin().await;
    assert_eq!(
        admin
            .get("/auth/admin")
            .await
            .is(200)
            .text
            .contains("Send invitation"),
        real_auth().is_some()
    );
    let invited = admin
        .post("/api/admin/users", json!({ "email": email }))
        .await;
    if real_auth().is_none() {
        invited.fails(501, "not_supported");
        return;
    }
    let guest = stack.browser();
    assert_eq!(
        stack.mail(&email).await.confirm(&guest).await.ok()["session"]["state"],
        "awaiting_password"
    );
    assert_eq!(
        guest
            .post(
                "/api/auth/reset-password",
                json!({ "new_password": PASSWORD })
            )
            .await
            .ok()["user"]["id"],
        invited.ok()["id"]
    );
    admin
        .post("/api/admin/users", json!({ "email": email }))
        .await
        .fails(409, "email_taken");
}

/// Sent straight to PostgREST, which on hosted Supabase anyone can reach.
async fn a_jwt_holds_no_role_before_its_session_is_full_or_after_it_has_ended() {
    let stack = shared().await;
    let (admin, postgrest) = (
        stack.admin().await,
        Browser::new(&stack.setting("supabase.rest_url")),
    );
    let write = async |jwt: &Value| {
        postgrest
            .bearer(jwt)
            .post("/craft_guide_articles", json!({ "title": "Direct" }))
            .await
            .status
    };
    let link = json!({ "token_hash": stack.ask_for("forgot-password", &admin.email).await.token(), "type": "recovery", "transport": "bearer" });
    let limited =
        stack.browser().post("/api/auth/confirm", link).await.ok()["session"]["access_token"]
            .clone();
    for (jwt, status) in [
        (limited, 403),
        (admin.tokens(stack).await["access_token"].clone(), 201),
    ] {
        assert_eq!(write(&jwt).await, status);
        stack.browser().bearer(&jwt).logout().await.ok();
        assert_eq!(write(&jwt).await, 403);
    }
}

async fn a_reactivation_that_auth_refuses_changes_nothing() {
    let stack = shared().await;
    let (admin, user, auth) = (
        stack.admin().await,
        stack.user().await,
        stack.auth_proxy().await,
    );
    let server = stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await;
    let before = admin
        .at(&server)
        .patch(&path_of(&user), json!({ "active": false }))
        .await
        .ok();
    auth.inject("/admin/users", Fault::Reply(500, json!({})));
    admin
        .at(&server)
        .patch(&path_of(&user), json!({ "active": true, "roles": ["pro"] }))
        .await
        .is(503);
    assert_eq!(admin.get(&path_of(&user)).await.ok(), before);
    assert_eq!(
        stack
            .sql(&format!(
                "select kind from postern.events where actor_id = '{}'",
                admin.id
            ))
            .await,
        "deactivated"
    );
}
