//! The arguments that `postern rls check`, `probe` and `audit` share.

use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Options {
    /// How to print the report
    #[arg(long, value_enum, default_value_t = Format::Text)]
    pub(super) format: Format,
    /// Fail on warnings too
    #[arg(long)]
    pub(super) strict: bool,
    /// An exposed schema; may be repeated [default: those of supabase/config.toml and the database, or public]
    #[arg(long = "schema", value_name = "NAME", value_delimiter = ',')]
    pub(super) schemas: Vec<String>,
    /// Intended sharing and excused findings [default: supabase/rls.toml, if there is one]
    #[arg(long, value_name = "FILE")]
    pub(super) rules: Option<PathBuf>,
    /// Fail only on findings that this file does not have
    #[arg(long, value_name = "FILE")]
    pub(super) baseline: Option<PathBuf>,
    /// Save today's findings in this file, and use it as the baseline
    #[arg(long, value_name = "FILE", conflicts_with = "baseline")]
    pub(super) write_baseline: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
    /// For code scanning, with each finding at its migration's file and line
    Sarif,
    /// One page that needs no other file
    Html,
}

impl Options {
    pub fn is_for_a_person(&self) -> bool {
        matches!(self.format, Format::Text)
    }
}
