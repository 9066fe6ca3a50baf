//! Applies a project's SQL to a local database, for `postern dev`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use tokio_postgres::Client;

use super::apply::{apply, is_atomic};
use super::execute::execute;
use super::extensions::Extensions;
use super::files::{Migration, Naming};
use super::plan::{OWN_RESET, plan};
use super::send::RESET_SESSION;
use super::split::{Statement, split};
use super::{hosted, ledger, lenient};
use crate::shared::terminal::{inert_line, remark, say};
use crate::shared::text_file::{self, line_at};

pub(super) const RELOAD_API: &str = "notify pgrst, 'reload schema'";

const TOO_OLD: &str =
    "as it or an earlier one is older than what is applied; run `postern db reset`";

pub struct Migrator {
    /// Whether the database is the Supabase CLI's, which has every extension and takes only its names.
    is_attached: bool,
    keeps_going: bool,
    /// Whether files are being applied as they are saved, to a database that is in use.
    is_watching: bool,
    /// Each is printed once, however often the folder is looked at.
    warnings: HashSet<String>,
}

impl Migrator {
    pub fn new(is_attached: bool, keeps_going: bool) -> Self {
        Self {
            is_attached,
            keeps_going,
            is_watching: false,
            warnings: HashSet::new(),
        }
    }

    /// From now on a file is applied only when it looks finished, and only as a whole: after a failed
    /// copy, the next statement may drop the original.
    pub fn begin_watching(&mut self) {
        self.is_watching = true;
    }

    /// Applies what is pending, printing a line for each file. An empty one has yet to be written,
    /// and stays pending.
    pub async fn migrate(&mut self, client: &Client, dir: &Path) -> Result<()> {
        let naming = match (self.is_attached, self.keeps_going) {
            (true, _) => Naming::Strict,
            (false, false) => Naming::Generated,
            (false, true) => Naming::Any,
        };
        let reset = if self.is_attached {
            "supabase db reset"
        } else {
            OWN_RESET
        };
        let plan = plan(client, dir, naming, reset).await?;
        for warning in plan.warnings {
            self.warn(warning);
        }
        let extensions = if self.is_attached {
            None
        } else {
            Some(Extensions::of(client).await?)
        };
        let (mut passed_over, mut applied, mut lacks_generated) = (0, 0, false);
        for migration in &plan.pending {
            let statements = split(&migration.sql);
            let Some(last) = statements.last() else {
                continue;
            };
            let name = migration.file_name();
            // Older data folders were built without such files. Run late, one could undo later ones.
            // Newer ones would then lack what it makes.
            if migration.name.is_empty() && (lacks_generated || migration.version < plan.newest) {
                lacks_generated = true;
                self.warn(format!("skipped {name}, {TOO_OLD}"));
                continue;
            }
            if self.is_watching && !looks_finished(&migration.sql, last) {
                self.warn(format!(
                    "{name} waits until its last statement ends with a semicolon"
                ));
                break;
            }
            // Each save would run again what a failed attempt has committed.
            if self.is_watching && !is_atomic(&statements) {
                self.warn(format!(
                    "{name} cannot be one transaction, so it waits for a restart"
                ));
                break;
            }
            for (line, why) in hosted::refusals(&migration.sql) {
                self.warn(format!(
                    "{name}:{line}: hosted Supabase would refuse this: {why}"
                ));
            }
            let result = self.apply(client, migration, extensions.as_ref()).await;
            passed_over += result.map_err(|error| self.with_remedy(error))?;
            applied += 1;
        }
        if passed_over > 0 {
            remark!(
                "warning: statements passed over: {passed_over}. The local database may differ from the real one."
            );
        }
        if applied > 0 {
            client.batch_execute(RELOAD_API).await?;
        }
        Ok(())
    }

    fn with_remedy(&self, error: anyhow::Error) -> anyhow::Error {
        if self.keeps_going || self.is_watching || self.is_attached {
            return error;
        }
        anyhow!("{error}\n  `postern dev --keep-going` passes over statements that fail.")
    }

    /// Returns how many statements it passed over.
    async fn apply(
        &self,
        client: &Client,
        migration: &Migration,
        extensions: Option<&Extensions>,
    ) -> Result<usize> {
        if !self.keeps_going || self.is_watching {
            if apply(client, migration, extensions).await? {
                say!("Applied {}", migration.file_name());
            }
            return Ok(0);
        }
        let passed_over =
            run_leniently(client, &migration.path, &migration.sql, extensions).await?;
        ledger::create(client).await?;
        ledger::record(client, migration, &split(&migration.sql)).await?;
        say!(
            "Applied {}{}",
            migration.file_name(),
            if passed_over > 0 { " in part" } else { "" }
        );
        Ok(passed_over)
    }

    /// Runs the seed files. Unless it keeps going they are one transaction.
    pub async fn seed(&self, client: &Client, paths: &[PathBuf]) -> Result<()> {
        if self.keeps_going {
            for path in paths {
                run_file_leniently(client, path).await?;
            }
            return Ok(());
        }
        let extensions = Extensions::of(client).await?;
        client.batch_execute("begin").await?;
        let result = seed_in_transaction(client, paths, &extensions).await;
        let ended = client
            .batch_execute(if result.is_ok() { "commit" } else { "rollback" })
            .await;
        result.and(ended.map_err(|error| anyhow!(crate::postgres::describe(&error))))
    }

    fn warn(&mut self, warning: String) {
        if self.warnings.insert(warning.clone()) {
            remark!("warning: {warning}");
        }
    }
}

/// An editor may save `delete from notes` before its author has typed the `where`.
fn looks_finished(sql: &str, last: &Statement<'_>) -> bool {
    let after = &sql[last.offset + last.text.len()..];
    after.contains(';') || last.psql_command().is_some() || last.text.ends_with("\n\\.")
}

/// Runs what it can of a file, and lists the rest.
pub async fn run_file_leniently(client: &Client, path: &Path) -> Result<()> {
    let extensions = Extensions::of(client).await?;
    run_leniently(client, path, &text_file::read(path)?, Some(&extensions))
        .await
        .map(drop)
}

async fn run_leniently(
    client: &Client,
    path: &Path,
    sql: &str,
    extensions: Option<&Extensions>,
) -> Result<usize> {
    let failures = lenient::run(client, sql, extensions).await?;
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    for lenient::Failure {
        line,
        statement,
        cause,
    } in &failures
    {
        remark!(
            "warning: passed over {name}:{line}: {}\n  {}",
            inert_line(statement),
            inert_line(cause)
        );
    }
    Ok(failures.len())
}

async fn seed_in_transaction(
    client: &Client,
    paths: &[PathBuf],
    extensions: &Extensions,
) -> Result<()> {
    for path in paths {
        let sql = text_file::read(path)?;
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
        execute(client, path, &sql, &statements, Some(extensions)).await?;
        client.batch_execute(RESET_SESSION).await?;
    }
    Ok(())
}
