//! `postern init`, and `postern dev` on the project that it leaves.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use tempfile::TempDir;

use super::project::{Project, Ran, command, run_in, write};
use crate::support::*;

tests![
    it_adds_what_is_missing_and_overwrites_nothing,
    mails_follow_the_settings_until_someone_edits_them,
    the_cookie_key_is_fresh_and_out_of_git if "git",
    drop_in_writes_the_settings_and_names_the_line_to_change,
    following_the_suggestion_of_drop_in_works,
    existing_preferences_and_users_are_taken_in,
    declarative_schemas_gain_postern_so_that_no_diff_drops_it if "supabase",
    an_upgrade_is_declared_after_the_projects_own_copy_of_postern,
    preferences_with_no_owner_are_refused_with_a_remedy,
    dev_runs_an_ordinary_project,
    dev_says_which_extension_it_cannot_have,
    a_failing_seed_is_a_warning_and_waits_for_a_reset,
];

async fn init(folder: &TempDir) -> Ran {
    Ran::of(&mut postern(folder.path(), &["init"]))
        .await
        .exits(0)
}

/// Every file's text, by its path from `root`.
fn files(root: &Path, under: &Path) -> BTreeMap<String, String> {
    let each = under
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .flat_map(|path| match path.is_dir() {
            true => files(root, &path),
            false => [(
                path.strip_prefix(root).unwrap().display().to_string(),
                std::fs::read_to_string(&path).unwrap(),
            )]
            .into(),
        });
    each.collect()
}

async fn mails_follow_the_settings_until_someone_edits_them() {
    let folder = TempDir::new().unwrap();
    let path = |name| format!("supabase/templates/{name}.html");
    let read = |name| std::fs::read_to_string(folder.path().join(path(name))).unwrap();
    write(
        &folder,
        &path("recovery"),
        include_str!("../../fixtures/v0.1/recovery.html"),
    );
    let remake = async || command(&folder, "init --remake-mails").await.exits(0);
    init(&folder).await.says("--remake-mails");
    assert!(!read("recovery").contains("<html"));
    remake()
        .await
        .says("Remade supabase/templates/recovery.html");
    assert!(read("recovery").contains("for 1 hour") && read("recovery").contains("lang=\"de\""));

    let edited = read("invite").replace("Hello,", "Ahoy,");
    write(&folder, &path("invite"), &edited);
    write(
        &folder,
        &path("magic_link"),
        read("magic_link").replace('\n', "\r\n"),
    );
    let settings = "[auth]\nmagic_link_seconds = 900\n[pages]\napp_name = 'R&D {{ .Token }}'\n\
                    prefix = '/id'\nlogo_url = '/logo.png'\naccent_color = '#fc0'";
    write(&folder, "postern.toml", settings);
    remake().await;
    assert_eq!(read("invite"), edited);
    let mail = read("magic_link");
    for part in [
        "R&#38;D &#123;&#123; .Token",
        "{{ .SiteURL }}/id/confirm?token_hash=",
        "src=\"{{ .SiteURL }}/logo.png\"",
        "background: #fc0; color: #000",
        "for 15 minutes",
    ] {
        assert!(mail.contains(part), "{part} is not in {mail}");
    }

    write(&folder, "postern.toml", "[pages]\naccent_color = 'gold'");
    command(&folder, "init --remake-mails")
        .await
        .exits(1)
        .says("pages.accent_color must be");
    assert_eq!(read("magic_link"), mail);

    // As in a fresh clone, which has the templates and not the settings.
    std::fs::remove_file(folder.path().join("postern.toml")).unwrap();
    init(&folder).await;
    command(&folder, "init --drop-in")
        .await
        .exits(0)
        .says("--remake-mails");
    assert_eq!(read("magic_link"), mail);
}

