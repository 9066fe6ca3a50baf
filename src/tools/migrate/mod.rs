//! Applies `supabase/migrations`, recording them in the Supabase CLI's own ledger.

mod extensions;
pub mod files;
mod plan;
mod split;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use tokio_postgres::error::ErrorPosition;
use tokio_postgres::types::Type;
use tokio_postgres::{Client, SimpleQueryMessage};

use crate::shared::text_file::line_at;
use extensions::Extensions;
use files::Migration;
pub use plan::{Plan, plan};
use split::{Statement, split};

const LOCK_KEY: &str = "hashtextextended('postern.migrate', 0)";

const CREATE_LEDGER: &str = "
    create schema if not exists supabase_migrations;
    create table if not exists supabase_migrations.schema_migrations (version text not null primary key);
    alter table supabase_migrations.schema_migrations
        add column if not exists statements text[], add column if not exists name text";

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
        client
            .batch_execute("reset session authorization; reset all")
            .await?;
    }
    Ok(client.batch_execute("commit").await?)
}

/// Returns false if another run applied the file first.
async fn apply(client: &Client, migration: &Migration, local: Option<&Extensions>) -> Result<bool> {
    let statements = split(&migration.sql);
    let body = match statements.as_slice() {
        [first, body @ .., last] if first.begins() && last.commits() => body,
        all => all,
    };
    // A file that commits midway, or builds an index concurrently, cannot be one transaction.
    let atomic = !body
        .iter()
        .any(|statement| statement.controls_transaction() || statement.needs_autocommit());

    lock(client, atomic).await?;
    let result = async {
        client.batch_execute(CREATE_LEDGER).await?;
        let recorded = "select from supabase_migrations.schema_migrations where version = $1";
        if !client.query_typed(recorded, &[(&migration.version, Type::TEXT)]).await?.is_empty() {
            return Ok(false);
        }
        if atomic {
            execute(client, &migration.path, &migration.sql, body, local).await?;
        } else {
            execute_as_written(client, migration, &statements, local).await?;
        }
        client.batch_execute("reset session authorization; reset all").await?;
        let texts: Vec<&str> = statements.iter().map(|statement| statement.text).collect();
        let record =
            "insert into supabase_migrations.schema_migrations (version, name, statements) values ($1, $2, $3)";
        client
            .query_typed(
                record,
                &[(&migration.version, Type::TEXT), (&migration.name, Type::TEXT), (&texts, Type::TEXT_ARRAY)],
            )
            .await?;
        anyhow::Ok(true)
    }
    .await;

    let ended = client
        .batch_execute(if result.is_ok() { "commit" } else { "rollback" })
        .await;
    let unlocked = if atomic {
        Ok(())
    } else {
        client
            .batch_execute(&format!("select pg_advisory_unlock({LOCK_KEY})"))
            .await
    };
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

/// Takes the lock for a transaction (which it begins) or for the connection. It polls, because a
/// waiter would hold a snapshot, and CREATE INDEX CONCURRENTLY waits for those.
async fn lock(client: &Client, in_transaction: bool) -> Result<()> {
    let (attempt, retreat) = match in_transaction {
        true => (
            format!("begin; select pg_try_advisory_xact_lock({LOCK_KEY})"),
            "rollback",
        ),
        false => (format!("select pg_try_advisory_lock({LOCK_KEY})"), ""),
    };
    for tries in 0.. {
        if is_true(client, &attempt).await? {
            break;
        }
        client.batch_execute(retreat).await?;
        if tries == 20 {
            eprintln!("Waiting for another `postern migrate` to finish...");
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    Ok(())
}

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

async fn execute(
    client: &Client,
    path: &Path,
    sql: &str,
    statements: &[Statement<'_>],
    local: Option<&Extensions>,
) -> Result<()> {
    for statement in statements {
        let text = local.map_or(statement.text, |local| local.adapt(statement));
        let Err(error) = client.batch_execute(text).await else {
            continue;
        };
        let Some(refusal) = error.as_db_error() else {
            return Err(anyhow!(error).context(path.display().to_string()));
        };
        let offset = match refusal.position() {
            Some(ErrorPosition::Original(position)) => {
                let within = statement
                    .text
                    .char_indices()
                    .nth((*position as usize).saturating_sub(1));
                statement.offset + within.map_or(statement.text.len(), |(at, _)| at)
            }
            _ => statement.code_offset,
        };
        let notes = match local.and_then(|local| local.explain(statement, refusal.message())) {
            Some(explanation) => format!("\n  {explanation}"),
            None => [refusal.detail(), refusal.hint()]
                .into_iter()
                .flatten()
                .map(|note| format!("\n  {note}"))
                .collect(),
        };
        return Err(anyhow!(
            "{}:{}: {}{notes}",
            path.display(),
            line_at(sql, offset),
            refusal.message()
        ));
    }
    Ok(())
}

async fn is_true(client: &Client, sql: &str) -> Result<bool> {
    let messages = client.simple_query(sql).await?;
    Ok(messages
        .iter()
        .any(|message| matches!(message, SimpleQueryMessage::Row(row) if row.get(0) == Some("t"))))
}
