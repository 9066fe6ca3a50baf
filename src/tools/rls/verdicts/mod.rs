//! Turns what the checks and the probe saw into findings.

mod buckets;
mod calls;
mod checks;
mod escalations;
mod intent;
mod lapses;
mod leaks;
mod sentences;
mod tables;

pub use calls::{CallOutcome, CallSummary};

use super::finding::{Finding, Severity};
use super::probe::Observed;
use super::probe::escalation::Through;
use super::probe::matrix::Status;
use super::rules::Rules;
use super::wording::comment;

/// What an audit concludes.
pub struct Verdicts {
    pub findings: Vec<Finding>,
    /// What would make the database faster or tidier, and lets nobody in.
    pub advice: Vec<Finding>,
    pub calls: Vec<CallSummary>,
}

/// For `rls probe`, to which every access that is not declared is a leak.
pub fn of_probe(observed: &mut Observed, rules: &Rules) -> Vec<Finding> {
    // `rls check` reports a policy that reads the metadata itself.
    observed
        .escalations
        .retain(|escalation| !matches!(escalation.through, Through::Metadata { reader: None, .. }));
    let mut findings = Vec::new();
    for report in &observed.tables {
        findings.extend(tables::undeclared_access(&observed.catalogue, report));
        findings.extend(tables::faults(report));
        findings.extend(tables::anonymous_users(report));
    }
    findings.extend(escalations::findings(observed));
    findings.extend(tables::unused_shares(observed, rules));
    findings.append(&mut observed.moved_sequences);
    conclude(observed);
    findings
}

/// For `rls audit`: one finding for each cause, with deliberate sharing told from leaks.
pub fn of_audit(
    observed: &mut Observed,
    mut checked: Vec<Finding>,
    rules: &Rules,
    signup_is_open: bool,
) -> Verdicts {
    rules.excuse(&mut checked);
    let mut findings = escalations::findings(observed);
    findings.extend(leaks::findings(observed, signup_is_open));
    findings.extend(lapses::findings(observed));
    findings.extend(buckets::findings(observed));
    findings.extend(tables::own_privileges(observed));
    findings.extend(observed.tables.iter().filter_map(tables::anonymous_users));
    let reports = observed.tables.iter().chain(observed.buckets.iter());
    findings.extend(tables::merge_policy_errors(
        reports.flat_map(tables::faults).collect(),
    ));
    findings.extend(tables::unused_shares(observed, rules));
    findings.extend(observed.signup_failure.as_deref().map(signup_not_probed));
    let (by_calls, calls) = calls::findings(observed, &mut checked);
    findings.extend(by_calls);
    rules.excuse(&mut findings);
    let advice = checks::merge(observed, checked, &mut findings);
    conclude(observed);
    fail_tables_open_to_former_members(observed, &findings);
    Verdicts {
        findings,
        advice,
        calls,
    }
}

fn signup_not_probed(cause: &str) -> Finding {
    let reason = format!(
        "A trigger refused the probe's signup, so its users were made without the triggers: {cause}."
    );
    let fix = comment(
        "Correct the trigger or, if it is meant to refuse strangers, excuse this in rls.toml.",
    );
    Finding::new(Severity::Warning, "not_probed", "auth.users", reason, fix)
}

fn fail_tables_open_to_former_members(observed: &mut Observed, findings: &[Finding]) {
    let errors = findings.iter().filter(|finding| {
        finding.check == "former_member"
            && finding.severity == Severity::Error
            && finding.excused.is_none()
    });
    let opened: Vec<_> = errors
        .flat_map(|finding| finding.also.iter().chain([&finding.object]))
        .collect();
    for report in observed.tables.iter_mut().chain(&mut observed.buckets) {
        if opened.contains(&&report.title()) {
            report.status = Status::Failed;
        }
    }
}

/// Sets each table's status. One that an escalation goes through or opens has failed too.
fn conclude(observed: &mut Observed) {
    for report in observed.tables.iter_mut().chain(&mut observed.buckets) {
        report.conclude();
        let is_involved = observed.escalations.iter().any(|escalation| {
            escalation.opened == report.title() || escalation.write_to(report.index).is_some()
        });
        let is_open_to_anonymous_users = tables::anonymous_users(report)
            .is_some_and(|finding| finding.severity == Severity::Error);
        if is_involved || is_open_to_anonymous_users {
            report.status = Status::Failed;
        }
    }
}
