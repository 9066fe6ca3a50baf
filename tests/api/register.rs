//! Signing up and confirming.

use crate::support::*;

tests![
    register_confirm_and_be_signed_in,
    input_is_taken_as_people_type_it,
    bad_input_names_its_field_and_changes_nothing,
    a_username_is_unique_whatever_its_case_even_in_a_race,
    resend_gives_a_link_that_works,
    the_code_in_the_mail_confirms_too,
    a_squatters_password_does_not_survive_the_owners_confirmation,
    a_squatter_who_went_straight_to_auth_fares_no_better,
    a_squatters_password_does_not_survive_a_magic_link,
    a_contested_password_is_refused_even_if_postern_missed_the_confirmation,
    registering_twice_with_one_password_keeps_it,
    known_and_unknown_addresses_get_the_same_replies,
    known_and_unknown_addresses_take_the_same_time,
    a_failing_trigger_spares_the_signup_and_sign_in_repairs_the_rows,
    with_confirmation_off_registering_signs_in,
    the_switches_close_their_routes,
    captcha_tokens_reach_auth_without_the_secret_key,
];

pub async fn register(browser: &Browser, email: &str, password: &str) -> Reply {
    browser
        .post(
            "/api/auth/register",
            json!({ "email": email, "password": password }),
        )
        .await
}

async fn register_confirm_and_be_signed_in() {
    let (stack, email) = (shared().await, new_email());
    let browser = stack.browser();
    let registered = browser
        .post(
            "/api/auth/register",
            json!({ "email": email, "password": PASSWORD, "next": "/welcome" }),
        )
        .await
        .ok();
    assert_eq!(
        (
            &registered["user"]["email"],
            &registered["user"]["confirmed_at"]
        ),
        (&json!(email), &Value::Null)
    );
    assert!(registered["message"].is_string() && !browser.is_signed_in().await);
    let id = registered["user"]["id"].as_str().unwrap();
    assert_eq!(
        stack
            .sql(&format!(
                "select language, units, default_currency, theme from user_preferences where user_id = '{id}'"
            ))
            .await,
        "en|mm|usd|system"
    );
    browser
        .login(&email, PASSWORD)
        .await
        .fails(403, "email_not_confirmed");

    let (mail, other_device) = (stack.mail(&email).await, stack.browser());
    assert!(
        mail.link()
            .starts_with(&format!("{}/auth/confirm?token_hash=", stack.url))
    );
    assert_eq!(mail.confirm(&other_device).await.ok()["next"], "/welcome");
    assert_eq!(other_device.session().await["user"]["id"], id);
    mail.confirm(&stack.browser())
        .await
        .fails(400, "invalid_link");
    browser.login(&email, PASSWORD).await.ok();
}

async fn input_is_taken_as_people_type_it() {
    let (stack, name) = (shared().await, unique());
    let (browser, email, password) = (
        stack.browser(),
        format!("{name}+tag@example.com"),
        " Pässw0rd 🔑 +%& ",
    );
    let typed = format!(" {}\u{a0}", email.to_uppercase());
    let fields = [
        ("email", &*typed),
        ("password", password),
        ("confirm_password", password),
        ("username", &format!(" Z_{name} ")),
        ("first_name", " Zoe\u{308} "),
        ("last_name", "O'Brien-Ñuñez 李"),
    ];
    assert_eq!(
        browser.form("/api/auth/register/", &fields).await.ok()["user"]["email"],
        email
    );
    stack.mail(&email).await.confirm(&browser).await.ok();

    let profile = browser.get("/api/user/profile").await.ok();
    assert_eq!(
        [
            &profile["username"],
            &profile["first_name"],
            &profile["last_name"]
        ],
        [&format!("Z_{name}"), "Zoë", "O'Brien-Ñuñez 李"]
    );
    let login = format!(
        "\u{feff}{}",
        json!({ "username": format!("z_{} ", name.to_uppercase()), "password": password })
    );
    browser
        .send(
            browser
                .request("POST", "/api/auth/login")
                .header("content-type", "Application/JSON; charset=UTF-8")
                .body(login),
        )
        .await
        .ok();
    browser
        .login(&email, password.trim())
        .await
        .fails(401, "invalid_credentials");
}

