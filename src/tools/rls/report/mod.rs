//! What the commands print: text, JSON, SARIF or a page.

mod html;
mod model;
mod sarif;
mod text;

use std::fmt;

pub use model::{AuditResults, Report, Results, Skipped};

use super::options::Format;

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let json = match self.format {
            Format::Text => return text::write(self, out),
            Format::Html => return html::write(self, out),
            Format::Json => serde_json::to_string_pretty(self),
            Format::Sarif => serde_json::to_string_pretty(&sarif::document(self)),
        };
        writeln!(out, "{}", json.map_err(|_| fmt::Error)?)
    }
}
