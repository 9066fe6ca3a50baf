//! Compares a folder of migrations with the ledger.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, bail};
use tokio_postgres::Client;

use super::files::{self, Folder, Migration, Naming};
use super::ledger::{self, Applied};
use super::split::split;

const EDITED: &str = "was edited after it was applied; put the change in a new migration, or \
    rebuild the local database with";

/// The command that rebuilds a local database of Postern's own.
pub const OWN_RESET: &str = "postern db reset";

const UNRECORDED: &str = "is recorded with no statements, so it may have been applied while it \
    was empty; if its changes are missing, put them in a new migration";

/// The migrations still to apply, and anything odd about the folder or the ledger.
pub struct Plan {
    pub pending: Vec<Migration>,
    pub warnings: Vec<String>,
    /// How many applied files have been edited since.
    pub edited: usize,
    /// How many files are recorded with no statements, and so may lack their changes.
    pub unrecorded: usize,
    /// The latest version in the ledger.
    pub newest: String,
}

/// Compares without writing anything. `reset` is the command that warnings name to start afresh.
pub async fn plan(client: &Client, dir: &Path, naming: Naming, reset: &str) -> Result<Plan> {
    let Folder {
        migrations,
        misnamed,
    } = files::read(dir, naming)?;
    let mut applied = ledger::read(client).await?;
    let newest = applied.keys().next_back().cloned().unwrap_or_default();
    let mut plan = Plan {
        pending: Vec::new(),
        warnings: Vec::new(),
        edited: 0,
        unrecorded: 0,
        newest: newest.clone(),
    };
    for file in &misnamed {
        let stem = files::generated_stem(file);
        // `postern dev` may have applied it, and then it is not missing.
        applied.retain(|version, row| {
            Some(version.as_str()) != stem || row.name.as_ref().is_some_and(|name| !name.is_empty())
        });
        let why = if stem.is_some() {
            ". A hosted database may have this one under another version, so only `postern dev` applies it"
        } else {
            ""
        };
        plan.warnings.push(format!(
            "skipped {file}; a migration is named <timestamp>_name.sql{why}"
        ));
    }
    let stems: Vec<_> = migrations.iter().map(Migration::stem).collect();
    for migration in migrations {
        let file = migration.file_name();
        // A file that shares its version is recorded under its whole name, unless it was alone then.
        let was_alone = applied
            .get(migration.time())
            .is_some_and(|row| row.name.as_ref() == Some(&migration.name));
        let version = if was_alone {
            migration.time()
        } else {
            &migration.version
        };
        let row = applied
            .remove(&migration.stem())
            .or_else(|| applied.remove(version));
        let is_anothers = |row: &Applied| {
            migration.stem() == migration.time()
                && row.name.as_ref().is_some_and(|name| !name.is_empty())
        };
        if let Some(other) = row.as_ref().filter(|row| is_anothers(row)) {
            let name = other.name.as_deref().unwrap_or_default();
            bail!(
                "{file} and {}_{name}.sql have the same version; give {file} a new timestamp",
                migration.time()
            );
        }
        match row.or_else(|| take_before_renaming(&mut applied, &migration, &stems)) {
            Some(Applied {
                statements: Some(recorded),
                ..
            }) => {
                if normalise(&recorded.join("\n;")) != normalise(&migration.sql) {
                    plan.edited += 1;
                    plan.warnings.push(format!("{file} {EDITED} `{reset}`"));
                }
            }
            // The Supabase CLI records an empty file so. Its older versions recorded no name either.
            Some(Applied {
                name: Some(name), ..
            }) if !name.is_empty() && !normalise(&migration.sql).is_empty() => {
                plan.unrecorded += 1;
                plan.warnings.push(format!("{file} {UNRECORDED}"));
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

/// The row of `<time>-<name>.sql`, if that file is gone, and so this one is it under a proper name.
fn take_before_renaming(
    applied: &mut BTreeMap<String, Applied>,
    migration: &Migration,
    present: &[String],
) -> Option<Applied> {
    let generated = format!("{}-", migration.time());
    let version = applied
        .keys()
        .find(|version| version.starts_with(&generated) && !present.contains(*version))?;
    applied.remove(&version.clone())
}

/// Drops spaces, semicolons and comments between statements, so that a file equals its record in
/// the ledger whichever tool split it.
fn normalise(sql: &str) -> String {
    let sql = sql.trim_start_matches('\u{feff}');
    let code = split(sql).into_iter().map(|statement| statement.code());
    code.flat_map(str::chars)
        .filter(|c| !c.is_whitespace() && *c != ';')
        .collect()
}
