//! `session.cookie_prefix` and `session.cookie_domain`, and whose cookie a name is.

use crate::support::*;

tests![
    two_projects_on_one_host_keep_their_sessions,
    a_prefix_or_a_domain_signs_nobody_out,
    an_upstream_may_use_a_name_that_is_not_ours,
    wrong_names_stop_the_start,
];

const HTTPS: (&str, &str) = ("SERVER__PUBLIC_URL", "https://auth.shop.test");

fn session_cookies(browser: &Browser) -> Vec<String> {
    let names = browser.cookies().into_keys();
    names.filter(|name| name.ends_with("_token")).collect()
}

async fn two_projects_on_one_host_keep_their_sessions() {
    let stack = shared().await;
    let own_key = ("SESSION__KEYS", "another-projects-key-of-32-characters");
    let shop = stack
        .replica(&[("SESSION__COOKIE_PREFIX", "shop_"), own_key])
        .await;
    let (ann, bob) = (stack.user().await, stack.user().await);
    ann.at(&shop).login(&bob.email, PASSWORD).await.ok();
    assert_eq!(ann.at(&shop).session().await["user"]["id"], bob.id);
    assert_eq!(ann.session().await["user"]["id"], ann.id);
    ann.at(&shop).logout().await.ok();
    assert!(ann.is_signed_in().await);
}

async fn a_prefix_or_a_domain_signs_nobody_out() {
    let stack = shared().await;
    let (prefix, domain) = (
        ("SESSION__COOKIE_PREFIX", "shop_"),
        ("SESSION__COOKIE_DOMAIN", "shop.test"),
    );
    let (plain, user) = (stack.replica(&[HTTPS]).await, stack.user().await);
    let browser = user.device(&plain).await;

    let prefixed = stack.replica(&[HTTPS, prefix]).await;
    assert!(browser.at(&prefixed).is_signed_in().await);
    assert_eq!(
        session_cookies(&browser),
        ["__Host-shop_access_token", "__Host-shop_refresh_token"]
    );

    let for_siblings = stack.replica(&[HTTPS, prefix, domain]).await;
    let moved = browser.at(&for_siblings).get("/api/user/profile").await;
    assert!(
        moved.is(200).set_cookies()[..2]
            .iter()
            .all(|cookie| cookie.contains("Domain=shop.test"))
    );
    assert_eq!(
        session_cookies(&browser),
        ["__Secure-shop_access_token", "__Secure-shop_refresh_token"]
    );
    // A sibling can set these, so they count only where that was asked for.
    assert!(!browser.at(&prefixed).is_signed_in().await);
    browser.at(&for_siblings).logout().await.ok();
    assert!(session_cookies(&browser).is_empty());
    let domain_first = user.device(&stack.replica(&[HTTPS, domain]).await).await;
    let renamed = domain_first
        .at(&for_siblings)
        .get("/api/user/profile")
        .await;
    let cookies = renamed.is(200).set_cookies();
    assert!(
        cookies.len() == 4
            && cookies
                .iter()
                .all(|cookie| cookie.contains("Domain=shop.test"))
    );
}

async fn an_upstream_may_use_a_name_that_is_not_ours() {
    let (stack, app) = (shared().await, upstream().await);
    let routes = format!(
        "[[routes]]\npath = '/'\nupstream = '{}'\nrequire = 'none'",
        app.url
    );
    let user = stack.user().await;
    for setting in [HTTPS, ("SESSION__COOKIE_PREFIX", "shop_")] {
        let server = stack.replica_with_routes(&routes, &[setting]).await;
        let browser = user.device(&server).await;
        browser.get("/reply?set-cookie=access_token=theirs").await;
        assert_eq!(
            browser.get("/").await.ok()["headers"]["cookie"],
            "access_token=theirs"
        );
        assert!(browser.is_signed_in().await);
    }

    // A former name is still read, so a sealed session must not cross under it.
    let prefixed = stack
        .replica_with_routes(&routes, &[("SESSION__COOKIE_PREFIX", "shop_")])
        .await;
    let planting = format!(
        "/reply?set-cookie=access_token={}",
        user.cookies()["access_token"]
    );
    assert!(
        prefixed
            .browser()
            .get(&planting)
            .await
            .set_cookies()
            .is_empty()
    );
    assert!(!user.at(&prefixed).get("/").await.text.contains("_token="));
}

async fn wrong_names_stop_the_start() {
    for (name, value) in [
        ("DOMAIN", "other.test"),
        ("DOMAIN", "test"),
        ("DOMAIN", "hop.test"),
        ("PREFIX", "a;b"),
        ("PREFIX", "__Host-"),
    ] {
        let setting = format!("SESSION__COOKIE_{name}");
        let mut command = shared()
            .await
            .replica_command("", &[HTTPS, (&setting, value)]);
        let (status, output) = Process::run(&mut command).await;
        let named = format!("session.cookie_{}", name.to_lowercase());
        assert!(status != 0 && output.contains(&named), "{value}: {output}");
    }
}