async fn bad_input_names_its_field_and_changes_nothing() {
    let (stack, email) = (shared().await, new_email());
    let too_long = format!("Aa1{}", "é".repeat(35));
    for (field, value) in [
        ("email", json!("not an address")),
        ("email", json!("a@b")),
        ("email", json!("a@example.com\r\nBcc: b@example.com")),
        ("email", json!(null)),
        ("email", json!(["a@example.com"])),
        ("password", json!("Short1")),
        ("password", json!("no-upper-case-1")),
        ("password", json!("NO-LOWER-CASE-1")),
        ("password", json!("No-digits-here")),
        ("password", json!(too_long)),
        ("password", json!(12345678)),
        ("confirm_password", json!("Something-else-1")),
        ("username", json!("ab")),
        ("username", json!("has space")),
        ("username", json!("a".repeat(21))),
        ("first_name", json!("nul\0")),
        ("last_name", json!("x".repeat(101))),
        ("transport", json!("pigeon")),
    ] {
        let mut body = json!({ "email": email, "password": PASSWORD });
        body[field] = value;
        stack
            .browser()
            .post("/api/auth/register", body)
            .await
            .blames(field);
    }
    let both = stack
        .browser()
        .form("/api/auth/register", &[("email", "x"), ("password", "y")])
        .await;
    assert_eq!(both.json()["fields"].as_object().unwrap().len(), 2);
    let rows = format!(
        "select (select count(*) from auth.users where email = '{email}') + (select count(*) from postern.signups where email = '{email}')"
    );
    assert_eq!(stack.sql(&rows).await, "0");
}

async fn a_username_is_unique_whatever_its_case_even_in_a_race() {
    let (stack, name) = (shared().await, unique());
    let claim = async |username: String| {
        stack
            .browser()
            .post(
                "/api/auth/register",
                json!({ "email": new_email(), "password": PASSWORD, "username": username }),
            )
            .await
    };
    let replies = join_all(
        [
            name.clone(),
            name.to_uppercase(),
            name.clone(),
            name.to_uppercase(),
        ]
        .map(claim),
    )
    .await;
    assert_eq!(
        replies.iter().filter(|reply| reply.status == 200).count(),
        1
    );
    assert_eq!(
        replies.iter().filter(|reply| reply.status == 409).count(),
        3
    );
    assert!(
        claim(stack.user().await.username.to_uppercase())
            .await
            .fails(409, "username_taken")["fields"]["username"]
            .is_string()
    );
}

async fn resend_gives_a_link_that_works() {
    let (stack, email) = (shared().await, new_email());
    register(&stack.browser(), &email, PASSWORD).await.ok();
    let confirmed = stack
        .ask_for("resend", &email)
        .await
        .confirm(&stack.browser())
        .await
        .ok();
    assert_eq!(confirmed["user"]["email"], email);
}

async fn the_code_in_the_mail_confirms_too() {
    let (stack, email) = (shared().await, new_email());
    let browser = stack.browser();
    register(&browser, &email, PASSWORD).await.ok();
    let code = stack.mail(&email).await.code();
    browser
        .post(
            "/api/auth/confirm",
            json!({ "code": code, "type": "signup" }),
        )
        .await
        .blames("email");
    browser
        .post(
            "/api/auth/confirm",
            json!({ "email": email, "code": format!("{} {}", &code[..3], &code[3..]), "type": "signup" }),
        )
        .await
        .ok();
    assert!(browser.is_signed_in().await);
}

