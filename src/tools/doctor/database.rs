//! The database: reach, rights, migrations, clock and pooler.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::timeout;
use tokio_postgres::Client;

use super::Report;
use crate::config;
use crate::postgres::{Db, describe};
use crate::shared::clock;
use crate::tools::migrate;

/// The rights that the role lacks. Row Level Security with no policy for it hides every row without an error.
const LACKING: &str = "
    select current_user::text, array(
      select upper(privilege) || ' on ' || name
      from (values ('auth.users', 'select'), ('auth.sessions', 'select'), ('auth.identities', 'select'),
                   ('auth.users', 'delete'), ('auth.sessions', 'delete'), ('postern.sessions', 'select'),
                   ('postern.sessions', 'insert'), ('postern.sessions', 'update'), ('postern.sessions', 'delete')
           ) needed (name, privilege)
      left join (pg_class c join pg_namespace n on n.oid = c.relnamespace) on name = n.nspname || '.' || c.relname
      where case when c.oid is null then name like 'auth.%'
        else not has_schema_privilege(n.oid, 'usage') or not has_table_privilege(c.oid, privilege)
          or (row_security_active(c.oid) and not exists (
            select from pg_policy p, unnest(p.polroles) grantee
            where p.polrelid = c.oid and case when grantee = 0 then false else pg_has_role(grantee, 'usage') end)) end)";

/// Whether PostgREST is told to call the guard, or a function that calls it.
const GUARD_IS_SET: &str = "
    select exists (
      select from pg_db_role_setting, unnest(setconfig) setting
      where setrole = to_regrole('authenticator') and setting like 'pgrst.db_pre_request=%'
        and (split_part(setting, '=', 2) = 'postern.guard' or exists (
          select from pg_proc where proname = regexp_replace(setting, '^.*[.=]', '') and prosrc like '%postern.guard(%')))";

const UNGUARDED_TABLES: &str = "
    select array(
      select nspname || '.' || relname from pg_class c join pg_namespace n on n.oid = c.relnamespace
      where nspname || '.' || relname in ('storage.buckets', 'storage.objects', 'realtime.messages')
        and not exists (select from pg_policy where polrelid = c.oid and polname = 'postern_guard'))";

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
    let asked = clock::now();
    let sql =
        "select current_setting('server_version'), extract(epoch from clock_timestamp())::int8,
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
    report.clock("the database's", row.try_get(1)?, asked);
    pooler(report, &db, &client, settings).await?;

    let row = client.query_typed_one(LACKING, &[]).await?;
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
    let plan = match migrate::plan(client, dir).await {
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

async fn pooler(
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

/// Behind a transaction pooler, a client's backend changes or is lent to another.
async fn shares_backends(client: &Client, other: &Client) -> Result<bool, tokio_postgres::Error> {
    let backend = async |client: &Client| {
        client
            .query_typed_one("select pg_backend_pid()", &[])
            .await?
            .try_get::<_, i32>(0)
    };
    let first = backend(client).await?;
    other.batch_execute("begin read only").await?;
    let is_shared = backend(other).await? == first
        || timeout(Duration::from_secs(5), backend(client))
            .await
            .ok()
            .transpose()?
            != Some(first);
    other.batch_execute("rollback").await?;
    Ok(is_shared)
}
