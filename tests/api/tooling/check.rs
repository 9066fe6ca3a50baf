//! `postern rls check`.

use super::project::{Project, run_in};
use crate::support::*;

tests![
    each_check_reports_its_faults_and_its_fixes_clear_them,
    warnings_fail_only_when_strict_and_excuses_need_a_reason,
    exposed_schemas_come_from_the_flag_the_project_and_the_database,
    exposed_schemas_that_cannot_be_used_are_never_passed_over,
    the_fix_for_a_definer_function_breaks_none_of_its_users,
    with_rls_off_the_probe_says_so_and_offers_no_share,
    it_needs_no_rights_and_writes_nothing,
    being_unable_to_look_is_exit_2,
    metadata_is_found_behind_any_number_of_calls,
    a_schema_named_like_one_of_supabases_is_still_examined,
];

/// A near miss for every check.
const SOUND: &str = r#"
    create schema private;
    create schema postern;
    grant usage on schema private, postern to anon, authenticated;
    create table postern.sessions ();
    create table private.open (id int);
    create table notes (id int primary key, user_id uuid, team_id int, status text, is_public boolean);
    create index on notes (user_id, id);
    alter table notes enable row level security;
    create policy own on notes to authenticated using ((select auth.uid()) = user_id);
    create policy everyone on notes for select using (true);
    create policy published on notes for select using (status = 'published' or is_public);
    create policy service on notes to service_role using (true);
    create policy gate on notes as restrictive for delete using (true);
    create policy staff on notes for update using (
      (select auth.role()) in ('authenticated', 'service_role') and (select auth.jwt() -> 'app_metadata' ->> 'role') = 'admin');
    create view invoked with (security_invoker = on) as select * from notes;
    create view own_address with (security_invoker) as select email from auth.users;
    create view private.report as select email from auth.users;
    create materialized view closed as select * from notes;
    create foreign data wrapper nowhere;
    create server nowhere foreign data wrapper nowhere;
    create foreign table closed_remote (id int) server nowhere;
    revoke all on closed, closed_remote from anon, authenticated;
    create function private.helper() returns int language sql security definer set search_path = '' as 'select 1';
    create function stamp() returns trigger language plpgsql security definer set search_path = '' as 'begin return new; end';
    create function plain() returns int language sql as 'select 1';"#;

/// A check, the object that it must name, and SQL that has the fault.
const FAULTS: &[(&str, &str, &str)] = &[
    (
        "rls_disabled",
        r#"public."Odd ""name"""#,
        r#"create table "Odd ""name""" ()"#,
    ),
    (
        "rls_disabled",
        "public.part",
        "create table private.whole (n int) partition by list (n); create table part partition of private.whole default",
    ),
    (
        "policies_ignored",
        "private.idle",
        "create table private.idle (); create policy p on private.idle for select using (false)",
    ),
    (
        "no_policy",
        "public.shut",
        "create table shut (); alter table shut enable row level security",
    ),
    (
        "always_true_write",
        "public.notes.a",
        "create policy a on notes for insert with check (true)",
    ),
    (
        "always_true_write",
        "public.notes.b",
        "create policy b on notes for update to anon using (1 = 1) with check (false)",
    ),
    (
        "always_true_write",
        "public.notes.c",
        "create policy c on notes for delete using (is_public or true)",
    ),
    (
        "owner_rights_view",
        "public.lent",
        "create view lent with (security_invoker = false) as select * from notes",
    ),
    (
        "materialized_view",
        "public.stored",
        "create materialized view stored as select * from notes",
    ),
    (
        "foreign_table",
        "public.remote",
        "create foreign table remote (id int) server nowhere",
    ),
    (
        "auth_users_exposed",
        "public.people",
        "create view people with (security_invoker) as select * from private.report",
    ),
    (
        "definer_callable",
        "public.lift(integer, text)",
        "create function lift(a int, b text) returns int language sql security definer set search_path = '' as 'select 1'",
    ),
    (
        "definer_search_path",
        "private.loose()",
        "create function private.loose() returns int language sql security definer as 'select 1'",
    ),
    (
        "user_metadata",
        "public.notes.d",
        "create policy d on notes using ((select auth.jwt()) #>> '{user_metadata,plan}' = 'pro')",
    ),
    (
        "user_metadata",
        "public.notes.e",
        "create function is_pro() returns boolean language sql as $$ select (auth.jwt()->'user_metadata'->>'pro')::boolean $$; create policy e on notes using (is_pro())",
    ),
    (
        "unknown_jwt_role",
        "public.notes.f",
        "create policy f on notes using ((select auth.jwt() ->> 'role') = 'admin')",
    ),
    (
        "unknown_jwt_role",
        "public.notes.g",
        "create policy g on notes using ((select auth.role()) in ('authenticated', 'editor'))",
    ),
    (
        "unknown_jwt_role",
        "public.notes.h",
        "create policy h on notes using ('boss' = (select auth.jwt()) ->> 'role')",
    ),
    (
        "auth_per_row",
        "public.notes.i",
        "create policy i on notes using (auth.uid() = user_id) with check (current_setting('app.x', true) = 'y')",
    ),
    (
        "unindexed_policy_column",
        "public.notes.team_id",
        "create policy j on notes using (team_id in (select id from private.open))",
    ),
    (
        "private_schema_exposed",
        "postern.sessions",
        "grant select on postern.sessions to authenticated",
    ),
    (
        "private_schema_exposed",
        "supabase_migrations.schema_migrations",
        "create schema supabase_migrations; create table supabase_migrations.schema_migrations (version text); grant usage on schema supabase_migrations to anon; grant select (version) on supabase_migrations.schema_migrations to anon",
    ),
];

