//! `gateway.browser_cache`. `tests/browser` shows what Chromium makes of these headers.

use crate::support::*;

tests![
    a_signed_in_browser_may_keep_assets_and_no_shared_cache_may,
    a_folder_revalidates_and_keeps_its_hashed_files,
    one_users_copy_is_never_confirmed_for_another,
    an_open_route_keeps_its_own_caching_for_a_signed_in_caller,
];

const ON: (&str, &str) = ("GATEWAY__BROWSER_CACHE", "true");
const NO_STORE: &str = "private, no-store";

async fn a_signed_in_browser_may_keep_assets_and_no_shared_cache_may() {
    let (stack, app) = (shared().await, upstream().await);
    let (user, routes) = (
        stack.user().await,
        format!("[[routes]]\npath = '/'\nupstream = '{}'", app.url),
    );
    let storage_url = format!("{}/storage", app.url);
    let storage = ("SUPABASE__STORAGE_URL", storage_url.as_str());
    let on = stack.replica_with_routes(&routes, &[ON, storage]).await;
    let off = stack.replica_with_routes(&routes, &[storage]).await;
    let script = "/reply?content-type=text/javascript&cache-control=public,s-maxage=9,max-age=60&cdn-cache-control=max-age=9";
    for (path, expected) in [
        (script, "private, max-age=60"),
        (&format!("{script}&status=206"), "private, max-age=60"),
        (&format!("{script}&set-cookie=theme=dark"), NO_STORE),
        (
            "/storage/v1/object/public/a/reply?cache-control=max-age=60",
            "private, max-age=60",
        ),
        (
            "/storage/v1/object/authenticated/a/reply?cache-control=max-age=60",
            "private, no-cache",
        ),
        (
            "/reply?content-type=text/html&cache-control=public,max-age=60",
            NO_STORE,
        ),
        (
            "/reply?content-type=application/json&etag=%221%22",
            NO_STORE,
        ),
        ("/rest/v1/decks", NO_STORE),
    ] {
        let reply = user.at(&on).get(path).await;
        let headers = ["cache-control", "cdn-cache-control"].map(|name| reply.header(name));
        assert_eq!(headers, [expected, ""], "{path}");
        assert_eq!(
            user.at(&off).get(path).await.header("cache-control"),
            NO_STORE
        );
    }

    stack.age_tokens(&user, -1).await;
    eventually("a refresh", async || {
        let reply = user.at(&on).get(script).await;
        let is_renewed = !reply.set_cookies().is_empty();
        assert_eq!(reply.header("cache-control") == NO_STORE, is_renewed);
        is_renewed
    })
    .await;
}

async fn a_folder_revalidates_and_keeps_its_hashed_files() {
    let (stack, folder) = (shared().await, tempfile::tempdir().unwrap());
    std::fs::create_dir(folder.path().join("assets")).unwrap();
    for name in ["index.html", "logo.png", "assets/index-BxK3a9_f.js"] {
        std::fs::write(folder.path().join(name), name).unwrap();
    }
    let routes = format!(
        "[[routes]]\npath = '/'\ndir = '{}'",
        folder.path().display()
    );
    let (server, user) = (
        stack.replica_with_routes(&routes, &[ON]).await,
        stack.user().await,
    );
    let browser = user.at(&server);
    let hashed = browser.get("/assets/index-BxK3a9_f.js").await;
    assert_eq!(
        hashed.header("cache-control"),
        "private, max-age=31536000, immutable"
    );
    let fallback = browser.navigating().get("/assets/gone-BxK3a9_f.js").await;
    assert_eq!(
        fallback.shows("index.html").header("cache-control"),
        NO_STORE
    );

    let first = browser.get("/logo.png").await;
    let asking_again = browser.with("if-none-match", first.header("etag"));
    for reply in [&first, asking_again.get("/logo.png").await.is(304)] {
        assert_eq!(reply.header("cache-control"), "private, no-cache");
    }
    browser.logout().await.ok();
    asking_again.get("/logo.png").await.is(401);
}

async fn an_open_route_keeps_its_own_caching_for_a_signed_in_caller() {
    let (stack, app) = (shared().await, upstream().await);
    let routes = format!(
        "[[routes]]\npath = '/'\nupstream = '{}'\nrequire = 'none'",
        app.url
    );
    let server = stack
        .replica_with_routes(&routes, &[("LIMITS__EXEMPT", "")])
        .await;
    let reply = stack
        .user()
        .await
        .at(&server)
        .get("/reply?cache-control=max-age=60")
        .await;
    assert_eq!(reply.header("cache-control"), "max-age=60");
}

async fn one_users_copy_is_never_confirmed_for_another() {
    let (stack, app) = (shared().await, upstream().await);
    let routes = format!(
        "[[routes]]\npath = '/'\nupstream = '{}'\nrequire = 'optional'",
        app.url
    );
    let server = stack.replica_with_routes(&routes, &[ON]).await;
    let (ann, bob) = (
        stack.user().await.at(&server),
        stack.user().await.at(&server),
    );
    let stored = ann
        .get("/reply?cache-control=no-cache&etag=%221%22&last-modified=today")
        .await;
    assert_eq!(stored.header("last-modified"), "");
    assert_eq!(stored.header("vary"), "cookie, authorization");
    for (browser, is_own) in [(ann, true), (bob, false), (server.browser(), false)] {
        for name in ["if-none-match", "if-match"] {
            let seen = browser
                .with(name, stored.header("etag"))
                .get("/")
                .await
                .ok();
            assert_eq!(seen["headers"][name] == "\"1\"", is_own);
        }
    }
}
