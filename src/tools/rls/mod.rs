//! `postern rls`: a check of the catalogue, a trial of what each caller can really do, and an audit
//! that does both on a database built from a project's migrations.

mod access;
pub mod audit;
mod baseline;
mod catalogue;
mod check;
mod finding;
mod live;
mod locations;
mod options;
mod probe;
mod progress;
mod report;
mod rules;
mod schemas;
mod sensitivity;
mod sources;
mod sql_text;
mod verdicts;
mod vocabulary;
mod wording;

pub use live::{check, probe};
pub use options::Options;