/// Neither through Postern nor at Auth itself.
pub async fn assert_password_is_dead(stack: &Stack, email: &str, password: &str) {
    stack
        .browser()
        .login(email, password)
        .await
        .fails(401, "invalid_credentials");
    stack.login_at_auth(email, password).await.is(400);
}

async fn a_squatters_password_does_not_survive_the_owners_confirmation() {
    let stack = shared().await;
    // Either order: nothing says which of the two is the owner.
    for passwords in [["Squatter-pass-1", PASSWORD], [PASSWORD, "Squatter-pass-1"]] {
        let (email, owner) = (new_email(), stack.browser());
        for password in passwords {
            register(&stack.browser(), &email, password).await.ok();
        }
        assert_eq!(
            stack.mail(&email).await.confirm(&owner).await.ok()["session"]["state"],
            "awaiting_password"
        );
        assert_password_is_dead(stack, &email, "Squatter-pass-1").await;
        owner
            .post(
                "/api/auth/reset-password",
                json!({ "new_password": PASSWORD }),
            )
            .await
            .ok();
        assert!(owner.is_signed_in().await);
        stack.browser().login(&email, PASSWORD).await.ok();
    }
}

async fn a_squatter_who_went_straight_to_auth_fares_no_better() {
    let (stack, email) = (shared().await, new_email());
    stack
        .auth()
        .post(
            "/signup",
            json!({ "email": email, "password": "Squatter-pass-1" }),
        )
        .await
        .ok();
    register(&stack.browser(), &email, PASSWORD).await.ok();
    stack
        .mail(&email)
        .await
        .confirm(&stack.browser())
        .await
        .ok();
    assert_password_is_dead(stack, &email, "Squatter-pass-1").await;
}

async fn a_squatters_password_does_not_survive_a_magic_link() {
    let (stack, email) = (shared().await, new_email());
    register(&stack.browser(), &email, "Squatter-pass-1")
        .await
        .ok();
    assert_eq!(
        stack
            .ask_for("magic-link", &email)
            .await
            .confirm(&stack.browser())
            .await
            .ok()["user"]["email"],
        email
    );
    assert_password_is_dead(stack, &email, "Squatter-pass-1").await;
}

async fn a_contested_password_is_refused_even_if_postern_missed_the_confirmation() {
    let (stack, email) = (shared().await, new_email());
    for password in ["Squatter-pass-1", PASSWORD] {
        register(&stack.browser(), &email, password).await.ok();
    }
    stack
        .auth()
        .post(
            "/verify",
            json!({ "type": "signup", "token_hash": stack.mail(&email).await.token() }),
        )
        .await
        .ok();
    assert_password_is_dead(stack, &email, "Squatter-pass-1").await;
}

async fn registering_twice_with_one_password_keeps_it() {
    let (stack, email) = (shared().await, new_email());
    for _ in 0..2 {
        register(&stack.browser(), &email, PASSWORD).await.ok();
    }
    assert_eq!(
        stack
            .mail(&email)
            .await
            .confirm(&stack.browser())
            .await
            .ok()["session"]["state"],
        "full"
    );
    stack.browser().login(&email, PASSWORD).await.ok();
}

