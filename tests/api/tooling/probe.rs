//! `postern rls probe`.

use super::project::{Project, Ran};

tests![
    each_wrong_policy_shows_in_its_own_cell,
    ownership_is_followed_through_parents_and_teams,
    sharing_is_found_in_any_state_and_accepted_only_as_declared,
    a_policy_that_errors_fails_the_run,
    rows_are_made_for_awkward_tables,
    a_table_with_no_possible_row_is_never_passed,
    triggers_and_column_grants_count_as_protection,
    the_database_is_unchanged_afterwards,
    writing_into_a_private_parent_is_a_leak_where_its_owner_sees_the_row,
    sharing_by_a_number_an_array_or_json_is_found,
    what_the_database_holds_cannot_steer_the_terminal,
];

const OWNER: &str = "user_id uuid not null references auth.users";
const MINE: &str = "user_id = auth.uid()";

/// A table with RLS on. Each policy is what follows `create policy ... on ...`.
fn table(name: &str, columns: &str, policies: &[&str]) -> String {
    let policies: String = policies
        .iter()
        .zip(0..)
        .map(|(policy, nth)| format!("create policy p{nth} on {name} {policy};"))
        .collect();
    format!(
        "create table {name} ({columns}); alter table {name} enable row level security; {policies}"
    )
}

fn private(name: &str, columns: &str) -> String {
    table(
        name,
        &format!("{OWNER}, {columns}"),
        &[&format!("using ({MINE})")],
    )
}

/// The cells of a table that have this outcome, as `actor action`.
fn cells(ran: &Ran, table: &str, outcome: &str) -> Vec<String> {
    let report = ran.json();
    let table = report["tables"]
        .as_array()
        .unwrap()
        .iter()
        .find(|found| found["table"] == format!("public.{table}"))
        .unwrap();
    let all = table["matrix"]
        .as_object()
        .unwrap()
        .iter()
        .flat_map(|(actor, row)| {
            row.as_object()
                .unwrap()
                .iter()
                .filter(|(_, cell)| cell["outcome"] == outcome)
                .map(move |(action, _)| format!("{actor} {action}"))
        });
    let mut all: Vec<_> = all.collect();
    all.sort();
    all
}

async fn each_wrong_policy_shows_in_its_own_cell() {
    let cases: [(&str, &str, &[&str]); 8] = [
        ("sound", "for select using (false)", &[]),
        (
            "read",
            "for select using (auth.uid() is not null)",
            &["stranger select"],
        ),
        (
            "read_signed_out",
            "for select using (auth.uid() is null)",
            &["anonymous select"],
        ),
        (
            "forge",
            "for insert to authenticated with check (user_id is not null)",
            &["stranger impersonate"],
        ),
        (
            "forge_some",
            "for insert to anon with check (body = 'tip')",
            &["anonymous impersonate"],
        ),
        (
            "blind_delete",
            "for delete to authenticated using (user_id = user_id)",
            &["stranger delete"],
        ),
        (
            "give",
            "for update to authenticated using (false) with check (user_id is not null)",
            &["owner reassign"],
        ),
        (
            "take",
            "for update to authenticated using (true) with check (user_id = auth.uid())",
            &["stranger reassign"],
        ),
    ];
    let own = format!("using ({MINE})");
    let schema = cases.map(|(name, policy, _)| {
        table(
            name,
            &format!("id serial primary key, {OWNER}, body text"),
            &[&own, policy],
        )
    });
    let unlinked = table(
        "unlinked",
        "\"Made By\" text",
        &[
            "using (\"Made By\" = (select auth.jwt() ->> 'sub'))",
            "for select to anon using (true)",
        ],
    );
    let ran = Project::with(&(schema.concat() + &unlinked))
        .await
        .run("rls probe --format json")
        .await
        .exits(1);
    for (name, _, leaks) in cases {
        assert_eq!(cells(&ran, name, "leak"), leaks, "{name}");
    }
    assert_eq!(cells(&ran, "unlinked", "leak"), ["anonymous select"]);
    assert_eq!(
        cells(&ran, "sound", "allowed"),
        [
            "owner delete",
            "owner insert",
            "owner select",
            "owner update",
            "stranger insert"
        ]
    );
}

