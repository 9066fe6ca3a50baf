//! How an audit builds its database.

use super::repository::*;
use crate::support::*;
use crate::tooling::project::Ran;

tests![
    it_gets_through_an_untidy_repository_and_changes_nothing,
    repeated_function_sections_are_no_obstacle_and_hide_no_schema,
    a_policy_that_lacks_only_what_was_skipped_is_a_warning,
    a_migration_reaches_no_file_program_or_socket,
    a_folder_that_cannot_be_audited_is_named,
    a_port_that_is_taken_meanwhile_is_given_up_for_another,
    the_database_is_deleted_however_the_audit_ends,
];

const NOTES: &str = "create table notes (id serial primary key, user_id uuid not null references auth.users);
    alter table notes enable row level security; create policy own on notes using (user_id = (select auth.uid()));";

fn files_in(folder: &std::path::Path) -> Vec<(std::path::PathBuf, Vec<u8>)> {
    let mut paths: Vec<_> = folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    paths.sort();
    let each = paths.into_iter().flat_map(|path| {
        if path.is_dir() {
            files_in(&path)
        } else {
            vec![(path.clone(), std::fs::read(path).unwrap())]
        }
    });
    each.collect()
}

async fn it_gets_through_an_untidy_repository_and_changes_nothing() {
    let project = Repository::of(&[]);
    let write = |path: &str, sql: &str| project.write(&format!("apps/web/supabase/{path}"), sql);
    write("roles.sql", "create role reporter;");
    write(
        "migrations/20250101120000-5f1c.sql",
        &format!("{NOTES} grant select on notes to reporter;"),
    );
    write(
        "migrations/20250101120000_twin.sql",
        "create extension pg_net with schema extensions; select cron.schedule('* * * * *', 'select 1');",
    );
    write(
        "migrations/20250102_dump.sql",
        "\\restrict abc\nSELECT pg_catalog.set_config('search_path', '', false);\nCREATE TABLE public.colours (name text);\n\
         ALTER TABLE public.colours OWNER TO supabase_admin;\nCOPY public.colours (name) FROM stdin;\nit's; red\n\\.\n\
         ALTER TABLE public.colours ENABLE ROW LEVEL SECURITY;\n\\unrestrict abc\n",
    );
    write(
        "migrations/20250103_later.sql",
        "select vault.create_secret('s3cr3t');\nselect nowhere('s3cr3t');\ncreate policy look on colours for select using (true);\nbegin; drop table notes; rollback;",
    );
    write(
        "seed.sql",
        "insert into notes (user_id) values (gen_random_uuid());",
    );
    project.write(".env", "DATABASE_URL=postgres://nobody@127.0.0.1:1/real");
    let before = files_in(project.folder.path());

    let ran = project
        .audit("--format json")
        .await
        .exits(1)
        .never_says("s3cr3t");
    let report = ran.json();
    let skipped = items(&report, "skipped")
        .iter()
        .map(|each| format!("{}:{}", text(each, "file"), each["line"]));
    assert_eq!(
        Vec::from_iter(skipped),
        [
            "apps/web/supabase/migrations/20250103_later.sql:2",
            "apps/web/supabase/seed.sql:1"
        ]
    );
    assert_eq!(
        (&report["errors"], &report["passed"]),
        (&json!(0), &json!(false))
    );
    assert_eq!(report["stand_ins"], json!(["pg_cron", "pg_net"]));
    assert_eq!(
        [
            &table(&report, "notes")["status"],
            &table(&report, "colours")["status"]
        ],
        ["passed"; 2]
    );
    assert_eq!(files_in(project.folder.path()), before);

    let excuse = |file| {
        format!(
            "[[excuse]]\ncheck = 'skipped'\nobject = 'apps/web/supabase/{file}'\nreason = 'Data.'\n"
        )
    };
    write(
        "rls.toml",
        &(excuse("seed.sql") + &excuse("migrations/20250103_later.sql")),
    );
    project
        .audit("apps/web")
        .await
        .exits(0)
        .says("The audit is incomplete: 2 statements did not run.");
}

