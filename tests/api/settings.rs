//! Where settings come from, and what a wrong one gets.

use crate::support::*;

tests![
    preferences_keep_to_their_fields_and_choices,
    a_common_password_is_refused_where_the_setting_is_on,
    a_wrong_setting_stops_start_up_with_its_name_and_remedy,
    files_are_read_as_editors_save_them_and_layers_stack_in_order,
    serve_runs_against_a_hosted_layout_by_variables_alone,
    the_production_example_is_valid,
];

async fn a_wrong_setting_stops_start_up_with_its_name_and_remedy() {
    let folder = tempfile::tempdir().unwrap();
    let database = format!(
        "postgres://postgres:hunter2@127.0.0.1:{}/postgres",
        free_port()
    );
    let valid = [
        ("SUPABASE_URL", "http://127.0.0.1:1"),
        ("SUPABASE_ANON_KEY", "sb_publishable_x"),
        ("DATABASE_URL", &database),
        (
            "POSTERN_SESSION__KEYS",
            "hunter2-hunter2-hunter2-hunter2-hunter2",
        ),
        ("PORT", "0"),
    ];
    for (file, variable, expected) in [
        (
            "",
            "POSTERN_SESSION__KEYS=",
            "session.keys is not set; run `postern keygen`",
        ),
        (
            "",
            "POSTERN_SESSION__KEYS=hunter2",
            "session.keys holds a key under 32",
        ),
        ("", "SUPABASE_URL=", "supabase.url is not set"),
        (
            "",
            "SUPABASE_URL=example.supabase.co",
            "supabase.url must be a URL that starts with https://",
        ),
        (
            "",
            "SUPABASE_URL=http://127.0.0.1:1/rest/v1/",
            "without /rest/v1",
        ),
        (
            "",
            "SUPABASE_ANON_KEY=sb_secret_hunter2",
            "are the two swapped?",
        ),
        (
            "",
            "DATABASE_URL=postgres://postgres:hunter2#@127.0.0.1/postgres",
            "percent-encoded",
        ),
        (
            "",
            "PORT=eighty",
            "PORT: server.port must be a whole number",
        ),
        ("", "PORT=70000", "server.port"),
        ("", "POSTERN_SERVER_PORT=1", "write POSTERN_SERVER__PORT"),
        ("", "POSTERN_SERVER__PROT=1", "did you mean server.port?"),
        (
            "",
            "POSTERN_SERVER__HOST=0.0.0.0",
            "server.public_url is not set",
        ),
        (
            "",
            "POSTERN_SUPABASE__SECRET_KEY_FILE=missing",
            "supabase.secret_key_file: cannot read",
        ),
        ("port = 1", "", "did you mean server.port?"),
        (
            "[server]\npublic_url = 'http://app.example.com'",
            "",
            "server.public_url must be https",
        ),
        (
            "[server]\nallowed_origins = ['*']",
            "",
            "server.allowed_origins takes no wildcard",
        ),
        (
            "[server]\ntrusted_proxies = ['lb']",
            "",
            "server.trusted_proxies: \"lb\" is not an address",
        ),
        (
            "[session]\nsame_site = 'none'",
            "",
            "session.same_site must be one of: strict, lax",
        ),
        (
            "[supabase]\n\njwt_secret = hunter2",
            "",
            "postern.toml, line 3",
        ),
        (
            "[supabase]\njwt_secret = 'hunter2'\njwt_secret_file = 'postern.toml'",
            "",
            "not both",
        ),
        (
            "[supabase]\nsigning_key = 'hunter2'",
            "",
            "supabase.signing_key must be a private ES256 JWK",
        ),
        (
            "[limits]\nredis_url = 'hunter2'",
            "",
            "limits.redis_url must look like",
        ),
        ("[log]\nlevel = 'loud'", "", "log.level must be"),
        ("[preferences]\ntheme = 'pink'", "", "preferences.theme"),
        ("[routes]\npath = '/'", "", "[[routes]]"),
        (
            "[[routes]]\npath = '/a'",
            "",
            "[[routes]] \"/a\": give either upstream or dir",
        ),
        (
            "[[routes]]\npath = '/a'\ndir = 'missing'",
            "",
            "is not a folder",
        ),
        (
            "[[routes]]\npath = '/a'\ndir = '.'\nrequire = 'admin'",
            "",
            "routes[0].require: \"admin\" is not one of",
        ),
        (
            "[[routes]]\npath = '/a'\ndir = '.'\nrequires = 'mfa'",
            "",
            "unknown field `requires`",
        ),
        (
            "[[routes]]\npath = '/a'\ndir = '.'\nrequire = 'member'",
            "",
            "needs {space}",
        ),
        ("", "", "cannot connect to database.url"),
    ] {
        std::fs::write(folder.path().join("postern.toml"), file).unwrap();
        let (code, output) = Process::run(
            postern(folder.path(), &["serve"])
                .envs(valid)
                .envs(variable.split_once('=')),
        )
        .await;
        assert!(
            code == 1
                && output.contains(expected)
                && !output.contains("hunter2")
                && output.trim().lines().count() == 1,
            "{file}{variable}: {output}"
        );
    }
}

