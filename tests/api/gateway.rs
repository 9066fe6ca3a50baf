//! `[[routes]]`: matching, requirements, and what crosses in each direction.

use crate::edge::{connect, receive};
use crate::support::*;

tests![
    upstreams_get_the_user_and_nothing_forged,
    upstreams_cannot_set_our_cookies_or_get_cached,
    own_routes_come_first_then_the_longest_prefix_on_whole_segments,
    no_spelling_of_a_path_slips_past_its_requirement,
    only_configured_hosts_are_contacted,
    queries_and_bodies_cross_as_they_were_written,
    each_requirement_admits_whom_it_should,
    a_refused_navigation_goes_to_login_and_comes_back,
    a_folder_is_served_as_a_single_page_app,
    nothing_hidden_or_outside_the_folder_is_served,
    uploads_from_supabase_cannot_run_script_on_our_origin,
];

pub struct Gateway {
    pub stack: &'static Stack,
    pub server: Server,
    pub upstream: Server,
}

/// Each route is a path and its other lines of TOML. All lead to one upstream.
pub async fn gateway(routes: &[(&str, &str)]) -> Gateway {
    let (stack, upstream) = (shared().await, upstream().await);
    let toml: String = routes
        .iter()
        .map(|(path, lines)| {
            format!(
                "[[routes]]\npath = '{path}'\nupstream = '{}'\n{lines}\n",
                upstream.url
            )
        })
        .collect();
    let settings = [
        ("SUPABASE__URL", upstream.url.as_str()),
        // Not the stack's own Storage, which the settings name.
        ("SUPABASE__STORAGE_URL", ""),
    ];
    let server = stack.replica_with_routes(&toml, &settings).await;
    Gateway {
        stack,
        server,
        upstream,
    }
}

/// Sends a request target exactly as written, which a client library would tidy first.
async fn raw(server: &Server, target: &str) -> String {
    let mut stream = connect(
        server,
        &format!("GET {target} HTTP/1.1\r\nhost: elsewhere.test\r\nconnection: close\r\n\r\n"),
    )
    .await;
    let mut reply = String::new();
    while let part = receive(&mut stream).await
        && !part.is_empty()
    {
        reply += &part;
    }
    reply
}

async fn upstreams_get_the_user_and_nothing_forged() {
    let Gateway {
        stack,
        server,
        upstream,
    } = &gateway(&[
        ("/app", ""),
        ("/open", "require = 'none'"),
        ("/maybe", "require = 'optional'"),
    ])
    .await;
    let admin = stack.admin().await;
    admin.set_cookie("theirs", "kept");
    admin.set_cookie("__Host-refresh_token", "ours");
    let forged = [
        "x-user-id",
        "x_user_id",
        "x-user-email",
        "x-user-roles",
        "x-user-plan",
        "x-forwarded-for",
        "x-forwarded-host",
        "x-real-ip",
        "forwarded",
        "x-request-id",
        "authorization",
        "proxy-authorization",
    ];
    let forging = |browser: Browser| {
        forged.iter().fold(
            browser
                .with("connection", "x-user-id, x-hop")
                .with("x-hop", "forged"),
            |browser, name| browser.with(name, "forged-value"),
        )
    };

    let trace = "00-0123456789abcdef0123456789abcdef-0123456789abcdef-01";
    let reply = forging(admin.at(server))
        .with("traceparent", trace)
        .with("x-custom", "kept")
        .json("PUT", "/app/a%20b?x=1&y=%2F", json!([1]))
        .await;
    let seen = reply.ok();
    assert_eq!(
        [&seen["method"], &seen["url"], &seen["bytes"]],
        [&json!("PUT"), &json!("/app/a%20b?x=1&y=%2F"), &json!(3)]
    );
    for (name, value) in [
        ("x-user-id", &*admin.id),
        ("x-user-email", &admin.email),
        ("x-user-roles", "admin"),
        ("cookie", "theirs=kept"),
        ("x-custom", "kept"),
        ("x-forwarded-for", "127.0.0.1"),
        ("x-forwarded-host", &stack.url[7..]),
        ("host", &upstream.url[7..]),
        ("x-request-id", reply.header("x-request-id")),
        ("traceparent", trace),
    ] {
        assert_eq!(seen["headers"][name], value, "{name}");
    }
    assert!(!reply.text.contains("forged"));
    let postgrest = Browser::new(&stack.setting("supabase.rest_url")).with(
        "authorization",
        seen["headers"]["authorization"].as_str().unwrap(),
    );
    postgrest.get("/user_preferences").await.shows(&admin.id);

    for (browser, path) in [(admin.at(server), "/open"), (server.browser(), "/maybe")] {
        let reply = forging(browser).get(path).await;
        assert!(
            ["forged", "x-user", "authorization", "_token"]
                .iter()
                .all(|text| !reply.is(200).text.contains(text)),
            "{}",
            reply.text
        );
        assert!(
            reply.json()["headers"]["traceparent"]
                .as_str()
                .unwrap()
                .contains(reply.header("x-request-id"))
        );
    }
}

