//! Runs a file of SQL, passing over the statements that fail.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio_postgres::Client;

use super::extensions::Extensions;
use super::send::{RESET_SESSION, Refusal, send};
use super::split::{Statement, split};
use crate::shared::text_file::line_at;

/// A file may turn Postgres's own limit off.
const LONGEST_STATEMENT: Duration = Duration::from_secs(120);

pub struct Failure {
    pub line: usize,
    /// Its first words.
    pub statement: String,
    pub cause: String,
}

/// Runs the file in one transaction, as the Supabase CLI does. If that fails, runs each statement by
/// itself. `local` is given only for the database of `postern dev`.
pub async fn run(client: &Client, sql: &str, local: Option<&Extensions>) -> Result<Vec<Failure>> {
    let all = split(sql);
    let mut statements = Vec::new();
    for statement in without_transactions(&all) {
        match local.and_then(|local| local.replacement(statement)) {
            Some(replacement) => client.batch_execute(replacement).await?,
            None => statements.push(statement),
        }
    }
    let mut failures = Vec::new();
    if !runs_whole(client, &statements).await? {
        for statement in statements {
            if let Err(refusal) = send_in_time(client, statement).await? {
                failures.push(Failure {
                    line: line_at(sql, statement.code_offset),
                    statement: statement.summary(),
                    cause: refusal.to_string(),
                });
            }
        }
    }
    client.batch_execute(RESET_SESSION).await?;
    Ok(failures)
}

async fn runs_whole(client: &Client, statements: &[&Statement<'_>]) -> Result<bool> {
    client.batch_execute("begin").await?;
    for statement in statements {
        if send_in_time(client, statement).await?.is_err() {
            client
                .batch_execute(&format!("rollback; {RESET_SESSION}"))
                .await?;
            return Ok(false);
        }
    }
    // A deferred constraint may refuse the commit.
    Ok(client.batch_execute("commit").await.is_ok())
}

/// The statements without BEGIN and COMMIT, and without those that the file itself rolls back.
fn without_transactions<'a>(statements: &'a [Statement<'a>]) -> Vec<&'a Statement<'a>> {
    let (mut kept, mut begun_at) = (Vec::new(), None);
    for statement in statements {
        if statement.begins() {
            begun_at = Some(kept.len());
        } else if !statement.controls_transaction() {
            kept.push(statement);
        } else if let Some(start) = begun_at.take().filter(|_| !statement.commits()) {
            kept.truncate(start);
        }
    }
    kept
}

async fn send_in_time(client: &Client, statement: &Statement<'_>) -> Result<Result<(), Refusal>> {
    let sent = tokio::time::timeout(LONGEST_STATEMENT, send(client, statement)).await;
    Ok(sent
        .ok()
        .with_context(|| format!("`{}` ran for over two minutes", statement.summary()))??)
}
