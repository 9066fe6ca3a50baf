//! Which schemas to examine.

use anyhow::{Result, bail, ensure};
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use crate::tools::project::Project;

/// A pattern for the schemas of Supabase and Postgres themselves, which a project cannot change.
pub const MANAGED_SCHEMAS: &str = "^(pg_.*|information_schema|auth|storage|extensions|vault|net|cron|pgbouncer|pgmq|_?realtime\
    |_?timescaledb_.*|pgsodium(_masks)?|graphql(_public)?|supabase_(functions|migrations))$";

/// Storage's table of files.
pub const FILES: &str = "storage.objects";

/// The schemas given with `--schema`, or else those that `config.toml` and the database expose.
pub async fn exposed_schemas(
    client: &Client,
    project: &Project,
    given: &[String],
) -> Result<Vec<String>> {
    let sql = include_str!("../../../sql/exposed_schemas.sql");
    let row = client
        .query_typed_one(sql, &[(&"authenticator", Type::TEXT)])
        .await?;
    let (has_roles, existing, configured): (bool, Vec<String>, Vec<String>) =
        (row.try_get(0)?, row.try_get(1)?, row.try_get(2)?);
    ensure!(
        has_roles,
        "the database has no roles anon and authenticated; is database.url a Supabase database?"
    );

    let mut schemas: Vec<String> = given.iter().map(|name| name.trim().to_owned()).collect();
    for name in &schemas {
        ensure!(
            existing.contains(name),
            "--schema: the database has no schema {name:?}"
        );
    }
    if schemas.is_empty() {
        schemas = [project.checked_schemas()?, configured].concat();
        for name in schemas.iter().filter(|name| !existing.contains(name)) {
            if let Some(meant) = existing
                .iter()
                .find(|own| own.eq_ignore_ascii_case(name.trim()))
            {
                bail!("the exposed schema {name:?} does not exist; did you mean {meant:?}?");
            }
        }
        schemas.retain(|name| existing.contains(name));
        ensure!(
            !schemas.is_empty(),
            "the database has none of the exposed schemas; name one with --schema"
        );
    }
    schemas.sort();
    schemas.dedup();
    Ok(schemas)
}
