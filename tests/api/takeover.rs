//! Registering an address that is somebody else's.

use crate::register::{assert_password_is_dead, register};
use crate::support::*;

tests![
    registering_a_phone_users_unconfirmed_address_gives_and_takes_nothing if REAL_AUTH,
    registering_the_address_of_someones_provider_gives_nothing if REAL_AUTH,
    with_confirmation_off_no_existing_account_can_be_registered,
    an_invitation_that_overtakes_a_signup_is_not_given_away if REAL_AUTH,
    a_rival_signup_does_not_name_the_account,
    a_signup_does_not_name_an_invited_account if REAL_AUTH,
    a_contested_password_dies_with_a_confirmation_that_postern_never_sees,
    a_squatters_password_does_not_survive_the_dashboards_invitation if REAL_AUTH,
    a_contested_address_is_confirmed_where_auth_requires_the_current_password if REAL_AUTH,
    an_owner_whose_signup_found_no_mail_quota_still_contests_the_address,
    a_token_from_before_the_reset_gains_nothing_from_it,
];

const STRANGERS_PASSWORD: &str = "Squatter-pass-1";

async fn register_as(browser: &Browser, email: &str, password: &str, name: &str) {
    let signup =
        json!({ "email": email, "password": password, "username": name, "first_name": name });
    browser.post("/api/auth/register", signup).await.ok();
}

/// A user with a confirmed phone and an unconfirmed address, whose only identity is the phone.
async fn phone_user(stack: &Stack, email: &str) -> String {
    let phone = format!("4{}", uuid::Uuid::new_v4().as_u128() % 10_000_000_000);
    let user = json!({ "phone": phone, "phone_confirm": true, "password": PASSWORD, "user_metadata": { "plan": 1 } });
    let id = stack.dashboard().post("/admin/users", user).await.ok()["id"]
        .as_str()
        .unwrap()
        .to_owned();
    stack
        .sql(&format!(
            "update auth.users set email = '{email}' where id = '{id}'"
        ))
        .await;
    id
}

async fn registering_a_phone_users_unconfirmed_address_gives_and_takes_nothing() {
    let (stack, email, stranger) = (shared().await, new_email(), shared().await.browser());
    let id = phone_user(stack, &email).await;
    let rows = format!(
        "select encrypted_password, raw_user_meta_data -> 'plan',
                (select string_agg(provider, ',') from auth.identities where user_id = u.id)
         from auth.users u where id = '{id}'"
    );
    let before = stack.sql(&rows).await;

    assert!(register(&stranger, &email, STRANGERS_PASSWORD).await.ok()["session"].is_null());
    stranger
        .post(
            "/api/auth/reset-password",
            json!({ "new_password": STRANGERS_PASSWORD }),
        )
        .await
        .blames("token");
    let mail = stack.ask_for("magic-link", &email).await;
    assert_eq!(
        stack
            .sql(&format!(
                "select count(*) from auth.sessions where user_id = '{id}'"
            ))
            .await,
        "0"
    );

    assert_eq!(mail.confirm(&stack.browser()).await.ok()["user"]["id"], id);
    assert_eq!(stack.sql(&rows).await, before);
}

async fn registering_the_address_of_someones_provider_gives_nothing() {
    let (stack, at_provider) = (shared().await, new_email());
    let id = phone_user(stack, &new_email()).await;
    stack
        .sql(&format!(
            "insert into auth.identities (user_id, provider, provider_id, identity_data, created_at, updated_at)
             values ('{id}', 'github', '{id}', jsonb_build_object('sub', '{id}', 'email', '{at_provider}'), now(), now())"
        ))
        .await;
    assert!(
        register(&stack.browser(), &at_provider, STRANGERS_PASSWORD)
            .await
            .ok()["session"]
            .is_null()
    );
    let registering = stack
        .replica(&[("AUTH__MAGIC_LINK_REGISTERS", "true")])
        .await;
    registering
        .browser()
        .post("/api/auth/magic-link", json!({ "email": at_provider }))
        .await
        .ok();
    let providers =
        format!("select provider from auth.identities where user_id = '{id}' order by 1");
    assert_eq!(stack.sql(&providers).await, "github\nphone");
}

