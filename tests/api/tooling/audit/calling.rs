//! What an audit finds in functions, views and Storage.

use super::repository::*;

tests![
    a_search_of_a_tenants_rows_is_not_taken_for_a_public_one,
    functions_and_views_are_judged_by_what_they_do,
    buckets_are_probed_at_the_paths_that_their_policies_expect,
    a_function_must_not_write_into_another_tenant,
];

async fn functions_and_views_are_judged_by_what_they_do() {
    let report = Repository::of(&[&fixture("calls")]).report().await;
    assert_eq!(
        summary(&report),
        [
            "error function_leak add_coins(uuid, integer)",
            "error function_leak address_of(uuid)",
            "error function_leak find_memos(text)",
            "error function_leak invitation_for(text)",
            "error function_leak match_sheets(uuid, uuid)",
            "error function_leak memo_of(uuid)",
            "error function_leak patch_wallet(jsonb)",
            "error function_leak setting(text)",
            "error function_leak withdraw(uuid)",
            "error materialized_view old_greetings",
            "error owner_rights_view all_memos",
            "warning definer_callable unmatched()",
            "warning definer_callable unproven(uuid)",
            "warning function_leak coins_of(uuid)",
            "warning own_privileges top_up(integer)",
        ]
    );
    assert!(text(finding(&report, "withdraw(uuid)"), "reason").starts_with("An anonymous caller"));
    let harmless = items(&report, "calls")
        .iter()
        .filter(|call| call["outcome"] == "harmless");
    assert_eq!(
        harmless.count(),
        7,
        "all the sound ones that the API offers"
    );
}

async fn buckets_are_probed_at_the_paths_that_their_policies_expect() {
    let report = Repository::of(&[&fixture("storage")]).report().await;
    let statuses = items(&report, "buckets")
        .iter()
        .map(|bucket| format!("{} {}", text(bucket, "bucket"), text(bucket, "status")));
    assert_eq!(
        Vec::from_iter(statuses),
        [
            "overwritten failed",
            "parcels passed",
            "scans failed",
            "sound_private passed",
            "sound_public passed",
            "sound_teams passed",
            "teams failed",
        ]
    );
    assert_eq!(
        summary(&report),
        [
            "error leak storage.objects",
            "error leak storage.objects",
            "warning leak storage.objects",
            "warning public_bucket parcels",
        ]
    );
    let blind = items(&report, "findings")
        .iter()
        .find(|each| text(each, "reason").contains("scans"));
    assert_eq!(
        blind.unwrap()["severity"],
        "warning",
        "Storage deletes only what the caller can read"
    );
}

async fn a_function_must_not_write_into_another_tenant() {
    let function = |name: &str, check: &str| {
        format!(
            "create function {name}(org_id uuid) returns void language sql security definer set search_path = ''
               as 'insert into public.tasks (org_id, author) select $1, auth.uid() where {check}';"
        )
    };
    let functions = function("add_task", "true") + &function("sound_add_task", "private.is($1)");
    let report = Repository::of(&[&fixture("tenants"), &functions])
        .report()
        .await;
    assert_eq!(summary(&report), ["error function_leak add_task(uuid)"]);

    let public = "create policy \"Anyone sees shops\" on orgs for select using (true)";
    let report = Repository::of(&[&fixture("tenants"), &functions, public])
        .report()
        .await;
    assert_eq!(summary(&report), ["warning deliberate_sharing orgs"]);
}

async fn a_search_of_a_tenants_rows_is_not_taken_for_a_public_one() {
    let search = "
        create table pages (id serial primary key, org_id uuid not null references orgs, content text not null);
        alter table pages enable row level security;
        create policy members on pages for select to authenticated using (org_id in (select id from orgs));
        create function search_pages(filter_org_id uuid) returns setof text language sql security definer set search_path = ''
          as 'select content from public.pages where org_id = filter_org_id';";
    let report = Repository::of(&[&fixture("tenants"), search])
        .report()
        .await;
    assert_eq!(summary(&report), ["error function_leak search_pages(uuid)"]);
}