async fn each_check_reports_its_faults_and_its_fixes_clear_them() {
    for file in repository("sql/checks").read_dir().unwrap() {
        let path = file.unwrap().path();
        assert!(
            FAULTS
                .iter()
                .any(|(check, ..)| path.file_stem().unwrap() == *check),
            "no test for {path:?}"
        );
    }
    let project = Project::with(SOUND).await;
    project
        .run("rls check --strict")
        .await
        .exits(0)
        .says("0 errors, 0 warnings");

    project
        .sql(
            &FAULTS
                .iter()
                .map(|(.., sql)| *sql)
                .collect::<Vec<_>>()
                .join(";"),
        )
        .await;
    let ran = project.run("rls check --format json").await.exits(1);
    let found = ran.findings();
    for (check, object, _) in FAULTS {
        assert!(
            found
                .iter()
                .any(|line| line.starts_with(&format!("{check} {object}"))),
            "{check} {object}: {found:#?}"
        );
    }
    assert_eq!(found.len(), FAULTS.len(), "{found:#?}");

    for finding in ran.json()["findings"].as_array().unwrap() {
        project.sql(finding["fix"].as_str().unwrap()).await;
    }
    let left = project
        .run("rls check --format json")
        .await
        .exits(0)
        .findings();
    assert!(
        left.len() == 2 && left.iter().all(|line| line.starts_with("no_policy")),
        "{left:#?}"
    );
}

async fn warnings_fail_only_when_strict_and_excuses_need_a_reason() {
    let project =
        Project::with("create table shut (); alter table shut enable row level security").await;
    project
        .run("rls check")
        .await
        .exits(0)
        .says("warning [no_policy] public.shut")
        .says("Fix: revoke");
    project.run("rls check --strict").await.exits(1);

    let excuse = |check: &str, object: &str, reason: &str| {
        let text = format!(
            "\u{feff}[[excuse]]\r\ncheck = {check:?}\r\nobject = {object:?}\r\nreason = {reason:?}\r\n"
        );
        project.write("supabase/rls.toml", text);
    };
    excuse("no_policy", "shut", "For the billing job.");
    project
        .run("rls check --strict")
        .await
        .exits(0)
        .says("excused [no_policy] public.shut\n  For the billing job.");
    excuse("no_policy", "other", "Gone.");
    assert_eq!(
        project.run("rls check --format json").await.findings(),
        ["no_policy public.shut", "unused_rule other"]
    );
    excuse("no_policy", "shut", " ");
    project
        .run("rls check")
        .await
        .exits(2)
        .says("needs a reason");
    excuse("no_polcy", "shut", "Typo.");
    project
        .run("rls check")
        .await
        .exits(2)
        .says("\"no_polcy\" is not a check");
}

async fn exposed_schemas_come_from_the_flag_the_project_and_the_database() {
    let project = Project::with("create schema postern; create schema api; create table api.t (); grant usage on schema api to anon; grant select on api.t to anon").await;
    project.run("rls check").await.exits(0);
    project
        .run("rls check --schema api")
        .await
        .exits(1)
        .says("error [rls_disabled] api.t");
    project.write(
        "supabase/config.toml",
        "[api]\nschemas = ['public', 'graphql_public', 'api']",
    );
    project
        .run("rls check")
        .await
        .exits(1)
        .says("Checked api, public");
    project
        .sql(&format!(
            "alter role authenticator in database {} set pgrst.db_schemas = 'public, postern'",
            project.database
        ))
        .await;
    project
        .run("rls check")
        .await
        .exits(1)
        .says("error [private_schema_exposed] postern");
}

