//! `postern status` and `postern db`, which work only on what `postern dev` runs.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use super::common::print;
use crate::tools::dev::{self, Status};

#[derive(clap::Args)]
pub struct DataDir {
    /// The data folder that `postern dev` was given
    #[arg(long, default_value = dev::USUAL_FOLDER, value_name = "DIR")]
    data_dir: PathBuf,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

#[derive(clap::Subcommand)]
pub enum Db {
    /// Delete the local database, and build it again from the migrations and seeds
    Reset {
        /// Do not ask first
        #[arg(long, short)]
        yes: bool,
        #[command(flatten)]
        folder: DataDir,
    },
    /// Run SQL on the local database, in psql if there is one
    Shell(DataDir),
    /// Print TypeScript types for the local database, as supabase-js takes them
    Types {
        /// May be repeated [default: those that supabase/config.toml exposes, or public]
        #[arg(long = "schema", value_name = "NAME", value_delimiter = ',')]
        schemas: Vec<String>,
        #[command(flatten)]
        folder: DataDir,
    },
}

pub fn status(folder: &DataDir, format: Format) -> Result<()> {
    let status = Status::require(&folder.data_dir)?;
    match format {
        Format::Text => print(status),
        Format::Json => print(serde_json::to_string_pretty(&status)? + "\n"),
    }
    Ok(())
}

pub async fn db(command: Db) -> Result<ExitCode> {
    match command {
        Db::Reset { yes, folder } => dev::reset::run(&folder.data_dir, yes).await?,
        Db::Shell(folder) => return dev::shell::run(&Status::require(&folder.data_dir)?).await,
        Db::Types { schemas, folder } => {
            print(dev::types::generate(&Status::require(&folder.data_dir)?, schemas).await?)
        }
    }
    Ok(ExitCode::SUCCESS)
}
