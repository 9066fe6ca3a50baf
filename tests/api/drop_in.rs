//! Drop-in mode with other users and settings. `tests/browser` drives the real client libraries.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::{hkdf, hmac};
use base64_simd::URL_SAFE_NO_PAD as BASE64;

use crate::hosted::with_token_hook;
use crate::support::*;

tests![
    it_is_off_unless_enabled,
    a_route_that_can_never_match_is_named_at_start_up,
    refreshing_a_ticket_does_not_make_it_last,
    each_looseness_has_a_setting_that_tightens_it,
    malformed_calls_are_refused_and_sign_nobody_out,
    an_outage_is_a_503_and_never_a_sign_out,
    a_token_that_expires_in_an_outage_leaves_the_client_signed_in,
    only_a_sign_in_earns_a_code_or_a_fragment,
    a_redirect_to_the_apps_own_port_stays_behind_postern,
    strangers_cannot_block_an_apps_own_confirm_route,
    signed_out_posts_to_the_app_are_limited_for_its_server,
    a_service_role_client_gets_no_real_token_and_is_never_anonymous,
    a_contested_signup_is_let_in_without_a_rivals_metadata,
    with_confirmation_off_a_signup_signs_in_but_takes_no_account,
    imported_invited_and_phone_users_get_in if REAL_AUTH,
    a_hooks_claims_are_in_the_placeholder if REAL_AUTH,
    stock_templates_lead_back_to_the_app if REAL_AUTH,
    with_no_servers_a_stock_links_code_is_for_its_browser_alone if REAL_AUTH,
    one_session_forces_few_refreshes,
    reserved_parameters_do_not_reach_auth,
    only_the_configured_secret_key_passes_and_not_beside_our_cookies,
    an_expired_placeholder_names_no_user,
    the_apps_server_gets_each_visitors_own_session_as_it_is_now,
];

const NEW_PASSWORD: &str = "Battery-staple-2";
const LOGIN: &str = "/auth/v1/token?grant_type=password";
const REFRESH: &str = "/auth/v1/token?grant_type=refresh_token";

async fn drop_in(stack: &Stack, more: &[(&str, &str)]) -> Server {
    let settings = [&[("DROP_IN__ENABLED", "true")], more].concat();
    stack.replica(&settings).await
}

/// supabase-js in a page. Without these headers, a caller on loopback is an app's server.
fn page(server: &Server) -> Browser {
    let browser = server.browser().with("sec-fetch-site", "same-origin");
    browser.with("apikey", "any-key")
}

/// The page with its placeholder, and the session that it was given.
async fn sign_in(server: &Server, email: &str) -> (Browser, Value) {
    let (page, login) = (
        page(server),
        json!({ "email": email, "password": PASSWORD }),
    );
    let session = page.post(LOGIN, login).await.ok();
    (page.bearer(&session["access_token"]), session)
}

#[track_caller]
fn refusal(reply: &Reply) -> (u16, String) {
    let code = reply.json()["error_code"].as_str().unwrap().to_owned();
    (reply.status, code)
}

fn challenge(verifier: &str) -> String {
    BASE64.encode_to_string(digest(&SHA256, verifier.as_bytes()))
}

fn claims(session: &Value) -> Value {
    let payload = session["access_token"].as_str().unwrap().split('.').nth(1);
    serde_json::from_slice(&BASE64.decode_to_vec(payload.unwrap()).unwrap()).unwrap()
}

async fn it_is_off_unless_enabled() {
    let stack = shared().await;
    let user = stack.user().await;
    let login = json!({ "email": user.email, "password": PASSWORD });
    page(stack).post(LOGIN, login).await.is(404);

    let (page, _) = sign_in(&drop_in(stack, &[]).await, &user.email).await;
    page.at(stack).get("/api/user/profile").await.is(401);
}

