//! How long sessions last, and how they end.

use crate::support::*;

tests![
    logout_ends_this_session_and_no_other,
    logout_works_when_auth_has_forgotten_the_session_or_is_down,
    logout_scopes_reach_other_devices,
    an_ending_through_postern_reaches_every_replica,
    polling_alone_carries_a_logout,
    an_ending_in_supabase_is_noticed_at_the_recheck,
    a_stolen_older_cookie_ends_the_session,
    a_stolen_older_refresh_token_ends_a_bearer_session,
    keys_rotate_without_signing_anyone_out,
    a_warm_request_needs_neither_postgres_nor_auth,
    activity_slides_the_expiry_without_a_write_per_request,
    an_absolute_limit_ends_even_an_active_session,
    expired_rows_and_old_events_are_swept,
];

async fn logout_ends_this_session_and_no_other() {
    let stack = shared().await;
    let user = stack.user().await;
    let (phone, copy) = (user.device(stack).await, user.copy());
    let reply = user.logout().await;
    assert!(
        reply.ok()["message"].is_string()
            && reply
                .set_cookies()
                .iter()
                .filter(|cookie| cookie.contains("Max-Age=0"))
                .count()
                == 2
    );
    assert!(!copy.is_signed_in().await && phone.refresh().await.status == 200);
    assert_eq!(
        stack
            .sql(&format!(
                "select count(*) from auth.sessions where user_id = '{}'",
                user.id
            ))
            .await,
        "1"
    );
    user.logout().await.ok();
    phone.get("/api/auth/logout").await.is(405);
    phone.get("/auth/logout").await.is(200);
    phone
        .post("/api/auth/logout", json!({ "scope": "everything" }))
        .await
        .blames("scope");
    assert!(phone.is_signed_in().await);
}

async fn logout_works_when_auth_has_forgotten_the_session_or_is_down() {
    let (stack, user, auth, server) = crate::refresh::aged(-1).await;
    let (phone, copy) = (user.device(stack).await, user.copy());
    auth.inject("/", Fault::Reply(503, json!({})));
    user.at(&server).logout().await.ok();
    assert!(
        !user.cookies().contains_key("access_token")
            && !copy.at(&server).is_signed_in().await
            && phone.is_signed_in().await
    );

    let copy = phone.copy();
    stack
        .sql(&format!(
            "delete from auth.sessions where user_id = '{}'",
            user.id
        ))
        .await;
    phone.logout().await.ok();
    assert!(phone.cookies().keys().eq(["postern_known"]) && !copy.is_signed_in().await);
}

async fn logout_scopes_reach_other_devices() {
    let stack = shared().await;
    let (user, bystander) = (stack.user().await, stack.user().await);
    let phone = user.device(stack).await;
    user.post("/api/auth/logout", json!({ "scope": "others" }))
        .await
        .ok();
    assert!(!phone.is_signed_in().await && user.refresh().await.status == 200);

    let tablet = user.device(stack).await;
    user.post("/api/auth/logout", json!({ "scope": "global" }))
        .await
        .ok();
    assert!(
        !tablet.is_signed_in().await
            && !user.is_signed_in().await
            && bystander.is_signed_in().await
    );
}

/// The replica's cache would be good for an hour, so only the change feed can tell it.
pub async fn assert_endings_reach(other: &Server) {
    let stack = shared().await;
    let admin = stack.admin().await;
    for ending in ["logout", "deactivation", "deletion"] {
        let user = stack.user().await;
        let callers = [
            user.copy().at(other),
            other
                .browser()
                .bearer(&user.tokens(stack).await["access_token"]),
        ];
        for caller in &callers {
            caller.get("/rest/v1/decks").await.ok();
        }
        let path = format!("/api/admin/users/{}", user.id);
        match ending {
            "logout" => user
                .post("/api/auth/logout", json!({ "scope": "global" }))
                .await
                .ok(),
            "deactivation" => admin.patch(&path, json!({ "active": false })).await.ok(),
            _ => admin.delete(&path).await.ok(),
        };
        for caller in &callers {
            eventually(ending, async || {
                caller.get("/api/auth/forward").await.status == 401
            })
            .await;
        }
    }
}