async fn it_adds_what_is_missing_and_overwrites_nothing() {
    let folder = TempDir::new().unwrap();
    let theirs = [
        (
            "supabase/config.toml",
            "[auth.email]\notp_expiry = 3600\n[auth.email.template.invite]\ncontent_path = './mail/welcome.html'",
        ),
        ("mail/welcome.html", "{{ .ConfirmationURL }}"),
        ("supabase/migrations/20991231235959_future.sql", "select"),
        ("postern.toml", "# mine"),
    ];
    theirs
        .iter()
        .for_each(|(path, text)| write(&folder, path, text));
    let ran = init(&folder)
        .await
        .says("Kept mail/welcome.html")
        .says("--print-config")
        .never_says("otp_expiry");
    let last_lines: Vec<_> = ran.output.lines().rev().take(4).collect();
    assert!(
        last_lines[3] == "Next:" && last_lines[0].contains("3. postern rls audit"),
        "{last_lines:?}"
    );
    Ran::of(&mut postern(folder.path(), &["init", "--print-config"]))
        .await
        .exits(0)
        .says("otp_expiry = 86400")
        .says("site_url")
        .says("[auth.email.template.recovery]")
        .never_says("[auth.email.template.invite]");

    let snapshot = || files(folder.path(), folder.path());
    let first = snapshot();
    assert!(theirs.iter().all(|(path, text)| first[*path] == *text));
    assert!(first["supabase/templates/recovery.html"].contains("token_hash="));
    let migrations: Vec<_> = first
        .keys()
        .filter_map(|path| path.strip_prefix("supabase/migrations/"))
        .collect();
    assert_eq!(
        migrations[..3],
        [
            "20991231235959_future.sql",
            "21000101000000_postern_core.sql",
            "21000101000001_postern_preferences.sql"
        ]
    );
    assert!(!migrations.iter().any(|name| name.contains("example")));

    init(&folder).await.says("Nothing to add");
    assert_eq!(snapshot(), first);
    std::fs::remove_file(
        folder
            .path()
            .join("supabase/migrations")
            .join(migrations.last().unwrap()),
    )
    .unwrap();
    assert_eq!(init(&folder).await.output.matches("Added").count(), 1);
    assert_eq!(snapshot(), first);
}

async fn the_cookie_key_is_fresh_and_out_of_git() {
    let mut keys = Vec::new();
    for ignored in ["", "dist"] {
        let folder = TempDir::new().unwrap();
        write(&folder, ".gitignore", ignored);
        let ran = init(&folder).await;
        let path = folder.path().join("postern.toml");
        let settings: toml::Table = std::fs::read_to_string(&path).unwrap().parse().unwrap();
        keys.push(settings["session"]["keys"][0].as_str().unwrap().to_owned());
        ran.never_says(keys.last().unwrap());
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        let git = async |arguments: &[&str]| {
            Ran::of(
                Command::new("git")
                    .args(arguments)
                    .current_dir(folder.path()),
            )
            .await
            .exits(0)
        };
        git(&["init"]).await;
        assert_eq!(
            git(&["check-ignore", "dist", "postern.toml"])
                .await
                .output
                .trim(),
            format!("{ignored}\npostern.toml").trim()
        );
    }
    assert!(keys[0] != keys[1] && keys[0].len() >= 32);
}

async fn existing_preferences_and_users_are_taken_in() {
    let signup = |body: &str| {
        format!(
            "create function welcome() returns trigger language plpgsql as $$ begin {body}; return new; end $$;
         create trigger on_signup after insert on auth.users for each row execute function welcome();"
        )
    };
    let cases = [
        (String::new(), "system"),
        ("create table user_preferences (user_id uuid references auth.users, font text);".into(), "system"),
        ("create table user_preferences (user_id text primary key, theme text default 'light' check (theme <> 'system'));".into(), "light"),
        ("create type look as enum ('day'); create table user_preferences (id uuid primary key references auth.users, theme look default 'day');".into(), "day"),
        (
            "create table profiles (id uuid primary key references auth.users); create table plans (id uuid primary key);
             create table user_preferences (plan uuid references plans, profile uuid unique references profiles, theme text);".to_owned()
                + &signup("insert into profiles values (new.id); insert into user_preferences (profile, theme) values (new.id, 'own')"),
            "own",
        ),
    ];
    join_all(cases.map(async |(schema, theme)| {
        let add_user = "insert into auth.users (id) values (gen_random_uuid());";
        let project = Project::with(&(schema.clone() + add_user)).await;
        project.run("init").await.exits(0);
        project.run("migrate").await.exits(0);
        project.sql(add_user).await;
        let rows = "select theme, language from user_preferences p join postern.accounts a on a.user_id::text = p.user_id::text";
        assert_eq!(project.sql(rows).await, format!("{theme}|en\n{theme}|en"), "{schema}");
    }))
    .await;
}

async fn preferences_with_no_owner_are_refused_with_a_remedy() {
    let project = Project::with(
        "create table plans (id uuid primary key); create table user_preferences (plan uuid references plans)",
    )
    .await;
    project.run("init").await.exits(0);
    project
        .run("migrate")
        .await
        .exits(1)
        .says("no column that names its owner")
        .says("Add \"user_id");
}

