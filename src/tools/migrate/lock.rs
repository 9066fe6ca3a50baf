//! The advisory lock that keeps two runs from applying migrations at once.

use std::time::Duration;

use anyhow::Result;
use tokio_postgres::{Client, SimpleQueryMessage};

use crate::shared::terminal::remark;

const KEY: &str = "hashtextextended('postern.migrate', 0)";
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const TRIES_BEFORE_NOTICE: u32 = 20;

/// How long the lock is held.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    /// Until the end of a transaction, which `acquire` begins.
    Transaction,
    /// Until `release`.
    Connection,
}

/// Polls for the lock. A blocking wait would hold a snapshot, and a CREATE INDEX CONCURRENTLY in
/// the other run waits for every snapshot to end, so the two would deadlock.
pub async fn acquire(client: &Client, scope: Scope) -> Result<()> {
    let try_lock = match scope {
        Scope::Transaction => format!("begin; select pg_try_advisory_xact_lock({KEY})"),
        Scope::Connection => format!("select pg_try_advisory_lock({KEY})"),
    };
    for tries in 0.. {
        if is_true(client, &try_lock).await? {
            break;
        }
        if scope == Scope::Transaction {
            client.batch_execute("rollback").await?;
        }
        if tries == TRIES_BEFORE_NOTICE {
            remark!("Waiting for another `postern migrate` to finish...");
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
    Ok(())
}

pub async fn release(client: &Client, scope: Scope) -> Result<(), tokio_postgres::Error> {
    match scope {
        Scope::Transaction => Ok(()),
        Scope::Connection => {
            let unlock = format!("select pg_advisory_unlock({KEY})");
            client.batch_execute(&unlock).await
        }
    }
}

async fn is_true(client: &Client, sql: &str) -> Result<bool> {
    let messages = client.simple_query(sql).await?;
    Ok(messages
        .iter()
        .any(|message| matches!(message, SimpleQueryMessage::Row(row) if row.get(0) == Some("t"))))
}
