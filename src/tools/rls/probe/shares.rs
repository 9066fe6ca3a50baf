//! Which of the shares in `rls.toml` apply to a row.

use anyhow::{Result, anyhow};

use super::scene::Scene;
use crate::postgres::describe;
use crate::tools::rls::rules::Share;

pub fn conditions(shares: &[&Share]) -> Vec<String> {
    shares
        .iter()
        .filter_map(|share| share.condition.clone())
        .collect()
}

/// A condition that asks who the caller is gets the stranger as its answer.
pub async fn in_force<'s>(scene: Scene<'_>, shares: &[&'s Share]) -> Result<Vec<&'s Share>> {
    let Scene {
        stage, table, row, ..
    } = scene;
    let mut in_force = Vec::new();
    for share in shares {
        if let Some(condition) = &share.condition {
            stage.session.run(&stage.stranger.claims_sql).await?;
            // As a prepared statement it can hold only one command, so it cannot commit.
            let sql = format!(
                "select from {} where {} and ({condition}\n)",
                table.name, row.filter
            );
            let rows = stage.session.client.query_typed(&sql, &[]).await;
            let rows = rows.map_err(|error| {
                anyhow!(
                    "rls.toml: the `where` for {}: {}",
                    table.name,
                    describe(&error)
                )
            })?;
            if rows.is_empty() {
                continue;
            }
        }
        in_force.push(*share);
    }
    Ok(in_force)
}
