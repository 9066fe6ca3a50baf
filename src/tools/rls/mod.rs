//! `postern rls`: an audit of the catalogue, and a trial of what each caller can really do.

mod check;
mod probe;
mod report;
mod rules;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use crate::tools::project::Project;
use report::Format;
pub use report::Report;
use rules::Rules;

/// Supabase's own and Postgres's, which a project cannot change.
const MANAGED_SCHEMAS: &str = "^(pg_.*|information_schema|auth|storage|extensions|vault|net|cron|pgbouncer|pgmq|_?realtime\
    |_?timescaledb_.*|pgsodium(_masks)?|graphql(_public)?|supabase_(functions|migrations))$";

#[derive(clap::Args)]
pub struct Options {
    /// How to print the report
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// An exposed schema; may be repeated [default: those of supabase/config.toml and the database, or public]
    #[arg(long = "schema", value_name = "NAME", value_delimiter = ',')]
    schemas: Vec<String>,
    /// Intended sharing and excused findings [default: supabase/rls.toml, if there is one]
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,
}

pub async fn check(client: &Client, options: &Options) -> Result<Report> {
    let rules = Rules::read(options.rules.as_deref())?;
    let schemas = exposed_schemas(client, options).await?;
    let findings = rules.excuse(check::run(client, &schemas).await?, &check::names());
    Ok(Report::new(options, schemas, findings, None))
}

pub async fn probe(client: &Client, options: &Options) -> Result<Report> {
    let rules = Rules::read(options.rules.as_deref())?;
    let schemas = exposed_schemas(client, options).await?;
    let (tables, findings) = probe::run(client, &schemas, &rules.shares).await?;
    Ok(Report::new(
        options,
        schemas,
        rules.excuse(findings, &probe::EXCUSABLE),
        Some(tables),
    ))
}

async fn exposed_schemas(client: &Client, options: &Options) -> Result<Vec<String>> {
    let sql = "select to_regrole('anon') is not null and to_regrole('authenticated') is not null,
                 array(select nspname::text from pg_namespace),
                 array(select trim(name) from pg_db_role_setting, unnest(setconfig) setting,
                         unnest(string_to_array(substring(setting from '^pgrst\\.db_schemas=(.*)'), ',')) name
                       where setrole = to_regrole($1)
                         and setdatabase in (0, (select oid from pg_database where datname = current_database())))";
    let row = client
        .query_typed_one(sql, &[(&"authenticator", Type::TEXT)])
        .await?;
    let (has_roles, existing, configured): (bool, Vec<String>, Vec<String>) =
        (row.try_get(0)?, row.try_get(1)?, row.try_get(2)?);
    ensure!(
        has_roles,
        "the database has no roles anon and authenticated; is database.url a Supabase database?"
    );

    let mut schemas: Vec<String> = options
        .schemas
        .iter()
        .map(|name| name.trim().to_owned())
        .collect();
    for name in &schemas {
        ensure!(
            existing.contains(name),
            "--schema: the database has no schema {name:?}"
        );
    }
    if schemas.is_empty() {
        schemas = [Project::open(Path::new("."))?.schemas(), configured].concat();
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
