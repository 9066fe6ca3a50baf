//! `postern dev`: a local Supabase, the project's migrations and Postern, all on loopback.

mod data_folder;
mod install;
mod stack;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use include_dir::{Dir, include_dir};
use jsonwebtoken::{EncodingKey, Header};
use serde_json::json;
use tokio::net::TcpListener;
use tokio_postgres::types::Type;
use tokio_util::sync::CancellationToken;
use toml::{Table, toml};

use crate::config::{self, Layers, Settings};
use crate::postgres::Connector;
use crate::state::app::App;
use crate::tools::project::Project;
use crate::tools::{bundled, migrate};
use crate::web::server;
use data_folder::{DataFolder, State};
use stack::Stack;

static EXAMPLE_APP: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/examples/deck-builder");
const EXAMPLE_MIGRATION: &str = "example_deck_builder";
const JWT_ISSUER: &str = "postern-dev";

#[derive(clap::Args)]
pub struct Options {
    /// Postern's port; 0 picks a free one
    #[arg(long, default_value_t = 3000)]
    port: u16,
    /// Where the database, mail and keys are kept
    #[arg(long, default_value = ".postern", value_name = "DIR")]
    data_dir: PathBuf,
    /// Settings file [default: postern.toml, if there is one]. Its Supabase, database and key settings are ignored
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// How long access tokens last
    #[arg(long, default_value_t = 3600, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    token_ttl: u32,
    /// Run this build of the real Supabase Auth server, in place of the light one that has no MFA or invitations
    #[arg(long, value_name = "PATH")]
    auth_binary: Option<PathBuf>,
    /// For the test suite, on a new data folder: connect with only the rights of hosted Supabase's postgres role
    #[arg(long, hide = true)]
    hosted_privileges: bool,
}

