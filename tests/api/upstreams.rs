//! An upstream behaves as it would without Postern.

use std::process::Command;

use crate::edge::{connect, receive};
use crate::gateway::{Gateway, gateway};
use crate::support::*;

tests![
    the_django_recipe_passes_its_csrf_check_and_stays_under_its_prefix if "django-admin",
    the_webhook_recipe_passes_the_senders_credentials_and_never_ours,
    a_signed_in_caller_can_bring_the_upstreams_own_token,
    only_an_open_route_admits_other_sites,
    harmless_paths_arrive_as_they_were_sent,
    an_app_under_a_prefix_stays_there,
    public_files_are_read_without_a_session_and_nothing_beside_them,
    a_folder_gives_its_page_only_for_what_may_be_one,
    a_person_sees_a_page_and_gets_back_to_a_form_or_a_long_url,
];

/// A route from docs/gateway.md.
fn recipe(name: &str, port: u16) -> String {
    let page = std::fs::read_to_string(repository("docs/gateway.md")).unwrap();
    let (_, block) = page.split_once(&format!("\n# {name}")).unwrap();
    let route = &block[block.find("[[routes]]").unwrap()..block.find("```").unwrap()];
    route.replace("8080", &port.to_string())
}

async fn the_django_recipe_passes_its_csrf_check_and_stays_under_its_prefix() {
    let (stack, port) = (shared().await, free_port());
    let django = Process::spawn(
        Command::new("django-admin")
            .args([
                "runserver",
                "--noreload",
                "--settings=django_site",
                &format!("127.0.0.1:{port}"),
            ])
            .env("PYTHONPATH", repository("tests/api/support"))
            .env("PYTHONDONTWRITEBYTECODE", "1"),
    );
    django.listening_on(port).await;
    let (user, route) = (stack.user().await, recipe("Django", port));
    let settings = [
        ("SERVER__PUBLIC_URL", "https://shop.test"),
        ("GATEWAY__KEEP_UNDER_PREFIX", "true"),
    ];
    for (route, status) in [(route.replace("preserve_host", "#"), 403), (route, 302)] {
        let server = stack.replica_with_routes(&route, &settings).await;
        let browser = user
            .device(&server)
            .await
            .with("origin", "https://shop.test");
        let token = browser.get("/office/form/").await.is(200).text.clone();
        let posted = browser
            .form("/office/form/", &[("csrfmiddlewaretoken", &token)])
            .await;
        if posted.is(status).status == 302 {
            assert_eq!(posted.location(), "/office/thanks/");
            browser.get("/office/thanks/").await.shows(&user.email);
            assert_eq!(
                browser.get("/office/form").await.location(),
                "/office/form/"
            );
        }
    }
}

async fn the_webhook_recipe_passes_the_senders_credentials_and_never_ours() {
    let (stack, app) = (shared().await, upstream().await);
    let server = stack
        .replica_with_routes(&recipe("A webhook", app.port()), &[])
        .await;
    let arriving = async |authorization: &str| {
        let sender = server.browser().with("authorization", authorization);
        sender.post("/hooks", json!({})).await.ok()["headers"]["authorization"].clone()
    };
    let foreign_jwt = "Bearer eyJhbGciOiJSUzI1NiJ9.eyJpc3MiOiJnb29nbGUifQ.c2ln";
    for own in ["Basic YTpi", "Bearer whsec_1", "Ghost abc", foreign_jwt] {
        assert_eq!(arriving(own).await, own);
    }
    let user = stack.user().await;
    let tokens = user.tokens(stack).await;
    let api_token = user
        .post("/api/user/tokens", json!({ "name": "CI" }))
        .await
        .json();
    for ours in [
        &tokens["access_token"],
        &tokens["refresh_token"],
        &api_token["token"],
    ] {
        for scheme in ["Bearer", "token "] {
            assert!(
                arriving(&format!("{scheme} {}", ours.as_str().unwrap()))
                    .await
                    .is_null()
            );
        }
    }
}

