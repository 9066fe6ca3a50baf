//! Checks the database: connection, rights, migrations, clock and pooler.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::timeout;
use tokio_postgres::Client;

use super::report::Report;
use crate::config;
use crate::postgres::{Db, describe};
use crate::shared::clock;
use crate::tools::migrate;

const MISSING_RIGHTS: &str = include_str!("../../../sql/doctor/missing_rights.sql");
const GUARD_IS_SET: &str = include_str!("../../../sql/doctor/guard_is_set.sql");
const UNGUARDED_TABLES: &str = include_str!("../../../sql/doctor/unguarded_tables.sql");

pub async fn examine(
    report: &mut Report,
    settings: &config::Database,
    migrations: &Path,
    audience: &str,
) {
    let limit = clock::duration(settings.timeout_seconds) * 6;
    let examined = timeout(
        limit,
        examine_connected(report, settings, migrations, audience),
    )
    .await;
    if let Err(error) = examined.context("Postgres stopped answering").flatten() {
        let found = error
            .downcast_ref()
            .map_or_else(|| format!("{error:#}"), describe);
        report.fail(
            "database",
            found,
            "Use the connection string of the postgres role, from Connect in the dashboard.",
        );
    }
}

async fn examine_connected(
    report: &mut Report,
    settings: &config::Database,
    migrations: &Path,
    audience: &str,
) -> Result<()> {
    let db = Db::new(settings)?;
    let client = db.connector.connect().await?;
    check_server(report, &client).await?;
    check_pooler(report, &db, &client, settings).await?;

    let lacking = check_rights(report, &client).await?;
    if lacking
        .iter()
        .any(|name| name.starts_with("SELECT on postern."))
    {
        return Ok(());
    }
    if let Err(error) = db.require_schema().await {
        report.fail(
            "migrations",
            format!("{error:#}"),
            "`postern serve` will not start until then.",
        );
        return Ok(());
    }
    compare_migrations(report, &client, migrations).await;
    if lacking.is_empty() {
        super::users::examine(report, &client, audience).await?;
    }
    check_guard(report, &client).await
}

async fn check_server(report: &mut Report, client: &Client) -> Result<()> {
    let asked_at = clock::now();
    let sql =
        "select current_setting('server_version'), floor(extract(epoch from clock_timestamp()))::int8,
                      current_setting('transaction_read_only')::boolean";
    let row = client.query_typed_one(sql, &[]).await?;
    if row.try_get(2)? {
        report.fail(
            "database",
            "it is read-only",
            "Point database.url at the primary, and check that its disk is not full.",
        );
    } else {
        report.ok(
            "database",
            format!("Postgres {} answers", row.try_get::<_, &str>(0)?),
        );
    }
    report.compare_clock("the database's", row.try_get(1)?, asked_at);
    Ok(())
}

/// Returns the rights that the role lacks.
async fn check_rights(report: &mut Report, client: &Client) -> Result<Vec<String>> {
    let row = client.query_typed_one(MISSING_RIGHTS, &[]).await?;
    let (role, lacking): (&str, Vec<String>) = (row.try_get(0)?, row.try_get(1)?);
    if lacking.is_empty() {
        report.ok(
            "database role",
            format!("{role} has its rights on Auth's tables and Postern's"),
        );
    } else {
        report.fail(
            "database role",
            format!("{role} lacks {}", lacking.join(", ")),
            "Connect to the project's own database as postgres, or as a role with BYPASSRLS, these rights and all rights in the schema postern.",
        );
    }
    Ok(lacking)
}

async fn check_guard(report: &mut Report, client: &Client) -> Result<()> {
    let is_set = client
        .query_typed_one(GUARD_IS_SET, &[])
        .await?
        .try_get(0)?;
    report.guard_in_database = Some(is_set);
    let unguarded: Vec<String> = client
        .query_typed_one(UNGUARDED_TABLES, &[])
        .await?
        .try_get(0)?;
    if is_set && !unguarded.is_empty() {
        let found = format!("it has no policy on {}", unguarded.join(", "));
        report.warn(
            "guard",
            found,
            "Run `select postern.set_guard(true)` again.",
        );
    }
    Ok(())
}

async fn compare_migrations(report: &mut Report, client: &Client, dir: &Path) {
    if !dir.exists() {
        return report.ok(
            "migrations",
            format!(
                "Postern's are applied; there is no {} to compare",
                dir.display()
            ),
        );
    }
    let plan = match migrate::plan(
        client,
        dir,
        migrate::files::Naming::Strict,
        migrate::OWN_RESET,
    )
    .await
    {
        Ok(plan) => plan,
        Err(error) => {
            return report.fail(
                "migrations",
                format!("{error:#}"),
                "`postern migrate` fails in the same way.",
            );
        }
    };
    let pending: Vec<_> = plan
        .pending
        .iter()
        .map(|migration| migration.file_name())
        .collect();
    if pending.is_empty() {
        report.ok("migrations", "all are applied");
    } else {
        report.fail(
            "migrations",
            format!("not applied: {}", pending.join(", ")),
            "Run `postern migrate`.",
        );
    }
    for warning in plan.warnings {
        report.warn(
            "migrations",
            warning,
            "Check that this folder is the version that was deployed.",
        );
    }
}

async fn check_pooler(
    report: &mut Report,
    db: &Db,
    client: &Client,
    settings: &config::Database,
) -> Result<()> {
    let other = db.connector.connect().await?;
    match shares_backends(client, &other).await {
        Ok(false) => report.ok("pooler", "none, or one in session mode"),
        Ok(true) if !settings.listen => {
            report.ok("pooler", "transaction mode; changes are found by polling")
        }
        Ok(true) => report.warn(
            "pooler",
            "transaction mode, where LISTEN hears nothing",
            "Set database.listen = false. Run `postern migrate` in session mode (port 5432).",
        ),
        Err(error) => report.fail(
            "pooler",
            format!("a transaction cannot be held ({})", describe(&error)),
            "Put the pooler in session or transaction mode.",
        ),
    }
    Ok(())
}

/// Detects a pooler in transaction mode. While `other` holds a transaction open, such a pooler
/// gives it `client`'s server process, moves `client` to another, or makes `client` wait.
async fn shares_backends(client: &Client, other: &Client) -> Result<bool, tokio_postgres::Error> {
    let backend = async |client: &Client| {
        client
            .query_typed_one("select pg_backend_pid()", &[])
            .await?
            .try_get::<_, i32>(0)
    };
    let first = backend(client).await?;
    other.batch_execute("begin read only").await?;
    let is_shared = if backend(other).await? == first {
        true
    } else {
        match timeout(Duration::from_secs(5), backend(client)).await {
            Ok(second) => second? != first,
            Err(_timed_out) => true,
        }
    };
    other.batch_execute("rollback").await?;
    Ok(is_shared)
}
