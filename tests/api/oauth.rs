//! OAuth through the GitHub stand-in, and where `next` may lead.

use crate::support::*;

tests![
    the_round_trip_signs_in_with_preferences,
    a_verified_address_joins_its_existing_account,
    browsers_get_a_page_so_that_strict_cookies_follow,
    failures_go_to_the_login_page,
    any_enabled_provider_is_passed_on_with_pkce,
    with_registration_off_only_existing_users_get_in,
    next_leads_only_to_our_paths_and_listed_origins,
];

async fn the_round_trip_signs_in_with_preferences() {
    let (stack, email) = (shared().await, new_email());
    let browser = stack.browser();
    assert!(
        browser
            .copy()
            .get("/api/auth/oauth/GitHub")
            .await
            .set_cookies()[0]
            .contains("HttpOnly; SameSite=Lax")
    );
    assert_eq!(
        browser
            .oauth(&email, "?next=/decks%3Fsort%3Dnew")
            .await
            .location(),
        "/decks?sort=new"
    );
    assert_eq!(browser.session().await["user"]["email"], email);
    assert_eq!(
        browser.get("/api/user/preferences").await.ok()["language"],
        "en"
    );
    assert_eq!(
        browser.cookies().keys().collect::<Vec<_>>(),
        ["access_token", "postern_known", "refresh_token"]
    );
}

async fn a_verified_address_joins_its_existing_account() {
    let stack = shared().await;
    let (user, browser) = (stack.user().await, stack.browser());
    browser.oauth(&user.email, "").await;
    assert_eq!(browser.session().await["user"]["id"], user.id);

    let (email, owner) = (new_email(), stack.browser());
    stack
        .browser()
        .post(
            "/api/auth/register",
            json!({ "email": email, "password": "Squatter-pass-1" }),
        )
        .await
        .ok();
    owner.oauth(&email, "").await;
    assert!(owner.is_signed_in().await);
    stack
        .browser()
        .login(&email, "Squatter-pass-1")
        .await
        .fails(401, "invalid_credentials");
}