async fn upstreams_cannot_set_our_cookies_or_get_cached() {
    let Gateway {
        stack,
        server,
        upstream,
    } = &gateway(&[("/app", "strip_prefix = true")]).await;
    let user = stack.user().await.at(server);
    let cookies = [
        "access_token=x",
        "__Host-refresh_token%20=x;Secure",
        "=access_token=x",
        "postern_oauth=x",
        "theirs=1",
    ]
    .map(|cookie| format!("set-cookie={cookie}"));
    let reply = user
        .get(&format!(
            "/app/reply?{}&cache-control=public&cdn-cache-control=max-age=9&access-control-allow-origin=*",
            cookies.join("&")
        ))
        .await;
    assert_eq!(reply.set_cookies(), ["theirs=1"]);
    assert_eq!(
        [
            reply.header("cache-control"),
            reply.header("cdn-cache-control"),
            reply.header("access-control-allow-origin")
        ],
        ["private, no-store", "", ""]
    );
    assert_eq!(
        user.get(&format!(
            "/app/reply?status=302&location={}/next",
            upstream.url
        ))
        .await
        .location(),
        "/app/next"
    );
}

async fn own_routes_come_first_then_the_longest_prefix_on_whole_segments() {
    let open = "require = 'none'";
    let Gateway { server, .. } = &gateway(&[
        ("/", open),
        ("/api/orders/", ""),
        (
            "/api/orders/public",
            "require = 'none'\nstrip_prefix = true",
        ),
    ])
    .await;
    let browser = server.browser();
    for (path, forwarded) in [
        ("/api/ordersx", "/api/ordersx"),
        ("/api/orders/public/a/?b", "/a/?b"),
        ("/api/orders/public", "/"),
        ("/api/admin/reports", "/api/admin/reports"),
        ("/authors", "/authors"),
        ("/dev/mail", "/dev/mail"),
    ] {
        assert_eq!(browser.get(path).await.ok()["url"], forwarded);
    }
    for path in [
        "/api/orders",
        "/api/orders/",
        "/api/orders/1",
        "/api/orders/publicity",
        "/api/user/profile",
    ] {
        browser.get(path).await.fails(401, "not_signed_in");
    }
    browser.get("/auth/unknown").await.fails(404, "not_found");
    assert_eq!(
        browser.get("/healthz/").await.ok(),
        json!({ "status": "ok" })
    );
}