async fn files_are_read_as_editors_save_them_and_layers_stack_in_order() {
    let (stack, folder) = (shared().await, tempfile::tempdir().unwrap());
    let write = |name: &str, text: String| {
        std::fs::write(
            folder.path().join(name),
            format!("\u{feff}{}", text.replace('\n', "\r\n")),
        )
        .unwrap()
    };
    let [auth, rest, issuer] = ["auth_url", "rest_url", "jwt_issuer"]
        .map(|name| stack.setting(&format!("supabase.{name}")));
    std::fs::create_dir(folder.path().join("conf")).unwrap();
    write("conf/keys", format!("{}\n", stack.setting("session.keys")));
    write(
        "conf/app.toml",
        format!(
            "[supabase]\nauth_url = '{auth}/'\nrest_url = ' {rest}/ '\njwt_issuer = '{issuer}'\n[session]\nkeys_file = 'keys'\n\
         [password]\nmin_length = '10'\nmax_bytes = 60\nhistory = 1\n[server]\nport = 1\n[auth.providers]\nGitHub = false\n"
        ),
    );
    write(
        ".env",
        format!(
            "export DATABASE_URL=\"{}\" # local\nAPP_TITLE=Someone else's line\nPORT=2\nPOSTERN_SERVER__PORT=0\nPOSTERN_PASSWORD__MAX_BYTES = 61\nPOSTERN_PASSWORD__HISTORY=2\n",
            stack.setting("database.url")
        ),
    );
    let process = Process::spawn(
        postern(folder.path(), &["serve", "--config", "conf/app.toml"])
            .env("POSTERN_PASSWORD__HISTORY", "3")
            .env("PORT", "3"),
    );
    let url = process
        .printed(r#""public_url":""#)
        .await
        .split('"')
        .next()
        .unwrap()
        .to_owned();
    let server = Server { url, process };
    let user = stack.user().await.at(&server);
    let rules = &user.get("/api/auth/settings").await.ok()["password"];
    assert_eq!(
        [&rules["min_length"], &rules["max_bytes"], &rules["history"]],
        [10, 61, 3]
    );
    user.get("/api/auth/oauth/github")
        .await
        .fails(403, "disabled");
    user.get("/api/user/preferences").await.ok();
}

/// One URL for everything, behind a gateway that wants the API key, as hosted Supabase has.
async fn serve_runs_against_a_hosted_layout_by_variables_alone() {
    use poem::{EndpointExt, Request, Route};
    let (stack, folder) = (shared().await, tempfile::tempdir().unwrap());
    let service = |name: &str| {
        let target = Browser::new(&stack.setting(&format!("supabase.{name}_url")));
        poem::endpoint::make(move |mut request: Request| {
            let target = target.clone();
            async move {
                let body = request.take_body().into_bytes().await.unwrap();
                let reply = target
                    .send(
                        target
                            .request(request.method().as_str(), &request.uri().to_string())
                            .headers(request.headers().clone())
                            .body(body),
                    )
                    .await;
                (
                    poem::http::StatusCode::from_u16(reply.status).unwrap(),
                    reply.text,
                )
            }
        })
    };
    let gateway = Route::new()
        .nest("/auth/v1", service("auth"))
        .nest("/rest/v1", service("rest"))
        .before(async |request: Request| {
            let has_key = request
                .header("apikey")
                .is_some_and(|key| key.starts_with("sb_"));
            if has_key {
                Ok(request)
            } else {
                Err(poem::Error::from_status(
                    poem::http::StatusCode::UNAUTHORIZED,
                ))
            }
        });
    let (port, own_port) = (free_port(), free_port());
    let _gateway = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(
        poem::Server::new(poem::listener::TcpListener::bind(("127.0.0.1", port))).run(gateway),
    ));

    let process = Process::spawn(postern(folder.path(), &["serve"]).envs([
        ("PORT", own_port.to_string()),
        ("SUPABASE_URL", format!("http://127.0.0.1:{port}/")),
        ("SUPABASE_PUBLISHABLE_KEY", "sb_publishable_x".into()),
        ("SUPABASE_SECRET_KEY", "sb_secret_x".into()),
        (
            "DATABASE_URL",
            format!("{}&pgbouncer=true", stack.setting("database.url")),
        ),
        (
            "POSTERN_SESSION__KEYS",
            "a-key-of-this-servers-own-0123456789".into(),
        ),
        (
            "POSTERN_SUPABASE__JWT_ISSUER",
            stack.setting("supabase.jwt_issuer"),
        ),
    ]));
    process.printed("listening").await;
    let user = stack.user().await;
    let server = Server {
        url: format!("http://127.0.0.1:{own_port}"),
        process,
    };
    let browser = user.device(&server).await;
    browser.refresh().await.ok();
    browser
        .get("/rest/v1/user_preferences")
        .await
        .shows(&user.id);
    server
        .browser()
        .get("/rest/v1/cards")
        .await
        .shows("Ember Fox");
    for of_dev in ["/dev/mail", "/index.html"] {
        browser.get(of_dev).await.fails(404, "not_found");
    }
    assert_eq!(
        browser.navigating().get("/").await.location(),
        "/auth/account"
    );
}

