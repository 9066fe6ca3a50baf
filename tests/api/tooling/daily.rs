//! The commands that are used beside a running `postern dev`.

use std::io::Write;
use std::process::{Command, Stdio};

use super::project::{Ran, command, initialised, run_in, write};
use crate::support::*;

tests![
    commands_find_the_running_example_unless_a_database_is_named,
    a_saved_migration_is_applied_and_an_edited_one_says_how_to_reset,
    a_reset_deletes_only_the_local_data_and_only_when_told,
    administrators_are_made_listed_and_revoked,
    the_shell_and_the_types_show_the_local_database,
    stopping_is_silent_and_a_closed_pipe_is_no_panic,
    serve_names_all_missing_settings_and_warns_of_a_silent_supabase,
];

fn with_input(command: &mut Command, input: &str) -> Ran {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(input.as_bytes())
        .unwrap();
    let ended = child.wait_with_output().unwrap();
    Ran {
        code: ended.status.code().unwrap(),
        output: String::from_utf8([ended.stdout, ended.stderr].concat()).unwrap(),
    }
}

async fn commands_find_the_running_example_unless_a_database_is_named() {
    let stack = Stack::start(&[], &[]).await;
    let folder = stack.folder.clone();
    let status = command(&folder, "status --format json")
        .await
        .exits(0)
        .json();
    assert_eq!(
        [&status["url"], &status["database_url"]],
        [&stack.url, &stack.setting("database.url")]
    );
    command(&folder, "status")
        .await
        .says(&stack.setting("supabase.secret_key"));
    command(&folder, "rls check --strict").await.exits(0);
    command(&folder, "rls probe --strict")
        .await
        .exits(0)
        .says("Probed 7 of 7");
    command(&folder, "rls probe --strict --config .postern/postern.toml")
        .await
        .exits(0);
    command(&folder, "migrate")
        .await
        .exits(0)
        .says("(of `postern dev`)")
        .says("up to date");
    command(&folder, "doctor").await.says("complete and valid");

    let elsewhere = "postgres://nobody:hunter2@127.0.0.1:1/real";
    run_in(folder.path(), elsewhere, "migrate")
        .await
        .exits(1)
        .says("Database: real at 127.0.0.1:1, as nobody")
        .never_says("hunter2")
        .never_says("of `postern dev`");
    stack.process.signal("KILL");
    stack.process.exit().await;
    command(&folder, "status")
        .await
        .exits(1)
        .says("no `postern dev` is ready");
    command(&folder, "migrate")
        .await
        .exits(1)
        .says("database.url is not set");
}

async fn a_saved_migration_is_applied_and_an_edited_one_says_how_to_reset() {
    let folder = initialised(&[]).await;
    let stack = Stack::start_in(folder.clone(), &[], &[]).await;
    command(&folder, "migration new ../escape")
        .await
        .exits(1)
        .says("letters, digits");
    let added = command(&folder, "migration new add_pets")
        .await
        .exits(0)
        .output;
    let path = added.trim().strip_prefix("Added ").unwrap();
    let name = path.rsplit('/').next().unwrap();
    command(&folder, "migrate")
        .await
        .exits(0)
        .never_says("Applied");

    write(
        &folder,
        path,
        "create table pets (name text);\nselect absent();",
    );
    assert!(
        stack
            .process
            .printed(&format!("{name}:2: "))
            .await
            .contains("absent")
    );
    write(&folder, path, "create table pets ()");
    stack
        .process
        .printed("waits until its last statement ends")
        .await;
    write(&folder, path, "create table pets (name text);");
    stack.process.printed(&format!("Applied {name}")).await;
    eventually("the API has it", async || {
        stack.browser().get("/rest/v1/pets").await.status == 200
    })
    .await;

    write(&folder, path, "create table pets (name text, age int);");
    assert!(
        stack
            .process
            .printed("was edited after it was applied")
            .await
            .contains("postern db reset")
    );
    command(&folder, "migrate")
        .await
        .exits(0)
        .says("postern db reset")
        .never_says("up to date");
    write(&folder, "supabase/templates/recovery.html", "new");
    write(&folder, "supabase/config.toml", "[api]\nmax_rows = 5");
    assert!(
        stack
            .process
            .printed("config.toml has changed")
            .await
            .contains("Restart")
    );

    command(&folder, "db reset --yes")
        .await
        .exits(0)
        .says("rebuilt");
    eventually("the edit is in", async || {
        stack.browser().get("/rest/v1/pets?select=age").await.status == 200
    })
    .await;
}

async fn a_reset_deletes_only_the_local_data_and_only_when_told() {
    let other = shared().await;
    let bystander = other.user().await;
    let stack = Stack::start(&[], &[]).await;
    let (folder, user) = (stack.folder.clone(), stack.user().await);
    command(&folder, "db reset")
        .await
        .exits(1)
        .says("give --yes");
    command(&folder, "db reset --yes --data-dir .")
        .await
        .exits(1)
        .says("not a data folder");
    // What a reset that was cancelled leaves behind.
    write(&folder, ".postern/reset", "");
    pause(1.0).await;
    drop(stack);
    let stack = Stack::start_in(folder.clone(), &[], &[]).await;
    let (email, user) = (user.email.clone(), user.at(&stack));
    assert!(user.is_signed_in().await);

    write(&folder, ".postern/storage/mine.txt", "");
    run_in(
        folder.path(),
        &other.setting("database.url"),
        "db reset --yes",
    )
    .await
    .exits(0);
    assert!(!user.is_signed_in().await && bystander.is_signed_in().await);
    assert_eq!(
        stack
            .sql("select email from auth.users; select count(*) from cards")
            .await,
        "demo@example.com\n12"
    );
    assert!(stack.mails(&email).await.is_empty());
    assert!(folder.path().join(".postern/storage/mine.txt").exists());

    drop(stack);
    command(&folder, "db reset --yes")
        .await
        .exits(0)
        .says("is deleted");
    assert!(!folder.path().join(".postern/postgres").exists());
    assert_eq!(
        Stack::start_in(folder, &[], &[])
            .await
            .sql("select count(*) from cards")
            .await,
        "12"
    );
}

