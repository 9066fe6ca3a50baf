//! `postern rls`: an audit of the catalogue, and a trial of what each caller can really do.

mod access;
mod check;
mod finding;
mod options;
mod probe;
mod report;
mod rules;
mod schemas;

use anyhow::Result;
use tokio_postgres::Client;

pub use options::Options;
pub use report::Report;
use rules::{EXCUSABLE_PROBE_CHECKS, Rules};
use schemas::exposed_schemas;

pub async fn check(client: &Client, options: &Options) -> Result<Report> {
    let rules = Rules::read(options.rules.as_deref())?;
    let schemas = exposed_schemas(client, &options.schemas).await?;
    let findings = rules.excuse(check::run(client, &schemas).await?, &check::names());
    Ok(Report::new(options, schemas, findings, None))
}

pub async fn probe(client: &Client, options: &Options) -> Result<Report> {
    let rules = Rules::read(options.rules.as_deref())?;
    let schemas = exposed_schemas(client, &options.schemas).await?;
    let (tables, findings) = probe::run(client, &schemas, &rules.shares).await?;
    Ok(Report::new(
        options,
        schemas,
        rules.excuse(findings, &EXCUSABLE_PROBE_CHECKS),
        Some(tables),
    ))
}
