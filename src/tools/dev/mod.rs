//! `postern dev`: a local Supabase, the project's migrations and Postern, all on loopback.

mod config_toml;
mod data_folder;
mod demo_user;
mod options;
mod plan;
mod settings;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use tokio::net::TcpListener;
use tokio_postgres::types::Type;
use tokio_util::sync::CancellationToken;
use toml::toml;

use crate::config::{self, Settings};
use crate::postgres::Connector;
use crate::state::app::App;
use crate::tools::local::{install, stack::Stack};
use crate::tools::project::Project;
use crate::tools::{bundled, migrate};
use crate::web::server;
use data_folder::DataFolder;
pub use options::Options;
use settings::{JWT_ISSUER, local_settings, with_example_app};

const EXAMPLE_MIGRATION: &str = "example_deck_builder";

pub async fn run(options: Options) -> Result<()> {
    let stop = server::stop_signal()?;
    let listener = server::bind("127.0.0.1", options.port, "--port").await?;
    let auth_binary = options
        .auth_binary
        .as_deref()
        .map(find_program)
        .transpose()?;
    let Some(installed) = stop
        .run_until_cancelled(install::ensure_installed())
        .await
        .transpose()?
    else {
        return Ok(());
    };

    let mut folder = DataFolder::open(&options.data_dir, auth_binary.is_some())?;
    let mut stack = Stack::spawn(&installed.scripts.join("main.js"), &folder.path)?;
    let starting = start(
        &options,
        auth_binary,
        listener.local_addr()?.port(),
        &mut folder,
        &mut stack,
    );
    let result = match stop.run_until_cancelled(starting).await {
        Some(Ok(settings)) => serve(settings, listener, &folder, &mut stack, stop).await,
        Some(Err(error)) => Err(error),
        None => Ok(()),
    };
    stack.stop().await;
    result
}

/// Starts the local Supabase, migrates its database, and returns Postern's settings for it.
async fn start(
    options: &Options,
    auth_binary: Option<PathBuf>,
    port: u16,
    folder: &mut DataFolder,
    stack: &mut Stack,
) -> Result<Settings> {
    let (project, has_example_app) = open_project(folder)?;
    let layers = local_settings(options, port, &folder.state)?;
    let layers = settings::with_services(layers, &project, &folder.state)?;
    let layers = if has_example_app {
        with_example_app(layers, &folder.path)?
    } else {
        layers
    };
    // Checked now, so that a wrong setting is reported before anything slow starts.
    let settings = layers.settings()?;

    let stack_config =
        plan::stack_plan(options, auth_binary.as_deref(), &project, &settings, folder)?;
    eprintln!("Starting Postgres and Supabase Auth...");
    let auth_url = stack.start(&stack_config).await?;
    prepare_database(&settings.database, &project, folder).await?;
    let rest_url = stack.start_rest().await?;

    let jwt_issuer = if auth_binary.is_some() {
        JWT_ISSUER
    } else {
        ""
    };
    let layers = layers.table(toml! {
        [supabase]
        auth_url = auth_url
        rest_url = rest_url
        jwt_issuer = jwt_issuer
    });
    folder.write_private(
        "postern.toml",
        &format!("{}\n\n{}", config::DEV_HEADING, layers.merged()?),
    )?;
    layers.settings()
}

/// Opens the project in the current folder, or else the bundled example. Also returns whether it
/// has the example app's tables.
fn open_project(folder: &DataFolder) -> Result<(Project, bool)> {
    let here = std::env::current_dir()?;
    let example = folder.path.join("project");
    let ran_example = example.exists();
    let project = if Project::exists(&here) {
        Project::open(&here)?
    } else {
        Project::example(&example)?
    };
    let migrations = project.read_migrations()?;
    let has_migration = |name: &str| migrations.iter().any(|migration| migration.name == name);
    let is_complete = bundled::own_migrations()
        .iter()
        .all(|(name, _)| has_migration(name));
    ensure!(
        is_complete,
        "supabase/migrations lacks Postern's migrations; run `postern init` first"
    );
    ensure!(
        !ran_example || has_migration(EXAMPLE_MIGRATION),
        "{} holds the example app's database, not this project's; delete it, or give --data-dir",
        folder.path.display()
    );

    Ok((project, has_migration(EXAMPLE_MIGRATION)))
}

async fn prepare_database(
    database: &config::Database,
    project: &Project,
    folder: &mut DataFolder,
) -> Result<()> {
    let client = Connector::new(database)?.connect_showing_warnings().await?;
    migrate::run(&client, &project.migrations(), migrate::Mode::Local).await?;
    if !folder.state.seeded {
        migrate::seed(&client, &project.seed_files()).await?;
        folder.state.seeded = true;
        folder.save()?;
    }
    demo_user::announce(&client).await;
    let absent = "select name from unnest($1) name where name not in (select nspname::text from pg_namespace)";
    for row in client
        .query_typed(absent, &[(&project.schemas(), Type::TEXT_ARRAY)])
        .await?
    {
        eprintln!(
            "warning: supabase/config.toml exposes the schema {}, which no migration makes",
            row.try_get::<_, &str>(0)?
        );
    }
    Ok(())
}

async fn serve(
    settings: Settings,
    listener: TcpListener,
    folder: &DataFolder,
    stack: &mut Stack,
    stop: CancellationToken,
) -> Result<()> {
    server::logging::start(&settings.log);
    let inbox_url = format!("http://127.0.0.1:{}/mail", folder.state.ports.helpers);
    let app = App::start(settings, Some(inbox_url)).await?;
    let ready = server::prepare(app.clone(), listener).await?;

    let (url, supabase) = (&app.settings.server.public_url, &app.settings.supabase);
    let prefix = &app.settings.pages.prefix;
    println!(
        "\nPostern is ready at {url}\n\n  Sign in     {url}{prefix}/login\n  Mail inbox  {url}/dev/mail\n  API docs    {url}/api/docs\n  \
         Auth        {}\n  PostgREST   {}\n  Postgres    127.0.0.1:{}\n  Settings    {} (has the database URL and keys)\n\nCtrl-C stops everything.",
        supabase.auth_url,
        supabase.rest_url,
        folder.state.ports.postgres,
        folder.path.join("postern.toml").display(),
    );
    tokio::select! {
        () = ready.serve(stop) => Ok(()),
        error = stack.failure() => Err(error),
    }
}

/// Resolves a path, or a bare name on PATH, to an absolute path.
fn find_program(given: &Path) -> Result<PathBuf> {
    let on_path = std::env::var_os("PATH").unwrap_or_default();
    let candidates = std::iter::once(given.to_owned())
        .chain(std::env::split_paths(&on_path).map(|folder| folder.join(given)));
    let found = candidates.into_iter().find(|path| path.is_file());
    Ok(found
        .with_context(|| format!("--auth-binary: {} is not a file", given.display()))?
        .canonicalize()?)
}
