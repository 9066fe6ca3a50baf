//! Postern's own schema and the example app's, on the real Auth server's tables.

use super::project::run_in;
use crate::support::*;

tests![it_is_clean_and_every_way_to_weaken_it_is_caught];

/// For each policy and clause that is not `true` already: its table, SQL that makes it so, and SQL that undoes that.
const WEAKENINGS: &str = "
    select tablename, format(change, 'true'), format(change, expression)
    from pg_policies, lateral (values ('using', qual), ('with check', with_check)) clause (keyword, expression),
      format('alter policy %I on public.%I %s (%%s)', policyname, tablename, keyword) change
    where schemaname = 'public' and expression <> 'true'";

async fn it_is_clean_and_every_way_to_weaken_it_is_caught() {
    let stack = Stack::start(&[], &[]).await;
    stack.user().await;
    let (root, url) = (repository(""), stack.setting("database.url"));
    let run = async |command: &str| run_in(&root, &url, &format!("rls {command}")).await;
    run("check --strict").await.exits(0);
    run("probe --strict")
        .await
        .exits(0)
        .says("Probed 7 of 7 tables");

    let weakenings = stack.sql(WEAKENINGS).await;
    assert_eq!(weakenings.lines().count(), 23);
    for line in weakenings.lines() {
        let [table, weaken, restore] = line.split('|').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        stack.sql(weaken).await;
        if weaken.contains("Admins change articles") {
            // Its other clause still stops everyone, so there is nothing for the probe to see.
            run("check")
                .await
                .exits(1)
                .says("error [always_true_write] public.craft_guide_articles");
        } else {
            assert_eq!(
                run("probe --format json").await.findings(),
                [format!("leak public.{table}")],
                "{weaken}"
            );
        }
        stack.sql(restore).await;
    }
    for table in stack
        .sql("select tablename from pg_tables where schemaname = 'public'")
        .await
        .lines()
    {
        stack
            .sql(&format!("alter table {table} disable row level security"))
            .await;
        run("check")
            .await
            .exits(1)
            .says(&format!("error [rls_disabled] public.{table}"));
        run("probe")
            .await
            .exits(1)
            .says(&format!("error [leak] public.{table}"));
        stack
            .sql(&format!("alter table {table} enable row level security"))
            .await;
    }
    run("probe --strict").await.exits(0);
    let both_clauses = r#"alter policy "Admins change articles" on craft_guide_articles using (true) with check (true)"#;
    stack.sql(both_clauses).await;
    run("probe")
        .await
        .exits(1)
        .says("Any signed-in user can update a row");
}
