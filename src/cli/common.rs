//! What the subcommands have in common: the settings file, and printing.

use std::fmt::Display;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;

use crate::config::Layers;
use crate::postgres::Connector;
use crate::shared::terminal;

#[derive(Args)]
pub struct ConfigFile {
    /// Settings file [default: postern.toml, if there is one]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl ConfigFile {
    pub fn path(&self) -> Option<&Path> {
        self.config.as_deref()
    }

    pub fn database(&self) -> Result<Connector> {
        Connector::new(&Layers::load_database(self.path())?)
    }
}

/// A reader such as `head` may close the pipe early, which `print!` would panic at.
pub fn print(text: impl Display) {
    let _ = std::io::stdout().write_all(terminal::inert(&text.to_string()).as_bytes());
}

pub fn verdict(report: impl Display, passed: bool) -> ExitCode {
    print(report);
    if passed {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