async fn a_route_that_can_never_match_is_named_at_start_up() {
    let (stack, app) = (shared().await, upstream().await);
    let routes = ["/auth/callback", "/api/user/avatar", "/app"].map(|path| {
        let url = &app.url;
        format!("[[routes]]\npath = '{path}'\nupstream = '{url}'\nrequire = 'none'\n")
    });
    let usual = stack.replica_with_routes(&routes.concat(), &[]).await;
    let moved = [("PAGES__PREFIX", "/account")];
    let moved = stack.replica_with_routes(&routes.concat(), &moved).await;
    for (server, expected) in [
        (&usual, [true, true, false]),
        (&moved, [false, true, false]),
    ] {
        let log = server.process.output();
        let is_named = |path| {
            log.lines()
                .any(|line| line.contains("can never match") && line.contains(path))
        };
        let paths = ["/auth/callback", "/api/user/avatar", "/app"];
        assert_eq!(paths.map(is_named), expected, "{log}");
    }
    let browser = moved.browser();
    assert_eq!(
        browser.get("/auth/callback").await.ok()["url"],
        "/auth/callback"
    );
    let login_page = browser.get("/account/login").await;
    assert!(
        !login_page
            .shows("/account/register")
            .text
            .contains("\"/auth/")
    );
}

async fn refreshing_a_ticket_does_not_make_it_last() {
    let stack = shared().await;
    let (user, settings) = (stack.user().await, [("DROP_IN__TICKET_SECONDS", "8")]);
    let server = drop_in(stack, &settings).await;
    let app_server = server.browser();
    let login = json!({ "email": user.email, "password": PASSWORD });
    let first = app_server.post(LOGIN, login).await.ok();
    pause(2.0).await;
    let refresh = json!({ "refresh_token": first["refresh_token"] });
    let second = app_server.post(REFRESH, refresh.clone()).await.ok();
    let with_ticket = app_server.bearer(&second["access_token"]);
    with_ticket.get("/auth/v1/user").await.ok();

    pause(7.5).await;
    let expired = with_ticket.get("/auth/v1/user").await;
    assert_eq!(
        refusal(expired.shows("ticket_seconds")),
        (403, "bad_jwt".into())
    );
    with_ticket.get("/rest/v1/decks").await.is(401);
    app_server.post(REFRESH, refresh).await.is(403);
}

async fn each_looseness_has_a_setting_that_tightens_it() {
    let stack = shared().await;
    let tightened = [
        ("DROP_IN__RECENT_SIGN_IN_SECONDS", "0"),
        ("DROP_IN__PASSWORD_RULES", "true"),
        ("DROP_IN__OTP_REGISTERS", "false"),
    ];
    for (settings, statuses, mails) in [(&[][..], [200, 200], 1), (&tightened, [400, 422], 0)] {
        let (server, user) = (drop_in(stack, settings).await, stack.user().await);
        let (page, _) = sign_in(&server, &user.email).await;
        let change = json!({ "password": NEW_PASSWORD });
        let changed = page.json("PUT", "/auth/v1/user", change).await;
        let signup = json!({ "email": new_email(), "password": "lower case only" });
        let signed_up = page.post("/auth/v1/signup", signup).await;
        assert_eq!([changed.status, signed_up.status], statuses);

        let newcomer = new_email();
        page.post("/auth/v1/otp", json!({ "email": newcomer }))
            .await
            .ok();
        assert_eq!(stack.mails(&newcomer).await.len(), mails);
    }
}

async fn malformed_calls_are_refused_and_sign_nobody_out() {
    let stack = shared().await;
    let (server, user) = (drop_in(stack, &[]).await, stack.user().await);
    let (page, _) = sign_in(&server, &user.email).await;
    for (method, path, body) in [
        (
            "POST",
            REFRESH,
            json!({ "refresh_token": "postern-nonsense" }),
        ),
        ("POST", REFRESH, json!({ "refresh_token": 7 })),
        (
            "POST",
            "/auth/v1/token?grant_type=pkce",
            json!({ "auth_code": "postern_%" }),
        ),
        ("POST", "/auth/v1/verify", json!([])),
        (
            "POST",
            "/auth/v1/otp",
            json!({ "email": user.email, "code_challenge": "short" }),
        ),
        ("POST", "/auth/v1/logout?scope=everything", json!({})),
        ("POST", "/auth/v1/factors/7/verify", json!({ "code": "1" })),
        ("PUT", "/auth/v1/user", json!({ "data": "text" })),
        ("PUT", "/auth/v1/user", json!({ "password": "with\0nul" })),
    ] {
        let reply = page.json(method, path, body).await;
        let (status, code) = refusal(&reply);
        assert!(
            (400..500).contains(&status) && code != "session_not_found",
            "{path}: {reply:?}"
        );
        page.get("/auth/v1/user").await.ok();
    }
}

