//! Compares a folder of migrations with the ledger.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use tokio_postgres::Client;

use super::files::{self, Folder, Migration};
use super::is_true;
use super::split::split;

/// How a folder of migrations stands against the ledger.
pub struct Plan {
    pub pending: Vec<Migration>,
    pub warnings: Vec<String>,
}

/// Compares without writing anything.
pub async fn plan(client: &Client, dir: &Path) -> Result<Plan> {
    let Folder {
        migrations,
        misnamed,
    } = files::read(dir)?;
    let mut applied = ledger(client).await?;
    let newest = applied.keys().next_back().cloned().unwrap_or_default();
    let skipped = misnamed
        .iter()
        .map(|file| format!("skipped {file}; a migration is named <timestamp>_name.sql"));
    let mut plan = Plan {
        pending: Vec::new(),
        warnings: skipped.collect(),
    };
    for migration in migrations {
        let file = migration.file_name();
        match applied.remove(&migration.version) {
            Some(Applied {
                statements: Some(recorded),
                ..
            }) if !recorded.is_empty() => {
                if essence(&recorded.join("\n;")) != essence(&migration.sql) {
                    plan.warnings.push(format!(
                        "{file} was edited after it was applied; put the change in a new migration"
                    ));
                }
            }
            Some(_) => {}
            None => {
                if migration.version < newest {
                    plan.warnings.push(format!(
                        "{file} is out of order: the later {newest} is applied already"
                    ));
                }
                plan.pending.push(migration);
            }
        }
    }
    for (version, Applied { name, .. }) in applied {
        let name = name.unwrap_or_default();
        plan.warnings.push(format!(
            "{version}_{name}.sql is applied, but missing from {}",
            dir.display()
        ));
    }
    Ok(plan)
}

struct Applied {
    name: Option<String>,
    statements: Option<Vec<String>>,
}

async fn ledger(client: &Client) -> Result<BTreeMap<String, Applied>> {
    if !is_true(
        client,
        "select to_regclass('supabase_migrations.schema_migrations') is not null",
    )
    .await?
    {
        return Ok(BTreeMap::new());
    }
    // Through JSON, because ledgers made by old CLIs have only the version column.
    let rows = client
        .query_typed(
            "select version, to_jsonb(m) from supabase_migrations.schema_migrations m",
            &[],
        )
        .await?;
    rows.iter()
        .map(|row| {
            let json: serde_json::Value = row.try_get(1)?;
            let name = json["name"].as_str().map(str::to_owned);
            Ok((
                row.try_get(0)?,
                Applied {
                    name,
                    statements: serde_json::from_value(json["statements"].clone()).ok(),
                },
            ))
        })
        .collect()
}

/// What must match between a file and its record, however each tool split and spaced it.
fn essence(sql: &str) -> String {
    let sql = sql.trim_start_matches('\u{feff}');
    let code = split(sql).into_iter().map(|statement| statement.code());
    code.flat_map(str::chars)
        .filter(|c| !c.is_whitespace() && *c != ';')
        .collect()
}
