//! Postern, a backend-for-frontend for Supabase.
//!
//! The product is the `postern` command and its HTTP interface. [`run`] is the library's only
//! public item.

#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic)]
#![warn(clippy::print_stdout, clippy::print_stderr)]
#![warn(clippy::match_bool, clippy::option_option)]

mod cli;
mod config;
mod flows;
mod postgres;
mod shared;
mod state;
mod supabase;
mod tools;
mod web;

#[cfg(fuzzing)]
pub use tools::fuzzing;

/// Runs the `postern` command with this process's arguments and environment.
pub fn run() -> std::process::ExitCode {
    cli::run()
}
