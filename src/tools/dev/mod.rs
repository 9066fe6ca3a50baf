//! `postern dev`: a local Supabase, the project's migrations and Postern, all on loopback.

mod attach;
mod config_toml;
mod data_folder;
mod demo_user;
mod options;
mod own_stack;
mod plan;
mod project;
pub mod reset;
mod run;
mod schema;
mod settings;
pub mod shell;
mod status;
pub mod types;
mod watch;

pub use data_folder::USUAL_FOLDER;
pub use options::Options;
pub use run::run;
pub use status::Status;
