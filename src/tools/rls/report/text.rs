//! The report for a terminal.

use std::fmt::{Formatter, Result};

use super::model::Report;
use crate::shared::terminal::inert_line;
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::probe::matrix::{Status, TableReport};
use crate::tools::rls::wording::listed;

/// For each file.
const MOST_SKIPPED_SHOWN: usize = 10;

pub fn write(report: &Report, out: &mut Formatter<'_>) -> Result {
    // An audit starts with its worst finding. Its matrices are in the other formats.
    if report.results.audit.is_none() {
        report
            .matrices()
            .into_iter()
            .try_for_each(|table| write_matrix(table, out))?;
    }
    for finding in report
        .results
        .findings
        .iter()
        .filter(|finding| !finding.in_baseline)
    {
        write_finding(report, finding, out)?;
    }
    if report.results.audit.is_some() {
        let locked = report
            .matrices()
            .into_iter()
            .filter(|table| table.status == Status::Locked);
        let locked = listed(locked.map(TableReport::title));
        if !locked.is_empty() {
            writeln!(
                out,
                "Locked, as no caller could do anything: {}.\n",
                inert_line(&locked)
            )?;
        }
    }
    let advice = report.advice();
    if !advice.is_empty() {
        writeln!(
            out,
            "Advice on speed and tidiness (--format json or html has each fix):\n  {}\n",
            advice.join("\n  ")
        )?;
    }
    writeln!(out, "{}", inert_line(&report.summary()))?;
    report
        .caveats()
        .iter()
        .try_for_each(|caveat| writeln!(out, "{}", inert_line(caveat)))
}

fn write_finding(report: &Report, finding: &Finding, out: &mut Formatter<'_>) -> Result {
    let Finding {
        severity,
        check,
        fix,
        also,
        ..
    } = finding;
    let object = inert_line(&finding.object);
    if let Some(excuse) = &finding.excused {
        return writeln!(out, "excused [{check}] {object}\n  {excuse}\n");
    }
    writeln!(
        out,
        "{} [{check}] {object}\n  {}",
        severity.name(),
        inert_line(&finding.reason)
    )?;
    let skipped = report.skipped_in(finding);
    for each in skipped.iter().take(MOST_SKIPPED_SHOWN) {
        writeln!(
            out,
            "    line {}: {}\n      {}",
            each.location.line,
            inert_line(&each.statement),
            inert_line(&each.cause)
        )?;
    }
    if skipped.len() > MOST_SKIPPED_SHOWN {
        writeln!(out, "    --format json or html lists the rest.")?;
    }
    if !also.is_empty() {
        writeln!(out, "  Also affects: {}", inert_line(&listed(also)))?;
    }
    if let Some(location) = finding.location.as_ref().filter(|_| skipped.is_empty()) {
        writeln!(
            out,
            "  At: {}:{}",
            inert_line(&location.file),
            location.line
        )?;
    }
    if *severity == Severity::Error && !finding.evidence.steps.is_empty() {
        writeln!(out, "  The probe ran:")?;
        finding
            .evidence
            .steps
            .iter()
            .try_for_each(|step| writeln!(out, "    {}", inert_line(step)))?;
    }
    writeln!(out, "  Fix: {}\n", fix.replace('\n', "\n    "))
}

fn write_matrix(table: &TableReport, out: &mut Formatter<'_>) -> Result {
    let (title, status) = (inert_line(&table.title()), table.status.label());
    if table.matrix.is_empty() {
        return writeln!(
            out,
            "{title}: {status} ({})\n",
            inert_line(table.cause.as_deref().unwrap_or_default())
        );
    }
    writeln!(
        out,
        "{title}: {status} ({})",
        inert_line(&table.ownership())
    )?;
    let actions = table.actions();
    let mut line = |first: &str, cells: Vec<&str>| {
        let cells: String = cells.iter().map(|cell| format!("{cell:<13}")).collect();
        let names = table.matrix.keys().map(|actor| actor.name().len() + 2);
        let width = names.max().unwrap_or_default().max(13);
        writeln!(out, "  {}", format!("{first:<width$}{cells}").trim_end())
    };
    line("", actions.iter().map(|action| action.name()).collect())?;
    for (actor, cells) in &table.matrix {
        line(
            actor.name(),
            actions
                .iter()
                .map(|action| cells.get(action).map_or("-", |outcome| outcome.label()))
                .collect(),
        )?;
    }
    writeln!(out)
}