pub async fn run(options: Options) -> Result<()> {
    let stop = server::stop_signal()?;
    let listener = server::bind("127.0.0.1", options.port, "--port").await?;
    let auth_binary = options
        .auth_binary
        .as_deref()
        .map(find_program)
        .transpose()?;
    let Some(script) = stop
        .run_until_cancelled(install::ensure_installed())
        .await
        .transpose()?
    else {
        return Ok(());
    };

    let mut folder = DataFolder::open(&options.data_dir, auth_binary.is_some())?;
    let mut stack = Stack::spawn(&script, &folder.path)?;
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

async fn start(
    options: &Options,
    auth_binary: Option<PathBuf>,
    port: u16,
    folder: &mut DataFolder,
    stack: &mut Stack,
) -> Result<Settings> {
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

    let layers = own_settings(options, port, &folder.state)?;
    let layers = if has_migration(EXAMPLE_MIGRATION) {
        with_example_app(layers, &folder.path)?
    } else {
        layers
    };
    // Checked now, so that a wrong setting is reported before anything slow starts.
    let settings = layers.settings()?;

    let (state, site_url) = (&folder.state, &settings.server.public_url);
    let plan = json!({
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
    });
    eprintln!("Starting Postgres and Supabase Auth...");
    let auth_url = stack.start_auth(&plan).await?;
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

/// The developer's settings, with everything that could point at a real project replaced.
fn own_settings(options: &Options, port: u16, state: &State) -> Result<Layers> {
    let replaced = |key: &str| {
        [
            "supabase.",
            "database.",
            "server.tls_",
            "server.host",
            "server.port",
            "session.keys",
            "limits.redis_url",
        ]
        .iter()
        .any(|start| key.starts_with(start))
            && !key.ends_with("timeout_seconds")
    };
    let friendlier_defaults = toml! {
        [server]
        allowed_origins = ["http://localhost:5173"]
        [limits]
        exempt = ["127.0.0.1"]
        [drop_in]
        servers = ["127.0.0.1"]
    };
    let layers = Layers::new(replaced)?
        .table(friendlier_defaults)
        .file(options.config.as_deref())?
        .environment()?;

    // A loopback public URL is kept: it is how Postern sits behind a local proxy.
    let merged = layers.merged()?;
    let chosen = merged
        .get("server")
        .and_then(|server| server.get("public_url")?.as_str());
    let public_url = chosen
        .filter(|url| config::is_loopback(url))
        .map_or(format!("http://localhost:{port}"), str::to_owned);
    let metrics = merged
        .get("metrics")
        .and_then(|metrics| metrics.get("listen")?.as_str())
        .unwrap_or_default();
    let metrics = metrics
        .parse()
        .map_or(metrics.to_owned(), |given: SocketAddr| {
            format!("127.0.0.1:{}", given.port())
        });
    let role = if options.hosted_privileges {
        "hosted_postgres"
    } else {
        "postgres"
    };
    let database_url = format!(
        "postgres://{role}:{}@127.0.0.1:{}/postgres?sslmode=disable",
        state.database_password, state.ports.postgres
    );
    let (cookie_key, jwt_secret) = (state.cookie_key.as_str(), state.jwt_secret.as_str());
    let (publishable_key, secret_key) = (
        api_key("anon", jwt_secret)?,
        api_key("service_role", jwt_secret)?,
    );
    Ok(layers.table(toml! {
        [server]
        port = port
        public_url = public_url
        [supabase]
        auth_url = "http://127.0.0.1"
        rest_url = "http://127.0.0.1"
        publishable_key = publishable_key
        secret_key = secret_key
        jwt_secret = jwt_secret
        [database]
        url = database_url
        [session]
        keys = [cookie_key]
        [metrics]
        listen = metrics
    }))
}

fn api_key(role: &str, jwt_secret: &str) -> Result<String> {
    const YEAR_2100: i64 = 4_102_444_800;
    let claims = json!({ "role": role, "iss": JWT_ISSUER, "exp": YEAR_2100 });
    Ok(jsonwebtoken::encode(
        &Header::default(),
        &claims,
        &EncodingKey::from_secret(jwt_secret.as_bytes())?,
    )?)
}

/// Serves the example app at `/`, unless the developer has a route there.
fn with_example_app(layers: Layers, data_dir: &Path) -> Result<Layers> {
    let mut routes = layers
        .merged()?
        .get("routes")
        .and_then(toml::Value::as_array)
        .cloned()
        .unwrap_or_default();
    if routes
        .iter()
        .any(|route| route.get("path").and_then(toml::Value::as_str) == Some("/"))
    {
        return Ok(layers);
    }
    let dir = data_dir.join("example");
    bundled::unpack(&EXAMPLE_APP, &dir)?;
    let dir = dir.display().to_string();
    routes.push(toml! { path = "/" dir = dir require = "none" }.into());
    Ok(layers.table(Table::from_iter([("routes".to_owned(), routes.into())])))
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

    let Settings {
        server: config::Server {
            public_url: url, ..
        },
        supabase,
        ..
    } = &app.settings;
    println!(
        "\nPostern is ready at {url}\n\n  Sign in     {url}{}/login\n  Mail inbox  {url}/dev/mail\n  API docs    {url}/api/docs\n  \
         Auth        {}\n  PostgREST   {}\n  Postgres    127.0.0.1:{}\n  Settings    {} (has the database URL and keys)\n\nCtrl-C stops everything.",
        app.settings.pages.prefix,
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

/// A path, or a bare name on PATH, as an absolute path.
fn find_program(given: &Path) -> Result<PathBuf> {
    let on_path = std::env::var_os("PATH").unwrap_or_default();
    let candidates = std::iter::once(given.to_owned())
        .chain(std::env::split_paths(&on_path).map(|folder| folder.join(given)));
    let found = candidates.into_iter().find(|path| path.is_file());
    Ok(found
        .with_context(|| format!("--auth-binary: {} is not a file", given.display()))?
        .canonicalize()?)
}