async fn administrators_are_made_listed_and_revoked() {
    let stack = Stack::start(&[], &[]).await;
    let folder = &stack.folder;
    command(folder, "admin list")
        .await
        .exits(0)
        .says("There is no administrator");
    let made = command(folder, "admin create ann@example.com")
        .await
        .exits(0)
        .says("Database: ")
        .output;
    let password = made
        .split_once("The password is ")
        .unwrap()
        .1
        .lines()
        .next()
        .unwrap();
    let create = |email| {
        let mut create = postern(
            folder.path(),
            &["admin", "create", email, "--password-stdin"],
        );
        create.env("POSTERN_SUPABASE__AUTH_URL", "http://127.0.0.1:1");
        create
    };
    with_input(&mut create("bob@example.com"), "short\n").exits(1);
    with_input(&mut create("bob@example.com"), " A long password 1 \r\n")
        .exits(0)
        .never_says("The password is");
    command(folder, "admin create ANN@example.com")
        .await
        .exits(1)
        .says("use `postern admin grant`");

    let (ann, bob) = (stack.browser(), stack.browser());
    for (browser, email, password) in [
        (&ann, "ann@example.com", password),
        (&bob, "bob@example.com", " A long password 1 "),
    ] {
        browser
            .post(
                "/api/auth/login",
                json!({ "email": email, "password": password }),
            )
            .await
            .ok();
        browser.get("/api/admin/users").await.ok();
    }
    assert_eq!(
        command(folder, "admin list").await.output,
        "ann@example.com\nbob@example.com\n"
    );
    command(folder, "admin revoke demo@example.com")
        .await
        .exits(1)
        .says("is not an administrator");
    command(folder, "admin revoke bob@example.com")
        .await
        .exits(0);
    eventually("it holds", async || {
        bob.get("/api/admin/users").await.status == 403
    })
    .await;
    command(folder, "admin revoke ann@example.com")
        .await
        .exits(1)
        .says("administrator");
    assert_eq!(
        command(folder, "admin list").await.output,
        "ann@example.com\n"
    );
}

async fn the_shell_and_the_types_show_the_local_database() {
    let folder = &shared().await.folder;
    let shell = || {
        let mut shell = postern(folder.path(), &["db", "shell"]);
        shell.env("DATABASE_URL", "postgres://127.0.0.1:1/real");
        shell
    };
    let script = "select name, cost\nfrom cards where name = 'Gatehouse Sentry';\ndo $$ begin perform 1;\nend $$; select 'a;b'";
    with_input(shell().env("PATH", "/nowhere"), script)
        .exits(0)
        .says("Gatehouse Sentry | 2\n(1 row)")
        .says("a;b");
    with_input(shell().env("PATH", "/nowhere"), "select absent();")
        .exits(1)
        .says("absent");

    let programs = tempfile::TempDir::new().unwrap();
    write(
        &programs,
        "psql",
        "#!/bin/sh\necho \"psql $1 with ${#PGPASSWORD} characters\"",
    );
    std::fs::set_permissions(
        programs.path().join("psql"),
        std::os::unix::fs::PermissionsExt::from_mode(0o755),
    )
    .unwrap();
    Ran::of(shell().env("PATH", programs.path()))
        .await
        .exits(0)
        .says("postgres@127.0.0.1:")
        .says("with 43 characters");

    let types = command(folder, "db types --schema public").await.exits(0);
    types
        .says("export type Database")
        .says("is_public: boolean")
        .says("referencedRelation: \"cards\"");
    command(folder, "db types --schema absent")
        .await
        .exits(1)
        .says("no schema absent");
    command(folder, "completions bash")
        .await
        .exits(0)
        .says("--keep-going");
}

async fn stopping_is_silent_and_a_closed_pipe_is_no_panic() {
    let stack = Stack::start(&[], &[]).await;
    stack.user().await.get("/rest/v1/decks").await.ok();
    pause(0.5).await;
    let before = stack.process.output();
    stack.process.signal("INT");
    assert!(stack.process.exit().await.success());
    assert_eq!(stack.process.output(), before);

    let folder = tempfile::TempDir::new().unwrap();
    for (arguments, code) in [("init", 0), ("keygen", 0), ("migrate", 1)] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut closed = postern(folder.path(), &[arguments]);
        assert_eq!(
            closed
                .stdout(writer.try_clone().unwrap())
                .stderr(writer)
                .status()
                .unwrap()
                .code(),
            Some(code),
            "{arguments}"
        );
    }
    assert!(
        folder
            .path()
            .join("supabase/templates/recovery.html")
            .exists()
    );
}

async fn serve_names_all_missing_settings_and_warns_of_a_silent_supabase() {
    let ran = command(&tempfile::TempDir::new().unwrap(), "serve")
        .await
        .exits(1);
    ran.says("supabase.url is not")
        .says("supabase.publishable_key is not")
        .says("database.url is not")
        .says("session.keys is not");

    let stack = shared().await;
    let (healthy, silent) = (
        stack.replica(&[]).await,
        stack
            .replica(&[(
                "SUPABASE__AUTH_URL",
                &format!("http://127.0.0.1:{}", free_port()),
            )])
            .await,
    );
    silent.process.printed("Supabase does not answer").await;
    assert!(!healthy.process.output().contains("does not answer"));
}
