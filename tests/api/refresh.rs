//! Refreshing: on request, by itself, and in races between replicas.

use crate::support::*;

tests![
    an_explicit_refresh_renews_the_cookies,
    really_expired_tokens_are_refreshed_inside_any_request,
    a_token_is_refreshed_five_minutes_early_and_no_sooner,
    a_crowd_on_two_replicas_causes_one_refresh,
    a_crowd_causes_one_refresh_when_auth_takes_five_seconds,
    lost_cookies_sign_no_one_out_and_errors_and_redirects_carry_them,
    a_definite_rejection_signs_out,
    a_refresh_that_lands_after_logout_revives_nothing,
    a_slow_request_does_not_hand_back_cookies_after_logout,
    a_client_that_hangs_up_mid_refresh_keeps_its_session,
    a_replica_killed_mid_refresh_loses_no_session,
    a_slow_auth_server_does_not_drain_the_pool,
    a_backlog_of_refreshes_goes_a_few_at_a_time,
    interleaved_refreshes_and_logouts_follow_the_model,
];

pub const REFRESH: &str = "grant_type=refresh_token";

/// A user whose token has this long left, and a replica that reaches Auth through a proxy.
pub async fn aged(seconds_left: i64) -> (&'static Stack, User, HttpProxy, Server) {
    let stack = shared().await;
    let (user, auth) = (stack.user().await, stack.auth_proxy().await);
    stack.age_tokens(&user, seconds_left).await;
    let server = stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await;
    (stack, user, auth, server)
}

async fn an_explicit_refresh_renews_the_cookies() {
    let (stack, user, auth, server) = aged(3000).await;
    let before = user.cookies();
    assert_eq!(user.at(&server).refresh().await.ok()["user"]["id"], user.id);
    assert!(
        auth.seen(REFRESH).len() == 1
            && ["access_token", "refresh_token"]
                .iter()
                .all(|name| user.cookies()[*name] != before[*name])
    );
    user.get("/api/user/preferences").await.ok();
    stack.browser().refresh().await.fails(401, "not_signed_in");
}

async fn really_expired_tokens_are_refreshed_inside_any_request() {
    let stack = Stack::start(&["--token-ttl", "4"], &[]).await;
    let user = stack.user().await;
    let tokens = user.tokens(&stack).await;
    for path in ["/rest/v1/user_preferences", "/api/auth/session"] {
        pause(4.5).await;
        assert_eq!(
            user.get(path)
                .await
                .is(200)
                .shows(&user.id)
                .set_cookies()
                .len(),
            2
        );
    }
    let expired = stack.browser().bearer(&tokens["access_token"]);
    expired
        .get("/rest/v1/decks")
        .await
        .fails(401, "invalid_token");
    expired
        .post("/api/auth/logout", json!({ "scope": "global" }))
        .await
        .fails(401, "invalid_token");
    stack
        .browser()
        .post(
            "/api/auth/refresh",
            json!({ "refresh_token": tokens["refresh_token"] }),
        )
        .await
        .ok();
    // A margin of five minutes must not mean a refresh at every request.
    let generations = format!(
        "select sum(generation) from postern.sessions where user_id = '{}'",
        user.id
    );
    let before: u32 = stack.sql(&generations).await.parse().unwrap();
    for _ in 0..20 {
        user.session().await;
    }
    assert!(stack.sql(&generations).await.parse::<u32>().unwrap() < before + 5);
}

async fn a_token_is_refreshed_five_minutes_early_and_no_sooner() {
    let (stack, user, auth, server) = aged(400).await;
    assert!(
        user.at(&server)
            .get("/api/auth/session")
            .await
            .set_cookies()
            .is_empty()
            && auth.seen("/").is_empty()
    );
    stack.age_tokens(&user, 290).await;
    eventually("new cookies", async || {
        !user
            .at(&server)
            .get("/api/auth/session")
            .await
            .set_cookies()
            .is_empty()
    })
    .await;
    assert_eq!(auth.seen(REFRESH).len(), 1);
}