async fn ownership_is_followed_through_parents_and_teams() {
    let of_team = "id serial primary key, team_id int not null references teams";
    let schema = [
        private("lists", "id serial primary key"),
        table("items", "id serial primary key, list_id int references lists", &["using (list_id in (select id from lists))"]),
        table("notes", "item_id int not null references items", &["for select using (exists (select from items))"]),
        table("marks", &format!("{OWNER}, list_id int not null references lists"), &[&format!("using ({MINE}) with check (list_id in (select id from lists))")]),
table("teams", "id serial primary key", &[]),
        table("members", &format!("team_id int references teams, {OWNER}, primary key (team_id, user_id)"), &[&format!("for select using ({MINE})"), &format!("for insert with check ({MINE})")]),
        "create function is_in(team int) returns boolean language sql as 'select exists (select from members where team_id = team)';
         create policy p on teams for select using (is_in(id));".into(),
        table("plans", of_team, &["using (is_in(team_id))"]),
        table("budgets", of_team, &["for select using (exists (select from members m where m.team_id = team_id))"]),
        table("admins", OWNER, &[&format!("for select using ({MINE})")]),
        table("audited", OWNER, &["using (exists (select from admins))"]),
    ];
    let ran = Project::with(&schema.concat())
        .await
        .run("rls probe --format json")
        .await
        .exits(1);
    assert_eq!(
        ran.findings(),
        [
            "leak public.budgets",
            "leak public.marks",
            "leak public.members",
            "leak public.notes"
        ]
    );
    assert_eq!(
        cells(&ran, "marks", "leak"),
        ["owner reassign", "stranger impersonate"]
    );
    assert_eq!(cells(&ran, "members", "leak"), ["stranger join"]);
    for name in ["items", "teams", "plans"] {
        assert!(
            cells(&ran, name, "allowed").contains(&"owner select".into()),
            "{name}"
        );
    }
}

async fn sharing_is_found_in_any_state_and_accepted_only_as_declared() {
    let columns = format!(
        "id serial primary key, {OWNER}, status text not null default 'draft', hidden boolean default true"
    );
    let schema = table(
        "posts",
        &columns,
        &["for select using (status = 'live' and not hidden)"],
    ) + &table(
        "photos",
        "post_id int not null references posts",
        &[
            "for select using (exists (select from posts where id = post_id and not hidden and status = 'live'))",
        ],
    );
    let project = Project::with(&schema).await;
    let ran = project.run("rls probe").await.exits(1);
    ran.says("someone else's row when status is live and hidden is false")
        .says("when posts.status is live");

    let share = |with: &str, condition: &str| {
        let entry = |table: &str, condition: &str| {
            format!(
                "[[share]]\ntable = '{table}'\nwith = {with}\nallow = ['select']\nreason = 'A blog.'\n{condition}\n"
            )
        };
        project.write(
            "supabase/rls.toml",
            entry("posts", &format!("where = {condition:?}")) + &entry("public.photos", ""),
        );
    };
    let everyone = "['anonymous', 'stranger']";
    share(everyone, "status = 'live'");
    project
        .run("rls probe --strict")
        .await
        .exits(0)
        .says("anonymous    shared");
    share("['stranger']", "status = 'live'");
    project
        .run("rls probe")
        .await
        .exits(1)
        .says("An anonymous caller can read")
        .never_says("Any signed-in user");
    share(everyone, "id > 0");
    project
        .run("rls probe --strict")
        .await
        .exits(1)
        .says("[share_untested] public.posts");
    share(everyone, "true); commit; select (1");
    project
        .run("rls probe")
        .await
        .exits(2)
        .says("the `where` for public.posts");
    assert_eq!(project.sql("select count(*) from auth.users").await, "0");

    share(everyone, "status = 'live'");
    project.sql("alter table posts alter status set default 'live'; alter policy p0 on posts using (true)").await;
    project
        .run("rls probe")
        .await
        .exits(1)
        .says("error [leak] public.posts");
}

async fn a_policy_that_errors_fails_the_run() {
    let schema = [
        table("looped", OWNER, &["using (exists (select from looped))"]),
        table(
            "nosy",
            OWNER,
            &["for select using (user_id in (select id from auth.users))"],
        ),
        table(
            "miscast",
            OWNER,
            &["for select using ((auth.jwt() ->> 'role')::int = 1)"],
        ),
    ];
    let ran = Project::with(&schema.concat())
        .await
        .run("rls probe --format json")
        .await
        .exits(1);
    assert_eq!(
        ran.findings(),
        [
            "policy_error public.looped",
            "policy_error public.miscast",
            "policy_error public.nosy"
        ]
    );
    ran.says("infinite recursion")
        .says("permission denied for table users");
}