async fn an_ending_through_postern_reaches_every_replica() {
    assert_endings_reach(
        &shared()
            .await
            .replica(&[("SESSION__RECHECK_SECONDS", "3600")])
            .await,
    )
    .await;
}

async fn polling_alone_carries_a_logout() {
    assert_endings_reach(
        &shared()
            .await
            .replica(&[
                ("SESSION__RECHECK_SECONDS", "3600"),
                ("DATABASE__LISTEN", "false"),
            ])
            .await,
    )
    .await;
}

async fn an_ending_in_supabase_is_noticed_at_the_recheck() {
    let stack = shared().await;
    let server = stack.replica(&[("SESSION__RECHECK_SECONDS", "2")]).await;
    let endings = [
        "delete from auth.sessions where user_id =",
        "update auth.users set banned_until = now() + interval '1 day' where id =",
        "update auth.users set deleted_at = now() where id =",
        "delete from auth.users where id =",
    ];
    join_all(
        endings
            .into_iter()
            .enumerate()
            .map(async |(index, ending)| {
                let user = stack.user().await;
                let callers = [
                    user.at(&server),
                    server
                        .browser()
                        .bearer(&user.tokens(stack).await["access_token"]),
                ];
                assert!(callers[0].is_signed_in().await && callers[1].is_signed_in().await);
                stack.sql(&format!("{ending} '{}'", user.id)).await;
                // Busy sessions are rechecked in the background, idle ones by their next request.
                for _ in 0..11 {
                    pause(0.2).await;
                    if index % 2 == 0 {
                        callers[0].session().await;
                    }
                }
                for caller in callers {
                    caller.get("/api/auth/forward").await.is(401);
                }
            }),
    )
    .await;
}

async fn a_stolen_older_cookie_ends_the_session() {
    let stack = shared().await;
    let window = [("SESSION__REUSE_WINDOW_SECONDS", "6")];
    let (user, first, second) = (
        stack.user().await,
        stack.replica(&window).await,
        stack.replica(&window).await,
    );
    let (stolen, phone) = (user.copy(), user.device(stack).await);
    user.at(&first).refresh().await.ok();
    assert!(user.at(&first).is_signed_in().await);
    assert!(
        stolen.copy().at(&second).is_signed_in().await,
        "a straggler is no thief"
    );

    pause(6.2).await;
    // An upload may have been that long on its way. It is refused, and ends nothing.
    stolen
        .copy()
        .at(&second)
        .post("/rest/v1/tags", json!({ "name": "x".repeat(200_000) }))
        .await
        .fails(409, "conflict");
    let uploader = stolen.copy().at(&second);
    let chunks =
        reqwest::Body::wrap_stream(futures_util::stream::iter([std::io::Result::Ok("{}")]));
    uploader
        .send(uploader.request("POST", "/rest/v1/tags").body(chunks))
        .await
        .fails(409, "conflict");
    // Further refreshes must not restart the old cookie's clock.
    user.at(&first).refresh().await.ok();
    assert!(user.at(&first).is_signed_in().await);
    assert!(!stolen.at(&second).is_signed_in().await);
    eventually("the owner's copy ends too", async || {
        !user.at(&first).is_signed_in().await
    })
    .await;
    assert!(
        phone.is_signed_in().await && stack.events(&user).await.contains(&"stolen_cookie".into())
    );
}

async fn a_stolen_older_refresh_token_ends_a_bearer_session() {
    let stack = shared().await;
    let server = stack
        .replica(&[("SESSION__REUSE_WINDOW_SECONDS", "1")])
        .await;
    let refresh = async |tokens: &Value| {
        server
            .browser()
            .post(
                "/api/auth/refresh",
                json!({ "refresh_token": tokens["refresh_token"] }),
            )
            .await
    };
    let first = stack.user().await.tokens(stack).await;
    let second = refresh(&first).await.ok()["session"].clone();
    let third = refresh(&second).await.ok()["session"].clone();
    pause(1.2).await;
    refresh(&first).await.fails(401, "invalid_token");
    refresh(&third).await.fails(401, "invalid_token");
}