/// 200 requests with one expired cookie, then a straggler.
pub async fn crowd(user: &User, servers: [&Server; 2], auth: &HttpProxy, straggler_after: f64) {
    let requests = (0..200).map(async |index| {
        user.copy()
            .at(servers[index % 2])
            .get("/rest/v1/user_preferences")
            .await
    });
    for reply in join_all(requests).await {
        assert_eq!(reply.is(200).shows(&user.id).set_cookies().len(), 2);
    }
    assert!(user.copy().at(servers[0]).is_signed_in().await);
    pause(straggler_after).await;
    assert!(user.at(servers[1]).is_signed_in().await && user.at(servers[0]).is_signed_in().await);
    assert_eq!(auth.seen(REFRESH).len(), 1);
}

async fn a_crowd_on_two_replicas_causes_one_refresh() {
    let (stack, user, auth, first) = aged(-1).await;
    crowd(
        &user,
        [
            &first,
            &stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await,
        ],
        &auth,
        5.0,
    )
    .await;
}

async fn a_crowd_causes_one_refresh_when_auth_takes_five_seconds() {
    let (stack, user, auth, first) = aged(-1).await;
    auth.inject(REFRESH, Fault::Delay(5.0));
    crowd(
        &user,
        [
            &first,
            &stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await,
        ],
        &auth,
        0.0,
    )
    .await;
}

async fn lost_cookies_sign_no_one_out_and_errors_and_redirects_carry_them() {
    let stack = shared().await;
    let (user, auth) = (stack.user().await, stack.auth_proxy().await);
    let server = stack
        .replica(&[
            ("SUPABASE__AUTH_URL", &auth.url),
            ("SESSION__REUSE_WINDOW_SECONDS", "1"),
        ])
        .await;
    for (round, (path, status)) in [
        ("/rest/v1/missing", 404),
        ("/auth/login", 303),
        ("/api/admin/users", 403),
    ]
    .into_iter()
    .enumerate()
    {
        stack.age_tokens(&user, -1).await;
        eventually("a refresh", async || {
            assert_eq!(
                user.copy()
                    .at(&server)
                    .get(path)
                    .await
                    .is(status)
                    .set_cookies()
                    .len(),
                2
            );
            auth.seen(REFRESH).len() > round
        })
        .await;
    }
    pause(1.2).await;
    user.at(&server).get("/api/user/preferences").await.ok();
    assert!(
        user.at(&server)
            .get("/api/user/preferences")
            .await
            .is(200)
            .set_cookies()
            .is_empty()
    );
}

async fn a_definite_rejection_signs_out() {
    let (stack, user, _auth, server) = aged(-1).await;
    stack
        .sql(&format!(
            "delete from auth.refresh_tokens where user_id::text = '{}'",
            user.id
        ))
        .await;
    let twin = user.copy();
    assert_eq!(
        user.at(&server).session().await,
        json!({ "user": null, "session": null })
    );
    twin.at(&server)
        .get("/api/user/profile")
        .await
        .fails(401, "not_signed_in");
    assert!(
        !user.cookies().contains_key("access_token")
            && !twin.cookies().contains_key("refresh_token")
    );
}

async fn a_refresh_that_lands_after_logout_revives_nothing() {
    let (stack, user, auth, server) = aged(-1).await;
    auth.inject(REFRESH, Fault::Hold);
    let (slow, kept) = (user.copy().at(&server), user.copy());
    let (reply, ()) = tokio::join!(slow.get("/api/user/profile"), async {
        auth.sees(REFRESH).await;
        user.logout().await.ok();
        auth.heal();
    });
    assert!(reply.is(401).set_cookies().is_empty());
    assert!(!kept.copy().at(&server).is_signed_in().await && !kept.is_signed_in().await);
    assert_eq!(
        stack
            .sql(&format!(
                "select count(*) from postern.sessions where user_id = '{}'",
                user.id
            ))
            .await,
        "0"
    );
}

