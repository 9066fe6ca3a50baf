//! `/api/auth/forward`, alone and behind the real nginx and Caddy with the files in examples/.

use std::path::Path;
use std::process::Command;

use crate::support::*;

tests![
    the_jwt_is_for_the_proxy_alone,
    requirements_and_csrf_apply_to_the_original_request,
    people_come_back_to_a_sibling_host_but_to_no_other,
    the_nginx_example_works_across_a_refresh if "nginx",
    the_caddy_example_works_across_a_refresh if "caddy",
];

const SECRET: &str = "replace-with-the-output-of-postern-keygen";
const FORWARD: &str = "/api/auth/forward";

async fn the_jwt_is_for_the_proxy_alone() {
    let stack = shared().await;
    let (user, server) = (
        stack.user().await,
        stack
            .replica(&[("GATEWAY__FORWARD_AUTH_SECRET", SECRET)])
            .await,
    );
    let plain = user.at(&server).get(FORWARD).await;
    assert_eq!(
        [
            plain.is(200).header("x-user-id"),
            plain.header("x-user-email"),
            plain.header("authorization")
        ],
        [&user.id, &user.email, ""]
    );
    assert!(
        user.at(&server)
            .with("x-postern-forward-secret", SECRET)
            .get(FORWARD)
            .await
            .header("authorization")
            .starts_with("Bearer eyJ")
    );
    user.at(&server)
        .with("x-postern-forward-secret", "guess")
        .get(FORWARD)
        .await
        .fails(403, "forbidden");
    user.with("x-postern-forward-secret", "")
        .get(FORWARD)
        .await
        .fails(403, "forbidden");

    // Caddy and Traefik give a refusal to the page, whose script can read any header but Set-Cookie.
    user.copy().refresh().await.ok();
    eventually("a refusal renews the cookies", async || {
        let proxy = user.at(&server).with("x-postern-forward-secret", SECRET);
        let refusal = proxy.get(&format!("{FORWARD}?require=role:admin")).await;
        assert_eq!(
            [
                refusal.is(403).header("x-access-cookie"),
                refusal.header("x-refresh-cookie")
            ],
            ["", ""]
        );
        refusal.set_cookies().len() == 2
    })
    .await;
}

async fn requirements_and_csrf_apply_to_the_original_request() {
    let stack = shared().await;
    let user = stack.user().await;
    for require in ["role:admin", "mfa", "member&space=any"] {
        user.get(&format!("{FORWARD}?require={require}"))
            .await
            .fails(403, "forbidden");
    }
    stack
        .browser()
        .get(&format!("{FORWARD}?require=none"))
        .await
        .blames("require");
    let foreign = user.with("origin", "https://evil.test");
    foreign
        .with("x-forwarded-method", "GET")
        .get(FORWARD)
        .await
        .is(200);
    foreign
        .with("x-forwarded-method", "POST")
        .get(FORWARD)
        .await
        .fails(403, "cross_origin");
    foreign
        .get(FORWARD)
        .await
        .shows("X-Forwarded-Method")
        .fails(403, "cross_origin");
    let reader = stack.browser().bearer(
        &user
            .post("/api/user/tokens", json!({ "name": "r" }))
            .await
            .ok()["token"],
    );
    reader
        .with("x-original-method", "GET")
        .get(FORWARD)
        .await
        .is(200);
    reader
        .get(FORWARD)
        .await
        .shows("X-Forwarded-Method")
        .fails(403, "forbidden");
    foreign
        .with("x-forwarded-method", "GET")
        .with("sec-websocket-key", "AAAA")
        .get(FORWARD)
        .await
        .fails(403, "cross_origin");

    let visitor = stack
        .browser()
        .navigating()
        .with("x-forwarded-uri", "//evil.test/");
    assert_eq!(
        visitor
            .get(&format!("{FORWARD}?redirect=true"))
            .await
            .location(),
        format!("{}/auth/login", stack.url)
    );
}