async fn browsers_get_a_page_so_that_strict_cookies_follow() {
    let browser = shared().await.browser();
    browser
        .navigating()
        .oauth(&new_email(), "?next=/decks")
        .await
        .is(200)
        .shows(r#"content="0; url=/decks""#);
    assert!(browser.is_signed_in().await);
}

async fn failures_go_to_the_login_page() {
    let stack = shared().await;
    let begin = async |browser: &Browser| {
        browser
            .get("/api/auth/oauth/github?next=/decks")
            .await
            .location()
    };

    let browser = stack.browser();
    let denied = Browser::consent(&begin(&browser).await, &new_email(), "deny").await;
    assert_eq!(
        browser.get(&denied).await.location(),
        "/auth/login?error=oauth_failed&next=%2Fdecks"
    );

    // An attacker's own code, planted in a victim's browser that has or has not begun a sign-in.
    let planted = Browser::consent(&begin(&stack.browser()).await, &new_email(), "allow").await;
    assert_eq!(
        browser.get(&planted).await.location(),
        "/auth/login?error=oauth_failed"
    );
    begin(&browser).await;
    assert!(
        browser
            .get(&planted)
            .await
            .location()
            .starts_with("/auth/login?error=oauth_failed")
    );
    assert!(!browser.is_signed_in().await);

    browser
        .get("/api/auth/oauth/gitlab")
        .await
        .blames("provider");
    browser
        .get("/api/auth/oauth/no%20such")
        .await
        .blames("provider");
    assert_eq!(
        browser
            .navigating()
            .get("/api/auth/oauth/gitlab")
            .await
            .location(),
        "/auth/login?error=oauth_failed"
    );
}

async fn any_enabled_provider_is_passed_on_with_pkce() {
    let stack = shared().await;
    let auth = stack.auth_proxy().await;
    let server = stack
        .replica(&[
            ("SUPABASE__AUTH_URL", &auth.url),
            ("SERVER__PUBLIC_URL", "https://app.example.com"),
        ])
        .await;
    // The real Auth server cannot be pointed at Google's stand-in, so this stops at what Auth is asked.
    auth.inject(
        "/settings",
        Fault::Reply(200, json!({ "external": { "email": true, "google": true, "github": true, "apple": false } })),
    );
    server
        .browser()
        .get("/auth/login")
        .await
        .shows("Continue with Google")
        .shows("Continue with GitHub");
    server
        .browser()
        .get("/api/auth/oauth/google?redirect_to=https://evil.test")
        .await;
    let asked = &auth.seen("/authorize?provider=google")[0].path;
    assert!(asked.starts_with("/authorize?provider=google&redirect_to=https%3A%2F%2Fapp.example.com%2Fapi%2Fauth%2Fcallback&code_challenge="), "{asked}");
    assert!(asked.ends_with("&code_challenge_method=s256"));
}

async fn with_registration_off_only_existing_users_get_in() {
    let stack = shared().await;
    let (user, server, stranger) = (
        stack.user().await,
        stack.replica(&[("AUTH__REGISTRATION", "false")]).await,
        new_email(),
    );
    assert_eq!(
        server.browser().oauth(&user.email, "").await.location(),
        "/"
    );
    assert_eq!(
        server.browser().oauth(&stranger, "").await.location(),
        "/auth/login?error=oauth_failed"
    );
    assert_eq!(
        stack
            .sql(&format!(
                "select count(*) from auth.users where email = '{stranger}'"
            ))
            .await,
        "0"
    );

    // Stopping short of Postern's callback leaves a user at Auth, who is a stranger still.
    Browser::consent(
        &server
            .browser()
            .get("/api/auth/oauth/github")
            .await
            .location(),
        &stranger,
        "allow",
    )
    .await;
    for table in ["auth.users", "postern.accounts"] {
        stack
            .sql(&format!("update {table} set created_at = now() - interval '1 day' where email = '{stranger}'"))
            .await;
    }
    assert_eq!(
        server.browser().oauth(&stranger, "").await.location(),
        "/auth/login?error=oauth_failed"
    );
    stack
        .ask_for("magic-link", &stranger)
        .await
        .confirm(&server.browser())
        .await
        .fails(403, "disabled");
}

async fn next_leads_only_to_our_paths_and_listed_origins() {
    let stack = shared().await;
    let user = stack.user().await;
    let query = |next: &str| {
        format!(
            "?next={}",
            url::form_urlencoded::byte_serialize(next.as_bytes()).collect::<String>()
        )
    };
    let own = &stack.url;
    for foreign in [
        "https://evil.test",
        "//evil.test",
        "/\\evil.test",
        "/\t/evil.test",
        " //evil.test",
        "/.//evil.test",
        "///evil.test",
        "evil.test",
        "javascript:alert(1)",
        "http:evil.test",
        "http://localhost:5173.evil.test",
        "http://localhost:5173@evil.test",
        "https://localhost:5173",
        &format!("{own}//evil.test"),
        &format!("{own}@evil.test"),
    ] {
        assert_eq!(
            user.get(&format!("/auth/login{}", query(foreign)))
                .await
                .location(),
            "/",
            "{foreign}"
        );
    }
    for (next, landing) in [
        ("/a b?c=é", "/a%20b?c=%C3%A9"),
        ("http://localhost:5173/app", "http://localhost:5173/app"),
        (&format!("{own}/x"), "/x"),
        ("/a\r\nb: c", "/ab:%20c"),
    ] {
        assert_eq!(
            user.get(&format!("/auth/login{}", query(next)))
                .await
                .location(),
            landing
        );
    }
    assert_eq!(
        stack
            .browser()
            .oauth(&new_email(), &query("//evil.test"))
            .await
            .location(),
        "/"
    );
    assert_eq!(
        user.form("/auth/logout", &[("next", "//evil.test")])
            .await
            .location(),
        "/auth/login"
    );
}
