//! Data under Row Level Security, through `/rest/v1`: an owner, a stranger and an anonymous caller.

use crate::support::*;

tests![
    private_tables_are_their_owners_alone,
    public_decks_are_readable_by_anyone_and_writable_by_their_owner,
    everyone_reads_the_catalogue_and_only_admins_write_articles,
    preferences_are_the_owners_to_read_and_update,
    preferences_routes_validate_and_repair,
    the_profile_is_read_and_patched,
    no_api_role_can_read_posterns_schema,
    postgrests_features_and_errors_pass_through,
    the_secret_key_never_reaches_the_data_path,
];

/// The rows that a request read or changed. Refusals count as none.
async fn reached(browser: &Browser, method: &str, path: &str, body: Option<Value>) -> Vec<Value> {
    let request = browser
        .request(method, &format!("/rest/v1/{path}"))
        .header("prefer", "return=representation");
    let reply = browser
        .send(if let Some(body) = body {
            request.json(&body)
        } else {
            request
        })
        .await;
    if matches!(reply.status, 401 | 403) {
        assert_eq!(reply.json()["code"], "42501");
        return Vec::new();
    }
    reply
        .json()
        .as_array()
        .unwrap_or_else(|| panic!("{reply:?}"))
        .clone()
}

async fn private_tables_are_their_owners_alone() {
    let stack = shared().await;
    let (owner, stranger, anonymous) = (stack.user().await, stack.user().await, stack.browser());
    let print = stack.sql("select id from card_prints limit 1").await;
    for (table, row, change) in [
        (
            "collection_entries",
            json!({ "card_print_id": print }),
            json!({ "quantity": 4 }),
        ),
        (
            "tags",
            json!({ "name": "foil" }),
            json!({ "name": "trade" }),
        ),
        (
            "decks",
            json!({ "name": "Secret" }),
            json!({ "name": "Renamed" }),
        ),
    ] {
        let mut in_owners_name = row.clone();
        in_owners_name["user_id"] = json!(owner.id);
        for other in [&stranger.browser, &anonymous] {
            assert!(
                reached(other, "POST", table, Some(in_owners_name.clone()))
                    .await
                    .is_empty(),
                "{table}"
            );
        }
        let made = reached(&owner, "POST", table, Some(row)).await.remove(0);
        assert_eq!(made["user_id"], owner.id);
        let one = format!("{table}?id=eq.{}", made["id"].as_str().unwrap());
        assert!(
            reached(
                &owner,
                "PATCH",
                &one,
                Some(json!({ "user_id": stranger.id }))
            )
            .await
            .is_empty(),
            "{table} was handed over"
        );
        for (browser, expected) in [(&stranger.browser, 0), (&anonymous, 0), (&owner.browser, 1)] {
            for (method, body) in [
                ("GET", None),
                ("PATCH", Some(change.clone())),
                ("DELETE", None),
            ] {
                assert_eq!(
                    reached(browser, method, &one, body).await.len(),
                    expected,
                    "{method} {table}"
                );
            }
        }
    }
}

async fn public_decks_are_readable_by_anyone_and_writable_by_their_owner() {
    let stack = shared().await;
    let (owner, stranger) = (stack.user().await, stack.user().await);
    let deck = reached(
        &owner,
        "POST",
        "decks",
        Some(json!({ "name": "Shared", "is_public": true })),
    )
    .await
    .remove(0);
    let one = format!("decks?id=eq.{}", deck["id"].as_str().unwrap());
    for other in [&stranger.browser, &stack.browser()] {
        assert!(
            reached(other, "PATCH", &one, Some(json!({ "name": "Mine" })))
                .await
                .is_empty()
        );
        assert!(reached(other, "DELETE", &one, None).await.is_empty());
        assert_eq!(
            reached(other, "GET", &one, None).await,
            std::slice::from_ref(&deck)
        );
    }
}

