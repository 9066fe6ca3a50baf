//! `postern migrate`.

use std::process::Command;

use super::project::{Project, Ran};
use crate::support::*;

tests![
    files_apply_in_order_and_once,
    a_failure_names_its_line_and_undoes_only_its_file,
    two_runs_at_once_apply_each_file_once,
    files_are_read_as_editors_save_them,
    bodies_transactions_and_concurrent_indexes_work,
    edited_missing_misnamed_and_late_files_are_named,
    the_supabase_cli_and_postern_share_the_ledger if "supabase",
    serve_refuses_a_schema_that_is_too_old,
    warnings_and_unknown_url_options_are_named,
];

const LEDGER: &str = "select string_agg(version || '_' || name, ' ' order by version) from supabase_migrations.schema_migrations";
const TABLES: &str = "select string_agg(tablename, ' ' order by tablename) from pg_tables where schemaname = 'public'";

const AWKWARD: &str = "-- A comment; with a semicolon
create table t (n int, note text default 'a;b');
create function f() returns text language plpgsql as $body$ begin return $$x;y$$; end; $body$;
/* Another; */
create function g() returns int begin atomic select 1; select 2; end;
-- The end";

async fn files_apply_in_order_and_once() {
    let project = Project::new().await;
    project
        .run("migrate")
        .await
        .exits(1)
        .says("cannot read supabase/migrations");
    project.migration("2_fill", "insert into t values (1)");
    project.migration("1_make", "create table t (n int);");
    project
        .run("migrate --dry-run")
        .await
        .exits(0)
        .says("Would apply 1_make.sql\nWould apply 2_fill.sql");
    assert_eq!(
        project
            .sql("select to_regnamespace('supabase_migrations'), to_regclass('t')")
            .await,
        "|"
    );

    project
        .run("migrate")
        .await
        .exits(0)
        .says("Applied 1_make.sql\nApplied 2_fill.sql");
    project
        .run("migrate")
        .await
        .exits(0)
        .says("up to date")
        .never_says("warning");
    assert_eq!(
        project
            .sql(&format!("select count(*) from t; {LEDGER}"))
            .await,
        "1\n1_make 2_fill"
    );
}

async fn a_failure_names_its_line_and_undoes_only_its_file() {
    let project = Project::new().await;
    project.migration("1_good", "create table a ()");
    project.migration("3_later", "create table c ()");
    for (sql, place) in [
        (
            "create table b ();\n-- é\nselect 'é',\n  nonsense;",
            "2_bad.sql:4: column \"nonsense\" does not exist",
        ),
        (
            "BEGIN;\ncreate table b ();\n\n-- why\nselect 1 / 0;\nCOMMIT;",
            "2_bad.sql:5: division by zero",
        ),
        (
            "begin;\ncreate table b ();",
            "2_bad.sql: BEGIN has no COMMIT",
        ),
    ] {
        project.migration("2_bad", sql);
        project.run("migrate").await.exits(1).says(place);
        assert_eq!(
            project.sql(&format!("{TABLES}; {LEDGER}")).await,
            "a\n1_good"
        );
    }
}

async fn two_runs_at_once_apply_each_file_once() {
    let project = Project::new().await;
    project.migration("1_slow", "create table t (n int); select pg_sleep(0.4)");
    project.migration(
        "2_index",
        "insert into t values (1); create index concurrently on t (n)",
    );
    let runs = join_all([0; 3].map(|_| project.run("migrate"))).await;
    let output: String = runs.into_iter().map(|ran| ran.exits(0).output).collect();
    assert_eq!(output.matches("Applied").count(), 2, "{output}");
    assert_eq!(project.sql("select count(*) from t").await, "1");
}

