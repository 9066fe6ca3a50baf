//! An audit's formats, its baseline, and the rules that it writes.

use super::repository::*;

tests![
    sarif_points_at_the_statement_that_made_the_hole,
    the_page_stands_alone_and_keeps_names_as_text,
    a_baseline_fails_only_what_is_new,
    written_rules_declare_the_deliberate_and_nothing_more,
];

const OPEN: &str =
    "create table notes (id serial primary key, user_id uuid not null references auth.users);
alter table notes enable row level security;
create policy own on notes using (user_id = auth.uid());
create policy \"Peek\" on notes for select to authenticated using (false);";

async fn sarif_points_at_the_statement_that_made_the_hole() {
    let project = Repository::of(&[OPEN]);
    let later = "-- create policy \"Peek\" on notes\ndo $$ begin\n  alter policy \"Peek\" on public.NOTES using (id > 0);\nend $$;\ncreate table bare ();";
    project.write("supabase/migrations/1 later.sql", later);
    let sarif = project.audit("--format sarif").await.exits(1).json();
    assert_eq!(sarif["version"], "2.1.0");
    let places = items(&sarif["runs"][0], "results").iter().map(|result| {
        let place = &result["locations"][0]["physicalLocation"];
        format!(
            "{} {} {}:{}",
            text(result, "level"),
            text(result, "ruleId"),
            text(&place["artifactLocation"], "uri"),
            place["region"]["startLine"]
        )
    });
    assert_eq!(
        Vec::from_iter(places),
        [
            "error rls_disabled supabase/migrations/1%20later.sql:5",
            "error leak supabase/migrations/1%20later.sql:3"
        ]
    );
}

async fn the_page_stands_alone_and_keeps_names_as_text() {
    let project = Repository::of(&[
        OPEN,
        "create policy \"<script>x</script>\" on notes for delete to anon using (id > 0)",
    ]);
    let ran = project
        .audit("--format html")
        .await
        .exits(1)
        .says("Who can do what")
        .says("delete: leak")
        .says("&#60;script&#62;x");
    ran.never_says("<script")
        .never_says("src=")
        .never_says("href=");
}

async fn a_baseline_fails_only_what_is_new() {
    let project = Repository::of(&[
        OPEN,
        "alter policy \"Peek\" on notes using (id > 0); select absent();",
        &fixture("samples/miss_member_becomes_admin"),
    ]);
    project
        .audit("--baseline known.json")
        .await
        .exits(2)
        .says("cannot read known.json");
    project
        .audit("--write-baseline supabase/migrations/0_a.sql")
        .await
        .exits(2)
        .says("replaces only a baseline");
    project.audit("--write-baseline known.json").await.exits(0);
    project
        .audit("--baseline known.json --strict")
        .await
        .exits(0)
        .says("0 errors, 0 warnings, and 3 in the baseline");

    project.write(
        "supabase/migrations/3_a.sql",
        "alter policy \"Peek\" on notes to public;",
    );
    let ran = project.audit("--baseline known.json").await.exits(1);
    ran.says("lets anyone read")
        .never_says("choir_seats")
        .says("1 error, 0 warnings, and 2 in the baseline");

    project.write("supabase/migrations/3_a.sql", "alter table notes add api_key text;
    create table dues (choir uuid not null references choirs); alter table dues enable row level security;
    create policy p on dues for select using (hidden.part_in(choir) = 'conductor');");
    project
        .audit("--baseline known.json")
        .await
        .exits(1)
        .says("2 errors, 0 warnings, and 1 in the baseline");
}

async fn written_rules_declare_the_deliberate_and_nothing_more() {
    let upload = "create policy \"Anyone uploads\" on storage.objects for insert with check (bucket_id = 'tips');";
    let project = Repository::of(&[&fixture("samples/noise_published_and_contact_form"), upload]);
    project.write("supabase/rls.toml", "# Mine.");
    project
        .audit("--write-rules")
        .await
        .exits(0)
        .says("Declared the sharing of 3 findings");
    let rules = std::fs::read_to_string(project.folder.path().join("supabase/rls.toml")).unwrap();
    assert!(
        rules.starts_with("# Mine.\n") && rules.contains("state = 'published'"),
        "{rules}"
    );
    assert_eq!(
        summary(
            &project
                .audit("--strict --format json")
                .await
                .exits(0)
                .json()
        ),
        [""; 0]
    );

    project.write(
        "supabase/migrations/2_a.sql",
        "create policy drafts on gazette_items for select using (state = 'draft' and words <> '')",
    );
    project
        .audit("--strict")
        .await
        .exits(1)
        .says("The policy \"drafts\"");
}
