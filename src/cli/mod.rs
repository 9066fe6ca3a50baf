//! The command line.

mod admin;
mod common;
mod rls;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use crate::config::Layers;
use crate::shared::crypto;
use crate::shared::terminal;
use crate::state::app::App;
use crate::tools::migrate::Mode;
use crate::tools::{dev, doctor, init, migrate};
use crate::web::{api, server};
use common::{ConfigFile, print, verdict};

const AFTER_HELP: &str = "\
Start with `postern dev`: it needs Node 20+ and nothing else.

Settings come from postern.toml (or --config), then from variables such as POSTERN_SERVER__PORT,
DATABASE_URL and SUPABASE_URL. A .env file is read too.";

/// A backend-for-frontend for Supabase: sessions in sealed httpOnly cookies, data under Row Level Security.
#[derive(Parser)]
#[command(name = "postern", version, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a local Supabase, your migrations and Postern, all on loopback
    Dev(dev::Options),
    /// Run the production server
    ///
    /// It needs supabase.url, supabase.publishable_key, database.url and session.keys, and Postern's migrations applied.
    /// `postern init` writes a settings file, and `postern doctor` checks it.
    Serve(ConfigFile),
    /// Add Postern's migrations, mail templates and settings to this project; overwrites nothing
    Init {
        /// Keep the app's own supabase-js and @supabase/ssr code, and change only its Supabase URL
        #[arg(long)]
        drop_in: bool,
    },
    /// Apply supabase/migrations to the database at DATABASE_URL (or database.url)
    Migrate {
        /// The folder of migrations
        #[arg(long, default_value = "supabase/migrations")]
        dir: PathBuf,
        /// List what would be applied, and change nothing
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Audit and try out Row Level Security. Exits 0 if clean, 1 on findings, 2 if it could not run
    #[command(subcommand)]
    Rls(rls::Command),
    /// Check a deployment, and give a remedy for each fault; changes nothing
    Doctor {
        /// The folder of migrations to compare with the database, if it exists
        #[arg(long, default_value = "supabase/migrations")]
        dir: PathBuf,
        /// Fail on warnings too
        #[arg(long)]
        strict: bool,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Manage administrators from a shell
    #[command(subcommand)]
    Admin(admin::Command),
    /// Print a new key for session.keys
    Keygen,
    /// Print the OpenAPI spec
    Openapi,
}

pub fn run() -> ExitCode {
    let command = Cli::parse().command;
    // Where 1 means findings, being unable to look is 2.
    let failure = ExitCode::from(if matches!(command, Command::Rls(_)) {
        2
    } else {
        1
    });
    // The Redis client takes its TLS backend from here.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let result = runtime()
        .map_err(Into::into)
        .and_then(|runtime| runtime.block_on(command.run()));
    result.unwrap_or_else(|error| {
        eprintln!("error: {}", terminal::inert(&format!("{error:#}")));
        failure
    })
}

impl Command {
    async fn run(self) -> Result<ExitCode> {
        match self {
            Self::Dev(options) => dev::run(options).await?,
            Self::Serve(config) => serve(config).await?,
            Self::Migrate {
                dir,
                dry_run,
                config,
            } => {
                let mode = if dry_run { Mode::DryRun } else { Mode::Apply };
                if migrate::run(
                    &config.database()?.connect_showing_warnings().await?,
                    &dir,
                    mode,
                )
                .await?
                    == 0
                {
                    println!("The database is up to date.");
                }
            }
            Self::Init { drop_in } => init::run(drop_in)?,
            Self::Doctor {
                dir,
                strict,
                config,
            } => {
                let report = doctor::run(config.path(), &dir).await;
                return Ok(verdict(&report, report.passed(strict)));
            }
            Self::Rls(command) => return rls::run(command).await,
            Self::Admin(command) => admin::run(command).await?,
            Self::Keygen => println!("{}", crypto::random_token()?),
            Self::Openapi => print(format_args!("{}\n", api::spec())),
        }
        Ok(ExitCode::SUCCESS)
    }
}

async fn serve(config: ConfigFile) -> Result<()> {
    let stop = server::stop_signal()?;
    let mut settings = Layers::load(config.path())?;
    server::logging::start(&settings.log);
    let listener = server::bind(&settings.server.host, settings.server.port, "server.port").await?;
    let address = listener.local_addr()?;
    if let Some(start) = settings.server.public_url.strip_suffix(":0") {
        settings.server.public_url = format!("{start}:{}", address.port());
    }
    let app = App::start(settings, None).await?;
    let ready = server::prepare(app.clone(), listener).await?;
    tracing::info!(%address, public_url = app.settings.server.public_url, version = env!("CARGO_PKG_VERSION"), "listening");
    // On a worker, so that accepting a connection and serving it need no second thread.
    Ok(tokio::spawn(ready.serve(stop)).await?)
}

/// On one core, the scheduler for many only adds locks and wake-ups.
fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    use tokio::runtime::Builder;
    let has_one_core = std::thread::available_parallelism().is_ok_and(|cores| cores.get() == 1);
    if has_one_core {
        Builder::new_current_thread()
    } else {
        Builder::new_multi_thread()
    }
    .enable_all()
    .build()
}
