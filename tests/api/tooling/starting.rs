//! What `postern dev` makes of a project's files, and `dev --attach`.

use std::os::unix::fs::PermissionsExt;

use super::project::{Project, Ran, command, initialised, write};
use crate::support::*;

tests![
    it_runs_pgvector_vault_roles_dumps_and_generated_names,
    migrate_skips_generated_names_and_takes_a_dump,
    a_failing_statement_stops_it_unless_it_keeps_going,
    a_generated_file_that_an_older_folder_lacks_does_not_run_late,
    it_attaches_to_the_stack_that_the_supabase_cli_reports,
];

const DUMP: &str = "\\restrict abc\ncreate table public.colours (name text);\nCOPY public.colours (name) FROM stdin;\nit's; red\n\\N\n\\.\n\\unrestrict abc\n";

async fn it_runs_pgvector_vault_roles_dumps_and_generated_names() {
    let sample = |name: &str| {
        std::fs::read_to_string(repository(&format!(
            "tests/fixtures/audit/samples/start_{name}.sql"
        )))
        .unwrap()
    };
    let folder = initialised(&[
        ("supabase/roles.sql", "create role reporter;"),
        ("supabase/migrations/20250101000000-5f1c.sql", &sample("vector")),
        ("supabase/migrations/20250102000000_vault.sql", &format!("create extension if not exists supabase_vault; {} grant select on feed_logins to reporter;", sample("vault"))),
        ("supabase/migrations/20250103000000_dump.sql", DUMP),
        ("supabase/migrations/20250104000000_index.sql", "select;\ncreate index on auth.users (created_at);"),
    ])
    .await;
    // Only a superuser can run the statement that hosted Supabase would refuse.
    let mut command = Stack::superuser_command(folder.path(), real_auth().as_deref());
    let stack = Stack::launch(&mut command, folder).await;
    let output = stack.process.output();
    assert!(
        output.contains("Applied 20250101000000-5f1c.sql"),
        "{output}"
    );
    assert!(
        output.contains("20250104000000_index.sql:2: hosted Supabase would refuse this"),
        "{output}"
    );
    assert_eq!(output.matches("warning").count(), 1, "{output}");

    let sql = "select '[3,4,0]'::vector <-> '[0,0,0]'; select count(*), min(name) from colours;
               select vault.create_secret('open sesame', 'door') is null; select decrypted_secret from vault.decrypted_secrets";
    assert_eq!(stack.sql(sql).await, "5\n2|it's; red\nf\nopen sesame");
    let migrations = stack.folder.path().join("supabase/migrations");
    std::fs::rename(
        migrations.join("20250101000000-5f1c.sql"),
        migrations.join("20250101000000_hints.sql"),
    )
    .unwrap();
    write(
        &stack.folder,
        "supabase/migrations/29990101_late.sql",
        "create index concurrently on colours (name);",
    );
    stack
        .process
        .printed("29990101_late.sql cannot be one transaction")
        .await;
    assert!(
        !stack.process.output().contains("_hints.sql"),
        "a renamed file does not run again"
    );

    let user = stack.user().await;
    user.post(
        "/rest/v1/recipe_hints",
        json!({ "cook": user.id, "meaning": "[1,2,3]" }),
    )
    .await
    .is(201);
}

async fn migrate_skips_generated_names_and_takes_a_dump() {
    let project = Project::new().await;
    project.migration("20250101000000-5f1c", "create table generated ()");
    project.migration("20250102000000_dump", DUMP);
    let ran = project.run("migrate").await.exits(0);
    ran.says("skipped 20250101000000-5f1c.sql")
        .says(&format!("Database: {} at 127.0.0.1:", project.database));
    assert_eq!(
        project
            .sql("select to_regclass('generated'), count(*) from colours")
            .await,
        "|2"
    );
    project
        .run("migrate")
        .await
        .never_says("edited")
        .says("up to date");

    project.migration("20250102120000_blank", "");
    project.run("migrate").await.exits(0);
    project.migration("20250102120000_blank", "create table late ();");
    project
        .run("migrate")
        .await
        .says("_blank.sql was edited")
        .never_says("up to date");

    let ledger = "update supabase_migrations.schema_migrations";
    project
        .sql(&format!(
            "{ledger} set statements = null where name = 'blank'"
        ))
        .await;
    let ran = project.run("migrate").await.exits(0);
    ran.says("_blank.sql is recorded with no statements")
        .never_says("up to date");
    project
        .sql(&format!("{ledger} set name = null where name = 'blank'"))
        .await;
    project.run("migrate").await.exits(0).never_says("_blank");

    let twins = Project::new().await;
    twins.migration("1_", "select");
    twins.migration("1_two", "select");
    twins
        .run("migrate")
        .await
        .exits(1)
        .says("have the same version");

    project.migration("20250103000000_more", "select;\n\\connect other\n");
    project
        .run("migrate")
        .await
        .exits(1)
        .says("20250103000000_more.sql:2: \\connect is a command of psql");
}

