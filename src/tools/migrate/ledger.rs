//! The ledger: the table in which the Supabase CLI and Postern record applied migrations.

use std::collections::BTreeMap;

use anyhow::Result;
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use super::files::Migration;
use super::split::Statement;

const CREATE_LEDGER: &str = "
    create schema if not exists supabase_migrations;
    create table if not exists supabase_migrations.schema_migrations (version text not null primary key);
    alter table supabase_migrations.schema_migrations
        add column if not exists statements text[], add column if not exists name text";

/// A row of the ledger. Old versions of the CLI record neither field.
pub struct Applied {
    pub name: Option<String>,
    pub statements: Option<Vec<String>>,
}

/// Makes the table, or adds the columns that it lacks.
pub async fn create(client: &Client) -> Result<()> {
    Ok(client.batch_execute(CREATE_LEDGER).await?)
}

pub async fn contains(client: &Client, migration: &Migration) -> Result<bool> {
    let sql = "select from supabase_migrations.schema_migrations where version = $1";
    let rows = client
        .query_typed(sql, &[(&migration.version, Type::TEXT)])
        .await?;
    Ok(!rows.is_empty())
}

pub async fn record(
    client: &Client,
    migration: &Migration,
    statements: &[Statement<'_>],
) -> Result<()> {
    let texts: Vec<&str> = statements.iter().map(|statement| statement.text).collect();
    let sql = "insert into supabase_migrations.schema_migrations (version, name, statements)
               values ($1, $2, $3)";
    client
        .query_typed(
            sql,
            &[
                (&migration.version, Type::TEXT),
                (&migration.name, Type::TEXT),
                (&texts, Type::TEXT_ARRAY),
            ],
        )
        .await?;
    Ok(())
}

/// The applied migrations, by version. Empty if there is no ledger yet.
pub async fn read(client: &Client) -> Result<BTreeMap<String, Applied>> {
    let sql = "select to_regclass('supabase_migrations.schema_migrations') is not null";
    let exists: bool = client.query_typed_one(sql, &[]).await?.try_get(0)?;
    let mut applied = BTreeMap::new();
    if !exists {
        return Ok(applied);
    }
    // Through JSON, because ledgers made by old CLIs have only the version column.
    let sql = "select version, to_jsonb(m) from supabase_migrations.schema_migrations m";
    for row in client.query_typed(sql, &[]).await? {
        let json: serde_json::Value = row.try_get(1)?;
        let name = json["name"].as_str().map(str::to_owned);
        let statements = serde_json::from_value(json["statements"].clone()).ok();
        applied.insert(row.try_get(0)?, Applied { name, statements });
    }
    Ok(applied)
}
