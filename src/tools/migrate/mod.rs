//! Applies `supabase/migrations`, recording them in the Supabase CLI's own ledger.

mod execute;
mod extensions;
pub mod files;
mod ledger;
mod lock;
pub mod needs;
mod plan;
pub mod send;
pub mod split;

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use tokio_postgres::Client;

use crate::shared::text_file::line_at;
use execute::execute;
use extensions::Extensions;
use files::Migration;
use lock::Scope;
pub use plan::{Plan, plan};
use split::{Statement, split};

/// Keeps one file's `SET` and `SET ROLE` from affecting what runs next.
pub const RESET_SESSION: &str = "reset session authorization; reset all";

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Apply,
    DryRun,
    /// Applies to the database of `postern dev`, which lacks some of Supabase's extensions.
    Local,
}

/// Applies what is pending, printing a line for each file, and returns how many it applied.
pub async fn run(client: &Client, dir: &Path, mode: Mode) -> Result<usize> {
    let dry_run = mode == Mode::DryRun;
    let local = if mode == Mode::Local {
        Some(Extensions::of(client).await?)
    } else {
        None
    };
    let Plan { pending, warnings } = plan(client, dir).await?;
    for warning in warnings {
        eprintln!("warning: {warning}");
    }
    let mut count = 0;
    for migration in &pending {
        if dry_run {
            println!("Would apply {}", migration.file_name());
        } else if apply(client, migration, local.as_ref()).await? {
            println!("Applied {}", migration.file_name());
        } else {
            continue;
        }
        count += 1;
    }
    if count > 0 && !dry_run {
        client
            .batch_execute("notify pgrst, 'reload schema'")
            .await?;
    }
    Ok(count)
}

/// Runs the local stack's seed files, all in one transaction, so that a failure can be retried.
pub async fn seed(client: &Client, paths: &[PathBuf]) -> Result<()> {
    let local = Extensions::of(client).await?;
    client.batch_execute("begin").await?;
    for path in paths {
        let sql = crate::shared::text_file::read(path)?;
        let mut statements = split(&sql);
        statements.retain(|statement| !(statement.begins() || statement.commits()));
        if let Some(rollback) = statements
            .iter()
            .find(|statement| statement.controls_transaction())
        {
            let line = line_at(&sql, rollback.code_offset);
            bail!(
                "{}:{line}: seeds run as one transaction, so they cannot roll back; use a savepoint",
                path.display()
            );
        }
        execute(client, path, &sql, &statements, Some(&local)).await?;
        client.batch_execute(RESET_SESSION).await?;
    }
    Ok(client.batch_execute("commit").await?)
}

/// Returns false if another run applied the file first.
async fn apply(client: &Client, migration: &Migration, local: Option<&Extensions>) -> Result<bool> {
    let statements = split(&migration.sql);
    // Drop a BEGIN and COMMIT around the whole file, since it gets a transaction anyway.
    let body = match statements.as_slice() {
        [first, body @ .., last] if first.begins() && last.commits() => body,
        all => all,
    };
    // A file that commits midway, or builds an index concurrently, cannot be one transaction.
    let atomic = !body
        .iter()
        .any(|statement| statement.controls_transaction() || statement.needs_autocommit());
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
