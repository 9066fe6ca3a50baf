//! `postern db types`: TypeScript types for the local database, from the Supabase CLI's own generator.

use anyhow::{Context, Result, ensure};
use tokio::process::Command;

use super::status::Status;
use crate::tools::local::install;
use crate::tools::project::Project;

/// With no `schemas`, those that the data API exposes.
pub async fn generate(status: &Status, mut schemas: Vec<String>) -> Result<String> {
    if schemas.is_empty() {
        schemas = Project::open(&status.project)?.checked_schemas()?;
    }
    let script = install::ensure_installed().await?.scripts.join("types.js");
    let mut node = Command::new("node");
    let output = node
        .arg(script)
        .args(schemas)
        .env("DATABASE_URL", &status.database_url)
        .output()
        .await
        .context("cannot start Node.js")?;
    ensure!(
        output.status.success(),
        "cannot make the types: {}",
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(String::from_utf8(output.stdout)?)
}
