//! What an audit finds, and what it leaves alone.

use super::repository::*;
use crate::support::*;
use crate::tooling::project::Project;

tests![
    the_samples_give_their_expected_results,
    every_route_to_a_role_is_tried_and_protections_count,
    no_row_crosses_between_tenants_and_no_member_rises,
    one_bad_function_or_habit_is_one_finding,
    access_must_end_with_the_membership,
    no_one_writes_in_anothers_name,
    users_get_their_claims_through_the_hook,
    the_fixes_run_close_the_holes_and_leave_owners_their_rows,
    the_evidence_repeats_on_another_database,
];

fn samples(prefixes: &[&str]) -> Repository {
    let files = repository("tests/fixtures/audit/samples")
        .read_dir()
        .unwrap();
    let made = Repository::of(&[]);
    for path in files.map(|file| file.unwrap().path()) {
        let name = path.file_name().unwrap().to_str().unwrap();
        if prefixes.iter().any(|prefix| name.starts_with(prefix)) {
            made.write(
                &format!("supabase/migrations/1_{name}"),
                std::fs::read(&path).unwrap(),
            );
        }
    }
    made
}

async fn the_samples_give_their_expected_results() {
    let report = samples(&["miss", "noise", "wrong"])
        .audit("--format json")
        .await
        .exits(1)
        .json();
    assert_eq!(
        summary(&report),
        [
            "error escalation choir_seats",
            "error escalation keepers",
            "error function_leak diary_of(uuid)",
            "error leak depot_parcels",
            "error leak storage.objects",
            "error leak storage.objects",
            "error user_metadata enrol_pilot()",
            "warning deliberate_sharing gazette_items",
            "warning deliberate_sharing suggestion_box",
            "warning own_privileges arcade_cards",
            "warning personal_data raffle_entries",
        ]
    );
    assert_eq!(
        report["findings"][0]["check"], "escalation",
        "the worst comes first"
    );
    assert_eq!(table(&report, "vault_logs")["status"], "failed");

    let report = samples(&["start"])
        .audit("--format json")
        .await
        .exits(1)
        .json();
    assert_eq!(
        summary(&report),
        [
            "warning skipped supabase/migrations/1_start_hosted_only_state.sql",
            "warning stand_in postgis"
        ]
    );
    assert_eq!(
        Vec::from_iter(
            items(&report, "skipped")
                .iter()
                .map(|skipped| &skipped["line"])
        ),
        [4, 5]
    );
    assert_eq!(
        report["stand_ins"],
        json!(["postgis"]),
        "pgvector is the real one"
    );
    for (name, status) in [
        ("bird_sightings", "passed"),
        ("recipe_hints", "passed"),
        ("feed_logins", "locked"),
    ] {
        assert_eq!(table(&report, name)["status"], status, "{name}");
    }
}

async fn every_route_to_a_role_is_tried_and_protections_count() {
    let report = Repository::of(&[&fixture("escalation")]).report().await;
    assert_eq!(
        summary(&report),
        [
            "error escalation accept_plea(uuid)",
            "error escalation accept_wish(uuid)",
            "error escalation add_client(uuid)",
            "error escalation add_client_by_email(text)",
            "error escalation by_accepting",
            "error escalation by_address",
            "error escalation by_answering",
            "error escalation by_any_row",
            "error escalation by_insert",
            "error escalation by_lookup",
            "error escalation by_partner",
            "error escalation by_path",
            "error escalation by_replacing",
            "error escalation by_repointing",
            "error escalation by_tie",
            "error escalation by_update",
            "error escalation choose_role(text)",
            "error escalation for_a_bucket",
            "error escalation for_a_function",
            "error escalation my_settings",
            "error escalation patch_me(jsonb)",
            "error escalation set_claim(text)",
            "error user_metadata follow_metadata()",
            "warning loose_write by_repointing",
        ]
    );
    assert_eq!(finding(&report, "by_update")["also"], json!(["public.a"]));
}

