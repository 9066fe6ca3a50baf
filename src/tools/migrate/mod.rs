//! Applies `supabase/migrations`, recording them in the Supabase CLI's own ledger.

mod apply;
mod execute;
mod extensions;
pub mod files;
mod hosted;
mod ledger;
pub mod lenient;
pub mod local;
mod lock;
pub mod names;
pub mod needs;
mod plan;
mod send;
pub mod split;

use std::path::Path;

use anyhow::Result;
use tokio_postgres::Client;

use crate::shared::terminal::{remark, say};
use apply::apply;
use files::Naming;
pub use plan::{OWN_RESET, plan};

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Apply,
    DryRun,
    /// Leaves an empty file pending, since its author has yet to write it.
    ApplyWritten,
}

/// `postern migrate`: applies what is pending, printing a line for each file.
pub async fn run(client: &Client, dir: &Path, mode: Mode) -> Result<()> {
    let mut plan = plan(client, dir, Naming::Strict, OWN_RESET).await?;
    plan.pending
        .retain(|migration| mode != Mode::ApplyWritten || !split::split(&migration.sql).is_empty());
    for warning in &plan.warnings {
        remark!("warning: {warning}");
    }
    let mut count = 0;
    for migration in &plan.pending {
        if mode == Mode::DryRun {
            say!("Would apply {}", migration.file_name());
        } else if apply(client, migration, None).await? {
            say!("Applied {}", migration.file_name());
        } else {
            continue;
        }
        count += 1;
    }
    if count == 0 && plan.edited > 0 {
        say!("No migration is pending, but the database lacks the edits named above.");
    } else if count == 0 && plan.unrecorded > 0 {
        say!("No migration is pending, but the database may lack the changes named above.");
    } else if count == 0 {
        say!("The database is up to date.");
    } else if mode != Mode::DryRun {
        client.batch_execute(local::RELOAD_API).await?;
    }
    Ok(())
}