async fn a_slow_request_does_not_hand_back_cookies_after_logout() {
    let stack = shared().await;
    let (user, rest) = (
        stack.user().await,
        HttpProxy::start(&stack.setting("supabase.rest_url")).await,
    );
    stack.age_tokens(&user, -1).await;
    let server = stack.replica(&[("SUPABASE__REST_URL", &rest.url)]).await;
    rest.inject("/decks", Fault::Hold);
    let slow = user.copy().at(&server);
    let (reply, ()) = tokio::join!(slow.get("/rest/v1/decks"), async {
        rest.sees("/decks").await;
        user.at(&server).logout().await.ok();
        rest.heal();
    });
    assert!(reply.is(200).set_cookies().is_empty());
}

async fn a_client_that_hangs_up_mid_refresh_keeps_its_session() {
    let (stack, user, auth, server) = aged(-1).await;
    auth.inject(REFRESH, Fault::Hold);
    let leaving = user.copy().at(&server);
    tokio::select! { _ = leaving.get("/api/auth/session") => panic!("answered early"), () = auth.sees(REFRESH) => {} }
    pause(0.3).await;
    auth.heal();
    let generation = format!(
        "select generation from postern.sessions where user_id = '{}'",
        user.id
    );
    eventually("the refresh finishes by itself", async || {
        stack.sql(&generation).await == "2"
    })
    .await;
    user.at(&server).get("/api/user/preferences").await.ok();
    assert_eq!(auth.seen(REFRESH).len(), 1);
}

async fn a_replica_killed_mid_refresh_loses_no_session() {
    let (stack, user, auth, doomed) = aged(-1).await;
    auth.inject(REFRESH, Fault::Hold);
    tokio::select! { _ = user.at(&doomed).request("GET", "/api/auth/session").send() => panic!("answered early"), () = auth.sees(REFRESH) => {} }
    // Auth has spent the token, and its answer dies with the replica.
    doomed.process.signal("KILL");
    doomed.process.exit().await;
    let other = stack.replica(&[]).await;
    let survivor = user.at(&other);
    assert_eq!(
        survivor
            .get("/api/user/preferences")
            .await
            .is(200)
            .set_cookies()
            .len(),
        2
    );

    // Had its request been stuck inside Auth, it could land only now. Two tokens behind, it would revoke them all.
    let (refreshed, _) = tokio::join!(survivor.refresh(), async {
        pause(1.0).await;
        stack
            .auth()
            .post(
                &format!("/token?{REFRESH}"),
                auth.seen(REFRESH)[0].body.clone(),
            )
            .await
    });
    refreshed.ok();
    survivor.refresh().await.ok();
}

async fn a_slow_auth_server_does_not_drain_the_pool() {
    let stack = shared().await;
    let (user, bystander, auth) = (
        stack.user().await,
        stack.user().await,
        stack.auth_proxy().await,
    );
    let devices = join_all((0..4).map(|_| user.device(stack))).await;
    stack.age_tokens(&user, -1).await;
    let server = stack
        .replica(&[
            ("SUPABASE__AUTH_URL", &auth.url),
            ("DATABASE__POOL_SIZE", "1"),
        ])
        .await;
    auth.inject(REFRESH, Fault::Hold);
    let waiting = join_all(
        devices
            .iter()
            .map(async |device| device.at(&server).is_signed_in().await),
    );
    let (signed_in, ()) = tokio::join!(waiting, async {
        eventually("all four refreshes are at Auth", async || {
            auth.seen(REFRESH).len() == 4
        })
        .await;
        bystander
            .device(&server)
            .await
            .get("/api/user/profile")
            .await
            .ok();
        auth.heal();
    });
    assert_eq!(signed_in, [true; 4]);
}

