//! `postern doctor`.

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use poem::listener::TcpAcceptor;
use tempfile::TempDir;

use super::project::{Project, Ran, write};
use crate::support::*;

tests![
    a_sound_deployment_passes_and_no_secret_is_shown,
    each_wrong_setting_is_named_with_a_remedy,
    a_wrong_issuer_is_named if REAL_AUTH,
    refused_keys_and_a_wrong_clock_are_named,
    missing_migrations_and_rights_are_named,
    the_poolers_mode_is_detected if "pgbouncer",
];

/// Examines the shared stack, with some settings changed.
async fn doctor_in(folder: &TempDir, settings: &[(&str, &str)]) -> Ran {
    let mut command = postern(
        folder.path(),
        &[
            "doctor",
            "--config",
            shared().await.config_file().to_str().unwrap(),
        ],
    );
    Ran::of(
        command.envs(
            settings
                .iter()
                .map(|(name, value)| (format!("POSTERN_{name}"), value)),
        ),
    )
    .await
}

async fn doctor(settings: &[(&str, &str)]) -> Ran {
    doctor_in(&TempDir::new().unwrap(), settings).await
}

async fn a_sound_deployment_passes_and_no_secret_is_shown() {
    let stack = shared().await;
    let mut ran = doctor(&[])
        .await
        .exits(0)
        .says(&format!("Redirect URLs: {}/**", stack.url));
    for topic in [
        "database",
        "clock",
        "pooler",
        "database role",
        "migrations",
        "auth",
        "postgrest",
        "jwt",
        "jwt signing",
        "public url",
        "cookies",
    ] {
        ran = ran.says(&format!("ok   {topic}:"));
    }
    for secret in [
        "supabase.secret_key",
        "supabase.jwt_secret",
        "session.keys",
        "database.url",
    ] {
        ran = ran.never_says(&stack.setting(secret));
    }
    let ran = ran.says("/auth/reset-password?token_hash={{ .TokenHash }}&type=recovery");
    ran.says(if real_auth().is_some() {
        "ok   secret key"
    } else {
        "has no admin routes"
    });
}

async fn each_wrong_setting_is_named_with_a_remedy() {
    let stack = shared().await;
    let closed = stack.postgres_proxy().await;
    closed.cut();
    let nowhere = format!(
        "http://127.0.0.1:{}",
        url::Url::parse(&closed.url).unwrap().port().unwrap()
    );
    let (secret_key, rest_url) = (
        stack.setting("supabase.secret_key"),
        stack.setting("supabase.rest_url"),
    );
    let (forged_secret, forged_public) = (
        secret_key.clone() + "AAAA",
        stack.setting("supabase.publishable_key") + "AAAA",
    );
    let https = nowhere.replace("http", "https");
    for (name, value, code, line, remedy) in [
        (
            "DATABASE__URL",
            closed.url.as_str(),
            1,
            "FAIL database: cannot connect",
            "check the host",
        ),
        (
            "SUPABASE__AUTH_URL",
            &nowhere,
            1,
            "FAIL auth:",
            "Check supabase.url (or auth_url)",
        ),
        (
            "SUPABASE__AUTH_URL",
            &rest_url,
            1,
            "not Auth's settings",
            "Check supabase.url (or auth_url)",
        ),
        (
            "SUPABASE__REST_URL",
            &nowhere,
            1,
            "FAIL postgrest:",
            "Data API",
        ),
        (
            "SUPABASE__PUBLISHABLE_KEY",
            &secret_key,
            1,
            "FAIL settings:",
            "swapped",
        ),
        (
            "SUPABASE__PUBLISHABLE_KEY",
            &forged_public,
            1,
            "FAIL postgrest: it refuses supabase.publishable_key",
            "Copy it",
        ),
        (
            "SUPABASE__SECRET_KEY",
            &forged_secret,
            1,
            "FAIL secret key:",
            "Copy it",
        ),
        (
            "SUPABASE__JWT_SECRET",
            "another-project's-secret-of-enough-length",
            1,
            "FAIL jwt:",
            "FAIL jwt signing:",
        ),
        (
            "GATEWAY__MAX_BODY_BYTES",
            "5368709120",
            0,
            "ok   settings:",
            "Failures: 0",
        ),
        (
            "SERVER__TRUSTED_PROXIES",
            "0.0.0.0/0",
            1,
            "FAIL client addresses:",
            "server.trusted_proxies",
        ),
        (
            "SERVER__PUBLIC_URL",
            &https,
            0,
            "warn client addresses:",
            "warn public url:",
        ),
        (
            "SERVER__ALLOWED_ORIGINS",
            "https://app.example.com",
            0,
            "warn cookies:",
            "under one domain",
        ),
    ] {
        doctor(&[(name, value)])
            .await
            .exits(code)
            .says(line)
            .says(remedy);
    }
    let tls = [
        ("SERVER__TLS_CERT_FILE", "absent.crt"),
        ("SERVER__TLS_KEY_FILE", "absent.key"),
        ("SERVER__PUBLIC_URL", &https),
    ];
    doctor(&tls)
        .await
        .exits(1)
        .says("FAIL settings: server.tls_cert_file");
}

async fn a_wrong_issuer_is_named() {
    doctor(&[("SUPABASE__JWT_ISSUER", "")])
        .await
        .exits(1)
        .says("Set supabase.jwt_issuer = \"postern-dev\"");
}

