//! `postern rls`.

use std::process::ExitCode;

use anyhow::Result;

use super::common::{ConfigFile, verdict};
use crate::postgres::Connector;
use crate::tools::rls;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Find how a stranger gets in, on a throw-away database built from a project's migrations; needs no settings
    Audit(rls::audit::Arguments),
    /// Look for known faults in the database at DATABASE_URL, or that of `postern dev`; read-only, and safe on production
    Check(Arguments),
    /// Try every table as an anonymous caller, an owner and a stranger, then roll back; not for production
    Probe(Arguments),
}

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    options: rls::Options,
    #[command(flatten)]
    config: ConfigFile,
}

pub async fn run(command: Command) -> Result<ExitCode> {
    let report = match command {
        Command::Audit(arguments) => rls::audit::run(&arguments).await?,
        Command::Check(Arguments { options, config }) => {
            let target = config.target();
            let client = Connector::new(&target.database()?)?.connect().await?;
            rls::check(&client, target.project(), &options).await?
        }
        Command::Probe(Arguments { options, config }) => {
            let target = config.target();
            // A program that reads the report may be reading both streams.
            let database = if options.is_for_a_person() {
                target.announced()?
            } else {
                target.database()?
            };
            rls::probe(
                &Connector::new(&database)?.connect().await?,
                target.project(),
                &options,
            )
            .await?
        }
    };
    Ok(verdict(&report, report.passed))
}
