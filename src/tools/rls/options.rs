//! The arguments of `postern rls check` and `postern rls probe`.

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
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}