async fn no_row_crosses_between_tenants_and_no_member_rises() {
    let sound = fixture("tenants");
    let report = Repository::of(&[&sound])
        .audit("--strict --format json")
        .await
        .exits(0)
        .json();
    assert!(
        items(&report, "tables")
            .iter()
            .all(|table| table["status"] == "passed")
    );
    assert_eq!(
        table(&report, "orgs")["matrix"]["owner"]["delete"]["outcome"],
        "allowed",
        "each role is tried"
    );

    let faults = "
        alter policy removes on tasks using (exists (select from members where user_id = auth.uid() and role = 'admin'));
        alter policy reads on bills using (private.is(org_id) or archived);
        alter policy adds on notes with check (author = auth.uid());
        alter policy edits on files with check (author = auth.uid());
        alter policy manages on members with check (private.is(org_id, '{owner,admin}'));";
    let report = Repository::of(&[&sound, faults]).report().await;
    assert_eq!(
        summary(&report),
        [
            "error escalation members",
            "error leak bills",
            "error leak files",
            "error leak notes",
            "error leak tasks"
        ]
    );
    for (object, words) in [
        ("tasks", "when their own members.role is admin"),
        ("bills", "when archived is true"),
        ("notes", "add a row under"),
        ("files", "move their row under"),
        (
            "members",
            "whose role is admin can update their own row with role set to owner",
        ),
    ] {
        let reason = text(finding(&report, object), "reason");
        assert!(reason.contains(words), "{reason}");
    }

    let hop = "create policy own on members to authenticated using (user_id = auth.uid()); revoke insert on members from authenticated;
               revoke update on members from authenticated; grant update (org_id) on members to authenticated;";
    let report = Repository::of(&[&sound, hop]).report().await;
    assert!(
        text(finding(&report, "members"), "reason").contains("org_id set to someone else's"),
        "{report}"
    );
    let joining = "create function enter(org uuid) returns void language sql security definer set search_path = ''
      as 'insert into public.members (org_id, user_id) values (org, auth.uid())';
    create function get_task(org_id uuid, task_id int) returns setof tasks language sql security definer set search_path = ''
          as 'select * from public.tasks where id = task_id and private.is($1)';
        create function sound_task(org_id uuid, task_id int) returns setof tasks language sql security definer set search_path = ''
          as 'select * from public.tasks t where id = task_id and t.org_id = $1 and private.is($1)';
        create function all_tasks() returns setof tasks language sql security definer set search_path = '' as
          $$ select * from public.tasks where exists (select from public.members where user_id = auth.uid() and role = 'owner') $$;
        alter table tasks add remark text;
        create policy adds on members for insert to authenticated with check (private.is(org_id, '{owner,admin}'));
    create policy \"Authenticated users can read\" on plans for select to authenticated using (true);";
    let report = Repository::of(&[&sound, joining]).report().await;
    assert_eq!(
        summary(&report),
        [
            "error escalation enter(uuid)",
            "error escalation members",
            "error function_leak all_tasks()",
            "error function_leak get_task(uuid, integer)",
            "error leak plans"
        ]
    );
    assert!(
        text(finding(&report, "members"), "reason")
            .contains("a second account of theirs with role set to owner")
    );
    let report = Repository::of(&[
        &sound,
        "alter policy founds on members with check (user_id = auth.uid())",
    ])
    .report()
    .await;
    assert!(
        summary(&report) == ["error escalation members"]
            && text(&report["findings"][0], "reason").contains("can join"),
        "{report}"
    );
}

async fn one_bad_function_or_habit_is_one_finding() {
    let sound = fixture("tenants");
    let careless = "create or replace function private.is(org uuid, roles text[] default '{owner,admin,member}') returns boolean
        language sql stable security definer set search_path = ''
        as 'select exists (select from public.members where user_id = auth.uid() and role = any (roles))';
        drop policy manages on members;";
    let report = Repository::of(&[&sound, careless]).report().await;
    assert_eq!(
        summary(&report),
        ["error leak private.\"is\"(uuid, text[])"]
    );
    assert_eq!(items(&report["findings"][0], "also").len(), 8);
    assert_eq!(
        report["findings"][0]["location"],
        json!({ "file": "supabase/migrations/1_a.sql", "line": 1 })
    );

    let trusting = ["tasks", "bills", "notes", "files", "sheets"]
        .map(|name| format!("alter policy removes on {name} using (true);"));
    let report = Repository::of(&[&sound, &trusting.concat()]).report().await;
    assert_eq!(summary(&report), ["error leak bills"]);
    assert!(text(&report["findings"][0], "reason").contains("5 tables trust every signed-in user"));

    for (habit, words) in [
        (
            "alter policy adds on {} with check (author = auth.uid());",
            "not whose group or parent",
        ),
        (
            "create policy \"Service role adds\" on {} for insert with check (true);",
            "named for the server",
        ),
    ] {
        let policies =
            ["tasks", "bills", "notes", "files", "sheets"].map(|name| habit.replace("{}", name));
        let report = Repository::of(&[&sound, &policies.concat()]).report().await;
        assert_eq!(summary(&report), ["error leak bills"]);
        assert!(
            text(&report["findings"][0], "reason").contains(words),
            "{report}"
        );
    }
}

