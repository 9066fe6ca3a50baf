//! Deletes rows that have expired.

use std::sync::Arc;
use std::time::Duration;

use super::accounts::signups;
use super::session::Sessions;
use crate::postgres::{Db, Sql};
use crate::shared::error::{Result, best_effort};

const EVERY: Duration = Duration::from_secs(300);
const BATCH: i64 = 5000;
/// A longer interval would reach back past the earliest date that Postgres has.
const MOST_DAYS: u32 = 365_000;

/// Runs for as long as the server does.
pub async fn run(db: Db, sessions: Arc<Sessions>, event_days: u32) {
    loop {
        best_effort(
            "sweep expired rows",
            sweep(&db, &sessions, event_days).await,
        );
        tokio::time::sleep(EVERY).await;
    }
}

/// Deletes in small batches, and skips rows that another replica is deleting.
async fn sweep(db: &Db, sessions: &Sessions, event_days: u32) -> Result<()> {
    while sessions.sweep(BATCH).await? == BATCH {}
    let old_events = format!("at < now() - interval '{} days'", event_days.min(MOST_DAYS));
    let spent_setup_codes = "created_at < now() - interval '7 days'
                             or exists (select from postern.accounts where 'admin' = any (roles))";
    for (table, condition) in [
        ("rate_limits", "resets_at < now() and pending_until < now()"),
        ("changes", "at < now() - interval '1 hour'"),
        ("handovers", "created_at < now() - interval '10 minutes'"),
        ("spent_secrets", "expires_at < now()"),
        ("setup_codes", spent_setup_codes),
        ("signups", signups::IS_SPENT),
        ("events", &old_events),
    ] {
        let sql = format!(
            "with swept as (
               delete from postern.{table} where ctid = any (array(
                 select ctid from postern.{table} where {condition} limit {BATCH} for update skip locked))
               returning 1)
             select count(*) from swept"
        );
        while db.one::<i64>(&sql, &[]).await? == BATCH {}
    }
    Ok(())
}
