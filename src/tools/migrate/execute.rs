//! Runs a file's statements, and reports a failure with its file and line.

use std::path::Path;

use anyhow::{Result, anyhow};
use tokio_postgres::Client;
use tokio_postgres::error::{DbError, ErrorPosition};

use super::extensions::Extensions;
use super::split::Statement;
use crate::shared::text_file::line_at;

/// `sql` is the whole file. `local` is given only for the database of `postern dev`.
pub async fn execute(
    client: &Client,
    path: &Path,
    sql: &str,
    statements: &[Statement<'_>],
    local: Option<&Extensions>,
) -> Result<()> {
    for statement in statements {
        let text = match local {
            Some(local) => local.adapt(statement),
            None => Some(statement.text),
        };
        let Some(text) = text else { continue };
        let Err(error) = client.batch_execute(text).await else {
            continue;
        };
        let Some(refusal) = error.as_db_error() else {
            return Err(anyhow!(error).context(path.display().to_string()));
        };
        let offset = error_offset(statement, refusal);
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

/// Where in the file the error is: at the position that Postgres gives, or the statement's start.
fn error_offset(statement: &Statement<'_>, error: &DbError) -> usize {
    let Some(ErrorPosition::Original(position)) = error.position() else {
        return statement.code_offset;
    };
    // Postgres counts characters, from 1.
    let characters_before = (*position as usize).saturating_sub(1);
    let within = statement.text.char_indices().nth(characters_before);
    statement.offset + within.map_or(statement.text.len(), |(offset, _)| offset)
}