async fn with_confirmation_off_no_existing_account_can_be_registered() {
    let stack = Stack::with_config("[auth.email]\nenable_confirmations = false").await;
    for changes in ["", ", invited_at = now(), encrypted_password = ''"] {
        let (email, stranger) = (new_email(), stack.browser());
        let id = stack
            .import(&email, &format!("email_confirmed_at = null{changes}"))
            .await;
        register(&stranger, &email, STRANGERS_PASSWORD)
            .await
            .fails(409, "email_taken");
        stranger
            .post("/api/auth/magic-link", json!({ "email": email }))
            .await
            .ok();
        assert!(stranger.session().await["session"].is_null());
        assert_eq!(
            stack
                .sql(&format!(
                    "select email_confirmed_at from auth.users where id = '{id}'"
                ))
                .await,
            ""
        );
        assert!(
            stack
                .mail(&email)
                .await
                .confirm(&stack.browser())
                .await
                .ok()["session"]
                .is_object()
        );
    }
}

async fn an_invitation_that_overtakes_a_signup_is_not_given_away() {
    let (stack, email) = (
        Stack::with_config("[auth.email]\nenable_confirmations = false").await,
        new_email(),
    );
    let auth = stack.auth_proxy().await;
    let server = stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await;
    let stranger = server.browser();
    auth.inject("/signup", Fault::Delay(2.0));
    let inviting = async {
        auth.sees("/signup").await;
        stack
            .dashboard()
            .post("/invite", json!({ "email": email }))
            .await
            .ok();
    };
    let (reply, ()) = tokio::join!(register(&stranger, &email, STRANGERS_PASSWORD), inviting);
    reply.fails(409, "email_taken");
    assert_eq!(stack.sql("select count(*) from auth.sessions").await, "0");
}

async fn a_rival_signup_does_not_name_the_account() {
    let stack = shared().await;
    for (owner_is_first, same_device) in
        [(true, true), (false, true), (true, false), (false, false)]
    {
        let (email, owner, rival) = (new_email(), stack.browser(), stack.browser());
        let (own_name, rivals_name) = (unique(), unique());
        let mut signups = [
            (&owner, PASSWORD, &own_name),
            (&rival, STRANGERS_PASSWORD, &rivals_name),
        ];
        signups.rotate_left(usize::from(!owner_is_first));
        for (browser, password, name) in signups {
            register_as(browser, &email, password, name).await;
        }
        let device = if same_device { owner } else { stack.browser() };
        stack.mail(&email).await.confirm(&device).await.ok();
        device
            .post(
                "/api/auth/reset-password",
                json!({ "new_password": PASSWORD }),
            )
            .await
            .ok();

        let profile = device.get("/api/user/profile").await.ok();
        let expected = json!(same_device.then_some(&own_name));
        assert_eq!(
            [&profile["username"], &profile["first_name"]],
            [&expected; 2]
        );
        let metadata = stack
            .sql(&format!(
                "select raw_user_meta_data from auth.users where email = '{email}'"
            ))
            .await;
        assert!(!metadata.contains(&rivals_name), "{metadata}");
    }
}

async fn a_signup_does_not_name_an_invited_account() {
    let (stack, email, invitee) = (shared().await, new_email(), shared().await.browser());
    stack
        .admin()
        .await
        .post("/api/admin/users", json!({ "email": email }))
        .await
        .ok();
    register_as(&stack.browser(), &email, STRANGERS_PASSWORD, &unique()).await;
    stack.mail(&email).await.confirm(&invitee).await.ok();
    invitee
        .post(
            "/api/auth/reset-password",
            json!({ "new_password": PASSWORD }),
        )
        .await
        .ok();
    let profile = invitee.get("/api/user/profile").await.ok();
    assert!(
        profile["username"].is_null() && profile["first_name"].is_null(),
        "{profile}"
    );
}