const ORDINARY: &str = r#"
    create extension if not exists "pg_graphql" with schema "graphql";
    comment on extension pg_graphql is 'from a dump';
    create extension if not exists "uuid-ossp";
    create extension pg_cron;
    select cron.schedule('nightly', '0 0 * * *', 'select 1');
    create table todos (
      id uuid primary key default extensions.uuid_generate_v4(), salt text default gen_salt('bf'),
      user_id uuid not null default auth.uid() references auth.users, title text not null);
    alter table todos enable row level security;
    create policy own on todos using ((auth.jwt() ->> 'sub')::uuid = user_id);
    alter publication supabase_realtime add table todos;
    insert into storage.buckets (id, name, public) values ('avatars', 'avatars', true);
    create policy own on storage.objects using ((storage.foldername(name))[1] = auth.uid()::text);"#;

const SEED: &str = "
    insert into auth.users (instance_id, id, aud, role, email, is_super_admin)
    values (null, gen_random_uuid(), 'authenticated', 'authenticated', 'seeded@example.com', false);
    insert into todos (user_id, title) select id, 'seeded' from auth.users;";

async fn dev_runs_an_ordinary_project() {
    let folder = Arc::new(TempDir::new().unwrap());
    write(
        &folder,
        "supabase/config.toml",
        "[api]\nschemas = ['public', 'storage', 'graphql_public', 'absent']",
    );
    write(&folder, "supabase/migrations/001_todos.sql", ORDINARY);
    write(&folder, "supabase/seed.sql", SEED);
    init(&folder).await;
    let stack = Stack::start_in(folder.clone(), &[], &[]).await;
    let output = stack.process.output();
    for warning in [
        "no extension pg_graphql",
        "jobs are recorded but never run",
        "exposes the schema absent",
    ] {
        assert!(output.contains(warning), "{output}");
    }
    let helpers = "select storage.foldername(n), storage.filename(n), storage.extension(n) from concat('a/b/c.d.png') n";
    assert_eq!(
        stack
            .sql(&format!("{helpers}; select title from todos"))
            .await,
        "{a,b}|c.d.png|png\nseeded"
    );

    let user = stack.user().await;
    assert_eq!(
        user.post("/rest/v1/todos", json!({ "title": "mine" }))
            .await
            .status,
        201
    );
    assert_eq!(
        user.get("/rest/v1/todos?select=title").await.ok(),
        json!([{ "title": "mine" }])
    );
    run_in(
        folder.path(),
        &stack.setting("database.url"),
        "rls probe --strict",
    )
    .await
    .exits(0)
    .says("Probed 2 of 2");
}

async fn dev_says_which_extension_it_cannot_have() {
    let folder = TempDir::new().unwrap();
    write(
        &folder,
        "supabase/migrations/1_maps.sql",
        "select;\nCREATE EXTENSION IF NOT EXISTS \"postgis\";",
    );
    Ran::of(&mut Stack::command(folder.path()))
        .await
        .exits(1)
        .says("run `postern init` first");
    init(&folder).await;
    let ran = Ran::of(&mut Stack::command(folder.path())).await.exits(1);
    ran.says("1_maps.sql:2")
        .says("cannot have the extension postgis")
        .says("PostGIS")
        .says("postern dev --attach");
}

async fn a_failing_seed_is_a_warning_and_waits_for_a_reset() {
    let folder = Arc::new(TempDir::new().unwrap());
    write(
        &folder,
        "supabase/config.toml",
        "[db.seed]\nsql_paths = ['./seeds/a.sql', './seeds/*.sql', './sedes/b.sql']",
    );
    write(
        &folder,
        "supabase/seeds/a.sql",
        "create table once ();\nbegin; drop table once; rollback;",
    );
    init(&folder).await;
    let unseeded = Stack::start_in(folder.clone(), &[], &[]).await;
    assert!(
        unseeded
            .process
            .output()
            .contains("the seed failed and was undone")
    );
    assert!(
        unseeded
            .process
            .output()
            .contains("a.sql:2: seeds run as one transaction")
    );
    drop(unseeded);
    write(&folder, "supabase/seeds/a.sql", "create table once ()");
    let stack = Stack::start_in(folder.clone(), &[], &[]).await;
    assert_eq!(stack.sql("select to_regclass('once')").await, "");
    Ran::of(&mut postern(folder.path(), &["db", "reset", "--yes"]))
        .await
        .exits(0);
    assert!(
        stack
            .process
            .output()
            .contains("no seed file matches ./sedes/b.sql")
    );
    assert_eq!(stack.sql("select to_regclass('once')").await, "once");
}