async fn keys_rotate_without_signing_anyone_out() {
    let stack = shared().await;
    let (code, new_key) = Process::run(&mut postern(stack.folder.path(), &["keygen"])).await;
    assert_eq!(code, 0);
    let user = stack.user().await;
    let both = stack
        .replica(&[(
            "SESSION__KEYS",
            &format!("{}, {}", new_key.trim(), stack.setting("session.keys")),
        )])
        .await;
    let new_only = stack.replica(&[("SESSION__KEYS", &new_key)]).await;

    // A replica that lacks a key leaves the cookies for one that has it.
    assert!(
        user.at(&new_only)
            .get("/api/user/profile")
            .await
            .is(401)
            .set_cookies()
            .is_empty()
    );
    assert_eq!(
        user.at(&both)
            .get("/api/user/profile")
            .await
            .is(200)
            .set_cookies()
            .len(),
        2
    );
    user.at(&new_only).refresh().await.ok();
    user.at(&new_only).get("/api/user/preferences").await.ok();
}

async fn a_warm_request_needs_neither_postgres_nor_auth() {
    let stack = shared().await;
    let (user, auth, metrics) = (
        stack.user().await,
        stack.auth_proxy().await,
        format!("127.0.0.1:{}", free_port()),
    );
    let server = stack
        .replica(&[
            ("SUPABASE__AUTH_URL", &auth.url),
            ("METRICS__LISTEN", &metrics),
        ])
        .await;
    for _ in 0..50 {
        assert!(
            user.at(&server)
                .get("/rest/v1/user_preferences")
                .await
                .shows(&user.id)
                .set_cookies()
                .is_empty()
        );
    }
    assert!(auth.seen("/").is_empty());
    server
        .browser()
        .get(&format!("http://{metrics}/metrics"))
        .await
        .shows("postern_session_cache_total{result=\"miss\"} 1\n");
}

async fn activity_slides_the_expiry_without_a_write_per_request() {
    let stack = shared().await;
    let (user, server) = (
        stack.user().await,
        stack.replica(&[("SESSION__IDLE_SECONDS", "8")]).await,
    );
    let row = format!(
        "select xmin from postern.sessions where user_id = '{}' order by created_at limit 1",
        user.id
    );
    let before = stack.sql(&row).await;
    for _ in 0..30 {
        user.session().await;
    }
    assert_eq!(stack.sql(&row).await, before);

    let (idle, active) = (user.device(&server).await, user.device(&server).await);
    let mut renewals = 0;
    for _ in 0..50 {
        pause(0.2).await;
        renewals += active
            .get("/api/auth/forward")
            .await
            .is(200)
            .set_cookies()
            .len()
            / 2;
    }
    assert!(renewals >= 2, "the cookies' own expiry must slide too");
    assert!(!idle.is_signed_in().await);
}

async fn an_absolute_limit_ends_even_an_active_session() {
    let stack = shared().await;
    let server = stack.replica(&[("SESSION__ABSOLUTE_SECONDS", "6")]).await;
    let browser = stack.user().await.device(&server).await;
    assert!(browser.is_signed_in().await);
    eventually("the session ends", async || !browser.is_signed_in().await).await;
}

async fn expired_rows_and_old_events_are_swept() {
    let stack = shared().await;
    let user = stack.user().await;
    user.device(stack).await;
    let theirs = format!("user_id = '{}'", user.id);
    stack.sql(&format!(
        "update postern.sessions set expires_at = now() where id = (select id from postern.sessions where {theirs} limit 1);
         insert into postern.events (kind, user_id, at) values ('kept', '{0}', now() - interval '20 days'), ('old', '{0}', now() - interval '40 days')",
        user.id
    ))
    .await;
    let _server = stack.replica(&[("EVENTS__RETENTION_DAYS", "30")]).await;
    let left = format!(
        "select (select count(*) from postern.sessions where {theirs}), string_agg(kind, ',') from postern.events where {theirs} and kind in ('kept', 'old')"
    );
    eventually("the sweep", async || stack.sql(&left).await == "1|kept").await;
    assert_eq!(
        stack
            .sql(&format!(
                "select count(*) from auth.sessions where {theirs}"
            ))
            .await,
        "1"
    );
}