/// The model: a session is live until a logout begins, dead once it has returned, and either between.
/// No reply sets a session cookie once it is dead, or clears one while it is live.
async fn interleaved_refreshes_and_logouts_follow_the_model() {
    use proptest::prelude::*;
    use proptest::strategy::ValueTree;
    use std::time::Instant;

    #[derive(Clone, Copy, Debug, PartialEq)]
    enum Step {
        Read,
        Refresh,
        RefreshAndLoseCookies,
        Logout,
    }
    let step = prop_oneof![4 => Just(Step::Read), 4 => Just(Step::Refresh), 2 => Just(Step::RefreshAndLoseCookies), 1 => Just(Step::Logout)];
    let schedules = prop::collection::vec((step, 0..2_usize, 0..400_u32), 4..14);
    let mut seeded = proptest::test_runner::TestRunner::deterministic();

    let stack = shared().await;
    let (user, servers) = (
        stack.user().await,
        [stack.replica(&[]).await, stack.replica(&[]).await],
    );
    let mut outcomes = [0, 0];
    for _ in 0..16 {
        let (schedule, browser) = (
            schedules.new_tree(&mut seeded).unwrap().current(),
            user.device(stack).await,
        );
        let kept = browser.copy();
        let runs = join_all(schedule.iter().map(async |(step, replica, delay)| {
            pause(f64::from(*delay) / 1000.0).await;
            // The jar is empty after a logout, but a request could have left with the old cookies.
            let client = if browser.cookies().is_empty() {
                kept.copy()
            } else {
                browser.clone()
            }
            .at(&servers[*replica]);
            let began = Instant::now();
            let reply = match step {
                Step::Read => client.get("/api/user/profile").await,
                Step::Refresh => client.refresh().await,
                Step::RefreshAndLoseCookies => client.copy().refresh().await,
                Step::Logout => client.logout().await,
            };
            (*step, *replica, began, Instant::now(), reply)
        }))
        .await;

        let logouts = || runs.iter().filter(|run| run.0 == Step::Logout);
        for (step, replica, began, ended, reply) in &runs {
            let is_live = logouts().all(|logout| logout.2 > *ended);
            let first_logout = logouts().min_by_key(|logout| logout.2);
            let is_dead =
                first_logout.is_some_and(|logout| logout.3 < *began && logout.1 == *replica);
            let allowed: &[u16] = if is_live || *step == Step::Logout {
                &[200]
            } else if is_dead {
                &[401]
            } else {
                &[200, 401]
            };
            assert!(
                allowed.contains(&reply.status),
                "{step:?} got {reply:?} in {schedule:?}"
            );
            assert!(
                reply
                    .set_cookies()
                    .iter()
                    .all(|cookie| if cookie.contains("Max-Age=0") {
                        !is_live
                    } else {
                        !is_dead
                    }),
                "{schedule:?}"
            );
        }
        let survives = logouts().next().is_none();
        outcomes[usize::from(survives)] += 1;
        for server in &servers {
            eventually("the replicas agree", async || {
                kept.copy().at(server).is_signed_in().await == survives
            })
            .await;
        }
    }
    assert!(
        outcomes.iter().all(|count| *count > 0),
        "the seed must reach both ends: {outcomes:?}"
    );
}

async fn a_backlog_of_refreshes_goes_a_few_at_a_time() {
    let stack = shared().await;
    let (user, auth, mut devices) = (stack.user().await, stack.auth_proxy().await, Vec::new());
    for _ in 0..36 {
        devices.push(user.device(stack).await);
    }
    stack.age_tokens(&user, -1).await;
    let server = stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await;
    auth.inject(REFRESH, Fault::Hold);
    let browsing = join_all(
        devices
            .iter()
            .map(async |device| device.at(&server).is_signed_in().await),
    );
    let counting = async {
        eventually("the first refreshes", async || {
            auth.seen(REFRESH).len() >= 32
        })
        .await;
        pause(0.5).await;
        let at_once = auth.seen(REFRESH).len();
        auth.heal();
        at_once
    };
    assert_eq!(tokio::join!(browsing, counting), (vec![true; 36], 32));
}