async fn an_outage_is_a_503_and_never_a_sign_out() {
    let stack = shared().await;
    let (auth, user) = (stack.auth_proxy().await, stack.user().await);
    let server = drop_in(stack, &[("SUPABASE__AUTH_URL", &auth.url)]).await;
    let (page, session) = sign_in(&server, &user.email).await;
    let refresh = json!({ "refresh_token": session["refresh_token"] });
    for status in [429, 500] {
        auth.inject("/", Fault::Reply(status, json!({})));
        let statuses = [
            page.post(REFRESH, refresh.clone()).await.status,
            page.get("/auth/v1/user").await.status,
        ];
        assert!(
            statuses.iter().all(|status| [200, 503].contains(status)),
            "{statuses:?}"
        );
    }
    auth.heal();
    page.post(REFRESH, refresh).await.ok();
}

async fn with_confirmation_off_a_signup_signs_in_but_takes_no_account() {
    let stack = Stack::with_config("[auth.email]\nenable_confirmations = false").await;
    let server = drop_in(&stack, &[]).await;
    let signup =
        |email: &str| json!({ "email": email, "password": PASSWORD, "data": { "plan": 1 } });
    let newcomer = page(&server);
    let session = newcomer
        .post("/auth/v1/signup", signup(&new_email()))
        .await
        .ok();
    let newcomer = newcomer.bearer(&session["access_token"]);
    assert_eq!(
        newcomer.get("/auth/v1/user").await.ok()["user_metadata"]["plan"],
        1
    );

    let invited = new_email();
    stack
        .import(&invited, "email_confirmed_at = null, invited_at = now()")
        .await;
    let reply = page(&server)
        .post("/auth/v1/signup", signup(&invited))
        .await;
    assert_eq!(refusal(&reply), (422, "user_already_exists".into()));
}

async fn imported_invited_and_phone_users_get_in() {
    let stack = shared().await;
    let server = drop_in(stack, &[]).await;
    let (imported, invited, with_phone) = (new_email(), new_email(), new_email());
    stack.import(&imported.to_uppercase(), "").await;
    let phone = uuid::Uuid::new_v4().as_u128() % 10_000_000_000;
    let changes =
        format!("email_confirmed_at = null, phone = '4{phone}', phone_confirmed_at = now()");
    stack.import(&with_phone, &changes).await;

    stack
        .dashboard()
        .post("/invite", json!({ "email": invited }))
        .await
        .ok();
    page(&server)
        .post("/auth/v1/recover", json!({ "email": imported }))
        .await
        .ok();
    page(&server)
        .post("/auth/v1/otp", json!({ "email": with_phone }))
        .await
        .ok();
    for (email, kind) in [
        (imported, "recovery"),
        (invited, "invite"),
        (with_phone, "email"),
    ] {
        let page = page(&server);
        let link = json!({ "type": kind, "token_hash": stack.mail(&email).await.token() });
        let session = page.post("/auth/v1/verify", link).await.ok();
        let methods = claims(&session)["amr"].to_string();
        assert_eq!(methods.contains("recovery"), kind == "recovery");
        let page = page.bearer(&session["access_token"]);
        page.json("PUT", "/auth/v1/user", json!({ "password": NEW_PASSWORD }))
            .await
            .ok();
        page.get("/rest/v1/decks").await.ok();
        let login = json!({ "email": email, "password": NEW_PASSWORD });
        assert_eq!(
            page.post(LOGIN, login).await.ok()["user"]["id"],
            session["user"]["id"]
        );
    }
}

