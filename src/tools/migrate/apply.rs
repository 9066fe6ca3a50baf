//! Applies one migration, and records it in the ledger.

use anyhow::{Result, anyhow, ensure};
use tokio_postgres::Client;

use super::execute::execute;
use super::extensions::Extensions;
use super::files::Migration;
use super::ledger;
use super::lock::{self, Scope};
use super::send::RESET_SESSION;
use super::split::{Statement, split};

/// Drops a BEGIN and COMMIT around the whole file, since it gets a transaction anyway.
fn body_of<'s, 'a>(statements: &'s [Statement<'a>]) -> &'s [Statement<'a>] {
    match statements {
        [first, body @ .., last] if first.begins() && last.commits() => body,
        all => all,
    }
}

/// A file that commits midway, or builds an index concurrently, cannot be one transaction.
pub fn is_atomic(statements: &[Statement<'_>]) -> bool {
    !body_of(statements)
        .iter()
        .any(|statement| statement.controls_transaction() || statement.needs_autocommit())
}

/// Returns false if another run applied the file first.
pub async fn apply(
    client: &Client,
    migration: &Migration,
    local: Option<&Extensions>,
) -> Result<bool> {
    let statements = split(&migration.sql);
    let (body, atomic) = (body_of(&statements), is_atomic(&statements));
    let scope = if atomic {
        Scope::Transaction
    } else {
        Scope::Connection
    };

    lock::acquire(client, scope).await?;
    let result = async {
        ledger::create(client).await?;
        if ledger::contains(client, migration).await? {
            return Ok(false);
        }
        if atomic {
            execute(client, &migration.path, &migration.sql, body, local).await?;
        } else {
            execute_as_written(client, migration, &statements, local).await?;
        }
        client.batch_execute(RESET_SESSION).await?;
        ledger::record(client, migration, &statements).await?;
        anyhow::Ok(true)
    }
    .await;

    let ended = client
        .batch_execute(if result.is_ok() { "commit" } else { "rollback" })
        .await;
    let unlocked = lock::release(client, scope).await;
    let applied = result?;
    ended.and(unlocked).map_err(|error| {
        anyhow!(
            "{}: {}",
            migration.path.display(),
            crate::postgres::describe(&error)
        )
    })?;
    Ok(applied)
}

/// Runs a file that cannot be one transaction, with its own BEGIN and COMMIT statements.
async fn execute_as_written(
    client: &Client,
    migration: &Migration,
    statements: &[Statement<'_>],
    local: Option<&Extensions>,
) -> Result<()> {
    let last_control = statements
        .iter()
        .rfind(|statement| statement.controls_transaction());
    ensure!(
        !last_control.is_some_and(Statement::begins),
        "{}: BEGIN has no COMMIT",
        migration.path.display()
    );
    execute(client, &migration.path, &migration.sql, statements, local).await.map_err(|error| {
        anyhow!("{error}\nThis file cannot run as one transaction, so what it committed before that line stays.")
    })
}
