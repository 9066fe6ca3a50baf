//! Extensions that Supabase has and the local Postgres lacks.

use anyhow::Result;
use tokio_postgres::Client;

use super::split::Statement;
use crate::shared::terminal::remark;

/// Extensions that can be skipped: schema dumps list them even when a project does not use them,
/// and they define no column types.
const DISPENSABLE: [&str; 12] = [
    "http",
    "hypopg",
    "index_advisor",
    "pg_cron",
    "pg_graphql",
    "pg_net",
    "pgaudit",
    "pgjwt",
    "pgsodium",
    "pgtap",
    "supabase_vault",
    "wrappers",
];

/// Schemas that Supabase has and the local database may lack.
const SCHEMAS: [&str; 6] = [
    "cron",
    "graphql",
    "net",
    "pgsodium",
    "supabase_functions",
    "realtime",
];

const REMEDY: &str =
    "For a project that needs it, run `supabase start`, then `postern dev --attach`.";

/// The extensions that the database of `postern dev` can install.
pub struct Extensions {
    available: Vec<String>,
}

impl Extensions {
    pub async fn of(client: &Client) -> Result<Self> {
        let row = client
            .query_typed_one(
                "select array(select name::text from pg_available_extensions)",
                &[],
            )
            .await?;
        Ok(Self {
            available: row.try_get(0)?,
        })
    }

    /// What to run in place of a statement about a missing, dispensable extension. It may be empty.
    pub fn replacement(&self, statement: &Statement<'_>) -> Option<&'static str> {
        let name = self
            .missing(statement)
            .filter(|name| DISPENSABLE.contains(&name.as_str()))?;
        // Vault is there already, though not as an extension.
        if !statement.starts_with(&["create"]) || name == "supabase_vault" {
            return Some("");
        }
        let (effect, stand_in) = match name.as_str() {
            "pg_cron" => (
                "jobs are recorded but never run",
                include_str!("../../../sql/local/cron.sql"),
            ),
            _ => ("calls to it will fail", ""),
        };
        remark!(
            "warning: the local Postgres has no extension {name}; going on without it, so {effect}"
        );
        Some(stand_in)
    }

    /// Explains a failed statement, if a missing extension is the likely cause.
    pub fn explain(&self, statement: &Statement<'_>, message: &str) -> Option<String> {
        if let Some(name) = self.missing(statement) {
            let lacks = match name.as_str() {
                "vector" => "pgvector could not be fetched, as the warning above says.".into(),
                "postgis" => {
                    "The Postgres of `postern dev` cannot have the extension postgis (PostGIS)."
                        .into()
                }
                _ => format!("The Postgres of `postern dev` cannot have the extension {name}."),
            };
            return Some(format!("{lacks} {REMEDY}"));
        }
        if ["geography\" does not exist", "geometry\" does not exist"]
            .iter()
            .any(|form| message.contains(form))
        {
            return Some(format!("`postern dev` lacks PostGIS. {REMEDY}"));
        }
        let is_named = |schema: &&str| {
            [
                format!("schema \"{schema}\""),
                format!("\"{schema}."),
                format!(" {schema}."),
            ]
            .iter()
            .any(|form| message.contains(form))
        };
        let is_absent = message.contains("does not exist") || message.contains("is not available");
        if !is_absent {
            return None;
        }
        let part = match SCHEMAS.into_iter().find(is_named) {
            Some(schema) => schema,
            None if message.starts_with("extension ") => "that extension",
            None => return None,
        };
        Some(format!(
            "`postern dev` lacks this part of Supabase ({part}). {REMEDY}"
        ))
    }

    fn missing(&self, statement: &Statement<'_>) -> Option<String> {
        statement
            .extension()
            .filter(|name| !self.available.contains(name))
    }
}