async fn no_spelling_of_a_path_slips_past_its_requirement() {
    let Gateway { server, .. } = &gateway(&[("/", "require = 'none'"), ("/api/secret", "")]).await;
    for target in [
        "//api//secret",
        "/x/../api/secret",
        "/x/%2e%2E/api/./secret",
        "/%61pi/s%65cret/",
        "/../api/secret",
    ] {
        assert!(
            raw(server, target).await.starts_with("HTTP/1.1 401"),
            "{target}"
        );
    }
    for target in [
        "/api%2Fsecret",
        "/API/Secret",
        "/api/secret;x",
        "/x/..%2Fapi/secret",
        "/x/..;/api/secret",
        "/api\\secret",
        "/api/secret%00",
    ] {
        assert!(
            raw(server, target).await.starts_with("HTTP/1.1 400"),
            "{target}"
        );
    }
    assert!(
        raw(server, "/api/secret/..//files/%7Ea%2fb")
            .await
            .contains(r#""url":"/api/files/~a%2Fb""#)
    );
    // The data routes share a host with Auth, which must stay out of reach.
    assert!(
        raw(server, "/storage/v1/..%2F..%2Fauth/v1/user")
            .await
            .starts_with("HTTP/1.1 400")
    );
}

async fn only_configured_hosts_are_contacted() {
    let Gateway { server, .. } =
        &gateway(&[("/app", "require = 'none'\nstrip_prefix = true")]).await;
    let bystander = HttpProxy::start(&server.url).await;
    let host = &bystander.url[7..];
    for target in [
        format!("http://{host}/app/x"),
        format!("/app//{host}/x"),
        format!("/app/@{host}/x"),
        format!("/app/\\\\{host}/x"),
    ] {
        assert!(
            raw(server, &target).await.starts_with("HTTP/1.1 200"),
            "{target}"
        );
    }
    assert_eq!(
        server
            .browser()
            .with("host", host)
            .get(&format!(
                "/app/reply?status=307&location={}/",
                bystander.url
            ))
            .await
            .location(),
        format!("{}/", bystander.url)
    );
    assert!(bystander.seen("/").is_empty());
}

async fn each_requirement_admits_whom_it_should() {
    let routes = [
        ("/none", "require = 'none'"),
        ("/optional", "require = 'optional'"),
        ("/user", ""),
        ("/mfa", "require = 'mfa'"),
        ("/admin", "require = 'Role:Admin'"),
        ("/s/{space}", "require = 'member'"),
    ];
    let Gateway { stack, server, .. } = &gateway(&routes).await;
    let (user, admin, limited) = (stack.user().await, stack.admin().await, server.browser());
    stack
        .ask_for("forgot-password", &admin.email)
        .await
        .confirm(&limited)
        .await
        .ok();
    for (browser, expected) in [
        (server.browser(), [200, 200, 401, 401, 401, 401]),
        (limited.clone(), [200, 200, 403, 403, 403, 403]),
        (user.at(server), [200, 200, 200, 403, 403, 403]),
        (admin.at(server), [200, 200, 200, 403, 200, 403]),
    ] {
        let replies = join_all(
            routes.map(async |(path, _)| browser.get(&path.replace("{space}", "any")).await),
        )
        .await;
        assert_eq!(
            replies.iter().map(|reply| reply.status).collect::<Vec<_>>(),
            expected
        );
        assert!(
            replies
                .iter()
                .all(|reply| reply.status == 200 || reply.json()["code"].is_string())
        );
    }
    assert_eq!(
        user.at(server).get("/optional").await.ok()["headers"]["x-user-id"],
        user.id
    );
    assert!(limited.get("/optional").await.ok()["headers"]["authorization"].is_null());
}

async fn a_refused_navigation_goes_to_login_and_comes_back() {
    let Gateway { stack, server, .. } = &gateway(&[
        ("/app", ""),
        ("/shop", "login_url = '/welcome?from=shop'"),
        ("/admin", "require = 'role:admin'"),
    ])
    .await;
    let (user, browser) = (stack.user().await, server.browser().navigating());
    assert_eq!(
        browser.get("/shop/cart").await.location(),
        "/welcome?from=shop&next=%2Fshop%2Fcart"
    );
    let login = browser.get("/app/page?a=1&b=2").await.location();
    let back = browser
        .form(&login, &[("email", &user.username), ("password", PASSWORD)])
        .await
        .location();
    assert_eq!(browser.get(&back).await.ok()["url"], "/app/page?a=1&b=2");
    browser.get("/admin").await.is(403).shows("<h1>Not allowed");
    server
        .browser()
        .navigating()
        .form("/app/page", &[])
        .await
        .fails(401, "not_signed_in");
}

async fn site(require: &str) -> (tempfile::TempDir, Server) {
    let folder = tempfile::tempdir().unwrap();
    let dist = folder.path().join("dist");
    for (name, content) in [
        ("dist/index.html", "the app".to_owned()),
        ("dist/assets/café app.js", "console.log(1);".repeat(200)),
        ("dist/docs/index.html", "the docs".into()),
        ("dist/.well-known/security.txt", "contact".into()),
        ("dist/.well-known/.env", "secret".into()),
        ("dist/.env", "secret".into()),
        ("dist/.git/config", "secret".into()),
        ("dist-private/key.txt", "secret".into()),
    ] {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap())
            .and_then(|()| std::fs::write(path, content))
            .unwrap();
    }
    for (link, target) in [
        ("out.txt", "../dist-private/key.txt"),
        ("out", "../dist-private"),
        ("env.txt", ".env"),
    ] {
        std::os::unix::fs::symlink(target, dist.join(link)).unwrap();
    }
    let route = format!(
        "[[routes]]\npath = '/app'\ndir = '{}'\nrequire = '{require}'",
        dist.display()
    );
    (
        folder,
        shared().await.replica_with_routes(&route, &[]).await,
    )
}