async fn the_production_example_is_valid() {
    let folder = tempfile::tempdir().unwrap();
    let here = folder.path().display().to_string();
    let example = std::fs::read_to_string(repository("config/production.example.toml")).unwrap();
    std::fs::write(
        folder.path().join("postern.toml"),
        example
            .replace("/run/secrets", &here)
            .replace("/etc/postern", &here)
            .replace("/srv/app/dist", &here),
    )
    .unwrap();
    for (name, content) in [
        ("supabase_secret_key", "sb_secret_x"),
        ("database_url", "postgres://postgres@127.0.0.1:1/postgres"),
        ("cookie_keys", &"k".repeat(43)),
    ] {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    // It gets as far as the one file that is left out here, before anything is contacted.
    let (_, output) = Process::run(
        postern(folder.path(), &["serve"])
            .env("POSTERN_SERVER__HOST", "127.0.0.1")
            .env("PORT", "0"),
    )
    .await;
    assert!(
        output.contains("database.ca_file: no PEM certificate"),
        "{output}"
    );
}

async fn preferences_keep_to_their_fields_and_choices() {
    const PREFERENCES: &str = "/api/user/preferences";
    let stack = shared().await;
    let user = stack.user().await;
    let settings = [
        ("PREFERENCES__FIELDS", "theme,default_currency"),
        ("PREFERENCES__CHOICES__DEFAULT_CURRENCY", "usd,eur"),
    ];
    let server = stack.replica(&settings).await;
    let strict = user.at(&server);
    strict
        .patch(PREFERENCES, json!({ "default_currency": "zzz" }))
        .await
        .blames("default_currency");
    strict
        .patch(PREFERENCES, json!({ "units": "in" }))
        .await
        .blames("units");
    strict
        .patch(PREFERENCES, json!({ "default_currency": "EUR" }))
        .await
        .ok();
    assert!(
        !strict
            .get("/auth/account")
            .await
            .shows("<option value=\"usd\">USD</option>")
            .text
            .contains("Units")
    );
    let unlisted = stack
        .replica(&[("PREFERENCES__CHOICES__DEFAULT_CURRENCY", "")])
        .await;
    user.at(&unlisted)
        .patch(PREFERENCES, json!({ "default_currency": "zzz" }))
        .await
        .ok();
    // A value from before the list stays chosen, and is not replaced by the list's first.
    strict
        .get("/auth/account")
        .await
        .shows("<option value=\"zzz\" selected>");
}

async fn a_common_password_is_refused_where_the_setting_is_on() {
    let stack = shared().await;
    let server = stack.replica(&[("PASSWORD__REFUSE_COMMON", "true")]).await;
    let register = async |server: &Server, password: &str| {
        server
            .browser()
            .post(
                "/api/auth/register",
                json!({ "email": new_email(), "password": password }),
            )
            .await
    };
    register(&server, "Password123").await.blames("password");
    register(&server, PASSWORD).await.ok();
    register(stack, "Password123").await.ok();
}
