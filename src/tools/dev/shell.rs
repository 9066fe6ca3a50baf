//! `postern db shell`: psql on the local database, or a plain prompt where there is no psql.

use std::io::{ErrorKind, IsTerminal};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use tokio_postgres::{Client, SimpleQueryMessage};
use url::Url;

use super::status::Status;
use crate::postgres::{Connector, describe};
use crate::shared::terminal::{self, remark, say};
use crate::tools::migrate::split::{split, tokens};

pub async fn run(status: &Status) -> Result<ExitCode> {
    let database = Connector::new(&status.settings()?.database)?;
    remark!("Database: {}", database.address());
    match psql(&status.database_url)? {
        Some(code) => Ok(code),
        None => prompt(&database.connect_showing_warnings().await?).await,
    }
}

/// None if there is no psql.
fn psql(database_url: &str) -> Result<Option<ExitCode>> {
    // Other users of the machine can read a program's arguments.
    let mut url = Url::parse(database_url)?;
    let password = percent_encoding::percent_decode_str(url.password().unwrap_or_default())
        .decode_utf8_lossy()
        .into_owned();
    let _ = url.set_password(None);
    let mut command = Command::new("psql");
    // This variable would win over the URL's host.
    command
        .arg(url.as_str())
        .env("PGPASSWORD", password)
        .env_remove("PGHOSTADDR");
    #[cfg(unix)]
    let error = std::os::unix::process::CommandExt::exec(&mut command);
    #[cfg(not(unix))]
    let error = std::io::Error::from(ErrorKind::NotFound);
    if error.kind() == ErrorKind::NotFound {
        Ok(None)
    } else {
        Err(error).context("cannot run psql")
    }
}

/// Runs each statement as its semicolon is typed. Fails if any did.
async fn prompt(client: &Client) -> Result<ExitCode> {
    let is_interactive = std::io::stdin().is_terminal();
    if is_interactive {
        remark!(
            "There is no psql on PATH, so this takes plain SQL only. End each statement with ; and leave with \\q."
        );
    }
    let (mut typed, mut all_ran) = (String::new(), true);
    loop {
        if is_interactive {
            terminal::write(
                std::io::stderr(),
                if typed.is_empty() { "sql> " } else { "...> " },
            );
        }
        // The connection is served by another task, which must go on meanwhile.
        let line = tokio::task::spawn_blocking(|| std::io::stdin().lines().next())
            .await?
            .transpose()?;
        let is_last = line.as_deref().is_none_or(|line| line.trim() == "\\q");
        typed.extend(line.filter(|_| !is_last).map(|line| line + "\n"));
        if is_last || is_complete(&typed) {
            for statement in split(&std::mem::take(&mut typed)) {
                all_ran &= run_statement(client, statement.text).await;
            }
        }
        if is_last {
            return Ok(if all_ran {
                ExitCode::SUCCESS
            } else {
                ExitCode::FAILURE
            });
        }
    }
}

fn is_complete(sql: &str) -> bool {
    // Inside brackets or a function's body, the last semicolon is part of the statement.
    let ends_statement = || {
        split(sql)
            .last()
            .is_none_or(|last| !last.text.ends_with(';'))
    };
    tokens(sql)
        .last()
        .is_none_or(|(_, token)| token == ";" && ends_statement())
}

async fn run_statement(client: &Client, sql: &str) -> bool {
    let messages = match client.simple_query(sql).await {
        Ok(messages) => messages,
        Err(error) => {
            remark!("error: {}", describe(&error));
            return false;
        }
    };
    let mut rows: Vec<Vec<String>> = Vec::new();
    for message in messages {
        match message {
            SimpleQueryMessage::RowDescription(columns) => rows.push(
                columns
                    .iter()
                    .map(|column| column.name().to_owned())
                    .collect(),
            ),
            SimpleQueryMessage::Row(row) => rows.push(
                (0..row.len())
                    .map(|index| terminal::inert_line(row.get(index).unwrap_or_default()))
                    .collect(),
            ),
            SimpleQueryMessage::CommandComplete(count) => say!(
                "{}({count} row{})",
                table(&rows),
                if count == 1 { "" } else { "s" }
            ),
            _ => {}
        }
    }
    true
}

fn table(rows: &[Vec<String>]) -> String {
    const WIDEST_PADDING: usize = 80;
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| Some(row.get(column)?.chars().count()))
            .max()
            .unwrap_or(0)
            .min(WIDEST_PADDING)
    };
    let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let lines = rows.iter().map(|row| {
        let cells: Vec<_> = row
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{cell:<width$}"))
            .collect();
        format!("{}\n", cells.join(" | ").trim_end())
    });
    lines.collect()
}
