//! The report as one page, with no script and nothing to fetch.

use std::fmt;

use askama::Template;

use super::model::Report;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::finding::Finding;
use crate::tools::rls::probe::matrix::{Outcome, Status, TableReport};
use crate::tools::rls::verdicts::{CallOutcome, CallSummary};

#[derive(Template)]
#[template(path = "report.html")]
struct Page<'a> {
    report: &'a Report,
    project: &'a str,
    open: Vec<&'a Finding>,
    accepted: Vec<&'a Finding>,
    tables: Vec<&'a TableReport>,
    calls: &'a [CallSummary],
    advice: &'a [Finding],
}

/// A caller's access to one table: what worked, and what could not be told.
struct Badge {
    action: Action,
    class: &'static str,
    /// What the colour means, in words.
    mark: &'static str,
}

pub fn write(report: &Report, out: &mut fmt::Formatter<'_>) -> fmt::Result {
    let audit = report.results.audit.as_ref();
    let (open, accepted) = report
        .results
        .findings
        .iter()
        .partition(|finding| finding.is_open());
    let mut tables = report.matrices();
    tables.sort_by_key(|table| table.status != Status::Failed);
    let page = Page {
        report,
        project: audit.map_or("Database", |audit| &audit.project),
        open,
        accepted,
        tables,
        calls: audit.map_or(&[], |audit| &audit.calls),
        advice: audit.map_or(&[], |audit| &audit.advice),
    };
    page.render_into(out).map_err(|_| fmt::Error)
}

impl Page<'_> {
    fn verdict(&self) -> &'static str {
        match (self.report.errors, self.report.passed) {
            (0, true) if self.report.warnings == 0 && self.accepted.is_empty() => {
                "No fault was found"
            }
            (0, true) => "No new error was found",
            (0, false) => "Not passed",
            _ => "Faults were found",
        }
    }

    fn badges(&self, table: &TableReport, actor: &Actor) -> Vec<Badge> {
        let own = table.cells().filter(|(other, ..)| other == actor);
        let badges = own.filter_map(|(_, action, outcome)| {
            let (class, mark) = match outcome {
                Outcome::NoGrant | Outcome::Denied => return None,
                Outcome::Allowed => ("fine", ""),
                Outcome::Shared => ("fine", "declared"),
                Outcome::Open => ("warning", "open"),
                Outcome::Unknown(_) => ("plain", "unknown"),
                Outcome::Error(_) => ("error", "fails"),
                Outcome::Leak(_) => ("error", "leak"),
            };
            Some(Badge {
                action,
                class,
                mark,
            })
        });
        badges.collect()
    }

    fn status_class(&self, table: &TableReport) -> &'static str {
        match table.status {
            Status::Passed => "fine",
            Status::Failed => "error",
            Status::Locked => "plain",
            Status::NotProbed => "warning",
        }
    }

    fn call_badge(&self, call: &CallSummary) -> (&'static str, &'static str) {
        match call.outcome {
            CallOutcome::Harmless => ("fine", "harmless"),
            CallOutcome::Harmful => ("error", "passes the policies"),
            CallOutcome::NotProbed => ("warning", "not probed"),
        }
    }
}
