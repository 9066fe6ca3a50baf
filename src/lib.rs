//! Postern, a backend-for-frontend for Supabase.
//!
//! The product is the `postern` command and its HTTP interface. [`run`] is the library's only
//! public item.

#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod access;
mod accounts;
mod api;
mod app;
mod bundled;
mod cli;
mod clock;
mod config;
mod crypto;
mod db;
mod dev;
mod doctor;
mod error;
mod flows;
mod gateway;
mod init;
mod input;
mod limits;
mod metrics;
mod migrate;
mod pages;
mod project;
mod rls;
mod server;
mod session;
mod supabase;
mod terminal;
mod text_file;
mod visit;

/// Runs the `postern` command with this process's arguments and environment.
pub fn run() -> std::process::ExitCode {
    cli::run()
}
