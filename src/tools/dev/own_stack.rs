//! Starts Postern's own local Supabase, and builds the project's database in it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tokio_postgres::Client;
use tokio_postgres::types::Type;
use toml::toml;

use super::data_folder::DataFolder;
use super::options::Options;
use super::schema::Schema;
use super::settings::{self, JWT_ISSUER};
use super::{demo_user, plan};
use crate::config::Layers;
use crate::postgres::Connector;
use crate::shared::terminal::remark;
use crate::shared::{crypto, text_file};
use crate::tools::local::stack::Stack;
use crate::tools::migrate::local::run_file_leniently;
use crate::tools::project::Project;

/// Returns the settings with the stack's addresses added.
pub async fn start(
    options: &Options,
    auth_binary: Option<&Path>,
    layers: Layers,
    folder: &mut DataFolder,
    stack: &mut Stack,
    schema: &mut Schema<'_>,
) -> Result<Layers> {
    let project = schema.project;
    let layers = settings::with_own_stack(layers, options, &folder.state)?;
    let layers = settings::with_services(layers, project, &folder.state)?;
    // Checked now, so that a wrong setting is reported before anything slow starts.
    let settings = layers.settings()?;

    let stack_plan = plan::stack_plan(options, auth_binary, project, &settings, folder)?;
    remark!("Starting Postgres and Supabase Auth...");
    let auth_url = stack.start(&stack_plan).await?;
    let client = Connector::new(&settings.database)?
        .connect_showing_warnings()
        .await?;
    add_roles(&client, project, folder).await?;
    schema.migrate(&client).await?;
    seed(&client, schema, folder).await?;
    demo_user::announce(&client).await;
    warn_of_absent_schemas(&client, project).await?;
    let rest_url = stack.start_rest().await?;

    let jwt_issuer = if auth_binary.is_some() {
        JWT_ISSUER
    } else {
        ""
    };
    Ok(layers.table(toml! {
        [supabase]
        auth_url = auth_url
        rest_url = rest_url
        jwt_issuer = jwt_issuer
    }))
}

/// Runs `roles.sql` when it is new or has changed.
async fn add_roles(client: &Client, project: &Project, folder: &mut DataFolder) -> Result<()> {
    let Some(path) = project.roles_file() else {
        return Ok(());
    };
    let digest = crypto::hex(&crypto::sha256(text_file::read(&path)?));
    if digest != folder.state.roles_digest {
        run_file_leniently(client, &path).await?;
        folder.state.roles_digest = digest;
        folder.save()?;
    }
    Ok(())
}

async fn seed(client: &Client, schema: &Schema<'_>, folder: &mut DataFolder) -> Result<()> {
    if folder.state.seeded {
        return Ok(());
    }
    // It is not tried again, since by the next start it could run over the developer's own rows.
    if let Err(error) = schema
        .migrator
        .seed(client, &schema.project.seed_files())
        .await
    {
        remark!(
            "warning: the seed failed and was undone. Mend it, and run `postern db reset`.\n  {error:#}"
        );
    }
    folder.state.seeded = true;
    folder.save()
}

async fn warn_of_absent_schemas(client: &Client, project: &Project) -> Result<()> {
    let absent = "select name from unnest($1) name where name not in (select nspname::text from pg_namespace)";
    for row in client
        .query_typed(absent, &[(&project.schemas(), Type::TEXT_ARRAY)])
        .await?
    {
        remark!(
            "warning: supabase/config.toml exposes the schema {}, which no migration makes",
            row.try_get::<_, &str>(0)?
        );
    }
    Ok(())
}

/// Resolves a path, or a bare name on PATH, to an absolute path.
pub fn find_program(given: &Path) -> Result<PathBuf> {
    let on_path = std::env::var_os("PATH").unwrap_or_default();
    let candidates = std::iter::once(given.to_owned())
        .chain(std::env::split_paths(&on_path).map(|folder| folder.join(given)));
    let found = candidates.into_iter().find(|path| path.is_file());
    Ok(found
        .with_context(|| format!("--auth-binary: {} is not a file", given.display()))?
        .canonicalize()?)
}