async fn a_signed_in_caller_can_bring_the_upstreams_own_token() {
    let Gateway { stack, server, .. } =
        &gateway(&[("/own", "pass_authorization = true"), ("/usual", "")]).await;
    let (user, own) = (stack.user().await, "Bearer eyJhbGciOiJIUzI1NiJ9.e30.c2ln");
    let browser = user.at(server).with("authorization", own);
    let seen = browser.get("/own").await.ok();
    assert_eq!(
        [
            &seen["headers"]["authorization"],
            &seen["headers"]["x-user-id"]
        ],
        [own, &user.id]
    );
    browser.get("/usual").await.is(401);
    server
        .browser()
        .with("authorization", own)
        .get("/own")
        .await
        .is(401);
}

async fn only_an_open_route_admits_other_sites() {
    let routes = [
        ("/pay", "require = 'none'\ncross_site = true"),
        ("/pay/account", ""),
        ("/open", "require = 'none'"),
    ];
    let Gateway {
        stack,
        server,
        upstream,
    } = &gateway(&routes).await;
    let user = stack.user().await;
    for origin in ["https://bank.test", "null"] {
        let bank = user
            .at(server)
            .with("origin", origin)
            .with("sec-fetch-site", "cross-site");
        assert!(bank.form("/pay/return", &[]).await.ok()["headers"]["x-user-id"].is_null());
        for path in [
            "/open",
            "/pay/account",
            "/pay//account",
            "/pay/%61ccount",
            "/pay/Account",
            "/api/auth/logout",
        ] {
            bank.form(path, &[]).await.fails(403, "cross_origin");
        }
        let preflight = bank.with("access-control-request-method", "PUT");
        let reply = preflight
            .send(preflight.request("OPTIONS", "/pay/reply?access-control-allow-origin=*"))
            .await;
        assert_eq!(reply.is(200).header("access-control-allow-origin"), "*");
    }
    let unsafe_route = format!(
        "[[routes]]\npath = '/'\nupstream = '{}'\nrequire = 'optional'\ncross_site = true",
        upstream.url
    );
    let (status, output) = Process::run(&mut stack.replica_command(&unsafe_route, &[])).await;
    assert!(
        status != 0 && output.contains("cross_site needs"),
        "{output}"
    );
}

async fn harmless_paths_arrive_as_they_were_sent() {
    let routes = [
        ("/", "require = 'none'"),
        ("/img", "require = 'none'\nstrip_prefix = true"),
        ("/a/secret", ""),
    ];
    let Gateway { server, .. } = &gateway(&routes).await;
    for (sent, expected) in [
        (
            "/img/300x200/https://photos.example/a.jpg",
            "\"/300x200/https://photos.example/a.jpg\"",
        ),
        (
            "/img/sig/https%3a%2f%2fb.test%2f%7Eann",
            "\"/sig/https%3a%2f%2fb.test%2f%7Eann\"",
        ),
        ("/proxy/2//_search//", "\"/proxy/2//_search//\""),
        ("//host/x", "\"/host/x\""),
        ("/img//host/x", "\"/host/x\""),
        ("/b//c/../d", "\"/b/d\""),
        ("/a//secret", "not_signed_in"),
        ("/a/%73ecret", "not_signed_in"),
    ] {
        let request = format!("GET {sent} HTTP/1.1\r\nhost: localhost\r\n\r\n");
        let reply = receive(&mut connect(server, &request).await).await;
        assert!(reply.contains(expected), "{sent}: {reply}");
    }
}

async fn an_app_under_a_prefix_stays_there() {
    let (stack, app) = (shared().await, upstream().await);
    let route = format!(
        "[[routes]]\npath = '/app'\nupstream = '{}/v2'\nrequire = 'none'\nstrip_prefix = true",
        app.url
    );
    let on = stack
        .replica_with_routes(&route, &[("GATEWAY__KEEP_UNDER_PREFIX", "true")])
        .await;
    let off = stack.replica_with_routes(&route, &[]).await;
    for (header, said, expected) in [
        ("location", "/login?a=1", "/app/login?a=1"),
        ("location", "/application", "/app/application"),
        ("location", "/v2/login", "/app/login"),
        ("location", &format!("{}/login", stack.url), "/app/login"),
        ("location", "/app/login", "/app/login"),
        ("location", "/auth/logout", "/auth/logout"),
        ("location", "//other.test/a", "//other.test/a"),
        ("location", "next", "next"),
        ("refresh", "0; url=/done", "0; url=/app/done"),
        (
            "set-cookie",
            "a=1; Path=/admin; Domain=internal; HttpOnly",
            "a=1; Path=/app/admin; HttpOnly",
        ),
        (
            "set-cookie",
            "a=1; Path=/; Domain=localhost",
            "a=1; Path=/; Domain=localhost",
        ),
    ] {
        let query = url::form_urlencoded::Serializer::new(String::new())
            .append_pair(header, said)
            .finish();
        let path = format!("/app/reply?{query}");
        assert_eq!(on.browser().get(&path).await.header(header), expected);
        assert_eq!(off.browser().get(&path).await.header(header), said);
    }
    assert_eq!(
        on.browser().navigating().get("/app?a=1").await.location(),
        "/app/?a=1"
    );
    let forging = on.browser().with("x-forwarded-prefix", "/forged");
    assert_eq!(
        forging.get("/app").await.ok()["headers"]["x-forwarded-prefix"],
        "/app"
    );
}