async fn everyone_reads_the_catalogue_and_only_admins_write_articles() {
    let stack = shared().await;
    let (admin, user, anonymous) = (stack.admin().await, stack.user().await, stack.browser());
    let article = reached(
        &admin,
        "POST",
        "craft_guide_articles",
        Some(json!({ "title": "New" })),
    )
    .await
    .remove(0);
    let one = format!(
        "craft_guide_articles?id=eq.{}",
        article["id"].as_str().unwrap()
    );
    // Nothing that a user can edit makes them an administrator.
    stack
        .sql(&format!(
            r#"update auth.users set raw_user_meta_data = '{{"role": "admin", "roles": ["admin"]}}' where id = '{}'"#,
            user.id
        ))
        .await;
    user.patch("/api/user/profile", json!({ "roles": ["admin"] }))
        .await
        .blames("roles");
    user.refresh().await.ok();

    for browser in [&user.browser, &anonymous, &admin.browser] {
        for table in ["cards", "card_prints", "craft_guide_articles"] {
            assert!(!reached(browser, "GET", table, None).await.is_empty());
        }
        assert!(
            reached(browser, "POST", "cards", Some(json!({ "name": unique() })))
                .await
                .is_empty()
        );
        assert!(
            reached(browser, "DELETE", "card_prints?set_code=eq.KEEP", None)
                .await
                .is_empty()
        );
    }
    for (browser, expected) in [(&user.browser, 0), (&anonymous, 0), (&admin.browser, 1)] {
        assert_eq!(
            reached(
                browser,
                "POST",
                "craft_guide_articles",
                Some(json!({ "title": "Mine" }))
            )
            .await
            .len(),
            expected
        );
        assert_eq!(
            reached(browser, "PATCH", &one, Some(json!({ "body": "Edited" })))
                .await
                .len(),
            expected
        );
        assert_eq!(reached(browser, "DELETE", &one, None).await.len(), expected);
    }
}

async fn preferences_are_the_owners_to_read_and_update() {
    let stack = shared().await;
    let (owner, stranger) = (stack.user().await, stack.user().await);
    let one = format!("user_preferences?user_id=eq.{}", owner.id);
    assert_eq!(
        reached(&owner, "GET", "user_preferences", None).await.len(),
        1
    );
    for (browser, expected) in [
        (&stranger.browser, 0),
        (&stack.browser(), 0),
        (&owner.browser, 1),
    ] {
        assert_eq!(reached(browser, "GET", &one, None).await.len(), expected);
        assert_eq!(
            reached(browser, "PATCH", &one, Some(json!({ "theme": "dark" })))
                .await
                .len(),
            expected
        );
        assert!(reached(browser, "DELETE", &one, None).await.is_empty());
    }
}

async fn preferences_routes_validate_and_repair() {
    let stack = shared().await;
    let (user, path) = (stack.user().await, "/api/user/preferences");
    let defaults =
        json!({ "language": "en", "units": "mm", "default_currency": "usd", "theme": "system" });
    assert_eq!(user.get(path).await.ok(), defaults);
    for (field, value) in [
        ("theme", json!("pink")),
        ("language", json!("e")),
        ("units", json!("")),
        ("default_currency", json!(840)),
        ("them", json!("dark")),
        ("user_id", json!("x")),
    ] {
        user.patch(path, json!({ "language": "fr", field: value }))
            .await
            .blames(field);
    }
    assert_eq!(user.patch(path, json!({})).await.ok(), defaults);

    stack
        .sql(&format!(
            "delete from user_preferences where user_id = '{}'",
            user.id
        ))
        .await;
    // The example app lists its choices. Without a list, any well-formed value goes.
    let unlisted = json!({ "default_currency": "zzz" });
    user.patch(path, unlisted).await.blames("default_currency");
    let server = stack
        .replica(&[("PREFERENCES__CHOICES__LANGUAGE", "")])
        .await;
    let changed = user
        .at(&server)
        .patch(
            path,
            json!({ "theme": " Dark", "language": "PT_br", "default_currency": "EUR" }),
        )
        .await
        .ok();
    assert_eq!(
        changed,
        json!({ "language": "pt-BR", "units": "mm", "default_currency": "eur", "theme": "dark" })
    );
    assert_eq!(user.get(path).await.ok(), changed);
    stack.browser().get(path).await.fails(401, "not_signed_in");
}