async fn a_failing_statement_stops_it_unless_it_keeps_going() {
    let folder = initialised(&[
        ("supabase/migrations/1_a.sql", "create table first ();\ninsert into absent values ('s3cr3t');\ncreate table second (n int);"),
        ("supabase/seed.sql", "select absent(); insert into second values (1);"),
    ])
    .await;
    Ran::of(&mut Stack::command(folder.path()))
        .await
        .exits(1)
        .says("1_a.sql:2")
        .says("--keep-going");

    write(
        &folder,
        "supabase/migrations/1_twin.sql",
        "create table third ()",
    );
    let stack = Stack::start_in(folder, &["--keep-going"], &[]).await;
    let output = stack.process.output();
    for line in [
        "passed over 1_a.sql:2: insert into absent",
        "passed over seed.sql:1",
        "Applied 1_a.sql in part",
    ] {
        assert!(
            output.contains(line) && !output.contains("s3cr3t"),
            "{output}"
        );
    }
    assert_eq!(
        stack
            .sql("select n, to_regclass('third') from second")
            .await,
        "1|third"
    );

    let saved = |name: &str, sql| {
        write(
            &stack.folder,
            &format!("supabase/migrations/{name}.sql"),
            sql,
        )
    };
    saved("1_0_twin", "insert into second values (2);");
    stack.process.printed("Applied 1_0_twin.sql").await;
    saved(
        "3_copy",
        "create table copy as select absent from second; drop table second;",
    );
    stack
        .process
        .printed("tried again when you next save")
        .await;
    assert_eq!(
        stack.sql("select sum(n) from second").await,
        "3",
        "nothing ran twice, or in part"
    );
    assert!(!stack.process.output().contains("was edited"));
}

async fn a_generated_file_that_an_older_folder_lacks_does_not_run_late() {
    let folder = initialised(&[(
        "supabase/migrations/20250102_a.sql",
        "create table kept as select 7",
    )])
    .await;
    drop(Stack::start_in(folder.clone(), &[], &[]).await);
    write(
        &folder,
        "supabase/migrations/20250101-old.sql",
        "drop table kept",
    );
    write(
        &folder,
        "supabase/migrations/29990101-new.sql",
        "drop table kept",
    );
    let stack = Stack::start_in(folder, &[], &[]).await;
    assert!(stack.process.output().contains("skipped 20250101-old.sql"));
    assert_eq!(stack.sql("table kept").await, "7");
}

/// Gives one origin to Auth and PostgREST, as the CLI's gateway does.
const GATEWAY: &str = r#"
    const http = require("node:http"), [auth, rest] = process.argv.slice(1);
    const server = http.createServer((request, reply) => {
      const url = request.url.replace(/^\/auth\/v1/, auth).replace(/^\/rest\/v1/, rest);
      if (url.startsWith("/")) return reply.end(`gateway ${url}`);
      const { method, headers } = request;
      request.pipe(http.request(url, { method, headers }, (answer) => answer.pipe(reply.writeHead(answer.statusCode, answer.headers))));
    }).listen(0, "127.0.0.1", () => console.log(`listening at http://127.0.0.1:${server.address().port}`));"#;

/// `supabase start` needs Docker, so a script gives its status, for real parts that another `dev` runs.
async fn it_attaches_to_the_stack_that_the_supabase_cli_reports() {
    let theirs = Stack::start_in(initialised(&[]).await, &[], &[]).await;
    let user = theirs.user().await;
    let urls = [
        theirs.setting("supabase.auth_url"),
        theirs.setting("supabase.rest_url"),
    ];
    let gateway = Process::spawn(
        std::process::Command::new("node")
            .args(["-e", GATEWAY])
            .args(urls),
    );
    let mut status = json!({
        "API_URL": gateway.printed("listening at ").await, "DB_URL": theirs.setting("database.url"),
        "ANON_KEY": theirs.setting("supabase.publishable_key"), "SERVICE_ROLE_KEY": theirs.setting("supabase.secret_key"),
        "JWT_SECRET": theirs.setting("supabase.jwt_secret"),
    });
    let folder = std::sync::Arc::new(tempfile::TempDir::new().unwrap());
    std::os::unix::fs::symlink(
        theirs.folder.path().join("supabase"),
        folder.path().join("supabase"),
    )
    .unwrap();
    if real_auth().is_some() {
        write(
            &folder,
            "supabase/config.toml",
            format!(
                "[auth]\njwt_issuer = {:?}",
                theirs.setting("supabase.jwt_issuer")
            ),
        );
    }
    let cli_prints = |script: &str| {
        write(
            &folder,
            "node_modules/.bin/supabase",
            format!("#!/bin/sh\n[ \"$*\" = 'status -o json' ] || exit 9\n{script}"),
        );
        std::fs::set_permissions(
            folder.path().join("node_modules/.bin/supabase"),
            PermissionsExt::from_mode(0o755),
        )
        .unwrap();
    };
    let attach = || postern(folder.path(), &["dev", "--attach", "--port", "0"]);

    cli_prints(&format!("echo 'Stopped services: [x]'; echo '{status}'"));
    let ours = Stack::launch(&mut attach(), folder.clone()).await;
    let browser = ours.browser();
    browser
        .post(
            "/api/auth/login",
            json!({ "email": user.email, "password": PASSWORD }),
        )
        .await
        .ok();
    assert_eq!(
        browser.get("/rest/v1/user_preferences").await.ok()[0]["user_id"],
        user.id
    );
    browser
        .get("/functions/v1/hello")
        .await
        .is(200)
        .shows("gateway /functions/v1/hello");
    assert_eq!(
        command(&folder, "status --format json").await.json()["attached"],
        true
    );
    command(&folder, "db reset --yes")
        .await
        .exits(1)
        .says("use `supabase db reset`");
    assert!(!folder.path().join(".postern/postgres").exists());
    if real_auth().is_some() {
        let mut create = postern(folder.path(), &["admin", "create", "root@example.com"]);
        Ran::of(create.env("SUPABASE_URL", "http://127.0.0.1:1"))
            .await
            .exits(0);
    }
    drop(ours);

    status["DB_URL"] = json!("postgres://postgres:x@db.example.com/postgres");
    cli_prints(&format!("echo '{status}'"));
    Ran::of(&mut attach())
        .await
        .exits(1)
        .says("names another machine");
    cli_prints("echo 'No such container' >&2; exit 1");
    Ran::of(&mut attach())
        .await
        .exits(1)
        .says("run `supabase start` first")
        .says("No such container");
}
