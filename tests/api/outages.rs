//! Auth and Postgres failing, and PgBouncer in between.

use std::process::Command;

use crate::refresh::{REFRESH, aged, crowd};
use crate::support::*;

tests![
    while_auth_fails_an_expired_token_gives_503_and_keeps_its_cookies,
    while_auth_fails_a_valid_token_is_used_and_retries_back_off,
    a_hung_auth_server_times_out_and_loses_nothing,
    while_postgres_is_down_known_sessions_last_the_grace_period,
    a_silent_postgres_is_an_outage_too,
    a_replica_that_was_cut_off_catches_up,
    a_logout_during_a_postgres_outage_holds,
    everything_works_behind_pgbouncer_in_transaction_mode if "pgbouncer",
    a_global_logout_that_fails_says_so_and_can_be_tried_again,
];

async fn while_auth_fails_an_expired_token_gives_503_and_keeps_its_cookies() {
    let faults = [
        (409, json!({ "error_code": "conflict" })),
        (429, json!({ "error_code": "over_request_rate_limit" })),
        (500, json!({ "error_code": "session_not_found" })),
        (502, json!("<html>Bad gateway</html>")),
        (401, json!({ "message": "Invalid API key" })),
        (400, json!({ "error_code": "something_new" })),
        (200, json!({ "unexpected": true })),
    ];
    let stack = shared().await;
    let (user, auth) = (stack.user().await, stack.auth_proxy().await);
    let devices = join_all(faults.iter().map(|_| user.device(stack))).await;
    stack.age_tokens(&user, -1).await;
    let server = stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await;
    for (device, (status, body)) in devices.iter().zip(faults) {
        auth.inject(REFRESH, Fault::Reply(status, body));
        for path in ["/api/auth/session", "/rest/v1/decks"] {
            let reply = device.at(&server).get(path).await;
            reply.fails(503, "unavailable");
            assert!(
                reply.set_cookies().is_empty() && !reply.header("retry-after").is_empty(),
                "{status}"
            );
        }
    }
    auth.heal();
    for device in devices {
        eventually("recovery", async || {
            device.at(&server).get("/api/user/preferences").await.status == 200
        })
        .await;
    }
}

async fn while_auth_fails_a_valid_token_is_used_and_retries_back_off() {
    let (stack, user, auth, first) = aged(200).await;
    let second = stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await;
    auth.inject("/", Fault::Reply(500, json!({})));
    let started = std::time::Instant::now();
    for round in 0..60 {
        assert!(
            user.at([&first, &second][round % 2])
                .get("/rest/v1/user_preferences")
                .await
                .shows(&user.id)
                .set_cookies()
                .is_empty()
        );
        pause(0.05).await;
    }
    // Waits of half a second, one, two, four...
    let allowed = 2 + (started.elapsed().as_secs_f64() * 2.0 + 1.0).log2() as usize;
    assert!(
        (2..=allowed).contains(&auth.seen(REFRESH).len()),
        "{} tries",
        auth.seen(REFRESH).len()
    );

    let ready = first.browser().get("/readyz").await.ok();
    assert_eq!(
        [&ready["status"], &ready["auth"], &ready["database"]],
        ["degraded", "down", "ok"]
    );
    // An outage is no wrong password.
    for _ in 0..6 {
        first
            .browser()
            .login(&user.email, PASSWORD)
            .await
            .fails(503, "unavailable");
    }
    first
        .browser()
        .post("/api/auth/forgot-password", json!({ "email": user.email }))
        .await
        .fails(503, "unavailable");
    user.device(stack).await;
}

async fn a_hung_auth_server_times_out_and_loses_nothing() {
    let (stack, user, auth, patient) = aged(200).await;
    auth.inject(REFRESH, Fault::Hold);
    assert!(
        user.at(&patient).is_signed_in().await,
        "a valid token does not wait for Auth"
    );
    drop(patient);

    stack.age_tokens(&user, -1).await;
    let server = stack
        .replica(&[
            ("SUPABASE__AUTH_URL", &auth.url),
            ("SUPABASE__TIMEOUT_SECONDS", "1"),
        ])
        .await;
    assert!(
        user.at(&server)
            .get("/api/auth/session")
            .await
            .is(503)
            .set_cookies()
            .is_empty()
    );
    auth.heal();
    eventually("recovery", async || {
        user.at(&server).get("/api/user/preferences").await.status == 200
    })
    .await;
}

