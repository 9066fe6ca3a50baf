//! Runs the queries in `sql/checks`, in a read-only transaction.

use anyhow::{Result, anyhow};
use include_dir::{Dir, File, include_dir};
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use super::finding::{Finding, Severity};
use super::schemas::MANAGED_SCHEMAS;
use crate::postgres::describe;

static CHECKS: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/sql/checks");
const SCOPE: &str = include_str!("../../../sql/check_scope.sql");

/// With no search path, Postgres prints every name with its schema, which the checks count on.
const BEGIN: &str = "begin isolation level repeatable read read only;
    set local search_path = ''; set local standard_conforming_strings = on; set local jit = off;
    set local lock_timeout = '5s'; set local statement_timeout = '60s'";

pub fn names() -> Vec<&'static str> {
    CHECKS.files().map(name).collect()
}

fn name(file: &'static File<'_>) -> &'static str {
    file.path()
        .file_stem()
        .and_then(|stem| stem.to_str())
        .unwrap_or_default()
}

pub async fn run(client: &Client, schemas: &[String]) -> Result<Vec<Finding>> {
    client.batch_execute(BEGIN).await?;
    let mut findings = Vec::new();
    for file in CHECKS.files() {
        let (check, query) = (name(file), file.contents_utf8().unwrap_or_default());
        let sql = format!(
            "{SCOPE} select * from ({query}) finding (severity, object, reason, fix) order by 2, 3"
        );
        let rows = client
            .query_typed(
                &sql,
                &[(&schemas, Type::TEXT_ARRAY), (&MANAGED_SCHEMAS, Type::TEXT)],
            )
            .await
            .map_err(|error| anyhow!("the check {check} could not run: {}", describe(&error)))?;
        for row in rows {
            let severity = if row.try_get::<_, &str>(0)? == "error" {
                Severity::Error
            } else {
                Severity::Warning
            };
            findings.push(Finding::new(
                severity,
                check,
                row.try_get(1)?,
                row.try_get(2)?,
                row.try_get(3)?,
            ));
        }
    }
    client.batch_execute("rollback").await?;
    Ok(findings)
}
