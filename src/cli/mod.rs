//! The command line.

mod admin;
mod common;
mod local;
mod rls;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use crate::config::Layers;
use crate::shared::crypto;
use crate::shared::terminal::{remark, say};

use crate::postgres::Connector;
use crate::state::app::App;
use crate::supabase::Requester;
use crate::tools::migrate::Mode;
use crate::tools::{dev, doctor, init, migrate, new_migration};
use crate::web::{api, server};
use common::{ConfigFile, print, verdict};

const AFTER_HELP: &str = "\
Start with `postern dev`: it needs Node 20 or later, and no Docker or account.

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
    /// Print the addresses, database URL and keys of the running `postern dev`
    Status {
        #[arg(long, value_enum, default_value_t = local::Format::Text)]
        format: local::Format,
        #[command(flatten)]
        folder: local::DataDir,
    },
    /// Work on the database of `postern dev`, and never any other
    #[command(subcommand)]
    Db(local::Db),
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
        /// Only print what supabase/config.toml lacks for `supabase start` and `supabase config push`
        #[arg(long, conflicts_with = "drop_in")]
        print_config: bool,
        /// Write the mail templates that nobody has edited again, from the settings
        #[arg(long, conflicts_with = "print_config")]
        remake_mails: bool,
    },
    /// Make a migration
    #[command(subcommand)]
    Migration(Migration),
    /// Apply supabase/migrations to the database at DATABASE_URL (or database.url), or else that of `postern dev`
    Migrate {
        /// The folder of migrations [default: supabase/migrations]
        #[arg(long)]
        dir: Option<PathBuf>,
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
        /// The folder of migrations to compare with the database, if it exists [default: supabase/migrations]
        #[arg(long)]
        dir: Option<PathBuf>,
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
    /// Print a script that completes these commands in your shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
enum Migration {
    /// Add an empty file to supabase/migrations. `postern dev` applies it when you save it
    New { name: String },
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
        remark!("error: {error:#}");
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
                let target = config.target();
                let mode = match (dry_run, target.is_dev()) {
                    (true, _) => Mode::DryRun,
                    (false, true) => Mode::ApplyWritten,
                    (false, false) => Mode::Apply,
                };
                let client = Connector::new(&target.announced()?)?
                    .connect_showing_warnings()
                    .await?;
                migrate::run(&client, &target.migrations(dir), mode).await?;
            }
            Self::Migration(Migration::New { name }) => {
                say!("Added {}", new_migration::create(&name)?.display())
            }
            Self::Init {
                print_config: true, ..
            } => init::print_config()?,
            Self::Init {
                drop_in,
                remake_mails,
                ..
            } => init::run(drop_in, remake_mails)?,
            Self::Status { format, folder } => local::status(&folder, format)?,
            Self::Db(command) => return local::db(command).await,
            Self::Doctor {
                dir,
                strict,
                config,
            } => {
                let target = config.target();
                let report = doctor::run(target.file.as_deref(), &target.migrations(dir)).await;
                return Ok(verdict(&report, report.passed(strict)));
            }
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "postern", &mut script);
                print(String::from_utf8_lossy(&script));
            }
            Self::Rls(command) => return rls::run(command).await,
            Self::Admin(command) => admin::run(command).await?,
            Self::Keygen => say!("{}", crypto::random_token()?),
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
    tokio::spawn(warn_unless_supabase_answers(app));
    // On a worker, so that accepting a connection and serving it need no second thread.
    Ok(tokio::spawn(ready.serve(stop)).await?)
}

/// Only a warning, because Supabase may be starting too, and sessions outlast an outage.
async fn warn_unless_supabase_answers(app: Arc<App>) {
    if let Err(error) = app.auth.health(&Requester::postern()).await {
        let cause = crate::shared::error::Error::from(error).to_string();
        tracing::warn!(
            url = app.settings.supabase.auth_url,
            ?cause,
            "Supabase does not answer, so nobody can sign in; `postern doctor` says more"
        );
    }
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
