//! `postern rls audit`: builds a throw-away database from a project's files, then checks and probes it.

mod extensions;
mod folder;
mod gaps;
mod load;
mod run;

pub use run::{Arguments, run};
