//! The developer's commands. The server imports none of them.

pub mod admin;
pub mod bundled;
pub mod dev;
pub mod doctor;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
pub mod init;
mod local;
mod mails;
pub mod migrate;
pub mod new_migration;
pub mod project;
pub mod rls;