async fn a_hooks_claims_are_in_the_placeholder() {
    let stack = with_token_hook(r#"jsonb_set(event, '{claims,user_role}', '"editor"')"#).await;
    let (server, user) = (drop_in(&stack, &[]).await, stack.user().await);
    let (_, session) = sign_in(&server, &user.email).await;
    assert_eq!(claims(&session)["user_role"], "editor");
}

async fn stock_templates_lead_back_to_the_app() {
    let stack = Stack::with_stock_templates().await;
    let (server, email) = (drop_in(&stack, &[]).await, new_email());
    let (page, verifier) = (page(&server), "v".repeat(56));
    let request = json!({
        "email": email,
        "password": PASSWORD,
        "code_challenge": challenge(&verifier),
        "code_challenge_method": "s256",
    });
    for route in ["signup", "otp", "recover"] {
        let target = format!("{}/auth/callback", stack.url);
        page.post(
            &format!("/auth/v1/{route}?redirect_to={target}"),
            request.clone(),
        )
        .await
        .ok();
        let landing = stack
            .browser()
            .get(&stack.mail(&email).await.link())
            .await
            .location();
        let code = landing.strip_prefix(&format!("{target}?code=")).unwrap();

        // The code is no use at Auth with the verifier that a script can read.
        let exchange = json!({ "auth_code": code, "code_verifier": verifier });
        stack
            .auth()
            .post("/token?grant_type=pkce", exchange.clone())
            .await
            .is(400);
        let session = page
            .post("/auth/v1/token?grant_type=pkce", exchange)
            .await
            .ok();
        assert_eq!(session["user"]["email"], email);
    }
}

async fn in_front_of_an_app(stack: &Stack, app: &Server, more: &[(&str, &str)]) -> Server {
    let routes = format!(
        "[[routes]]\npath = '/'\nupstream = '{}'\nrequire = 'optional'",
        app.url
    );
    let usual = [
        ("DROP_IN__ENABLED", "true"),
        ("PAGES__PREFIX", "/postern"),
        ("LIMITS__EXEMPT", "10.0.0.1"),
    ];
    stack
        .replica_with_routes(&routes, &[&usual, more].concat())
        .await
}

async fn only_a_sign_in_earns_a_code_or_a_fragment() {
    let stack = shared().await;
    let (server, user) = (drop_in(stack, &[]).await, stack.user().await);
    let browser = server.browser().with("sec-fetch-site", "same-origin");
    for wanted in [
        format!("challenge={}", challenge("theirs")),
        "fragment=1".into(),
    ] {
        let way_back = format!("/auth/v1/return?to=%2Fleaky&{wanted}");
        let form = [
            ("email", user.email.as_str()),
            ("password", PASSWORD),
            ("next", &way_back),
        ];
        assert_eq!(
            browser.form("/auth/login", &form).await.location(),
            way_back
        );
        let landing = browser.get(&way_back).await.location();
        assert!(landing.starts_with("/leaky?code=") || landing.starts_with("/leaky#access_token="));

        // Now it is the page that writes to storage, and puts nothing in a URL.
        browser.get(&way_back).await.is(200);
        let next: String = url::form_urlencoded::byte_serialize(way_back.as_bytes()).collect();
        let onward = browser
            .get(&format!("/auth/login?next={next}"))
            .await
            .location();
        browser.get(&onward).await.is(200);
        browser.logout().await.ok();
    }
}

async fn strangers_cannot_block_an_apps_own_confirm_route() {
    let (stack, app) = (Stack::start(&[], &[]).await, upstream().await);
    let server = in_front_of_an_app(&stack, &app, &[("LIMITS__LINK_FAILURES", "2")]).await;
    let user = stack.user().await;
    let token = stack.ask_for("magic-link", &user.email).await.token();
    let (browser, query) = (page(&server), format!("token_hash={token}&type=email"));
    let apps_route = format!("/auth/confirm?{query}");
    assert_eq!(browser.get(&apps_route).await.ok()["url"], apps_route);

    for _ in 0..2 {
        let guess = json!({ "token_hash": "f".repeat(56), "type": "email" });
        server
            .browser()
            .post("/auth/v1/verify", guess)
            .await
            .is(403);
    }
    assert_eq!(
        browser.get(&apps_route).await.location(),
        format!("/postern/confirm?{query}")
    );
    let form = [
        ("token_hash", token.as_str()),
        ("type", "email"),
        ("email", &user.email),
    ];
    let onward = browser.form("/postern/confirm", &form).await.location();
    assert!(onward.starts_with("/auth/v1/return?"), "{onward}");
}

async fn signed_out_posts_to_the_app_are_limited_for_its_server() {
    let (stack, app) = (shared().await, upstream().await);
    let limit = [("DROP_IN__SIGNED_OUT_POSTS_PER_MINUTE", "2")];
    let (server, user) = (
        in_front_of_an_app(stack, &app, &limit).await,
        stack.user().await,
    );
    let stranger = page(&server);
    for status in [200, 200, 429] {
        stranger.post("/login", json!({})).await.is(status);
    }
    stranger.get("/login").await.is(200);
    user.at(&server).post("/decks", json!({})).await.is(200);
}

async fn a_service_role_client_gets_no_real_token_and_is_never_anonymous() {
    let (stack, realtime) = (shared().await, upstream().await);
    let server = drop_in(stack, &[("SUPABASE__REALTIME_URL", &realtime.url)]).await;
    let (key, user) = (stack.setting("supabase.secret_key"), stack.user().await);
    let service = server.browser().with("apikey", &key).bearer(&json!(key));
    let login = json!({ "email": user.email, "password": PASSWORD });
    let session = service.post(LOGIN, login).await.ok();
    assert!(claims(&session)["postern_ticket"].is_object());

    let socket = format!("/realtime/v1/websocket?apikey={key}");
    let seen = server.browser().get(&socket).await.ok();
    assert_eq!(seen["url"], format!("/websocket?apikey={key}"));
    let in_a_page = server.browser().with("sec-fetch-site", "same-origin");
    in_a_page
        .get(&socket)
        .await
        .is(403)
        .shows("drop_in.servers");
}

async fn a_contested_signup_is_let_in_without_a_rivals_metadata() {
    let stack = shared().await;
    let (server, email) = (drop_in(stack, &[]).await, new_email());
    let (squatter, owner) = (page(&server), page(&server));
    for (browser, password, data) in [
        (
            &squatter,
            "Squatter-pass-1",
            json!({ "full_name": "Squatter", "website": "evil.test" }),
        ),
        (&owner, PASSWORD, json!({ "full_name": "Ann" })),
    ] {
        let signup = json!({ "email": email, "password": password, "data": data });
        browser.post("/auth/v1/signup", signup).await.ok();
    }
    let link = json!({ "type": "email", "token_hash": stack.mail(&email).await.token() });
    let session = owner.post("/auth/v1/verify", link).await.ok();
    let owner = owner.bearer(&session["access_token"]);
    owner.get("/rest/v1/decks").await.ok();
    for user in [&session["user"], &owner.get("/auth/v1/user").await.ok()] {
        let metadata = &user["user_metadata"];
        assert_eq!(
            [&metadata["full_name"], &metadata["website"]],
            [&json!("Ann"), &Value::Null]
        );
    }
    let login = json!({ "email": email, "password": "Squatter-pass-1" });
    squatter.post(LOGIN, login).await.is(400);
}

async fn a_redirect_to_the_apps_own_port_stays_behind_postern() {
    let (stack, app) = (shared().await, upstream().await);
    let (server, user) = (
        in_front_of_an_app(stack, &app, &[]).await,
        stack.user().await,
    );
    let (browser, own) = (page(&server), format!("https://localhost:{}", app.port()));
    let redirect = browser
        .get(&format!("/reply?status=307&location={own}/decks"))
        .await;
    assert_eq!(redirect.header("location"), "/decks");

    let request = format!("/auth/v1/otp?redirect_to={own}/welcome");
    browser
        .post(&request, json!({ "email": user.email }))
        .await
        .ok();
    let token = stack.mail(&user.email).await.token();
    let onward = browser
        .form("/postern/confirm", &[("token_hash", &token)])
        .await
        .location();
    assert!(
        browser
            .get(&onward)
            .await
            .location()
            .starts_with("/welcome#access_token=")
    );
}

async fn with_no_servers_a_stock_links_code_is_for_its_browser_alone() {
    let stack = Stack::with_stock_templates().await;
    let server = drop_in(&stack, &[("DROP_IN__SERVERS", "")]).await;
    let (owner, thief, verifier) = (page(&server), page(&server), "v".repeat(56));
    let request = |email| json!({ "email": email, "code_challenge": challenge(&verifier), "code_challenge_method": "s256" });
    let email = new_email();
    owner
        .post("/auth/v1/otp", request(email.clone()))
        .await
        .ok();
    thief.post("/auth/v1/otp", request(new_email())).await.ok();
    let landing = owner.get(&stack.mail(&email).await.link()).await.location();
    let exchange =
        json!({ "auth_code": landing.split_once("code=").unwrap().1, "code_verifier": verifier });
    thief
        .post("/auth/v1/token?grant_type=pkce", exchange.clone())
        .await
        .is(403);
    owner
        .post("/auth/v1/token?grant_type=pkce", exchange)
        .await
        .ok();
}

async fn one_session_forces_few_refreshes() {
    let stack = shared().await;
    let (user, auth) = (stack.user().await, stack.auth_proxy().await);
    let server = drop_in(stack, &[("SUPABASE__AUTH_URL", &auth.url)]).await;
    let (page, session) = sign_in(&server, &user.email).await;
    for _ in 0..20 {
        let refresh = json!({ "refresh_token": session["refresh_token"] });
        page.post(REFRESH, refresh).await.ok();
    }
    // Five a minute, and the calls may span two minutes' allowances.
    let asked = auth.seen("grant_type=refresh_token").len();
    assert!((1..=10).contains(&asked), "{asked}");
}

async fn reserved_parameters_do_not_reach_auth() {
    let stack = shared().await;
    let auth = stack.auth_proxy().await;
    let server = drop_in(stack, &[("SUPABASE__AUTH_URL", &auth.url)]).await;
    let page = server.browser().with("sec-fetch-site", "same-origin");
    let query =
        "login_hint=ann&client_id=theirs&Redirect_URI=theirs&state=theirs&response_type=theirs";
    page.get(&format!("/auth/v1/authorize?provider=github&{query}"))
        .await;
    let asked = auth.seen("/authorize?provider=github").remove(0).path;
    assert!(
        asked.contains("login_hint=ann") && !asked.contains("theirs"),
        "{asked}"
    );
}

async fn only_the_configured_secret_key_passes_and_not_beside_our_cookies() {
    let stack = shared().await;
    let (user, server) = (stack.user().await, drop_in(stack, &[]).await);
    let read = async |browser: Browser, key: &str| {
        let client = browser.with("apikey", key).bearer(&json!(key));
        client.get("/rest/v1/cards").await
    };
    let key = stack.setting("supabase.secret_key");
    read(server.browser(), &key).await.ok();
    read(user.at(&server), &key).await.fails(403, "forbidden");
    let [header, claims] = [
        json!({ "alg": "HS256", "typ": "JWT" }),
        json!({ "role": "service_role" }),
    ]
    .map(|part| BASE64.encode_to_string(part.to_string()));
    read(server.browser(), &format!("{header}.{claims}.c2ln"))
        .await
        .fails(403, "forbidden");
}

/// It is signed again here with another expiry, since the shortest lasts 150 seconds.
async fn an_expired_placeholder_names_no_user() {
    const KEY: &str = "a-key-that-this-test-also-knows-0123456789ab";
    let stack = shared().await;
    let server = drop_in(stack, &[("SESSION__KEYS", KEY)]).await;
    let (browser, email) = (page(&server), stack.user().await.email);
    let session = browser
        .post(LOGIN, json!({ "email": email, "password": PASSWORD }))
        .await
        .ok();
    let secret = hkdf::Salt::new(hkdf::HKDF_SHA256, b"postern").extract(KEY.as_bytes());
    let key = hmac::Key::from(secret.expand(&[b"stand-in"], hmac::HMAC_SHA256).unwrap());
    let (header, _) = session["access_token"]
        .as_str()
        .unwrap()
        .split_once('.')
        .unwrap();
    for (seconds_left, status) in [(60, 200), (-1, 403)] {
        let mut claims = claims(&session);
        claims["exp"] = (chrono::Utc::now().timestamp() + seconds_left).into();
        let content = format!("{header}.{}", BASE64.encode_to_string(claims.to_string()));
        let signature = BASE64.encode_to_string(hmac::sign(&key, content.as_bytes()));
        let holder = browser.bearer(&json!(format!("{content}.{signature}")));
        holder.get("/auth/v1/user").await.is(status);
    }
}

async fn the_apps_server_gets_each_visitors_own_session_as_it_is_now() {
    let (stack, app) = (shared().await, upstream().await);
    let route = format!("[[routes]]\npath = '/app'\nupstream = '{}'", app.url);
    let settings = [
        ("DROP_IN__ENABLED", "true"),
        ("DROP_IN__STORAGE_KEY", "shop"),
        ("DROP_IN__TICKET_SECONDS", "3600"),
    ];
    let server = stack.replica_with_routes(&route, &settings).await;
    let user_seen = async |page: &Browser| {
        let visitor = server.browser();
        for (name, value) in page.cookies() {
            visitor.set_cookie(&name, &value);
        }
        visitor.set_cookie("shop", "base64-e30");
        let seen = visitor.get("/app").await.ok();
        let (_, encoded) = seen["headers"]["cookie"]
            .as_str()
            .unwrap()
            .split_once("shop=base64-")
            .unwrap();
        serde_json::from_slice::<Value>(&BASE64.decode_to_vec(encoded).unwrap()).unwrap()["user"]
            .clone()
    };
    let users = [stack.user().await, stack.user().await];
    let pages = [
        sign_in(&server, &users[0].email).await.0,
        sign_in(&server, &users[1].email).await.0,
    ];
    for visitor in [0, 1, 0, 1] {
        assert_eq!(user_seen(&pages[visitor]).await["id"], users[visitor].id);
    }
    pages[0]
        .json("PUT", "/auth/v1/user", json!({ "data": { "plan": 2 } }))
        .await
        .ok();
    assert_eq!(user_seen(&pages[0]).await["user_metadata"]["plan"], 2);
}

async fn a_token_that_expires_in_an_outage_leaves_the_client_signed_in() {
    let stack = Stack::start(&["--token-ttl", "6"], &[]).await;
    let (auth, user) = (stack.auth_proxy().await, stack.user().await);
    let server = drop_in(&stack, &[("SUPABASE__AUTH_URL", &auth.url)]).await;
    let (page, session) = sign_in(&server, &user.email).await;
    page.get("/auth/v1/user").await.ok();
    auth.inject("grant_type=refresh_token", Fault::Reply(500, json!({})));
    pause(6.5).await;
    let refresh = json!({ "refresh_token": session["refresh_token"] });
    let renewed = page.post(REFRESH, refresh.clone()).await.ok();
    page.bearer(&renewed["access_token"])
        .get("/rest/v1/decks")
        .await
        .is(503);

    // This replica must ask Auth for the user, and Auth refuses the expired token.
    let other = drop_in(&stack, &[("SUPABASE__AUTH_URL", &auth.url)]).await;
    page.at(&other).post(REFRESH, refresh.clone()).await.is(503);
    auth.heal();
    eventually("a refresh", async || {
        page.get("/rest/v1/decks").await.status == 200
    })
    .await;
    page.post("/auth/v1/logout", json!({})).await.is(204);
    page.post(REFRESH, refresh).await.is(403);
}
