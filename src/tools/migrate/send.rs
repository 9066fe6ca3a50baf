//! Sends one statement of a file to Postgres.

use std::fmt;

use bytes::Bytes;
use futures_util::SinkExt;
use tokio_postgres::Client;
use tokio_postgres::error::{DbError, ErrorPosition};

use super::split::{Statement, tokens};

/// Keeps one file's `SET` and `SET ROLE` from affecting what runs next.
pub const RESET_SESSION: &str = "reset session authorization; reset all";

/// `pg_dump` writes these around a dump. They only guard psql itself.
const HARMLESS_PSQL_COMMANDS: [&str; 2] = ["\\restrict", "\\unrestrict"];

/// Why a statement did not run.
pub enum Refusal {
    ByPostgres(Box<DbError>),
    Unsupported(String),
}

/// The outer error is a lost connection.
pub async fn send(
    client: &Client,
    statement: &Statement<'_>,
) -> Result<Result<(), Refusal>, tokio_postgres::Error> {
    if let Some(command) = statement.psql_command() {
        return Ok(if HARMLESS_PSQL_COMMANDS.contains(&command) {
            Ok(())
        } else {
            Err(Refusal::Unsupported(format!(
                "{command} is a command of psql, not SQL"
            )))
        });
    }
    if statement.starts_with(&["copy"])
        && tokens(statement.text).any(|(_, token)| token.eq_ignore_ascii_case("stdout"))
        && statement.copy_with_rows().is_none()
    {
        return Ok(Err(Refusal::Unsupported(
            "COPY TO STDOUT has nowhere to write".into(),
        )));
    }
    let result = match statement.copy_with_rows() {
        Some((command, rows)) => copy(client, command, rows).await,
        None => client.batch_execute(statement.text).await,
    };
    let Err(error) = result else {
        return Ok(Ok(()));
    };
    match error.as_db_error() {
        Some(refusal) => Ok(Err(Refusal::ByPostgres(Box::new(refusal.clone())))),
        None => Err(error),
    }
}

async fn copy(client: &Client, command: &str, rows: &str) -> Result<(), tokio_postgres::Error> {
    let mut sink = std::pin::pin!(client.copy_in(command).await?);
    sink.send(Bytes::copy_from_slice(rows.as_bytes())).await?;
    sink.finish().await.map(drop)
}

impl Refusal {
    /// Where in the file the fault is: at the position that Postgres gives, or the statement's start.
    pub fn offset(&self, statement: &Statement<'_>) -> usize {
        let Self::ByPostgres(error) = self else {
            return statement.code_offset;
        };
        let Some(ErrorPosition::Original(position)) = error.position() else {
            return statement.code_offset;
        };
        // Postgres counts characters, from 1.
        let characters_before = (*position as usize).saturating_sub(1);
        let within = statement.text.char_indices().nth(characters_before);
        statement.offset + within.map_or(statement.text.len(), |(offset, _)| offset)
    }

    /// Postgres's detail and hint.
    pub fn notes(&self) -> Vec<&str> {
        match self {
            Self::ByPostgres(error) => error.detail().into_iter().chain(error.hint()).collect(),
            Self::Unsupported(_) => Vec::new(),
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ByPostgres(error) => out.write_str(error.message()),
            Self::Unsupported(what) => write!(out, "{what}, and is not supported"),
        }
    }
}