async fn it_needs_no_rights_and_writes_nothing() {
    let (project, role) = (
        Project::with("create table open (); create view people as select email from auth.users")
            .await,
        unique(),
    );
    project.sql(&format!("create role {role}")).await;
    let url = format!(
        "{}&options=-c%20role%3D{role}%20-c%20default_transaction_read_only%3Don",
        project.url()
    );
    let ran = run_in(project.folder.path(), &url, "rls check").await;
    ran.exits(1)
        .says("[rls_disabled] public.open")
        .says("[auth_users_exposed] public.people");
    run_in(project.folder.path(), &url, "rls probe")
        .await
        .exits(2)
        .says("connect to a Supabase database as postgres");
}

async fn being_unable_to_look_is_exit_2() {
    let project = Project::new().await;
    for command in ["check", "probe"] {
        let wrong_password = project
            .url()
            .replace("postgres:", "postgres:hunter2")
            .replacen("hunter2", "", 1);
        let ran = run_in(
            project.folder.path(),
            &wrong_password,
            &format!("rls {command}"),
        )
        .await;
        ran.exits(2)
            .says("cannot connect to database.url")
            .never_says("hunter2");
        project
            .run(&format!("rls {command} --schema nope"))
            .await
            .exits(2)
            .says("no schema \"nope\"");
        project
            .run(&format!("rls {command} --rules absent.toml"))
            .await
            .exits(2)
            .says("cannot read absent.toml");
    }
}

async fn metadata_is_found_behind_any_number_of_calls() {
    let schema = "
        create function claim(name text) returns text language sql as $$ select auth.jwt() -> 'user_metadata' ->> name $$;
        create function is_admin() returns boolean language plpgsql as $$ begin return Claim('admin') = 'yes' or is_admin(); end $$;
        create table t (); alter table t enable row level security; create policy p on t using (is_admin())";
    Project::with(schema)
        .await
        .run("rls check")
        .await
        .exits(1)
        .says("[user_metadata] public.t.p")
        .says("public.claim(text)");
}

async fn a_schema_named_like_one_of_supabases_is_still_examined() {
    let schema = "create schema supabase_app; create table supabase_app.t (n int);
                  grant usage on schema supabase_app to anon; grant select on supabase_app.t to anon";
    let project = Project::with(schema).await;
    for command in ["check", "probe"] {
        project
            .run(&format!("rls {command} --schema supabase_app"))
            .await
            .exits(1)
            .says("] supabase_app.t");
    }
}

async fn exposed_schemas_that_cannot_be_used_are_never_passed_over() {
    let project = Project::with("create schema api").await;
    for (value, cause) in [
        ("'api'", "must be a list"),
        ("['public', 'env(SCHEMA)']", "must be a list"),
        ("['public, api']", "must be a list"),
        ("['public', 'API']", "did you mean \"api\""),
    ] {
        project.write("supabase/config.toml", format!("[api]\nschemas = {value}"));
        project.run("rls check").await.exits(2).says(cause);
        project.run("rls check --schema api").await.exits(0);
    }
}

async fn the_fix_for_a_definer_function_breaks_none_of_its_users() {
    let definer =
        "returns boolean language sql security definer set search_path = '' as 'select true'";
    let project = Project::with(&format!(
        "create function in_policy() {definer}; create function called_by_name() {definer}; create function unused() {definer};
         create function wrapper() returns boolean language sql as 'select public.called_by_name()';
         create table docks as select 1 as n; alter table docks enable row level security;
         create policy look on docks for select using (in_policy() and wrapper())"
    ))
    .await;
    let definers = async || {
        let mut findings = project.run("rls check --format json").await.json()["findings"]
            .as_array()
            .unwrap()
            .clone();
        findings.retain(|finding| finding["check"] == "definer_callable");
        findings
    };
    for finding in definers().await {
        project.sql(finding["fix"].as_str().unwrap()).await;
    }
    assert_eq!(project.sql("set role anon; select n from docks").await, "1");
    let left = definers().await;
    assert_eq!(
        (left.len(), &left[0]["object"]),
        (1, &json!("public.called_by_name()"))
    );
    assert!(
        left[0]["fix"]
            .as_str()
            .unwrap()
            .contains("public.wrapper()")
    );
}

async fn with_rls_off_the_probe_says_so_and_offers_no_share() {
    let project = Project::with("create table docks (n int)").await;
    let ran = project.run("rls probe").await.exits(1);
    ran.says("alter table public.docks enable row level security")
        .never_says("[[share]]");
}
