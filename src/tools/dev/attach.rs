//! `dev --attach`: uses the stack that `supabase start` runs.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Output, Stdio};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use tokio::process::Command;
use toml::toml;

use super::schema::Schema;
use crate::config::{self, Layers};
use crate::postgres::Connector;
use crate::shared::terminal::remark;

/// The CLI is often one of the project's npm packages.
const PROGRAMS: [&str; 2] = ["node_modules/.bin/supabase", "supabase"];

/// Applies the pending migrations, and returns the settings with that stack's addresses and keys.
pub async fn start(layers: Layers, schema: &mut Schema<'_>) -> Result<Layers> {
    let status = read_status().await?;
    let field = |names: &[&str]| {
        names
            .iter()
            .find_map(|name| status.get(*name)?.as_str())
            .filter(|value| !value.is_empty())
    };
    let required = |names: &[&str]| {
        field(names).with_context(|| {
            format!(
                "`supabase status` gives no {}; is all of `supabase start` running?",
                names.join(" or ")
            )
        })
    };
    let (url, database_url) = (required(&["API_URL"])?, required(&["DB_URL"])?);
    ensure!(
        config::is_loopback(url) && config::is_loopback(database_url),
        "`supabase status` names another machine, and `dev` works only on this one"
    );
    let publishable_key = required(&["PUBLISHABLE_KEY", "ANON_KEY"])?;
    let secret_key = required(&["SECRET_KEY", "SERVICE_ROLE_KEY"])?;
    let jwt_secret = field(&["JWT_SECRET"]).unwrap_or_default();
    let hook = schema.project.access_token_hook().unwrap_or_default();
    let issuer = schema
        .project
        .setting("auth.jwt_issuer")
        .and_then(toml::Value::as_str)
        .unwrap_or_default();
    let layers = layers.table(toml! {
        [supabase]
        url = url
        jwt_issuer = issuer
        publishable_key = publishable_key
        secret_key = secret_key
        jwt_secret = jwt_secret
        access_token_hook = hook
        [database]
        url = database_url
    });

    let database = Connector::new(&layers.settings()?.database)?;
    remark!(
        "Attached to `supabase start` at {url}. Migrations go to its database: {}.",
        database.address()
    );
    if let Some(inbox) = field(&["MAILPIT_URL", "INBUCKET_URL"]) {
        remark!("Its mail is at {inbox}");
    }
    schema
        .migrate(&database.connect_showing_warnings().await?)
        .await?;
    Ok(layers)
}

async fn read_status() -> Result<HashMap<String, Value>> {
    let Output {
        status,
        stdout,
        stderr,
    } = run_status().await?;
    let complaint = String::from_utf8_lossy(&stderr);
    ensure!(
        status.success(),
        "`supabase status` failed; run `supabase start` first. It said: {}",
        complaint.lines().next().unwrap_or_default()
    );
    // Some versions print a line about stopped services first.
    let json = stdout
        .iter()
        .position(|byte| *byte == b'{')
        .map_or(&[][..], |start| &stdout[start..]);
    let first = serde_json::Deserializer::from_slice(json)
        .into_iter()
        .next();
    first
        .and_then(Result::ok)
        .context("`supabase status -o json` did not print JSON")
}

async fn run_status() -> Result<Output> {
    for program in PROGRAMS {
        let mut command = Command::new(Path::new(program));
        match command
            .args(["status", "-o", "json"])
            .stdin(Stdio::null())
            .kill_on_drop(true)
            .output()
            .await
        {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            ran => return ran.with_context(|| format!("cannot run {program}")),
        }
    }
    bail!("--attach needs the Supabase CLI, on PATH or in node_modules")
}
