//! How an audit tells sharing from a leak.

use super::repository::*;

tests![
    sharing_is_deliberate_only_where_all_signs_agree,
    a_policy_for_owners_shows_that_rows_are_private,
    anonymous_users_are_tried_where_they_are_enabled,
];

async fn sharing_is_deliberate_only_where_all_signs_agree() {
    let cases = [
        (
            "posts",
            "body text",
            "\"Anyone reads posts\"",
            "for select using (true)",
            "warning deliberate_sharing",
        ),
        (
            "decks",
            "is_public boolean",
            "p",
            "for select using (is_public or user_id = auth.uid())",
            "warning deliberate_sharing",
        ),
        (
            "notes",
            "body text",
            "p",
            "for select using (true)",
            "error leak",
        ),
        (
            "messages",
            "body text",
            "\"Anyone reads messages\"",
            "for select using (true)",
            "error leak",
        ),
        (
            "reviews",
            "body text",
            "\"Users read their own\"",
            "for select using (true)",
            "error leak",
        ),
        (
            "profiles",
            "email text",
            "\"Public profiles\"",
            "for select using (true)",
            "error leak",
        ),
        (
            "bots",
            "is_public boolean, api_key text",
            "p",
            "for select using (is_public)",
            "error leak",
        ),
        (
            "drafts",
            "is_public boolean, share_token text",
            "p",
            "for select using (is_public or share_token is not null)",
            "error leak",
        ),
        (
            "wikis",
            "is_public boolean",
            "p",
            "for delete using (is_public)",
            "error leak",
        ),
        (
            "alerts",
            "body text",
            "\"System adds alerts\"",
            "for insert with check (true)",
            "error leak",
        ),
        (
            "flats",
            "status text",
            "p",
            "for select using (status = 'active')",
            "warning deliberate_sharing",
        ),
        (
            "loan_applications",
            "status text",
            "p",
            "for select using (status <> 'draft')",
            "error leak",
        ),
        (
            "contacts",
            "body text",
            "\"Enable read access for all users\"",
            "for select using (true)",
            "error leak",
        ),
        (
            "fossils",
            "body text",
            "p",
            "for select using (true)",
            "warning open_access",
        ),
        (
            "relics",
            "team_id uuid",
            "p",
            "for select using (true)",
            "error leak",
        ),
        (
            "clubs",
            "contact_email text",
            "p",
            "for select using (true)",
            "warning personal_data",
        ),
        (
            "claims",
            "status text default 'pending' check (status in ('pending', 'approved'))",
            "p",
            "for select using (false)",
            "warning own_privileges",
        ),
    ];
    let schema = cases.iter().map(|(name, columns, policy, rule, _)| {
        format!("create table {name} (id serial primary key, user_id uuid not null references auth.users, {columns});
                 alter table {name} enable row level security; create policy {policy} on {name} {rule};
                 create policy own on {name} to authenticated using (user_id = auth.uid());")
    });
    let mut expected = Vec::from_iter(
        cases
            .iter()
            .map(|(name, .., verdict)| format!("{verdict} {name}")),
    );
    expected.sort();
    assert_eq!(
        summary(
            &Repository::of(&[&schema.collect::<String>()])
                .report()
                .await
        ),
        expected
    );
}

async fn a_policy_for_owners_shows_that_rows_are_private() {
    let open = "create table gastos (id serial primary key, user_id uuid not null references auth.users, importe int);
        alter table gastos enable row level security;
        create policy escribir on gastos for insert with check (user_id = auth.uid());
        create policy leer on gastos for select using (true);";
    assert_eq!(
        summary(&Repository::of(&[open]).report().await),
        ["warning open_access gastos"]
    );

    let own = "create policy propios on gastos for select using (user_id = auth.uid())";
    assert_eq!(
        summary(&Repository::of(&[open, own]).report().await),
        ["error leak gastos"]
    );
}

async fn anonymous_users_are_tried_where_they_are_enabled() {
    let is_anonymous = "(auth.jwt() ->> 'is_anonymous')::boolean";
    let table = |(name, condition): (&str, &str)| {
        format!(
            "create table {name} (id serial primary key); alter table {name} enable row level security;
             create policy p on {name} for select to authenticated using ({condition});"
        )
    };
    let conditions = [
        ("prices", "true"),
        ("inverted", is_anonymous),
        ("sound", &format!("not {is_anonymous}")),
    ];
    let project = Repository::of(&[&conditions.map(table).concat()]);
    assert_eq!(summary(&project.report().await), [""; 0]);

    project.write(
        "supabase/config.toml",
        "[auth]\nenable_anonymous_sign_ins = true",
    );
    let report = project.report().await;
    assert_eq!(
        summary(&report),
        [
            "error anonymous_user inverted",
            "warning anonymous_user prices"
        ]
    );
    let matrix = &super::repository::table(&report, "sound")["matrix"];
    assert_eq!(matrix["anonymous_user"]["select"]["outcome"], "denied");

    project.write(
        "supabase/rls.toml",
        "[[share]]\ntable = 'prices'\nwith = ['anonymous_user']\nallow = ['select']\nreason = 'For guests.'",
    );
    assert_eq!(
        summary(&project.report().await),
        ["error anonymous_user inverted"]
    );
}