async fn while_postgres_is_down_known_sessions_last_the_grace_period() {
    let stack = shared().await;
    let (known, unknown, postgres) = (
        stack.user().await,
        stack.user().await,
        stack.postgres_proxy().await,
    );
    let server = stack
        .replica(&[
            ("DATABASE__URL", &postgres.url),
            ("SESSION__RECHECK_SECONDS", "1"),
            ("SESSION__OUTAGE_GRACE_SECONDS", "7"),
        ])
        .await;
    // Just refreshed, so that the change feed has just touched it.
    known.at(&server).refresh().await.ok();
    assert!(known.at(&server).is_signed_in().await);
    pause(0.7).await;
    postgres.cut();
    pause(1.2).await;

    known
        .at(&server)
        .get("/rest/v1/user_preferences")
        .await
        .shows(&known.id);
    assert_eq!(
        server.browser().get("/readyz").await.ok()["database"],
        "down"
    );
    assert!(
        unknown
            .at(&server)
            .get("/api/auth/session")
            .await
            .is(503)
            .set_cookies()
            .is_empty()
    );
    assert!(
        server
            .browser()
            .login(&unknown.email, PASSWORD)
            .await
            .is(503)
            .set_cookies()
            .is_empty()
    );
    eventually("the grace period ends", async || {
        let reply = known.at(&server).get("/api/auth/forward").await;
        assert!(matches!(reply.status, 200 | 503) && reply.set_cookies().is_empty());
        reply.status == 503
    })
    .await;
    eventually("the replica is not ready", async || {
        server.browser().get("/readyz").await.status == 503
    })
    .await;
    server.browser().get("/healthz").await.ok();

    postgres.heal();
    eventually("recovery", async || {
        known.at(&server).get("/api/user/profile").await.status == 200
    })
    .await;
    assert!(unknown.at(&server).is_signed_in().await);
}

async fn a_silent_postgres_is_an_outage_too() {
    let stack = shared().await;
    let (user, postgres) = (stack.user().await, stack.postgres_proxy().await);
    let server = stack
        .replica(&[
            ("DATABASE__URL", &postgres.url),
            ("SESSION__RECHECK_SECONDS", "1"),
            ("DATABASE__TIMEOUT_SECONDS", "3"),
        ])
        .await;
    assert!(user.at(&server).is_signed_in().await);
    postgres.freeze();
    pause(1.1).await;
    assert!(
        join_all((0..30).map(async |_| user.at(&server).is_signed_in().await))
            .await
            .iter()
            .all(|signed_in| *signed_in)
    );
    user.at(&server)
        .get("/api/user/profile")
        .await
        .fails(503, "unavailable");
    postgres.heal();
    eventually("recovery", async || {
        user.at(&server).get("/api/user/profile").await.status == 200
    })
    .await;
}

async fn a_replica_that_was_cut_off_catches_up() {
    let stack = shared().await;
    let (user, postgres) = (stack.user().await, stack.postgres_proxy().await);
    let server = stack
        .replica(&[
            ("DATABASE__URL", &postgres.url),
            ("SESSION__RECHECK_SECONDS", "3600"),
        ])
        .await;
    let copy = user.copy().at(&server);
    assert!(copy.is_signed_in().await);
    postgres.cut();
    server.process.printed("lost Postgres").await;
    user.logout().await.ok();
    assert!(copy.is_signed_in().await, "it cannot know yet");
    postgres.heal();
    server.process.printed("caught up").await;
    assert!(!copy.is_signed_in().await);
}