async fn built_app(more: &str) -> (Server, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("icons")).unwrap();
    for name in [
        "index.html",
        "about.html",
        "manifest.webmanifest",
        "icons/192.png",
        "secret.js",
    ] {
        std::fs::write(folder.path().join(name), name).unwrap();
    }
    let route = format!(
        "[[routes]]\npath = '/'\ndir = '{}'\n{more}",
        folder.path().display()
    );
    (
        shared().await.replica_with_routes(&route, &[]).await,
        folder,
    )
}

async fn public_files_are_read_without_a_session_and_nothing_beside_them() {
    let public = "public = ['manifest.webmanifest', '/icons/']";
    let (server, _folder) = built_app(public).await;
    let stranger = server.browser();
    stranger.get("/manifest.webmanifest").await.is(200);
    stranger.get("/icons/192.png").await.is(200);
    stranger.navigating().get("/icons/unknown").await.is(404);
    for path in [
        "/",
        "/secret.js",
        "/manifest.webmanifest.bak",
        "/icons/%2e%2e/secret.js",
    ] {
        stranger.get(path).await.is(401);
    }

    let Gateway { server, .. } = &gateway(&[("/app", public)]).await;
    assert_eq!(
        server.browser().get("/app/%69cons/a").await.ok()["url"],
        "/app/icons/a"
    );
    server
        .browser()
        .post("/app/icons/192.png", json!({}))
        .await
        .is(401);
    server.browser().get("/app/icons/..;/secret").await.is(400);
}

async fn a_folder_gives_its_page_only_for_what_may_be_one() {
    let (server, _folder) = built_app("require = 'none'").await;
    let browser = server.browser();
    browser.get("/about").await.shows("about.html");
    browser.get("/decks/7").await.shows("index.html");
    browser
        .navigating()
        .get("/api/explained")
        .await
        .shows("index.html");
    browser.get("/api/orders").await.fails(404, "not_found");
    browser
        .with("accept", "application/json")
        .get("/orders")
        .await
        .is(404);
    browser
        .with("sec-fetch-dest", "script")
        .get("/chunk")
        .await
        .is(404);
}

async fn a_person_sees_a_page_and_gets_back_to_a_form_or_a_long_url() {
    let Gateway { stack, server, .. } = &gateway(&[("/app", "")]).await;
    let person = server.browser().with("sec-fetch-mode", "navigate");
    let expired = person.with("referer", &format!("{}/app/new?a=1", stack.url));
    assert_eq!(
        expired.form("/app/save", &[]).await.location(),
        "/auth/login?next=%2Fapp%2Fnew%3Fa%3D1"
    );
    let from_elsewhere = person
        .with("origin", "https://bank.test")
        .form("/app", &[])
        .await;
    for reply in [from_elsewhere.is(403), person.get("/nowhere").await.is(404)] {
        assert!(reply.header("content-type").starts_with("text/html"));
    }

    let user = stack.user().await;
    for (length, expected) in [
        (2000, format!("url=/app/graph?q={}\"", "x".repeat(2000))),
        (3000, "/app/graph".into()),
    ] {
        let next = format!("/app/graph?q={}", "x".repeat(length));
        let form = [
            ("email", user.email.as_str()),
            ("password", PASSWORD),
            ("next", &next),
        ];
        let reply = server.browser().form("/auth/login", &form).await;
        assert!(
            reply.text.contains(&expected) || reply.header("location") == expected,
            "{reply:?}"
        );
    }
}
