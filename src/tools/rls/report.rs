//! What both commands print, as text or JSON.

use std::fmt;

use serde::Serialize;

use super::finding::{Finding, Severity};
use super::options::{Format, Options};
use super::probe::{Status, TableReport};
use crate::shared::terminal::inert_line;

#[derive(Serialize)]
pub struct Report {
    #[serde(skip)]
    format: Format,
    pub passed: bool,
    schemas: Vec<String>,
    errors: usize,
    warnings: usize,
    findings: Vec<Finding>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tables: Option<Vec<TableReport>>,
}

impl Report {
    pub(super) fn new(
        options: &Options,
        schemas: Vec<String>,
        mut findings: Vec<Finding>,
        tables: Option<Vec<TableReport>>,
    ) -> Self {
        findings.sort_by_key(|finding| (finding.excused.is_some(), finding.severity));
        let count = |severity| {
            findings
                .iter()
                .filter(|found| found.severity == severity && found.excused.is_none())
                .count()
        };
        let (errors, warnings) = (count(Severity::Error), count(Severity::Warning));
        let passed = errors == 0 && !(options.strict && warnings > 0);
        Self {
            format: options.format,
            passed,
            schemas,
            errors,
            warnings,
            findings,
            tables,
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Format::Json = self.format {
            return writeln!(
                out,
                "{}",
                serde_json::to_string_pretty(self).map_err(|_| fmt::Error)?
            );
        }
        for table in self.tables.iter().flatten() {
            writeln!(out, "{table}")?;
        }
        for Finding {
            severity,
            check,
            object,
            reason,
            fix,
            excused,
        } in &self.findings
        {
            let (object, reason) = (inert_line(object), inert_line(reason));
            let label = if *severity == Severity::Error {
                "error"
            } else {
                "warning"
            };
            match excused {
                Some(excuse) => writeln!(out, "excused [{check}] {object}\n  {excuse}\n")?,
                None => writeln!(
                    out,
                    "{label} [{check}] {object}\n  {reason}\n  Fix: {}\n",
                    fix.replace('\n', "\n    ")
                )?,
            }
        }
        let schemas = self.schemas.join(", ");
        match &self.tables {
            Some(tables) => {
                let probed = tables
                    .iter()
                    .filter(|table| table.status != Status::NotProbed)
                    .count();
                write!(
                    out,
                    "Probed {probed} of {} in {schemas}",
                    counted(tables.len(), "table")
                )?;
            }
            None => write!(out, "Checked {schemas}")?,
        }
        writeln!(
            out,
            ": {}, {}.",
            counted(self.errors, "error"),
            counted(self.warnings, "warning")
        )
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