/// Runs an example file with only its ports changed. `command` gets the folder that holds it as `example`.
async fn through(example: &str, command: impl FnOnce(&Path) -> Command) {
    let (stack, app, port, folder) = (
        shared().await,
        upstream().await,
        free_port(),
        tempfile::tempdir().unwrap(),
    );
    let (user, url) = (stack.user().await, format!("http://localhost:{port}"));
    let server = stack
        .replica(&[
            ("GATEWAY__FORWARD_AUTH_SECRET", SECRET),
            ("SERVER__PUBLIC_URL", &url),
            ("SERVER__TRUSTED_PROXIES", "127.0.0.1"),
        ])
        .await;
    let config =
        std::fs::read_to_string(repository("examples/forward-auth").join(example)).unwrap();
    let config = config
        .replace("127.0.0.1:3000", &server.url[7..])
        .replace("127.0.0.1:8080", &app.url[7..])
        .replace(":8000", &format!(":{port}"));
    std::fs::write(folder.path().join("example"), config).unwrap();
    let proxy = Process::spawn(&mut command(folder.path()));
    proxy.listening_on(port).await;

    let browser = Browser::new(&url)
        .with("x-user-roles", "admin")
        .with("x-user-id", "forged");
    browser.get("/orders").await.fails(401, "not_signed_in");
    let login = browser
        .navigating()
        .get("/orders?require=none&page=2")
        .await
        .location();
    let back = browser
        .form(&login, &[("email", &user.email), ("password", PASSWORD)])
        .await
        .location();
    assert_eq!(back, "/orders?require=none&page=2");
    let first = browser.get(&back).await;
    assert!(
        first.ok()["headers"]["cookie"]
            .as_str()
            .is_none_or(str::is_empty)
            && first.set_cookies().is_empty(),
        "{first:?}"
    );

    browser.get("/api/admin/orders").await.ok();
    let limited = Browser::new(&url);
    let link = json!({ "token_hash": stack.ask_for("forgot-password", &user.email).await.token(), "type": "recovery" });
    limited.post("/api/auth/confirm", link).await.ok();
    limited.get("/orders").await.is(403);
    assert!(
        limited
            .navigating()
            .get("/orders")
            .await
            .location()
            .contains("/auth/reset-password")
    );
    limited.logout().await.ok();

    browser.set_cookie("theirs", "kept");
    let before = browser.cookies();
    stack.age_tokens(&user, -1).await;
    eventually("a refresh", async || {
        browser.get("/orders").await.is(200).set_cookies().len() == 2
    })
    .await;
    assert!(
        ["access_token", "refresh_token"]
            .iter()
            .all(|name| browser.cookies()[*name] != before[*name])
    );

    let reply = browser.post("/orders", json!([1, 2])).await;
    let (seen, headers) = (reply.ok(), &reply.json()["headers"]);
    assert_eq!(
        [
            &headers["x-user-id"],
            &headers["x-user-email"],
            &headers["cookie"]
        ],
        [&user.id, &user.email, "theirs=kept"]
    );
    assert!(
        seen["bytes"] == 5
            && headers["x-user-roles"].as_str().is_none_or(str::is_empty)
            && !reply.text.contains(SECRET),
        "{seen}"
    );
    assert!(
        reply.set_cookies().is_empty()
            && reply.header("cache-control") == "private, no-store"
            && reply.header("authorization").is_empty()
    );
    Browser::new(&stack.setting("supabase.rest_url"))
        .with("authorization", headers["authorization"].as_str().unwrap())
        .get("/user_preferences")
        .await
        .shows(&user.id);

    browser
        .with("origin", "https://evil.test")
        .post("/orders", json!({}))
        .await
        .is(403);
    assert_eq!(
        browser.get(FORWARD).await.is(200).header("authorization"),
        ""
    );
    let copy = browser.copy();
    browser.logout().await.ok();
    copy.get("/orders").await.is(401);
}

async fn the_nginx_example_works_across_a_refresh() {
    through("nginx.conf", |folder| {
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path temp;")).concat();
        let main = format!("daemon off; master_process off; pid pid; error_log stderr; events {{}} http {{ access_log off; {temporary} include example; }}");
        std::fs::write(folder.join("main.conf"), main).unwrap();
        let mut nginx = Command::new(on_path("nginx").unwrap());
        nginx.arg("-p").arg(folder).args(["-c", "main.conf", "-e", "stderr"]);
        nginx
    })
    .await;
}

async fn the_caddy_example_works_across_a_refresh() {
    through("Caddyfile", |folder| {
        std::fs::write(
            folder.join("Caddyfile"),
            "{\n\tadmin off\n\tauto_https off\n}\nimport example\n",
        )
        .unwrap();
        let mut caddy = Command::new("caddy");
        caddy
            .current_dir(folder)
            .env("XDG_CONFIG_HOME", folder)
            .env("XDG_DATA_HOME", folder)
            .arg("run");
        caddy
    })
    .await;
}

async fn people_come_back_to_a_sibling_host_but_to_no_other() {
    let settings = [
        ("SERVER__PUBLIC_URL", "https://auth.shop.test"),
        ("SESSION__COOKIE_DOMAIN", ".Shop.test"),
    ];
    let proxy = shared().await.replica(&settings).await;
    let from = |host, scheme| {
        let request = proxy.browser().with("x-forwarded-uri", "/a?b=1");
        request
            .with("x-forwarded-host", host)
            .with("x-forwarded-proto", scheme)
    };
    for (request, expected) in [
        (
            from("app.shop.test", "https"),
            "https://app.shop.test/a?b=1",
        ),
        (
            proxy
                .browser()
                .with("x-original-url", "https://shop.test/c"),
            "https://shop.test/c",
        ),
        (from("auth.shop.test", "https"), "/a?b=1"),
        (from("app.shop.test", "http"), "/a?b=1"),
        (from("evilshop.test", "https"), "/a?b=1"),
        (from("app.shop.test@evil.test", "https"), "/a?b=1"),
    ] {
        let reply = request.get(FORWARD).await;
        let login = url::Url::parse(reply.is(401).header("location")).unwrap();
        assert_eq!(login.host_str(), Some("auth.shop.test"));
        assert_eq!(login.query_pairs().next().unwrap().1, expected);
    }
    let long = proxy
        .browser()
        .with("x-forwarded-uri", &format!("/a?{}", ",".repeat(2000)));
    assert!(
        long.get(FORWARD)
            .await
            .header("location")
            .ends_with("next=%2Fa")
    );
}