async fn access_must_end_with_the_membership() {
    let marked = "alter table members add removed_at timestamptz";
    let report = Repository::of(&[&fixture("tenants"), marked])
        .report()
        .await;
    assert_eq!(summary(&report), ["warning former_member members"]);

    let heeded = "create or replace function private.is(org uuid, roles text[] default '{owner,admin,member}') returns boolean
        language sql stable security definer set search_path = '' as
        'select exists (select from public.members where org_id = org and user_id = auth.uid() and role = any (roles) and removed_at is null)'";
    let project = Repository::of(&[&fixture("tenants"), marked, heeded]);
    project.audit("--strict").await.exits(0);

    project.write(
        "supabase/migrations/3_a.sql",
        "create policy own on members for select to authenticated using (user_id = auth.uid());
         alter policy reads on bills using (org_id in (select org_id from members where user_id = auth.uid()))",
    );
    let report = project.report().await;
    assert_eq!(summary(&report), ["error former_member members"]);
    assert_eq!(finding(&report, "members")["also"], json!(["public.bills"]));
    assert_eq!(table(&report, "bills")["status"], "failed");
    assert_eq!(table(&report, "tasks")["status"], "passed");
}

async fn no_one_writes_in_anothers_name() {
    let report = Repository::of(&[&fixture("forgery")]).report().await;
    assert_eq!(
        summary(&report),
        [
            "error leak comments",
            "error leak messages",
            "warning deliberate_sharing recipes",
            "warning own_privileges friendships",
            "warning own_privileges quiz_attempts",
        ]
    );
    assert!(text(finding(&report, "messages"), "reason").contains("who a message to them is from"));
}

async fn users_get_their_claims_through_the_hook() {
    let project = Repository::of(&[&fixture("claims")]);
    project.write("supabase/config.toml", "[auth.hook.custom_access_token]\nenabled = true\nuri = 'pg-functions://postgres/public/add_claims'");
    let report = project.report().await;
    assert_eq!(summary(&report), ["error leak ledgers"]);
    assert_eq!(
        table(&report, "sound_ledgers")["matrix"]["owner"]["select"]["outcome"],
        "allowed"
    );
    assert_eq!(table(&report, "audits")["status"], "locked");

    project.write(
        "supabase/migrations/1_a.sql",
        "create policy edit on staff for update using (user_id = auth.uid()); drop table ledgers;",
    );
    assert_eq!(summary(&project.report().await), ["error escalation staff"]);
}

async fn the_fixes_run_close_the_holes_and_leave_owners_their_rows() {
    let project = samples(&["miss", "noise", "wrong"]);
    let loose = "create function page_count() returns bigint language sql security definer as 'select count(*) from diary_pages where writer = auth.uid()';
        create table memos (id serial primary key, user_id uuid not null references auth.users);
        alter table memos enable row level security; create policy p on memos using (true);";
    project.write("supabase/migrations/2_a.sql", loose);
    let before = project.report().await;
    let fixes = [items(&before, "findings"), items(&before, "advice")].concat();
    project.write(
        "supabase/migrations/3_fixes.sql",
        fixes
            .iter()
            .map(|each| format!("{}\n", text(each, "fix")))
            .collect::<String>(),
    );

    let after = project.report().await;
    assert_eq!(
        summary(&after),
        [
            // Their fixes are advice in comments, since only the authors know what is meant.
            "error user_metadata enrol_pilot()",
            "warning deliberate_sharing gazette_items",
            "warning deliberate_sharing suggestion_box",
            "warning personal_data raffle_entries",
        ]
    );
    for name in ["keepers", "arcade_cards", "memos", "diary_pages"] {
        assert_eq!(
            table(&after, name)["matrix"]["owner"]["update"]["outcome"],
            "allowed",
            "{name}"
        );
    }
    assert!(
        items(&after, "calls")
            .iter()
            .all(|call| call["outcome"] == "harmless"),
        "{}",
        after["calls"]
    );
}

async fn the_evidence_repeats_on_another_database() {
    let names = [
        "claim_tenant_vacuous_pass",
        "definer_takes_user_id",
        "member_becomes_admin",
        "role_from_signup_metadata",
        "self_promotion_update",
    ];
    let schema = names
        .map(|name| fixture(&format!("samples/miss_{name}")))
        .concat();
    let report = Repository::of(&[&schema]).report().await;
    let other = Project::with(&schema).await;
    let (client, connection) = tokio_postgres::connect(&other.url(), tokio_postgres::NoTls)
        .await
        .unwrap();
    tokio::spawn(connection);
    assert_eq!(items(&report, "findings").len(), names.len());
    for finding in items(&report, "findings") {
        let script = [items(finding, "setup"), items(finding, "steps")].concat();
        let script: Vec<_> = script.iter().map(|sql| sql.as_str().unwrap()).collect();
        let replies = client
            .simple_query(&format!("begin; {}", script.join("\n")))
            .await
            .unwrap();
        assert!(
            matches!(
                replies.last(),
                Some(tokio_postgres::SimpleQueryMessage::CommandComplete(1))
            ),
            "{script:#?}"
        );
        client.batch_execute("rollback").await.unwrap();
    }
}