async fn files_are_read_as_editors_save_them() {
    let project = Project::new().await;
    project.migration(
        "1_marked",
        "\u{feff}create table t (s text);\r\ninsert into t values ('é');\r\n",
    );
    project.migration(
        "2_wide",
        "\u{feff}insert into t values ('ü')"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    project.migration("3_empty", "-- nothing yet");
    project.run("migrate").await.exits(0);
    assert_eq!(project.sql("select string_agg(s, '') from t").await, "éü");
    project.migration("4_legacy", b"select 1;\nselect 'caf\xe9'");
    project
        .run("migrate")
        .await
        .exits(1)
        .says("4_legacy.sql: line 2 is not UTF-8");
}

async fn bodies_transactions_and_concurrent_indexes_work() {
    let project = Project::new().await;
    project.migration("1_bodies", AWKWARD);
    project.migration("2_own", "begin; create type e as enum ('a'); commit; alter type e add value 'b'; begin; create table u (v e default 'b'); commit;");
    project.migration(
        "3_index",
        "set search_path = ''; CREATE INDEX CONCURRENTLY i ON public.t (n);",
    );
    project.migration("4_after", "create table w ()");
    project.run("migrate").await.exits(0);
    let made = format!(
        "select f(), g(), indisvalid from pg_index where indexrelid = 'i'::regclass; {TABLES}"
    );
    assert_eq!(project.sql(&made).await, "x;y|2|t\nt u w");
}

async fn edited_missing_misnamed_and_late_files_are_named() {
    let project = Project::new().await;
    for (name, table) in [("1_edited", "a"), ("2_spaced", "b"), ("4_missing", "d")] {
        project.migration(name, format!("create table {table} (n int)"));
    }
    project.run("migrate").await.exits(0);
    project.migration("1_edited", "create table a (n bigint)");
    project.migration(
        "2_spaced",
        "-- Now explained.\r\ncreate table b (\r\n  n int\r\n);\r\n",
    );
    project.migration("3_late", "create table c ()");
    project.migration("notes", "drop table a");
    std::fs::remove_file(
        project
            .folder
            .path()
            .join("supabase/migrations/4_missing.sql"),
    )
    .unwrap();
    let ran = project
        .run("migrate")
        .await
        .exits(0)
        .says("1_edited.sql was edited")
        .never_says("2_spaced");
    ran.says("3_late.sql is out of order")
        .says("4_missing.sql is applied, but missing")
        .says("skipped notes.sql");
    assert_eq!(project.sql(TABLES).await, "a b c d");

    project.migration("3_twin", "");
    project
        .run("migrate")
        .await
        .exits(1)
        .says("3_late.sql and 3_twin.sql have the same version");
}

async fn the_supabase_cli_and_postern_share_the_ledger() {
    for cli_goes_first in [true, false] {
        let project = Project::new().await;
        let cli = async || {
            let mut command = Command::new("supabase");
            command
                .args(["migration", "up", "--yes", "--db-url", &project.url()])
                .current_dir(project.folder.path());
            let quiet = [
                "SUPABASE_TELEMETRY_DISABLED",
                "DO_NOT_TRACK",
                "SUPABASE_NO_UPDATE_NOTIFIER",
            ];
            Ran::of(
                command
                    .envs(quiet.map(|name| (name, "1")))
                    .env("HOME", project.folder.path()),
            )
            .await
        };
        let apply = async |with_cli: bool| {
            if with_cli {
                cli().await
            } else {
                project.run("migrate").await
            }
            .exits(0)
        };
        project.migration("20240101000000_first", AWKWARD);
        project.run("init").await.exits(0);
        apply(cli_goes_first).await;
        project.migration("20990101000000_second", "insert into t values (1);");
        apply(!cli_goes_first)
            .await
            .says("20990101000000_second")
            .never_says("_first")
            .never_says("postern_core");
        apply(cli_goes_first).await.never_says("warning");
        project
            .run("migrate")
            .await
            .says("up to date")
            .never_says("warning");
        assert_eq!(project.sql("select count(*) from t").await, "1");
    }
}

async fn serve_refuses_a_schema_that_is_too_old() {
    let project = Project::new().await;
    let serve = format!("serve --config {}", project.stack.config_file().display());
    let refused = async || {
        let mut command = postern(project.folder.path(), &serve.split(' ').collect::<Vec<_>>());
        Ran::of(command.env("DATABASE_URL", project.url()).env("PORT", "0"))
            .await
            .exits(1)
            .says("run `postern migrate`")
    };
    refused().await.says("core and preferences");
    project.migration(
        "1_postern_core",
        include_str!("../../../supabase/migrations/20260101000000_postern_core.sql"),
    );
    project.run("migrate").await.exits(0);
    refused().await.says("lacks Postern's preferences");
}

async fn warnings_and_unknown_url_options_are_named() {
    let project = Project::new().await;
    project.migration(
        "1_pasted",
        "select 1;\n\u{a0}do $$ begin raise warning 'careful'; raise notice 'chatter'; end $$",
    );
    project
        .run("migrate")
        .await
        .exits(0)
        .says("warning: careful")
        .never_says("chatter");
    project
        .run("migrate")
        .await
        .exits(0)
        .says("up to date")
        .never_says("warning");
    let url = format!("{}&gssencmode=disable", project.url());
    super::project::run_in(project.folder.path(), &url, "migrate")
        .await
        .exits(1)
        .says("the option gssencmode");
}