/// A stock template's link is spent at Auth, and on another device it never comes back to Postern.
async fn a_contested_password_dies_with_a_confirmation_that_postern_never_sees() {
    let (stack, email, owner) = (shared().await, new_email(), shared().await.browser());
    register(&stack.browser(), &email, STRANGERS_PASSWORD)
        .await
        .ok();
    register(&owner, &email, PASSWORD).await.ok();
    let link = json!({ "type": "signup", "token_hash": stack.mail(&email).await.token() });
    stack.auth().post("/verify", link).await.ok();

    stack
        .login_at_auth(&email, STRANGERS_PASSWORD)
        .await
        .is(400);
    owner
        .login(&email, PASSWORD)
        .await
        .shows("Reset")
        .fails(401, "invalid_credentials");
    stack
        .ask_for("forgot-password", &email)
        .await
        .reset(&owner, PASSWORD)
        .await
        .ok();
    stack.browser().login(&email, PASSWORD).await.ok();
}

async fn a_squatters_password_does_not_survive_the_dashboards_invitation() {
    let (stack, email) = (shared().await, new_email());
    register(&stack.browser(), &email, STRANGERS_PASSWORD)
        .await
        .ok();
    stack
        .dashboard()
        .post("/invite", json!({ "email": email }))
        .await
        .ok();
    stack
        .mail(&email)
        .await
        .confirm(&stack.browser())
        .await
        .ok();
    assert_password_is_dead(stack, &email, STRANGERS_PASSWORD).await;
}

async fn a_contested_address_is_confirmed_where_auth_requires_the_current_password() {
    let stack =
        Stack::with_auth_settings(&[("SECURITY_UPDATE_PASSWORD_REQUIRE_CURRENT_PASSWORD", "true")])
            .await;
    let (email, owner) = (new_email(), stack.browser());
    register(&stack.browser(), &email, STRANGERS_PASSWORD)
        .await
        .ok();
    register(&owner, &email, PASSWORD).await.ok();
    let stock_link = format!(
        "/verify?type=signup&token={}",
        stack.mail(&email).await.token()
    );
    let landing = stack.auth().get(&stock_link).await.location();

    let confirmed = owner
        .post(
            "/api/auth/confirm",
            json!({ "code": landing.split_once("code=").unwrap().1 }),
        )
        .await;
    assert_eq!(confirmed.ok()["session"]["state"], "awaiting_password");
    assert_password_is_dead(&stack, &email, STRANGERS_PASSWORD).await;
    owner
        .post(
            "/api/auth/reset-password",
            json!({ "new_password": PASSWORD }),
        )
        .await
        .ok();
    let change = json!({ "current_password": PASSWORD, "new_password": "Battery-staple-2" });
    owner.post("/api/user/password", change).await.ok();
}

async fn a_token_from_before_the_reset_gains_nothing_from_it() {
    let stack = shared().await;
    let user = stack.user().await;
    let link = json!({
        "token_hash": stack.ask_for("forgot-password", &user.email).await.token(),
        "type": "recovery",
        "transport": "bearer",
    });
    let earlier =
        stack.browser().post("/api/auth/confirm", link).await.ok()["session"]["access_token"]
            .clone();
    let app = stack.browser().bearer(&earlier);
    let reset = app
        .post(
            "/api/auth/reset-password",
            json!({ "new_password": "Battery-staple-2" }),
        )
        .await
        .ok();
    app.get("/api/user/profile")
        .await
        .fails(401, "invalid_token");
    stack
        .browser()
        .bearer(&reset["session"]["access_token"])
        .get("/api/user/profile")
        .await
        .ok();
}

async fn an_owner_whose_signup_found_no_mail_quota_still_contests_the_address() {
    let (stack, email) = (Stack::start(&[], &[]).await, new_email());
    let auth = stack.auth_proxy().await;
    let server = stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await;
    register(&server.browser(), &email, STRANGERS_PASSWORD)
        .await
        .ok();
    let spent =
        json!({ "error_code": "over_email_send_rate_limit", "msg": "email rate limit exceeded" });
    auth.inject("/signup", Fault::Reply(429, spent));
    register(&server.browser(), &email, PASSWORD).await.is(503);
    stack
        .mail(&email)
        .await
        .confirm(&stack.browser())
        .await
        .ok();
    assert_password_is_dead(&stack, &email, STRANGERS_PASSWORD).await;
}
