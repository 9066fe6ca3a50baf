//! Runs a file's statements, and reports a failure with its file and line.

use std::path::Path;

use anyhow::{Context, Result, bail};
use tokio_postgres::Client;

use super::extensions::Extensions;
use super::send::send;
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
        let in_its_place = match local {
            Some(local) => local.replacement(statement),
            None => None,
        };
        if let Some(replacement) = in_its_place {
            client.batch_execute(replacement).await?;
            continue;
        }
        let sent = send(client, statement).await;
        let Err(refusal) = sent.with_context(|| path.display().to_string())? else {
            continue;
        };
        let explanation = local.and_then(|local| local.explain(statement, &refusal.to_string()));
        let notes = explanation
            .as_deref()
            .map_or_else(|| refusal.notes(), |note| vec![note]);
        bail!(
            "{}:{}: {refusal}{}",
            path.display(),
            line_at(sql, refusal.offset(statement)),
            notes
                .iter()
                .map(|note| format!("\n  {note}"))
                .collect::<String>()
        );
    }
    Ok(())
}
