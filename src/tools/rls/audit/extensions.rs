//! The extensions that a project relies on, and which of them are stand-ins here.

use anyhow::Result;
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use crate::tools::local::scratch::STAND_IN_VERSION;
use crate::tools::migrate::needs::Needs;
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::wording::comment;

/// Stand-ins whose answers are made up, so that a policy which uses them may decide wrongly.
const ANSWERING: [&str; 4] = ["postgis", "vector", "earthdistance", "pg_jsonschema"];

const MADE_UP: &str = "This extension cannot be had here. A stand-in gives its types and \
    functions, with made-up answers.";
const REMEDY: &str = "If a policy depends on it, run `postern rls probe` on a database that has it. \
    If none does, excuse this.";

/// Enables what the SQL uses and never creates, as its authors did in Supabase's dashboard.
pub async fn enable_assumed(client: &Client, needs: &Needs) -> Result<()> {
    for name in needs.assumed() {
        client
            .batch_execute(&format!(
                "create extension if not exists {name} schema extensions"
            ))
            .await?;
    }
    Ok(())
}

pub async fn stand_ins(client: &Client) -> Result<Vec<String>> {
    let sql = "select array(select extname::text from pg_catalog.pg_extension where extversion = $1 order by 1)";
    Ok(client
        .query_typed_one(sql, &[(&STAND_IN_VERSION, Type::TEXT)])
        .await?
        .try_get(0)?)
}

pub fn warnings(stand_ins: &[String]) -> Vec<Finding> {
    let answering = stand_ins
        .iter()
        .filter(|name| ANSWERING.contains(&name.as_str()));
    let each = answering.map(|name| {
        Finding::new(
            Severity::Warning,
            "stand_in",
            name,
            MADE_UP.into(),
            comment(REMEDY),
        )
    });
    each.collect()
}