async fn repeated_function_sections_are_no_obstacle_and_hide_no_schema() {
    let project = Repository::of(&["create schema api; grant usage on schema api to anon;
        create table api.keys (name text); grant select on api.keys to anon;"]);
    let functions = "[functions.hello]\nverify_jwt = true\n".repeat(2);
    project.write(
        "supabase/config.toml",
        format!("{functions}  [api]\nschemas = ['api']"),
    );
    assert_eq!(
        summary(&project.report().await),
        ["error rls_disabled api.keys"]
    );

    project.write("supabase/config.toml", format!("{functions}[api]\n[api]"));
    project.audit("").await.exits(2).says("line 6");
}

async fn a_policy_that_lacks_only_what_was_skipped_is_a_warning() {
    let calling = "create function may() returns boolean language plpgsql as 'begin return public.is_staff(); end';
        create policy staff on notes using (may());";
    let report = Repository::of(&[NOTES, calling]).report().await;
    assert_eq!(summary(&report), ["error policy_error notes"]);

    let failing = "create function public.is_staff() returns boolean language sql as 'select true from made_in_the_dashboard'";
    let report = Repository::of(&[NOTES, calling, failing]).report().await;
    assert_eq!(finding(&report, "notes")["severity"], "warning");
    assert_eq!(report["passed"], false);
}

async fn a_migration_reaches_no_file_program_or_socket() {
    let outside = tempfile::tempdir().unwrap();
    let (secret, written) = (
        outside.path().join("secret.sql"),
        outside.path().join("written"),
    );
    std::fs::write(&secret, "TOPSECRET").unwrap();
    // Postgres may run as another user, whom only the audit's own limits must stop.
    std::fs::set_permissions(
        outside.path(),
        std::os::unix::fs::PermissionsExt::from_mode(0o777),
    )
    .unwrap();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let (read, write, port) = (
        secret.display(),
        written.display(),
        listener.local_addr().unwrap().port(),
    );
    let refused = [
        format!("select pg_read_file('{read}')::int"),
        format!("select lo_import('{read}')"),
        format!("copy notes from '{read}'"),
        format!("copy notes to '{write}'"),
        format!("copy notes to program 'touch {write}'"),
        format!("\\! touch {write}\n"),
        format!("\\i {read}\n"),
        format!("select dblink_connect('host=127.0.0.1 port={port}')"),
        format!(
            "create server s foreign data wrapper postgres_fdw options (host '127.0.0.1', port '{port}')"
        ),
        format!("create subscription s connection 'host=127.0.0.1 port={port}' publication p"),
        "create function f() returns int language c as 'dblink', 'dblink_connect'".into(),
        "create function f(text) returns text language internal as 'pg_read_file_all'".into(),
        "create extension plperl".into(),
        "load 'dblink'".into(),
        "alter system set archive_command = 'true'".into(),
        "alter role postgres superuser".into(),
        "grant pg_read_server_files to postgres".into(),
        "set role postern_setup".into(),
        "copy notes to stdout".into(),
    ];
    let harmless = format!(
        "{NOTES} create extension dblink; create extension postgres_fdw; create extension http; alter role postgres password 'other';
         select net.http_get('http://127.0.0.1:{port}'), http_get('http://127.0.0.1:{port}');"
    );
    let project = Repository::of(&[&harmless, &refused.join(";\n")]);
    std::os::unix::fs::symlink(
        &secret,
        project.folder.path().join("supabase/migrations/2_link.sql"),
    )
    .unwrap();
    project.write(
        "supabase/config.toml",
        format!("[db.seed]\nsql_paths = ['{read}']"),
    );

    project.write(".env", "KEY=TOPSECRET");
    std::os::unix::fs::symlink(
        "../../.env",
        project.folder.path().join("supabase/migrations/3_link.sql"),
    )
    .unwrap();

    let report = project
        .audit("--format json")
        .await
        .exits(1)
        .never_says("TOPSECRET")
        .json();
    assert_eq!(
        items(&report, "skipped").len(),
        refused.len() + 3,
        "{:#}",
        report["skipped"]
    );
    std::os::unix::fs::symlink(&written, project.folder.path().join("known.json")).unwrap();
    project
        .audit("--write-baseline known.json")
        .await
        .exits(2)
        .says("through a link");
    std::os::unix::fs::symlink(&secret, project.folder.path().join("supabase/rls.toml")).unwrap();
    project
        .audit("")
        .await
        .exits(2)
        .says("leads out of the project");
    assert!(!written.exists());
    assert_eq!(
        listener.accept().unwrap_err().kind(),
        std::io::ErrorKind::WouldBlock
    );
}

async fn a_folder_that_cannot_be_audited_is_named() {
    let project = Repository::of(&[]);
    project
        .audit("")
        .await
        .exits(2)
        .says("has no supabase/migrations");
    project
        .audit("absent")
        .await
        .exits(2)
        .says("absent is not a folder");
    project.write("a/supabase/migrations/1_a.sql", NOTES);
    project.write("b/supabase/migrations/README.md", "");
    project
        .audit("")
        .await
        .exits(2)
        .says("give one of ./a and ./b");
    project.audit("b").await.exits(2).says("has no SQL files");
    project.write("a/supabase/config.toml", "[api]\nschemas = 'public'");
    project
        .audit("a/supabase/migrations")
        .await
        .exits(2)
        .says("[api] schemas must be a list");
}

async fn a_port_that_is_taken_meanwhile_is_given_up_for_another() {
    let project = Repository::of(&[NOTES]);
    let log = project.folder.path().join("taken");
    let preload = repository("tests/api/support/take-port.cjs");
    let mut audit = postern(project.folder.path(), &["rls", "audit", "--format", "json"]);
    audit
        .env("NODE_OPTIONS", format!("--require {preload:?}"))
        .env("TAKEN_PORT_LOG", &log);
    let report = Ran::of(&mut audit).await.json();
    assert_eq!(
        std::fs::read_to_string(log).unwrap(),
        "taken\n",
        "the port's holder must not be offered the password"
    );
    assert_eq!(table(&report, "notes")["status"], "passed");
}

async fn the_database_is_deleted_however_the_audit_ends() {
    let temporary = tempfile::tempdir().unwrap();
    let is_empty = || temporary.path().read_dir().unwrap().next().is_none();
    let audit = |project: &Repository| {
        let mut command = postern(project.folder.path(), &["rls", "audit"]);
        command.env("TMPDIR", temporary.path());
        command
    };
    let quick = Repository::of(&[NOTES]);
    Ran::of(&mut audit(&quick)).await.exits(0);
    assert!(is_empty());

    let slow = Repository::of(&["select pg_sleep(100)"]);
    for signal in ["INT", "KILL"] {
        let process = Process::spawn(&mut audit(&slow));
        let has_started = || {
            temporary
                .path()
                .read_dir()
                .unwrap()
                .any(|folder| folder.unwrap().path().join("postgres.log").exists())
        };
        eventually("Postgres starts", async || has_started()).await;
        process.signal(signal);
        assert!(!process.exit().await.success());
        eventually("the folder is gone", async || is_empty()).await;
    }
}
