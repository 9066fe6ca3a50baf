//! Users whose rows were imported or seeded in a form that Auth or Postern cannot use.

use anyhow::Result;
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use super::report::Report;

const UNUSABLE_USERS: &str = include_str!("../../../sql/auth/unusable_users.sql");
const COUNT_USERS_WITHOUT_ACCOUNT: &str =
    include_str!("../../../sql/auth/count_users_without_account.sql");
const COUNT_DUPLICATE_EMAILS: &str = include_str!("../../../sql/auth/count_duplicate_emails.sql");
/// Printed as a remedy, never run.
const ADD_ACCOUNTS: &str = "insert into postern.accounts (user_id, email) select id, email from auth.users on conflict do nothing;";

pub async fn examine(report: &mut Report, client: &Client, audience: &str) -> Result<()> {
    let lines_before = report.line_count();
    check_unusable_rows(report, client, audience).await?;

    let unlisted = count(client, COUNT_USERS_WITHOUT_ACCOUNT).await?;
    if unlisted > 0 {
        report.warn(
            "users",
            format!("the administrators' list lacks {unlisted} until they sign in"),
            ADD_ACCOUNTS,
        );
    }
    let duplicates = count(client, COUNT_DUPLICATE_EMAILS).await?;
    if duplicates > 0 {
        let found =
            format!("addresses that several users have in different capitals: {duplicates}");
        report.warn(
            "users",
            found,
            "Auth signs in either one. Keep one user for each address.",
        );
    }
    if report.line_count() == lines_before {
        report.ok("users", "Auth can read all their rows");
    }
    Ok(())
}

async fn check_unusable_rows(report: &mut Report, client: &Client, audience: &str) -> Result<()> {
    let faults = client
        .query_typed(UNUSABLE_USERS, &[(&audience, Type::TEXT)])
        .await?;
    for table in ["auth.users", "auth.identities"] {
        let faults: Vec<(&str, &str)> = faults
            .iter()
            .filter(|fault| fault.try_get::<_, &str>(0).is_ok_and(|name| name == table))
            .map(|fault| Ok((fault.try_get(1)?, fault.try_get(2)?)))
            .collect::<Result<_>>()?;
        if faults.is_empty() {
            continue;
        }
        // One pass over the table, however many faults there are to look for.
        let counts: Vec<_> = faults
            .iter()
            .map(|(condition, _)| format!("count(*) filter (where {condition})"))
            .collect();
        let sql = format!("select array[{}] from {table}", counts.join(", "));
        let found: Vec<i64> = client.query_typed_one(&sql, &[]).await?.try_get(0)?;
        for ((condition, cure), rows) in faults.into_iter().zip(found).filter(|(_, rows)| *rows > 0)
        {
            let found = format!("in {table}, {condition} for {rows}, so Auth cannot sign them in");
            report.warn(
                "users",
                found,
                format!("update {table} set {cure} where {condition};"),
            );
        }
    }
    Ok(())
}

async fn count(client: &Client, sql: &str) -> Result<i64> {
    Ok(client.query_typed_one(sql, &[]).await?.try_get(0)?)
}