async fn known_and_unknown_addresses_get_the_same_replies() {
    let stack = shared().await;
    let probe = async |email: String| {
        let (mut transcript, mut ids, username) = (Vec::new(), Vec::new(), unique());
        let routes = ["forgot-password"; 4].into_iter().chain([
            "magic-link",
            "resend",
            "login",
            "register",
            "register",
            "login",
        ]);
        for route in routes {
            let reply = stack
                .browser()
                .post(
                    &format!("/api/auth/{route}"),
                    json!({ "email": email, "username": username, "password": "Probing-pass-1" }),
                )
                .await;
            let id = reply.json()["user"]["id"]
                .as_str()
                .unwrap_or("no id")
                .to_owned();
            let cookies: Vec<_> = reply
                .set_cookies()
                .iter()
                .map(|cookie| (cookie.split('=').next().unwrap().to_owned(), cookie.len()))
                .collect();
            transcript.push((
                route,
                reply.status,
                reply.text.replace(&email, "").replace(&id, ""),
                cookies,
            ));
            ids.push(id);
        }
        assert_eq!(ids[7], ids[8], "two registrations must agree on the id");
        let rival = json!({ "email": new_email(), "password": PASSWORD, "username": username });
        (
            transcript,
            stack
                .browser()
                .post("/api/auth/register", rival)
                .await
                .status,
        )
    };
    let user = stack.user().await;
    let (known, unknown) = (probe(user.email.clone()).await, probe(new_email()).await);
    assert_eq!(known, unknown);
    assert_eq!(
        known.0.iter().map(|step| step.1).collect::<Vec<_>>(),
        [200, 200, 200, 429, 200, 200, 401, 200, 200, 403]
    );
    user.device(stack).await;
}

async fn known_and_unknown_addresses_take_the_same_time() {
    let stack = shared().await;
    let (auth, user) = (stack.auth_proxy().await, stack.user().await);
    let server = stack
        .replica(&[
            ("SUPABASE__AUTH_URL", &auth.url),
            ("AUTH__UNIFORM_REPLY_MS", "700"),
        ])
        .await;
    let seconds = async |route: &str, email: &str| {
        let started = std::time::Instant::now();
        server
            .browser()
            .post(
                &format!("/api/auth/{route}"),
                json!({ "email": email, "password": "Probing-pass-1" }),
            )
            .await;
        started.elapsed().as_secs_f64()
    };
    // The quick cases wait.
    assert!(seconds("forgot-password", &new_email()).await >= 0.7);
    assert!(seconds("login", &new_email()).await >= 0.7);
    // A taken address imitates a slow mail server.
    auth.inject("/signup", Fault::Delay(2.0));
    seconds("register", &new_email()).await;
    auth.heal();
    assert!(seconds("register", &user.email).await >= 2.0);
    // The slow case is not waited for, and Auth's tell-tale refusals are not passed on.
    auth.inject("/recover", Fault::Hold);
    auth.inject(
        "/otp",
        Fault::Reply(429, json!({ "error_code": "over_email_send_rate_limit" })),
    );
    for route in ["forgot-password", "magic-link"] {
        server
            .browser()
            .post(
                &format!("/api/auth/{route}"),
                json!({ "email": user.email }),
            )
            .await
            .ok();
    }
}

async fn a_failing_trigger_spares_the_signup_and_sign_in_repairs_the_rows() {
    let (stack, email) = (shared().await, new_email());
    let name = unique();
    let breaking = |table| {
        format!(
            "create trigger {name} before insert on {table} for each row execute function extensions.{name}()"
        )
    };
    stack.sql(&format!(
        "create function extensions.{name}() returns trigger language plpgsql as $$ begin
           if exists (select from auth.users where id = new.user_id and email = '{email}') then raise 'broken'; end if; return new; end $$"
    ))
    .await;
    for table in ["public.user_preferences", "postern.accounts"] {
        stack.sql(&breaking(table)).await;
    }
    let id = register(&stack.browser(), &email, PASSWORD).await.ok()["user"]["id"]
        .as_str()
        .unwrap()
        .to_owned();
    let rows = format!(
        "select (select count(*) from user_preferences where user_id = '{id}'), (select count(*) from postern.accounts where user_id = '{id}')"
    );
    assert_eq!(stack.sql(&rows).await, "0|0");

    stack
        .sql(&format!(
            "create or replace function extensions.{name}() returns trigger language plpgsql as 'begin return new; end'"
        ))
        .await;
    stack
        .sql(&format!(
            "update auth.users set email_confirmed_at = now() where id = '{id}'"
        ))
        .await;
    for reply in
        join_all((0..10).map(async |_| stack.browser().login(&email, PASSWORD).await)).await
    {
        reply.ok();
    }
    assert_eq!(stack.sql(&rows).await, "1|1");
}

