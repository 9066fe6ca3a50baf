//! What the statements that did not run mean for the findings.

use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::report::Skipped;
use crate::tools::rls::wording::{comment, counted, distinct};

const REMEDY: &str = "Make the file run on an empty database. If what failed has no bearing on \
    access, excuse the file in rls.toml.";
const DOUBT: &str = " Its file makes tables that earlier files have made, so your database may not \
    have this policy.";

/// One finding for each file in which something was skipped.
pub fn findings(skipped: &[Skipped]) -> Vec<Finding> {
    let files = distinct(skipped.iter().map(|each| &each.location.file));
    let each = files.into_iter().map(|file| {
        let own: Vec<_> = skipped
            .iter()
            .filter(|each| each.location.file == *file)
            .collect();
        let count = counted(own.len(), "statement");
        let reason = format!("{count} did not run here, so this database may differ from yours.");
        Finding {
            location: own.first().map(|first| first.location.clone()),
            facts: own
                .iter()
                .map(|each| format!("{file}: {}", each.statement))
                .collect(),
            ..Finding::new(Severity::Warning, "skipped", file, reason, comment(REMEDY))
        }
    });
    each.collect()
}

/// A policy that fails for lack of a table or function may lack only what was skipped here.
pub fn doubt_if_for_lack_of_the_skipped(finding: &mut Finding, skipped: &[Skipped]) {
    if finding.check != "policy_error" || !finding.reason.ends_with("does not exist.") {
        return;
    }
    let message = finding.reason.rsplit(": ").next().unwrap_or_default();
    let missing = message.split_whitespace().nth(1).unwrap_or_default();
    let missing = missing
        .split('(')
        .next()
        .unwrap_or_default()
        .replace('"', "");
    let is_made_by = |each: &Skipped| each.statement.replace('"', "").contains(&missing);
    if !missing.is_empty() && skipped.iter().any(is_made_by) {
        finding.severity = Severity::Warning;
        finding.reason += " A statement that names it was skipped, so your database may have it.";
    }
}

/// A file that makes a table which is there already cannot have run on the same database as the files
/// before it. It is often part of another database's history, and so may be the policies in it.
pub fn doubt_if_from_another_history(finding: &mut Finding, skipped: &[Skipped]) {
    let Some(location) = finding
        .location
        .as_ref()
        .filter(|_| finding.culprit.is_some() && finding.severity == Severity::Error)
    else {
        return;
    };
    let remakes_a_table = |each: &Skipped| {
        each.location.file == location.file
            && each.statement.to_lowercase().starts_with("create table")
            && each.cause.ends_with("already exists")
    };
    if skipped.iter().any(remakes_a_table) {
        finding.severity = Severity::Warning;
        finding.reason += DOUBT;
    }
}