async fn refused_keys_and_a_wrong_clock_are_named() {
    let gateway = shared().await.auth_proxy().await;
    gateway.inject(
        "/settings",
        Fault::Reply(401, json!({ "message": "Invalid API key" })),
    );
    doctor(&[("SUPABASE__AUTH_URL", &gateway.url)])
        .await
        .exits(1)
        .says("FAIL auth: it refuses supabase.publishable_key");

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let slow_clock = poem::endpoint::make_sync(|_| {
        let date = chrono::Utc::now() - chrono::TimeDelta::minutes(5);
        poem::Response::builder()
            .header("date", date.format("%a, %d %b %Y %T GMT").to_string())
            .body(r#"{"external":{}}"#)
    });
    let server = tokio::spawn(
        poem::Server::new_with_acceptor(TcpAcceptor::from_tokio(listener).unwrap()).run(slow_clock),
    );
    doctor(&[("SUPABASE__AUTH_URL", &url)])
        .await
        .exits(1)
        .says("FAIL clock: Auth's clock is")
        .says("s behind")
        .says("NTP");
    server.abort();
}

async fn missing_migrations_and_rights_are_named() {
    let (project, role) = (Project::new().await, unique());
    let examine = async |options: &str| {
        doctor_in(
            &project.folder,
            &[("DATABASE__URL", &(project.url() + options))],
        )
        .await
    };
    examine("")
        .await
        .exits(1)
        .says("FAIL migrations: the database's schema is too old");
    project.run("init").await.exits(0);
    project.run("migrate").await.exits(0);
    project.migration("20990101000000_new", "create table t ()");
    examine("")
        .await
        .exits(1)
        .says("not applied: 20990101000000_new.sql");
    assert_eq!(project.sql("select to_regclass('t')").await, "");

    let grants = "grant usage on schema auth to public; grant select on auth.users to public";
    project
        .sql(&format!(
            "create role {role}; {grants}; alter table auth.users enable row level security"
        ))
        .await;
    let ran = examine(&format!("&options=-c%20role%3D{role}"))
        .await
        .exits(1);
    ran.says(&format!("FAIL database role: {role} lacks"))
        .says("SELECT on auth.users")
        .says("DELETE on auth.sessions")
        .says("UPDATE on auth.sessions");

    let used = rights_used_on_auth();
    assert!(used.len() > 5);
    for (_, table) in &used {
        project
            .sql(&format!("create table if not exists {table} ()"))
            .await;
    }
    let mut ran = examine(&format!("&options=-c%20role%3D{role}")).await;
    for (right, table) in used {
        ran = ran.says(&format!("{right} on {table}"));
    }

    // A policy counts for its own command only, and one column is enough to lock a row.
    project
        .sql(&format!(
            "grant all on auth.users to {role}; grant update (id) on auth.sessions to {role};
             create policy reads on auth.users for select to {role} using (true)"
        ))
        .await;
    examine(&format!("&options=-c%20role%3D{role}"))
        .await
        .says("DELETE on auth.users")
        .never_says("SELECT on auth.users")
        .never_says("UPDATE on auth.sessions");
}

/// Read from the statements themselves, so that a new one cannot be forgotten.
fn rights_used_on_auth() -> BTreeSet<(&'static str, String)> {
    let mut rights = BTreeSet::new();
    for file in std::fs::read_dir(repository("sql/auth")).unwrap() {
        let sql = std::fs::read_to_string(file.unwrap().path()).unwrap_or_default();
        for (verb, right) in [
            ("from", "SELECT"),
            ("join", "SELECT"),
            ("update", "UPDATE"),
            ("delete from", "DELETE"),
        ] {
            for rest in sql.split(&format!("{verb} auth.")).skip(1) {
                let table = rest.split([' ', '\n', ')']).next().unwrap();
                rights.insert((right, format!("auth.{table}")));
            }
        }
    }
    rights
}

async fn the_poolers_mode_is_detected() {
    let (project, folder, port) = (Project::new().await, TempDir::new().unwrap(), free_port());
    let direct = url::Url::parse(&project.url()).unwrap();
    let target = format!(
        "host=127.0.0.1 port={} dbname={} user=postgres password={}",
        direct.port().unwrap(),
        project.database,
        direct.password().unwrap()
    );
    let pools = ["session", "transaction", "statement"]
        .map(|mode| format!("{mode} = {target} pool_mode={mode}\n"))
        .concat();
    let settings = format!(
        "listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any"
    );
    write(
        &folder,
        "pgbouncer.ini",
        format!("[databases]\n{pools}[pgbouncer]\n{settings}\n"),
    );
    std::fs::set_permissions(folder.path(), PermissionsExt::from_mode(0o755)).unwrap();
    let is_root = std::os::unix::fs::MetadataExt::uid(&folder.path().metadata().unwrap()) == 0;
    let mut command = Command::new(on_path("pgbouncer").unwrap());
    let pooler = Process::spawn(
        command
            .args(is_root.then_some("--user=nobody"))
            .arg(folder.path().join("pgbouncer.ini")),
    );
    pooler.listening_on(port).await;

    let through =
        |mode: &str| format!("postgres://postgres@127.0.0.1:{port}/{mode}?sslmode=disable");
    for (mode, line) in [
        ("session", "ok   pooler: none, or"),
        ("transaction", "warn pooler: transaction mode"),
        ("statement", "FAIL pooler"),
    ] {
        doctor(&[("DATABASE__URL", &through(mode))])
            .await
            .says(line);
    }
    for command in [
        "init",
        "migrate",
        "rls check --strict",
        "rls probe --strict",
    ] {
        super::project::run_in(project.folder.path(), &through("transaction"), command)
            .await
            .exits(0);
    }
}
