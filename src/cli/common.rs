//! What the subcommands have in common: which database they work on, and printing.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;

use crate::config::{Database, Layers, Settings};
use crate::postgres::Connector;
use crate::shared::terminal::{self, remark};
use crate::tools::dev::{self, Status};
use crate::tools::project::Project;

#[derive(Args)]
pub struct ConfigFile {
    /// Settings file [default: postern.toml, if there is one]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// The settings that a command uses, and a running `dev` whose database they may name.
pub struct Target {
    pub file: Option<PathBuf>,
    dev: Option<Status>,
}

impl ConfigFile {
    pub fn path(&self) -> Option<&Path> {
        self.config.as_deref()
    }

    /// The running `dev` is used only if nothing else names a database.
    pub fn target(self) -> Target {
        let usual = || Status::find(Path::new(dev::USUAL_FOLDER));
        let Some(file) = self.config else {
            let dev = usual();
            let file = dev
                .as_ref()
                .filter(|_| Layers::lack_database())
                .map(|dev| dev.settings_file.clone());
            return Target { file, dev };
        };
        Target {
            dev: file.parent().and_then(Status::find).or_else(usual),
            file: Some(file),
        }
    }
}

impl Target {
    pub fn database(&self) -> Result<Database> {
        Layers::load_database(self.file.as_deref())
    }

    /// Whether it is the database of a running `dev`. A variable may have named another.
    pub fn is_dev(&self) -> bool {
        let is_its = |dev: &Status| {
            self.database()
                .is_ok_and(|database| database.url.expose() == dev.database_url)
        };
        self.dev.as_ref().is_some_and(is_its)
    }

    /// For a `dev`, its own alone: a variable must not pair its database with another project's Auth.
    pub fn settings(&self) -> Result<Settings> {
        match self.dev.as_ref().filter(|_| self.is_dev()) {
            Some(dev) => dev.settings(),
            None => Layers::load(self.file.as_deref()),
        }
    }

    /// Says which database is about to be changed, and returns it.
    pub fn announced(&self) -> Result<Database> {
        let database = self.database()?;
        let whose = if self.is_dev() {
            " (of `postern dev`)"
        } else {
            ""
        };
        remark!("Database: {}{whose}", Connector::new(&database)?.address());
        Ok(database)
    }

    /// The folder that holds `supabase/`: this one, or where `dev` keeps the bundled example.
    pub fn project(&self) -> &Path {
        match &self.dev {
            Some(dev) if !Project::exists(Path::new("")) && self.is_dev() => &dev.project,
            _ => Path::new(""),
        }
    }

    pub fn migrations(&self, given: Option<PathBuf>) -> PathBuf {
        given.unwrap_or_else(|| self.project().join("supabase/migrations"))
    }
}

pub fn print(text: impl Display) {
    terminal::write(std::io::stdout(), &text.to_string());
}

pub fn verdict(report: impl Display, passed: bool) -> ExitCode {
    print(report);
    if passed {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
