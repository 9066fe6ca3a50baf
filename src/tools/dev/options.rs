//! The arguments of `postern dev`.

use std::path::PathBuf;

use super::data_folder::USUAL_FOLDER;

#[derive(clap::Args)]
pub struct Options {
    /// Postern's port; 0 picks a free one
    #[arg(long, default_value_t = 3000)]
    pub(super) port: u16,
    /// Where the database, mail and keys are kept
    #[arg(long, default_value = USUAL_FOLDER, value_name = "DIR")]
    pub(super) data_dir: PathBuf,
    /// Settings file [default: postern.toml, if there is one]. Its Supabase, database and key settings are ignored
    #[arg(long, value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    /// How long access tokens last [default: jwt_expiry in supabase/config.toml, or 3600]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) token_ttl: Option<u32>,
    /// Run this build of the real Supabase Auth server, in place of the light one that has no MFA or invitations
    #[arg(long, value_name = "PATH")]
    pub(super) auth_binary: Option<PathBuf>,
    /// Pass over statements that fail in migrations and seeds, and list them
    #[arg(long)]
    pub(super) keep_going: bool,
    /// Use the running `supabase start` of this project, in place of Postern's own local Supabase
    #[arg(long, conflicts_with_all = ["auth_binary", "token_ttl", "keep_going"])]
    pub(super) attach: bool,
    /// For the test suite, on a new data folder: connect with only the rights of hosted Supabase's postgres role
    #[arg(long, hide = true)]
    pub(super) hosted_privileges: bool,
}