async fn a_folder_is_served_as_a_single_page_app() {
    let (folder, server) = site("none").await;
    let browser = server.browser();
    for (path, text) in [
        ("/app", "the app"),
        ("/app/decks/7", "the app"),
        ("/app/docs/", "the docs"),
        ("/app/.well-known/security.txt", "contact"),
    ] {
        assert_eq!(browser.get(path).await.is(200).text, text);
    }
    assert_eq!(
        browser.navigating().get("/app/users/j.doe").await.text,
        "the app"
    );
    browser
        .get("/app/assets/missing.js")
        .await
        .fails(404, "not_found");
    browser
        .form("/app", &[])
        .await
        .fails(405, "method_not_allowed");

    let script = "/app/assets/caf%C3%A9%20app.js";
    let (plain, packed) = (
        browser.get(script).await,
        browser
            .with("accept-encoding", "br, gzip")
            .get(script)
            .await,
    );
    assert!(plain.header("content-type").contains("javascript") && plain.text.len() == 3000);
    assert!(
        packed.header("content-encoding") == "gzip"
            && packed.text.len() < 500
            && packed.header("vary") == "accept-encoding"
    );
    assert_eq!(
        browser
            .with("accept-encoding", "gzip;q=0")
            .get(script)
            .await
            .header("content-encoding"),
        ""
    );
    assert_eq!(
        browser
            .with("range", "bytes=0-6")
            .get(script)
            .await
            .is(206)
            .text,
        "console"
    );
    for (range, bytes) in [("bytes=2990-9999", 10), ("bytes=-9999", 3000)] {
        assert_eq!(
            browser.with("range", range).get(script).await.text.len(),
            bytes,
            "{range}"
        );
    }
    browser
        .with("range", "bytes=5000-9999")
        .get(script)
        .await
        .is(416);
    browser
        .with("range", "bytes=0-6")
        .with("if-range", "\"older\"")
        .get(script)
        .await
        .is(200);
    browser
        .with("range", "bytes=0-6")
        .with("if-range", plain.header("etag"))
        .get(script)
        .await
        .is(206);
    for reply in [&plain, &packed] {
        browser
            .with("if-none-match", reply.header("etag"))
            .get(script)
            .await
            .is(304);
    }
    std::fs::write(folder.path().join("dist/assets/café app.js"), "changed").unwrap();
    assert_eq!(
        browser
            .with("if-none-match", plain.header("etag"))
            .with("if-modified-since", plain.header("last-modified"))
            .get(script)
            .await
            .text,
        "changed"
    );

    let (_folder, guarded) = site("user").await;
    guarded.browser().get(script).await.is(401);
    shared()
        .await
        .user()
        .await
        .at(&guarded)
        .get(script)
        .await
        .is(200);
}

async fn nothing_hidden_or_outside_the_folder_is_served() {
    let (_folder, server) = site("none").await;
    for path in [
        ".env",
        "%2eenv",
        ".well-known/.env",
        ".git/config",
        "../dist-private/key.txt",
        "..%2Fdist-private/key.txt",
        "%2F.env",
        "%2Fetc/passwd.txt",
        "out.txt",
        "out/key.txt",
        "env.txt",
    ] {
        let reply = raw(&server, &format!("/app/{path}")).await;
        assert!(
            reply.starts_with("HTTP/1.1 40") && !reply.contains("secret"),
            "{path}: {reply}"
        );
    }
}

async fn uploads_from_supabase_cannot_run_script_on_our_origin() {
    let Gateway { stack, server, .. } = &gateway(&[(
        "/storage/v1/tuned",
        "require = 'none'\ntimeout_seconds = 600",
    )])
    .await;
    assert!(
        server
            .browser()
            .get("/storage/v1/tuned/a")
            .await
            .header("content-security-policy")
            .starts_with("sandbox")
    );
    let user = stack.user().await;
    for service in ["storage", "functions"] {
        let seen = user
            .at(server)
            .with("apikey", "placeholder")
            .post(&format!("/{service}/v1/object/a"), json!({}))
            .await
            .ok();
        assert_eq!(seen["url"], format!("/{service}/v1/object/a"));
        assert_eq!(
            [&seen["headers"]["apikey"], &seen["headers"]["x-user-id"]],
            [&stack.setting("supabase.publishable_key"), &user.id]
        );

        let fetch = async |kind: &str| {
            server
                .browser()
                .get(&format!(
                    "/{service}/v1/reply?content-type={kind}&set-cookie=any=1"
                ))
                .await
        };
        let page = fetch("text/html").await;
        assert!(
            page.header("content-security-policy")
                .starts_with("sandbox")
                && !page
                    .header("content-security-policy")
                    .contains("allow-scripts")
        );
        assert!(
            page.header("x-content-type-options") == "nosniff" && page.set_cookies().is_empty()
        );
        assert!(
            fetch("Application/JavaScript")
                .await
                .header("content-type")
                .starts_with("text/plain")
        );
    }
}

async fn queries_and_bodies_cross_as_they_were_written() {
    let Gateway {
        server, upstream, ..
    } = &gateway(&[("/app", "require = 'none'\nstrip_prefix = true")]).await;
    // A signed URL breaks if any of these is spelled anew.
    let reply = raw(server, "/app?name='a'&b=%2f+{c}").await;
    assert!(reply.contains(r#""url":"/?name='a'&b=%2f+{c}""#), "{reply}");
    assert!(
        reply.contains(&format!(r#""host":"127.0.0.1:{}""#, upstream.port())),
        "{reply}"
    );

    let chunked =
        "GET /app HTTP/1.1\r\nhost: x\r\ntransfer-encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\n\r\n";
    assert!(
        receive(&mut connect(server, chunked).await)
            .await
            .contains(r#""bytes":3"#)
    );
}
