//! What OAuth providers need, and what apps need of them.

use std::collections::BTreeMap;

use crate::support::*;

tests![
    each_provider_is_offered_and_asked_for_what_it_needs if REAL_AUTH,
    sign_ins_begun_in_several_tabs_all_finish,
    abandoned_sign_ins_do_not_pile_up,
    a_providers_token_goes_to_the_chosen_upstream_alone,
    linking_gives_the_session_the_providers_token if REAL_AUTH,
];

const START: &str = "/api/auth/oauth/github";

async fn come_back(browser: &Browser, consent: &str, email: &str, decision: &str) -> String {
    let callback = Browser::consent(consent, email, decision).await;
    let path = &callback[callback.find("/api/auth/callback").unwrap()..];
    browser.get(path).await.location()
}

/// Only the providers' URLs are made. None is opened.
async fn each_provider_is_offered_and_asked_for_what_it_needs() {
    let mut settings = Vec::new();
    for provider in ["AZURE", "KEYCLOAK", "X"] {
        for (name, value) in [
            ("ENABLED", "true"),
            ("CLIENT_ID", "id"),
            ("SECRET", "secret"),
            ("REDIRECT_URI", "http://127.0.0.1/callback"),
            ("URL", "http://127.0.0.1"),
        ] {
            settings.push((format!("EXTERNAL_{provider}_{name}"), value));
        }
    }
    let settings: Vec<_> = settings
        .iter()
        .map(|(name, value)| (name.as_str(), *value))
        .collect();
    let stack = Stack::with_auth_settings(&settings).await;
    let server = stack
        .replica(&[("AUTH__SCOPES__GITHUB", "repo, gist")])
        .await;
    let browser = server.browser();
    let login_page = browser
        .get("/auth/login?login_hint=ann%40example.com")
        .await;
    login_page
        .shows("Continue with X")
        .shows("/oauth/azure?login_hint=ann%40example.com");
    assert!(
        !shared()
            .await
            .browser()
            .get("/auth/login")
            .await
            .text
            .contains("/oauth/x")
    );

    for (provider, expected) in [
        ("azure", "openid email profile"),
        ("keycloak", "profile email openid"),
        ("github", "user:email repo gist"),
    ] {
        let start = format!(
            "/api/auth/oauth/{provider}?login_hint=ann&prompt=consent&scopes=admin&client_id=theirs"
        );
        let url = url::Url::parse(&browser.get(&start).await.location()).unwrap();
        let query: BTreeMap<_, _> = url.query_pairs().collect();
        assert_eq!(
            [&query["scope"], &query["login_hint"], &query["prompt"]],
            [expected, "ann", "consent"]
        );
        assert_ne!(query["client_id"], "theirs");
    }
}

async fn sign_ins_begun_in_several_tabs_all_finish() {
    let (stack, email) = (shared().await, new_email());
    for order in [[0, 1], [1, 0]] {
        let browser = stack.browser();
        let starts = ["/0", "/1", "/2"].map(|next| format!("{START}?next={next}"));
        let tabs = join_all(starts.iter().map(|start| browser.get(start))).await;
        assert!(
            come_back(&browser, &tabs[2].location(), &email, "deny")
                .await
                .contains("oauth_failed")
        );
        for tab in order {
            assert_eq!(
                come_back(&browser, &tabs[tab].location(), &email, "allow").await,
                format!("/{tab}")
            );
            assert!(browser.is_signed_in().await);
        }
    }
}

async fn abandoned_sign_ins_do_not_pile_up() {
    let browser = shared().await.browser();
    for next in ["a".to_owned(), "a".repeat(2000)] {
        for _ in 0..12 {
            browser
                .get(&format!("{START}?next=/{next}"))
                .await
                .location();
        }
        assert!(browser.cookies().len() <= 5 && browser.cookie_header().len() < 5000);
    }
    assert_eq!(
        browser.oauth(&new_email(), "?next=/last").await.location(),
        "/last"
    );
}

async fn with_chosen_upstream(stack: &Stack, app: &Server) -> Server {
    let route = |path, more| {
        format!(
            "[[routes]]\npath = '{path}'\nupstream = '{}'\n{more}\n",
            app.url
        )
    };
    let routes = route("/chosen", "provider_tokens = true") + &route("/other", "");
    stack.replica_with_routes(&routes, &[]).await
}

async fn a_providers_token_goes_to_the_chosen_upstream_alone() {
    let (stack, app, email) = (shared().await, upstream().await, new_email());
    let server = with_chosen_upstream(stack, &app).await;
    let browser = server.browser().with("x-user-provider-token", "forged");
    browser.oauth(&email, "").await;
    // The stand-in's token is the address.
    let token = base64_simd::URL_SAFE_NO_PAD.encode_to_string(&email);
    let seen = browser.get("/chosen").await.ok();
    assert_eq!(
        [
            &seen["headers"]["x-user-provider"],
            &seen["headers"]["x-user-provider-token"]
        ],
        ["github", &token]
    );
    for path in ["/other", "/api/auth/session", "/api/auth/forward"] {
        let reply = format!("{:?}", browser.get(path).await.is(200));
        assert!(
            !reply.contains(&token) && !reply.contains("forged"),
            "{reply}"
        );
    }

    let rows = format!(
        "select t.tokens from postern.provider_tokens t join postern.sessions s on s.id = session_id where user_id = '{}'",
        seen["headers"]["x-user-id"].as_str().unwrap()
    );
    let stored = stack.sql(&rows).await;
    assert!(!stored.is_empty() && !stored.contains(&token));
    browser.logout().await.ok();
    // Where no route wants them, none are kept.
    stack.browser().oauth(&email, "").await;
    assert_eq!(stack.sql(&rows).await, "");
}

async fn linking_gives_the_session_the_providers_token() {
    let (stack, app) = (shared().await, upstream().await);
    let (server, user) = (with_chosen_upstream(stack, &app).await, stack.user().await);
    let browser = user.at(&server);
    let token =
        async || browser.get("/chosen").await.ok()["headers"]["x-user-provider-token"].clone();
    assert!(token().await.is_null());
    let linking = browser
        .post("/api/user/identities", json!({ "provider": "github" }))
        .await
        .ok();
    come_back(
        &browser,
        linking["url"].as_str().unwrap(),
        &new_email(),
        "allow",
    )
    .await;
    assert!(token().await.is_string());
}