async fn declarative_schemas_gain_postern_so_that_no_diff_drops_it() {
    let own_preferences =
        "create table user_preferences (user_id uuid primary key references auth.users);";
    let uses_postern =
        "create view my_theme as select theme from user_preferences where postern.has_role('a');";
    for (before, after) in [
        (own_preferences, ""),
        ("create table notes (id int);", uses_postern),
    ] {
        let (migrated, declared) = (Project::new().await, Project::new().await);
        migrated.migration("20200101000000_own", before);
        migrated.write(
            "supabase/config.toml",
            "[db.migrations]\nschema_paths = ['./schemas/*.sql']",
        );
        migrated.write("supabase/schemas/10_own.sql", format!("{before}{after}"));
        migrated
            .run("init")
            .await
            .exits(0)
            .says(r#""./schemas/00000000000000_postern_core.sql","#);
        migrated.run("init").await.says("Nothing to add");
        migrated.run("migrate").await.exits(0);
        migrated.sql(after).await;

        let folder = migrated.folder.path().join("supabase/schemas");
        for sql in files(&folder, &folder).values() {
            declared.sql(sql).await;
        }
        let rows = "select (select count(*) from postern.schema_parts) + (select count(*) from postern.settings)";
        assert_eq!(declared.sql(rows).await, "0");

        let mut diff = Command::new(on_path("supabase").unwrap());
        diff.current_dir(migrated.folder.path())
            .envs(
                [
                    "SUPABASE_TELEMETRY_DISABLED",
                    "DO_NOT_TRACK",
                    "SUPABASE_NO_UPDATE_NOTIFIER",
                ]
                .map(|name| (name, "1")),
            )
            .env(
                "DOCKER_HOST",
                format!("unix://{}/no-docker", folder.display()),
            )
            .args([
                "db",
                "diff",
                "--from",
                &migrated.url(),
                "--to",
                &declared.url(),
                "--output-format",
                "json",
            ]);
        Ran::of(&mut diff).await.exits(0).says(r#""diff":"""#);
    }
}

async fn an_upgrade_is_declared_after_the_projects_own_copy_of_postern() {
    let project = Project::new().await;
    let released = [
        "20260101000000_postern_core.sql",
        "20260101000001_postern_preferences.sql",
    ]
    .map(|name| std::fs::read_to_string(repository("supabase/migrations").join(name)).unwrap());
    project.write("supabase/schemas/prod.sql", released.concat());
    project.run("init").await.exits(0);
    let folder = project.folder.path().join("supabase/schemas");
    for sql in files(&folder, &folder).values() {
        project.sql(sql).await;
    }
    assert_eq!(project.sql("select postern.caller_is_live()").await, "t");
}

fn supabase_app() -> TempDir {
    let folder = TempDir::new().unwrap();
    let package = r#"{ "dependencies": { "@supabase/supabase-js": "2" } }"#;
    write(&folder, "package.json", package);
    let variables = "# Local\r\nVITE_SUPABASE_URL=https://abc.supabase.co\r\nKEY=hush\r\n";
    write(&folder, ".env.local", variables);
    write(
        &folder,
        "src/db.ts",
        "createClient('https://abc.supabase.co', 'hush')",
    );
    folder
}

async fn init_drop_in(folder: &TempDir) -> Ran {
    let mut command = postern(folder.path(), &["init", "--drop-in"]);
    Ran::of(&mut command).await.exits(0)
}

/// `dev` serves `/auth/v1`, and a mail's link leads to a page of ours under the new prefix.
async fn assert_runs_in_drop_in_mode(folder: TempDir) {
    let (stack, email) = (
        Stack::start_in(Arc::new(folder), &[], &[]).await,
        new_email(),
    );
    assert_eq!(stack.setting("session.same_site"), "lax");
    let signup = json!({ "email": email, "password": PASSWORD });
    stack.browser().post("/auth/v1/signup", signup).await.ok();
    let link = stack.mail(&email).await.link();
    assert!(
        link.starts_with(&format!("{}/postern/confirm?", stack.url)),
        "{link}"
    );
    stack
        .browser()
        .get(&link)
        .await
        .is(200)
        .shows("Confirm your address");
}

async fn drop_in_writes_the_settings_and_names_the_line_to_change() {
    let folder = supabase_app();
    let ran = init_drop_in(&folder).await;
    ran.says(".env.local:2")
        .says("src/db.ts:1")
        .never_says("hush");
    assert_runs_in_drop_in_mode(folder).await;
}

async fn following_the_suggestion_of_drop_in_works() {
    init(&TempDir::new().unwrap()).await.never_says("--drop-in");
    let folder = supabase_app();
    init(&folder).await.says("postern init --drop-in");
    init_drop_in(&folder).await.says(".env.local:2");
    assert_runs_in_drop_in_mode(folder).await;

    let edited = supabase_app();
    write(&edited, "postern.toml", "# mine");
    init_drop_in(&edited)
        .await
        .says("merge this into it")
        .says("[drop_in]");
    assert_eq!(
        files(edited.path(), edited.path())["postern.toml"],
        "# mine"
    );
}
