//! Logs, metrics, health, TLS and the spec.

use std::path::Path;
use std::process::Command;

use crate::support::*;

tests![
    logs_are_json_with_the_request_id_and_users_text_stays_text,
    metrics_have_their_own_listener_and_bounded_labels,
    health_and_readiness_answer,
    tls_is_served_from_certificate_files if "openssl",
    an_https_upstream_must_show_a_trusted_certificate if "openssl",
    postgres_is_reached_over_tls_and_its_certificate_is_checked if "openssl",
    the_spec_is_served_printed_and_pinned,
    the_command_describes_itself,
];

async fn logs_are_json_with_the_request_id_and_users_text_stays_text() {
    let stack = shared().await;
    let auth = stack.auth_proxy().await;
    let server = stack
        .replica(&[
            ("SUPABASE__AUTH_URL", &auth.url),
            ("SERVER__TRUSTED_PROXIES", "127.0.0.1"),
        ])
        .await;
    auth.inject(
        "=password",
        Fault::Reply(500, json!({ "error_code": "one\n{\"forged\": 1}" })),
    );
    let reply = server
        .browser()
        .with("x-request-id", "from-the-balancer")
        .login(&new_email(), PASSWORD)
        .await;
    assert_eq!(
        [
            reply.header("x-request-id"),
            auth.seen("=password")[0].headers["x-request-id"]
                .to_str()
                .unwrap()
        ],
        ["from-the-balancer"; 2]
    );
    assert_eq!(
        server
            .browser()
            .with("x-request-id", "with \"quotes\" in it")
            .get("/healthz")
            .await
            .header("x-request-id")
            .len(),
        32
    );

    let output = server.process.output();
    let lines: Vec<Value> = output
        .lines()
        .filter(|line| !line.contains("setup code"))
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let failure = lines
        .iter()
        .find(|line| line["request_id"] == "from-the-balancer")
        .unwrap();
    assert_eq!(
        [&failure["level"], &failure["path"], &failure["status"]],
        [&json!("ERROR"), &json!("/api/auth/login"), &json!(503)]
    );
    assert!(
        failure["cause"].as_str().unwrap().contains("forged") && !reply.text.contains("forged")
    );
}

async fn metrics_have_their_own_listener_and_bounded_labels() {
    let (stack, listen) = (shared().await, format!("127.0.0.1:{}", free_port()));
    let (user, auth) = (stack.user().await, stack.auth_proxy().await);
    let server = stack
        .replica(&[
            ("METRICS__LISTEN", &listen),
            ("SUPABASE__AUTH_URL", &auth.url),
            ("LIMITS__LOGIN_FAILURES", "1"),
        ])
        .await;
    let browser = user.device(&server).await;
    browser.refresh().await.ok();
    auth.inject("=password", Fault::Reply(500, json!({})));
    browser.login(&user.email, PASSWORD).await.is(503);
    auth.heal();
    for status in [401, 429] {
        browser.login(&user.email, "Wrong-1").await.is(status);
    }
    browser.get("/metrics").await.is(404);
    browser.get(&format!("/{}", user.username)).await.is(404);

    let metrics = Browser::new(&format!("http://{listen}"))
        .get("/metrics")
        .await;
    for line in [
        r#"requests_total{area="api",status="2xx"} 2"#,
        r#"request_duration_seconds_count{area="gateway"} 2"#,
        r#"logins_total{result="ok"} 1"#,
        r#"logins_total{result="failed"} 1"#,
        r#"refreshes_total{result="ok"} 1"#,
        r#"limit_hits_total{limit="login"} 1"#,
        r#"upstream_errors_total{upstream="auth"} 1"#,
    ] {
        metrics.shows(&format!("postern_{line}\n"));
    }
    assert!(!metrics.text.contains(&user.username));
}

async fn health_and_readiness_answer() {
    let stack = shared().await;
    let server = stack
        .replica(&[(
            "SUPABASE__REST_URL",
            &format!("http://127.0.0.1:{}", free_port()),
        )])
        .await;
    eventually("all is well", async || {
        stack.browser().get("/readyz").await.ok()
            == json!({ "status": "ok", "database": "ok", "auth": "ok", "rest": "ok" })
    })
    .await;
    assert_eq!(server.browser().get("/readyz").await.ok()["rest"], "down");
}

/// Makes `<name>.crt` and `<name>.key` for localhost, and returns their paths.
async fn certificate(folder: &Path, name: &str) -> [String; 2] {
    let [certificate, key] =
        ["crt", "key"].map(|kind| folder.join(format!("{name}.{kind}")).display().to_string());
    let flags = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=localhost \
                 -addext subjectAltName=DNS:localhost,IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
    let (code, output) = Process::run(
        Command::new("openssl")
            .args(flags.split_whitespace())
            .args(["-out", &certificate, "-keyout", &key]),
    )
    .await;
    assert_eq!(code, 0, "{output}");
    [certificate, key]
}