async fn the_profile_is_read_and_patched() {
    let stack = shared().await;
    let (user, other, path, name) = (
        stack.user().await,
        stack.user().await,
        "/api/user/profile",
        unique(),
    );
    let hostile = "Robert'); drop table decks; -- <b>";
    assert_eq!(
        user.patch(
            path,
            json!({ "first_name": hostile, "last_name": "Émond", "username": name })
        )
        .await
        .ok()["first_name"],
        hostile
    );
    assert_eq!(user.session().await["user"]["username"], name);

    user.patch(
        path,
        json!({ "username": other.username.to_uppercase(), "first_name": "Lost" }),
    )
    .await
    .fails(409, "username_taken");
    user.patch(path, json!({ "username": "no!" }))
        .await
        .blames("username");
    let profile = user
        .patch(
            path,
            json!({ "last_name": null, "username": name.to_uppercase() }),
        )
        .await
        .ok();
    assert_eq!(
        [
            &profile["first_name"],
            &profile["last_name"],
            &profile["email"]
        ],
        [&json!(hostile), &Value::Null, &json!(user.email)]
    );
    other
        .patch(path, json!({ "username": user.username }))
        .await
        .ok();
}

async fn no_api_role_can_read_posterns_schema() {
    let stack = shared().await;
    let roles = "unnest(array['anon', 'authenticated', 'service_role']) role";
    let tables = format!(
        "select count(*) > 30, count(*) filter (where has_table_privilege(role, oid, 'select, insert, update, delete'))
                          from pg_class, {roles} where relnamespace = 'postern'::regnamespace and relkind = 'r'"
    );
    assert_eq!(stack.sql(&tables).await, "t|0");
    let functions = format!(
        "select distinct proname from pg_proc, {roles} where pronamespace = 'postern'::regnamespace and has_function_privilege(role, oid, 'execute') order by 1"
    );
    assert_eq!(
        stack.sql(&functions).await,
        "caller_is_live\nguard\nhas_role\nis_member"
    );
    stack
        .user()
        .await
        .with("accept-profile", "postern")
        .get("/rest/v1/sessions")
        .await
        .is(406);
}

async fn postgrests_features_and_errors_pass_through() {
    let user = shared().await.user().await;
    let placeholder = user
        .with("apikey", "any-placeholder")
        .with("authorization", "Bearer any-placeholder");
    placeholder
        .get("/rest/v1/user_preferences")
        .await
        .shows(&user.id);
    let counted = user
        .with("prefer", "count=exact")
        .with("range", "0-1")
        .get("/rest/v1/cards?select=name,card_prints(rarity)&order=name")
        .await;
    assert_eq!(counted.is(206).header("content-range"), "0-1/12");
    assert_eq!(
        user.with("accept", "text/csv")
            .get("/rest/v1/cards?select=cost&name=eq.Ember%20Fox")
            .await
            .text,
        "cost\n1"
    );
    assert_eq!(
        user.get("/rest/v1/cards?select=nothing")
            .await
            .is(400)
            .json()["code"],
        "42703"
    );
    let many: Vec<_> = (0..3000)
        .map(|_| json!({ "name": format!("{0}{0}", unique()) }))
        .collect();
    user.post("/rest/v1/tags", many.into()).await.is(201);
    user.get("/functions/v1/hello")
        .await
        .shows("Edge Functions")
        .fails(501, "not_supported");
}

async fn the_secret_key_never_reaches_the_data_path() {
    let stack = shared().await;
    let (user, rest) = (
        stack.user().await,
        HttpProxy::start(&stack.setting("supabase.rest_url")).await,
    );
    let keys = [
        ("SUPABASE__PUBLISHABLE_KEY", "sb_publishable_x"),
        ("SUPABASE__SECRET_KEY", "sb_secret_x"),
    ];
    let server = stack
        .replica(&[("SUPABASE__REST_URL", &rest.url), keys[0], keys[1]])
        .await;
    user.at(&server).get("/rest/v1/cards").await.ok();
    user.at(&server).get("/api/user/preferences").await.ok();
    server
        .browser()
        .with("apikey", "sb_secret_x")
        .with("authorization", "Bearer sb_secret_x")
        .get("/rest/v1/cards")
        .await
        .shows("secret (service_role) key")
        .fails(403, "forbidden");
    server.browser().get("/rest/v1/cards").await.ok();
    let seen = rest.seen("/");
    assert!(
        seen.iter()
            .all(|seen| seen.headers["apikey"] == "sb_publishable_x"
                && !seen.headers.contains_key("cookie"))
    );
    assert_eq!(
        seen.iter()
            .map(|seen| seen.headers.contains_key("authorization"))
            .collect::<Vec<_>>(),
        [true, true, false]
    );
}
