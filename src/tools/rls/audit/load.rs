//! Runs a project's SQL files, passing over the statements that fail.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio_postgres::Client;

use crate::shared::text_file::line_at;
use crate::tools::migrate::RESET_SESSION;
use crate::tools::migrate::send::{Refusal, send};
use crate::tools::migrate::split::{Statement, split};
use crate::tools::rls::finding::Location;
use crate::tools::rls::progress;
use crate::tools::rls::report::Skipped;
use crate::tools::rls::sources::Source;

/// A file may turn Postgres's own limit off.
const LONGEST_STATEMENT: Duration = Duration::from_secs(120);

/// Returns what did not run.
pub async fn load(client: &Client, sources: &[Source]) -> Result<Vec<Skipped>> {
    let mut skipped = Vec::new();
    for (nth, source) in sources.iter().enumerate() {
        progress::step("Loading file", nth, sources.len(), &source.name);
        match &source.sql {
            Ok(sql) => skipped.extend(
                load_file(client, &source.name, sql)
                    .await
                    .context(source.name.clone())?,
            ),
            Err(cause) => skipped.push(Skipped {
                location: Location {
                    file: source.name.clone(),
                    line: 1,
                },
                statement: "The whole file".into(),
                cause: cause.clone(),
            }),
        }
    }
    Ok(skipped)
}

/// Runs the file in one transaction, as the Supabase CLI does. If that fails, runs each statement by itself.
async fn load_file(client: &Client, name: &str, sql: &str) -> Result<Vec<Skipped>> {
    let statements = split(sql);
    let mut skipped = Vec::new();
    if !runs_whole(client, &statements).await? {
        for statement in without_transactions(&statements) {
            if let Err(refusal) = send_in_time(client, statement).await? {
                let location = Location {
                    file: name.to_owned(),
                    line: line_at(sql, statement.code_offset),
                };
                skipped.push(Skipped {
                    location,
                    statement: statement.summary(),
                    cause: refusal.to_string(),
                });
            }
        }
    }
    client.batch_execute(RESET_SESSION).await?;
    Ok(skipped)
}

async fn runs_whole(client: &Client, statements: &[Statement<'_>]) -> Result<bool> {
    client.batch_execute("begin").await?;
    for statement in without_transactions(statements) {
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