async fn a_logout_during_a_postgres_outage_holds() {
    let stack = shared().await;
    let (user, postgres) = (stack.user().await, stack.postgres_proxy().await);
    let server = stack.replica(&[("DATABASE__URL", &postgres.url)]).await;
    let copy = user.copy();
    assert!(copy.is_signed_in().await && copy.at(&server).is_signed_in().await);
    postgres.cut();
    user.at(&server).logout().await.ok();
    assert!(
        !user.cookies().contains_key("access_token")
            && !copy.copy().at(&server).is_signed_in().await
    );
    postgres.heal();
    eventually("the other replica learns", async || {
        !copy.is_signed_in().await
    })
    .await;
}

async fn everything_works_behind_pgbouncer_in_transaction_mode() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    let stack = shared().await;
    let (folder, port, mut url) = (
        tempfile::tempdir().unwrap(),
        free_port(),
        url::Url::parse(&stack.setting("database.url")).unwrap(),
    );
    let config = format!(
        "[databases]\npostgres = host=127.0.0.1 port={} user=postgres password={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
         unix_socket_dir =\nauth_type = any\npool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n",
        url.port().unwrap(),
        url.password().unwrap()
    );
    std::fs::write(folder.path().join("pgbouncer.ini"), config).unwrap();
    std::fs::set_permissions(folder.path(), PermissionsExt::from_mode(0o755)).unwrap();
    let as_nobody = if folder.path().metadata().unwrap().uid() == 0 {
        &["-u", "nobody"][..]
    } else {
        &[]
    };
    let pgbouncer = Process::spawn(
        Command::new(on_path("pgbouncer").unwrap())
            .args(as_nobody)
            .arg(folder.path().join("pgbouncer.ini")),
    );
    pgbouncer.listening_on(port).await;
    url.set_port(Some(port)).unwrap();

    let auth = stack.auth_proxy().await;
    let settings = [
        ("DATABASE__URL", url.as_str()),
        ("SUPABASE__AUTH_URL", &auth.url),
        ("SESSION__RECHECK_SECONDS", "3600"),
    ];
    let (first, second) = (
        stack.replica(&settings).await,
        stack.replica(&settings).await,
    );
    let user = stack.user().await;
    stack.age_tokens(&user, -1).await;
    crowd(&user, [&first, &second], &auth, 0.0).await;
    crate::limits::assert_parallel_guesses_get_five_tries([&first, &second]).await;

    let (email, browser) = (new_email(), first.browser());
    browser
        .post(
            "/api/auth/register",
            json!({ "email": email, "password": PASSWORD, "username": unique() }),
        )
        .await
        .ok();
    stack
        .mail(&email)
        .await
        .confirm(&browser.at(&second))
        .await
        .ok();
    stack
        .ask_for("forgot-password", &email)
        .await
        .reset(&browser, "Battery-staple-2")
        .await
        .ok();
    browser
        .at(&second)
        .patch("/api/user/profile", json!({ "first_name": "Pooled" }))
        .await
        .ok();

    second.process.printed("found by polling").await;
    crate::sessions::assert_endings_reach(&second).await;
    assert!(
        !first.process.output().contains("ERROR") && !second.process.output().contains("ERROR"),
        "{}",
        second.process.output()
    );
}

async fn a_global_logout_that_fails_says_so_and_can_be_tried_again() {
    let stack = shared().await;
    let (user, postgres) = (stack.user().await, stack.postgres_proxy().await);
    let (server, phone) = (
        stack.replica(&[("DATABASE__URL", &postgres.url)]).await,
        user.device(stack).await,
    );
    let everywhere = async || {
        user.at(&server)
            .post("/api/auth/logout", json!({ "scope": "global" }))
            .await
    };
    assert!(user.at(&server).is_signed_in().await);
    postgres.cut();
    everywhere().await.is(503);
    postgres.heal();
    eventually("the retry works", async || everywhere().await.status == 200).await;
    assert!(!user.cookies().contains_key("access_token"));
    eventually("the phone is signed out", async || {
        !phone.is_signed_in().await
    })
    .await;
    everywhere().await.fails(401, "not_signed_in");
}