async fn tls_is_served_from_certificate_files() {
    let (stack, folder) = (shared().await, tempfile::tempdir().unwrap());
    let [certificate, key] = certificate(folder.path(), "server").await;
    let server = stack
        .replica(&[
            ("SERVER__TLS_CERT_FILE", &certificate),
            ("SERVER__TLS_KEY_FILE", &key),
            ("SERVER__PUBLIC_URL", ""),
        ])
        .await;
    let trusted = reqwest::Certificate::from_pem(&std::fs::read(certificate).unwrap()).unwrap();
    let client = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([trusted])
        .build()
        .unwrap();
    let login = json!({ "email": stack.user().await.email, "password": PASSWORD });
    let reply = client
        .post(format!(
            "https://localhost:{}/api/auth/login",
            server.port()
        ))
        .json(&login)
        .send()
        .await
        .unwrap();
    assert!(
        reply.headers()["set-cookie"]
            .to_str()
            .unwrap()
            .starts_with("__Host-access_token=")
    );
}

async fn an_https_upstream_must_show_a_trusted_certificate() {
    let (stack, folder) = (shared().await, tempfile::tempdir().unwrap());
    let ([own, key], [stranger, _]) = (
        certificate(folder.path(), "server").await,
        certificate(folder.path(), "stranger").await,
    );
    let upstream = stack
        .replica(&[
            ("SERVER__TLS_CERT_FILE", &own),
            ("SERVER__TLS_KEY_FILE", &key),
            ("SERVER__PUBLIC_URL", ""),
        ])
        .await;
    let route = format!(
        "[[routes]]\npath = '/app'\nupstream = 'https://localhost:{}'\nrequire = 'none'\nstrip_prefix = true",
        upstream.port()
    );
    for (trusted, status) in [(&own, 200), (&stranger, 502)] {
        let server = Server::start(
            stack
                .replica_command(&route, &[])
                .env("SSL_CERT_FILE", trusted),
        )
        .await;
        server.browser().get("/app/healthz").await.is(status);
    }
}

async fn postgres_is_reached_over_tls_and_its_certificate_is_checked() {
    use std::os::unix::fs::MetadataExt;
    let stack = Stack::start(&[], &[]).await;
    let data = stack.folder.path().join(".postern/postgres/data");
    let (files, [stranger, _]) = (
        certificate(&data, "server").await,
        certificate(stack.folder.path(), "stranger").await,
    );
    for file in &files {
        std::os::unix::fs::chown(file, Some(data.metadata().unwrap().uid()), None).unwrap();
    }
    let url = |mode: &str| {
        stack.setting("database.url").replace(
            "sslmode=disable",
            &format!("sslmode={mode}&application_name=over_tls"),
        )
    };
    let migrate = async |mode: &str, ca_file: &str| {
        let mut command = postern(
            stack.folder.path(),
            &["migrate", "--dir", ".postern/project/supabase/migrations"],
        );
        Process::run(
            command
                .env("DATABASE_URL", url(mode))
                .env("POSTERN_DATABASE__CA_FILE", ca_file),
        )
        .await
    };
    assert!(
        matches!(migrate("require", "").await, (1, output) if output.contains("sslmode=disable"))
    );

    stack.sql("alter system set ssl = on").await;
    stack.sql("select pg_reload_conf()").await;
    eventually("encryption without a check", async || {
        migrate("require", "").await.0 == 0
    })
    .await;
    for ca_file in ["", &stranger] {
        assert!(
            matches!(migrate("verify-full", ca_file).await, (1, output) if output.contains("database.ca_file"))
        );
    }
    let server = stack
        .replica(&[
            ("DATABASE__URL", &url("verify-full")),
            ("DATABASE__CA_FILE", &files[0]),
        ])
        .await;
    stack.user().await.device(&server).await;
    assert_eq!(stack.sql("select bool_and(ssl) from pg_stat_ssl join pg_stat_activity using (pid) where application_name = 'over_tls'").await, "t");
}

async fn the_spec_is_served_printed_and_pinned() {
    let stack = shared().await;
    let (_, printed) = Process::run(&mut postern(stack.folder.path(), &["openapi"])).await;
    assert_eq!(
        stack.browser().get("/api/openapi.json").await.is(200).text,
        printed.trim_end()
    );
    stack
        .browser()
        .get("/api/docs")
        .await
        .shows("SwaggerUIBundle")
        .shows("securitySchemes");

    let pinned = std::fs::read_to_string(repository("docs/openapi.json")).unwrap();
    assert!(
        pinned == printed,
        "the API changed. If no client can break, run: cargo run -- openapi > docs/openapi.json"
    );
}

async fn the_command_describes_itself() {
    let folder = tempfile::tempdir().unwrap();
    let says =
        async |arguments: &[&str]| Process::run(&mut postern(folder.path(), arguments)).await.1;
    assert_eq!(
        says(&["--version"]).await.trim(),
        format!("postern {}", env!("CARGO_PKG_VERSION"))
    );
    assert!(says(&["--help"]).await.contains("Start with `postern dev`"));
    assert!(says(&["serve", "--help"]).await.contains("session.keys"));
    assert!(
        says(&["rls", "probe", "--help"])
            .await
            .contains("not for production")
    );
}
