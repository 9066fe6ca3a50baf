//! What `dev` asks the Node side to run. `supabase/local/src/plan.js` describes each field.

use std::path::Path;

use anyhow::Result;
use serde_json::{Value, json};

use super::config_toml::{AuthServer, ServiceConfig};
use super::data_folder::{DataFolder, State};
use super::options::Options;
use super::settings::JWT_ISSUER;
use crate::config::Settings;
use crate::tools::project::Project;

const USUAL_TOKEN_SECONDS: u32 = 3600;

/// Also warns of the settings in `config.toml` that the plan leaves out.
pub fn stack_plan(
    options: &Options,
    auth_binary: Option<&Path>,
    project: &Project,
    settings: &Settings,
    folder: &DataFolder,
) -> Result<Value> {
    let (state, site_url) = (&folder.state, &settings.server.public_url);
    let server = auth_binary.map_or(AuthServer::Lite, |_| AuthServer::Real);
    let config = ServiceConfig::read(project, server);
    config.warn_of_ignored();
    let token_seconds = options.token_ttl.or(config.auth.token_seconds);
    let runs_storage = !settings.supabase.storage_url.is_empty();
    Ok(json!({
        "dataDir": folder.path,
        "siteUrl": site_url,
        "redirectUrls": [format!("{site_url}/**"), "http://127.0.0.1:*/**", "http://localhost:*/**"],
        "allowedOrigins": settings.server.allowed_origins,
        "appName": settings.pages.app_name,
        "authBinary": auth_binary,
        "tokenTtl": token_seconds.unwrap_or(USUAL_TOKEN_SECONDS),
        "databasePassword": state.database_password,
        "jwtSecret": state.jwt_secret,
        "jwtIssuer": JWT_ISSUER,
        "signingKey": state.signing_key,
        "confirmEmail": project.confirms_email(),
        "authSettings": config.auth.settings,
        "tokenHook": config.auth.token_hook,
        "offersGoogle": config.auth.offers_google,
        "schemas": project.schemas(),
        "extraSearchPath": config.api.extra_search_path,
        "maxRows": config.api.max_rows,
        "storage": config.storage.filter(|_| runs_storage),
        "templates": project.mail_templates(settings)?,
        "beforeAuthSql": include_str!("../../../sql/local/before_auth.sql"),
        "afterAuthSql": after_auth_sql(options, state) + &exposure_sql(config.api.exposes_new_tables),
        "ports": state.ports,
    }))
}

/// The SQL that the stack runs once Auth has made its tables.
fn after_auth_sql(options: &Options, state: &State) -> String {
    let usual = concat!(
        include_str!("../../../sql/local/auth_functions.sql"),
        include_str!("../../../sql/local/after_auth.sql"),
        include_str!("../../../sql/local/vault.sql"),
        include_str!("../../../sql/local/services.sql")
    );
    if !options.hosted_privileges {
        return usual.to_owned();
    }
    let role = include_str!("../../../sql/local/hosted_role.sql");
    format!(
        "{usual}{role}alter role hosted_postgres password '{}';",
        state.database_password
    )
}

/// The SQL that makes default privileges follow `auto_expose_new_tables`.
fn exposure_sql(exposes_new_tables: bool) -> String {
    let script = include_str!("../../../sql/local/auto_expose.sql");
    format!("\nset postern.should_expose_new_tables = {exposes_new_tables};\n{script}")
}
