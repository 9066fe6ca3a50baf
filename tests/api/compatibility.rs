//! What a release stored must open in every later one. Never edit a fixture: add a folder beside it.

use std::fs;

use crate::support::*;

tests![
    what_version_0_1_stored_still_opens,
    what_version_0_2_stored_still_opens,
    released_migrations_are_unchanged
];

/// Two addresses that were confirmed at Auth while their signups still awaited a sign-in.
const CONFIRMED_UNSEEN: &str = "
    insert into auth.users (instance_id, id, aud, role, email, encrypted_password, email_confirmed_at, created_at,
                            updated_at, confirmation_token, recovery_token, email_change, email_change_token_new)
    select '00000000-0000-0000-0000-000000000000', gen_random_uuid(), 'authenticated', 'authenticated', email,
           extensions.crypt('Correct-horse-1', extensions.gen_salt('bf', 5)), now(), now(), now(), '', '', '', ''
    from unnest(array['contested@example.com', 'uncontested@example.com']) email;
    insert into postern.signups (email, kind, expires_at) values
      ('contested@example.com', 'first', now()), ('contested@example.com', 'rival', now()),
      ('uncontested@example.com', 'first', now());";

fn fixture(name: &str) -> String {
    fs::read_to_string(repository("tests/fixtures").join(name)).unwrap()
}

/// A stack with the keys and rows of every version.
async fn stack_with_fixtures() -> Stack {
    let folder = std::sync::Arc::new(tempfile::tempdir().unwrap());
    let (migrations, data) = (
        folder.path().join("supabase/migrations"),
        folder.path().join(".postern"),
    );
    fs::create_dir_all(&migrations)
        .and_then(|()| fs::create_dir(&data))
        .unwrap();
    for file in fs::read_dir(repository("supabase/migrations"))
        .unwrap()
        .map(Result::unwrap)
    {
        fs::copy(file.path(), migrations.join(file.file_name())).unwrap();
    }
    // Its place among the migrations puts the rows in at that release's schema, for later ones to carry forward.
    fs::write(
        migrations.join("20260101000999_fixture.sql"),
        fixture("v0.1/rows.sql") + CONFIRMED_UNSEEN,
    )
    .unwrap();
    fs::write(
        migrations.join("20260104000999_fixture.sql"),
        fixture("v0.2/rows.sql"),
    )
    .unwrap();
    let auth_server = if real_auth().is_some() {
        "gotrue"
    } else {
        "lite"
    };
    fs::write(
        data.join("state.json"),
        fixture("v0.1/state.json").replace("\"lite\"", &format!("{auth_server:?}")),
    )
    .unwrap();
    Stack::start_in(folder, &[], &[]).await
}

async fn what_version_0_1_stored_still_opens() {
    let stack = stack_with_fixtures().await;
    let held: Value = serde_json::from_str(&fixture("v0.1/held-by-clients.json")).unwrap();

    let expected = json!({ "id": held["user_id"], "email": "fixture@example.com", "username": "Fixture", "roles": ["pro"] });
    for name in ["access_token", "refresh_token"] {
        let browser = stack.browser();
        browser.set_cookie(name, held["cookies"][name].as_str().unwrap());
        assert_eq!(browser.session().await["user"], expected, "{name}");
        assert_eq!(
            browser.get("/api/user/preferences").await.ok()["theme"],
            "dark"
        );
        assert_eq!(
            browser.get("/api/user/profile").await.ok()["first_name"],
            "Zoë"
        );
        browser
            .get("/api/auth/forward?require=member&space=fair")
            .await
            .is(200);
        browser.get("/api/user/events").await.shows("token_created");
    }
    assert_eq!(
        stack.browser().bearer(&held["api_token"]).session().await["user"],
        expected
    );

    stack
        .login_at_auth("contested@example.com", PASSWORD)
        .await
        .is(400);
    stack
        .login_at_auth("uncontested@example.com", PASSWORD)
        .await
        .ok();

    let sessions = "select count(*) from postern.sessions";
    assert_eq!(stack.sql(sessions).await, "2");
    stack
        .browser()
        .post(
            "/api/auth/logout",
            json!({ "refresh_token": held["bearer_refresh_token"] }),
        )
        .await
        .ok();
    assert_eq!(stack.sql(sessions).await, "1");

    let browser = stack.browser();
    browser.set_cookie(
        "access_token",
        held["cookies"]["access_token"].as_str().unwrap(),
    );
    browser
        .post("/api/user/password", json!({ "new_password": PASSWORD }))
        .await
        .fails(400, "password_reused");
}

async fn what_version_0_2_stored_still_opens() {
    let (stack, app) = (stack_with_fixtures().await, upstream().await);
    let [old, held] = ["v0.1", "v0.2"].map(|version| {
        serde_json::from_str::<Value>(&fixture(&format!("{version}/held-by-clients.json"))).unwrap()
    });
    let route = format!(
        "[[routes]]\npath = '/app'\nupstream = '{}'\nprovider_tokens = true",
        app.url
    );
    let server = stack
        .replica_with_routes(&route, &[("DROP_IN__ENABLED", "true")])
        .await;
    let page = server.browser();
    page.set_cookie(
        "access_token",
        old["cookies"]["access_token"].as_str().unwrap(),
    );
    for caller in [
        page.bearer(&held["placeholder"]),
        server.browser().bearer(&held["ticket"]),
    ] {
        let seen = &caller.get("/app").await.ok()["headers"];
        assert_eq!(seen["x-user-id"], old["user_id"]);
        assert_eq!(seen["x-user-provider-token"], "from-the-provider");
    }
    // The fixture's session is unknown to Auth, so a sign-in shows that this format is still the one in use.
    let login = json!({ "email": stack.user().await.email, "password": PASSWORD });
    let new = page
        .post("/auth/v1/token?grant_type=password", login)
        .await
        .ok();
    let shape = |value: &Value| {
        value
            .as_str()
            .unwrap()
            .replace(|c: char| c.is_ascii_hexdigit(), "0")
    };
    assert_eq!(shape(&new["refresh_token"]), shape(&held["refresh_value"]));
}

async fn released_migrations_are_unchanged() {
    let released = fixture("v0.1/migrations.sha256") + &fixture("v0.2/migrations.sha256");
    assert!(released.lines().count() >= 6);
    for (hash, name) in released.lines().map(|line| line.split_once("  ").unwrap()) {
        let content = fs::read(repository("supabase/migrations").join(name)).unwrap();
        let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, &content);
        let found: String = digest
            .as_ref()
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        assert_eq!(
            found, hash,
            "{name} is released: put the change in a new migration"
        );
    }
}
