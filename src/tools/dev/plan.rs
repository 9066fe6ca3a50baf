//! What `dev` asks the Node side to run. `supabase/local/src/plan.js` describes each field.

use std::path::Path;

use anyhow::Result;
use serde_json::{Value, json};

use super::data_folder::{DataFolder, State};
use super::options::Options;
use super::settings::JWT_ISSUER;
use crate::config::Settings;
use crate::tools::project::Project;

pub fn stack_plan(
    options: &Options,
    auth_binary: Option<&Path>,
    project: &Project,
    settings: &Settings,
    folder: &DataFolder,
) -> Result<Value> {
    let (state, site_url) = (&folder.state, &settings.server.public_url);
    Ok(json!({
        "dataDir": folder.path,
        "siteUrl": site_url,
        "redirectUrls": [format!("{site_url}/**"), "http://127.0.0.1:*/**", "http://localhost:*/**"],
        "authBinary": auth_binary,
        "tokenTtl": options.token_ttl,
        "databasePassword": state.database_password,
        "jwtSecret": state.jwt_secret,
        "jwtIssuer": JWT_ISSUER,
        "signingKey": state.signing_key,
        "confirmEmail": project.confirms_email(),
        "schemas": project.schemas(),
        "templates": project.mail_templates(&settings.pages.prefix)?,
        "beforeAuthSql": include_str!("../../../sql/local/before_auth.sql"),
        "afterAuthSql": after_auth_sql(options, state),
        "ports": state.ports,
    }))
}

/// The SQL that the stack runs once Auth has made its tables.
fn after_auth_sql(options: &Options, state: &State) -> String {
    let usual = concat!(
        include_str!("../../../sql/local/after_auth.sql"),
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