async fn with_confirmation_off_registering_signs_in() {
    let folder = Stack::project_folder("\u{feff}[auth.email]\r\nenable_confirmations = false\r\n");
    let stack = Stack::start_in(folder, &[], &[("PREFERENCES__UNITS", "IN")]).await;

    let (browser, email) = (stack.browser(), new_email());
    assert!(register(&browser, &email, PASSWORD).await.ok()["user"]["confirmed_at"].is_string());
    assert_eq!(
        browser.get("/api/user/preferences").await.ok()["units"],
        "in"
    );
    assert_eq!(
        browser.get("/api/auth/settings").await.ok()["email_confirmation"],
        false
    );
    register(&stack.browser(), &email, "Another-pass-1")
        .await
        .fails(409, "email_taken");
    stack.browser().login(&email, PASSWORD).await.ok();
}

async fn the_switches_close_their_routes() {
    let stack = shared().await;
    let on = stack.browser().get("/api/auth/settings").await.ok();
    // Only lite can use the stand-in for Google.
    let providers = if real_auth().is_some() {
        json!(["github"])
    } else {
        json!(["github", "google"])
    };
    assert_eq!(
        [
            &on["providers"],
            &on["registration"],
            &on["password"]["min_length"]
        ],
        [&providers, &json!(true), &json!(8)]
    );

    let switches = [
        "AUTH__REGISTRATION",
        "AUTH__PASSWORD_LOGIN",
        "AUTH__MAGIC_LINK",
        "AUTH__PROVIDERS__GITHUB",
        "AUTH__PROVIDERS__GOOGLE",
    ];
    let server = stack.replica(&switches.map(|name| (name, "off"))).await;
    let browser = server.browser();
    for route in ["register", "login", "magic-link", "forgot-password"] {
        browser
            .post(
                &format!("/api/auth/{route}"),
                json!({ "email": new_email(), "password": PASSWORD }),
            )
            .await
            .fails(403, "disabled");
    }
    browser
        .get("/api/auth/oauth/github")
        .await
        .fails(403, "disabled");
    let off = browser.get("/api/auth/settings").await.ok();
    assert_eq!(
        [
            &off["providers"],
            &off["registration"],
            &off["password_login"],
            &off["magic_link"]
        ],
        [&json!([]), &json!(false), &json!(false), &json!(false)]
    );
    assert!(
        !browser
            .get("/auth/login")
            .await
            .is(200)
            .text
            .contains("type=\"password\"")
    );
}

async fn captcha_tokens_reach_auth_without_the_secret_key() {
    let stack = shared().await;
    let auth = stack.auth_proxy().await;
    let keys = [
        ("SUPABASE__PUBLISHABLE_KEY", "sb_publishable_x"),
        ("SUPABASE__SECRET_KEY", "sb_secret_x"),
    ];
    let server = stack
        .replica(&[("SUPABASE__AUTH_URL", &auth.url), keys[0], keys[1]])
        .await;
    auth.inject(
        "/",
        Fault::Reply(
            400,
            json!({ "code": 400, "error_code": "captcha_failed", "msg": "no" }),
        ),
    );
    for (route, path) in [
        ("register", "/signup"),
        ("login", "=password"),
        ("resend", "/resend"),
        ("forgot-password", "/recover"),
        ("magic-link", "/otp"),
    ] {
        let body = json!({ "email": new_email(), "password": PASSWORD, "captcha_token": route });
        server
            .browser()
            .post(&format!("/api/auth/{route}"), body)
            .await
            .fails(400, "captcha_failed");
        let seen = &auth.seen(path)[0];
        assert_eq!(seen.body["gotrue_meta_security"]["captcha_token"], route);
        assert!(
            seen.headers["apikey"] == "sb_publishable_x"
                && !seen.headers.contains_key("authorization")
        );
    }
}