async fn rows_are_made_for_awkward_tables() {
    let schema = [
        "create type mood as enum ('calm', 'cross'); create domain sku as text check (value ~ '^[A-Z]{3}-\\d{4}$');
         create function refuse() returns trigger language plpgsql as $$ begin raise 'closed'; end $$;".into(),
        private("typed", "a mood not null, b mood[] not null, c sku not null, d inet not null, e interval not null, f bytea not null,
            g tstzrange not null, h jsonb not null check (jsonb_typeof(h) = 'array'), i char(2) not null unique, j point not null,
            k int generated always as identity primary key, l int generated always as (k / 2) stored, m numeric(3, 2) not null"),
        private("checked", "kind text not null check (kind in ('it''s', 'b\\c')), stars int not null check (stars between 3 and 5),
            body text not null check (length(body) >= 40), starts date not null, ends date not null, check (ends > starts),
            mail text not null check (mail like '%@%.org'), x int, y int, check (num_nonnulls(x, y) = 1)"),
        private("follows", "other uuid not null references auth.users, check (other <> user_id)"),
        private("\"Odd; \"\"name\"\"\"", "dropped int, \"se'lect\" text not null primary key"),
        private("hens", "id int primary key, egg int, unique (user_id, id)"),
        private("eggs", "id int primary key, hen int not null, foreign key (user_id, hen) references hens (user_id, id)"),
        private("guarded", "n int"),
private("files", "path text not null check (path like user_id || '/%')"),
        private("borrowed", "code text not null check (md5(code) = md5(reverse('terces')))"),
        format!("alter table hens add foreign key (egg) references eggs; alter table \"Odd; \"\"name\"\"\" drop dropped;
         create trigger refuse before insert on guarded for each row execute function refuse();
         create function broken() returns trigger language plpgsql as 'begin perform absent(); end';
         create trigger broken before delete on files for each row execute function broken();
         insert into auth.users (id) values (gen_random_uuid()); insert into borrowed select id, 'secret' from auth.users;
         create table logs ({OWNER}, day date, primary key (user_id, day)) partition by range (day);
         create table logs_a partition of logs for values from ('2001-01-01') to ('2002-01-01');
         create table logs_b partition of logs for values from ('2002-01-01') to ('2003-01-01');
         alter table logs enable row level security; alter table logs_a enable row level security;
         alter table logs_b enable row level security; create policy p on logs using ({MINE});"),
    ];
    let ran = Project::with(&schema.concat())
        .await
        .run("rls probe --strict --format json")
        .await;
    assert_eq!(ran.findings(), [""; 0], "{}", ran.json()["findings"]);
    for name in [
        "typed",
        "checked",
        "follows",
        "\"Odd; \"\"name\"\"\"",
        "hens",
        "eggs",
        "guarded",
        "files",
        "borrowed",
        "logs",
    ] {
        assert_eq!(cells(&ran, name, "allowed").len(), 5, "{name}");
    }
}

async fn a_table_with_no_possible_row_is_never_passed() {
    let schema = private(
        "never",
        "id int primary key constraint impossible check (id <> id)",
    ) + &table(
        "child",
        "never_id int not null references never",
        &["using (true)"],
    );
    let project = Project::with(&schema).await;
    let ran = project
        .run("rls probe")
        .await
        .exits(0)
        .never_says("passed")
        .says("Probed 0 of 2 tables");
    ran.says("public.never: NOT PROBED")
        .says("public.child: NOT PROBED")
        .says("\"impossible\"");
    project.run("rls probe --strict").await.exits(1);
}

async fn triggers_and_column_grants_count_as_protection() {
    let policies = [
        &format!("for select using ({MINE})"),
        "for insert to authenticated with check (true)",
        &format!("for update using ({MINE}) with check (true)"),
    ];
    let schema = [
        table("stamped", &format!("{OWNER}, body text"), &policies),
        table("narrow", &format!("{OWNER} default auth.uid(), body text"), &policies),
        table("peek", &format!("id serial primary key, {OWNER}, body text not null"), &["for select using (true)"]),
        "create function stamp() returns trigger language plpgsql as 'begin new.user_id = auth.uid(); return new; end';
         create trigger stamp before insert or update on stamped for each row execute function stamp();
         revoke all on narrow, peek from anon, authenticated;
         grant select, insert (body), update (body) on narrow to authenticated; grant select (body) on peek to anon;"
            .into(),
    ];
    let ran = Project::with(&schema.concat())
        .await
        .run("rls probe --format json")
        .await;
    assert_eq!(ran.findings(), ["leak public.peek"]);
    assert_eq!(cells(&ran, "peek", "leak"), ["anonymous select"]);
    assert_eq!(
        cells(&ran, "narrow", "allowed"),
        [
            "owner insert",
            "owner select",
            "owner update",
            "stranger insert"
        ]
    );
}

async fn the_database_is_unchanged_afterwards() {
    let schema = format!(
        "create sequence numbers; create schema private; create table private.audit (id bigserial);
         create table open (id serial primary key, n int generated always as identity, {OWNER}, code text default 'N' || nextval('numbers'));
         create function audit() returns trigger language plpgsql security definer as 'begin insert into private.audit default values; return null; end';
         create trigger audit after insert or update or delete on open for each row execute function audit();
         create trigger audit after insert on auth.users for each row execute function audit();
         insert into auth.users (id) values (gen_random_uuid()); insert into open (user_id) select id from auth.users;"
    );
    let project = Project::with(&schema).await;
    // A row's xmax would show even a write that was rolled back.
    let everything = "select t::text, xmax::text from open t union all select t::text, '' from private.audit t
        union all select t::text, '' from auth.users t union all select t::text, '' from pg_sequences t
        union all select relname, relfilenode::text from pg_class order by 1, 2";
    let before = project.sql(everything).await;
    project
        .run("rls probe")
        .await
        .exits(1)
        .says("can read, update, delete")
        .never_says("sequence_moved");
    assert_eq!(project.sql(everything).await, before);

    project.sql("create or replace function audit() returns trigger language plpgsql security definer as $$ begin execute 'insert into private.aud' || 'it default values'; return null; end $$; alter function audit rename to note").await;
    project
        .run("rls probe")
        .await
        .says("warning [sequence_moved] private.audit_id_seq");
}

async fn writing_into_a_private_parent_is_a_leak_where_its_owner_sees_the_row() {
    let under = |parent: &str| {
        format!("id serial primary key, {OWNER}, parent_id int not null references {parent}")
    };
    let reads = "for select using (parent_id in (select id from chats))";
    let (writes, as_member) = (
        format!("for insert with check ({MINE})"),
        format!("for insert with check ({MINE} and parent_id in (select id from chats))"),
    );
    let schema = [
        private("chats", "id serial primary key"),
        table("messages", &under("chats"), &[reads, &writes]),
        table("guarded", &under("chats"), &[reads, &as_member]),
        table("bookmarks", &under("chats"), &[&format!("using ({MINE})")]),
        table(
            "posts",
            &format!("id serial primary key, {OWNER}"),
            &["for select using (true)"],
        ),
        table(
            "comments",
            &under("posts"),
            &["for select using (true)", &writes],
        ),
    ];
    let ran = Project::with(&schema.concat())
        .await
        .run("rls probe --format json")
        .await
        .exits(1);
    for (name, leaks) in [
        ("messages", true),
        ("guarded", false),
        ("bookmarks", false),
        ("comments", false),
    ] {
        assert_eq!(
            cells(&ran, name, "leak").contains(&"stranger join".into()),
            leaks,
            "{name}"
        );
    }
}

async fn sharing_by_a_number_an_array_or_json_is_found() {
    let cases = [
        ("int default 0", "state = 7"),
        ("int default 0", "state > 40"),
        ("text default 'no'", "'open' = state"),
        ("text[] default '{}'", "'public' = any (state)"),
        ("text[] default '{}'", "state @> '{public}'"),
        ("jsonb default '{}'", "state -> 'share' ->> 'with' = 'all'"),
        ("jsonb default '{}'", "(state ->> 'public')::boolean"),
        ("jsonb default '{}'", "state ? 'public'"),
        ("jsonb default '{}'", r#"state @> '{"public": true}'"#),
    ];
    let schema = cases.iter().enumerate().map(|(nth, (kind, condition))| {
        table(
            &format!("t{nth}"),
            &format!("id serial primary key, {OWNER}, state {kind}"),
            &[&format!("for select to anon using ({condition})")],
        )
    });
    let cast = table(
        "counted",
        &format!("{OWNER}, state jsonb default '{{}}'"),
        &[&format!(
            "using ({MINE} and coalesce((state ->> 'level')::int, 0) < 3)"
        )],
    );
    let ran = Project::with(&(schema.collect::<String>() + &cast))
        .await
        .run("rls probe --format json")
        .await
        .exits(1);
    assert!(cells(&ran, "counted", "error").is_empty());
    for (nth, (_, condition)) in cases.iter().enumerate() {
        assert_eq!(
            cells(&ran, &format!("t{nth}"), "leak"),
            ["anonymous select"],
            "{condition}"
        );
    }
}

async fn what_the_database_holds_cannot_steer_the_terminal() {
    let trick = "\u{1b}[2J\u{9b}2J\u{202e}";
    let shared_when = format!("for select using (state = '{trick}')");
    let project = Project::with(&format!(
        "{}{}",
        table(
            "notes",
            &format!("{OWNER}, state text"),
            &[&format!("using ({MINE})"), &shared_when]
        ),
        table(&format!("\"t{trick}\""), OWNER, &["using (true)"]),
    ))
    .await;
    for command in ["rls probe", "rls check", "rls probe --format json"] {
        let ran = project.run(command).await.exits(1).says("\\u001b[2J");
        assert!(
            !ran.output.contains(['\u{1b}', '\u{9b}', '\u{202e}']),
            "{command}"
        );
    }
    let report = project.run("rls probe --format json").await.json();
    assert!(
        report["tables"]
            .as_array()
            .unwrap()
            .iter()
            .any(|found| found["table"].as_str().unwrap().contains(trick))
    );
}
