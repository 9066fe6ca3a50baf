//! Fits the checks' findings in with the probe's, so that an audit says each thing once.

use super::escalations::METADATA_CLAIM;
use super::sentences::{describe, fact};
use crate::tools::rls::access::Action;
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::probe::Observed;
use crate::tools::rls::probe::matrix::TableReport;

/// These let nobody in.
const ADVICE: [&str; 4] = [
    "auth_per_row",
    "unindexed_policy_column",
    "definer_search_path",
    "no_policy",
];

/// Adds what the probe has not said to `findings`, and returns the advice.
pub fn merge(
    observed: &Observed,
    checked: Vec<Finding>,
    findings: &mut Vec<Finding>,
) -> Vec<Finding> {
    let (mut advice, others): (Vec<_>, Vec<_>) = checked
        .into_iter()
        .partition(|finding| ADVICE.contains(&finding.check));
    advice.retain(Finding::is_open);
    let has_rls_off = |object: &str| {
        others
            .iter()
            .any(|other| other.check == "rls_disabled" && other.object == object)
    };
    for mut finding in others.iter().cloned() {
        match finding.check {
            "policies_ignored" if has_rls_off(&finding.object) => continue,
            "rls_disabled" => add_proof(observed, &mut finding),
            "always_true_write" => match report_on_policy(observed, &finding.object) {
                Probed::AndExplained => continue,
                Probed::AndFoundNothing => {
                    finding.severity = Severity::Warning;
                    finding.reason +=
                        " The probe could not use it, so something else is holding it shut.";
                }
                Probed::Not => {}
            },
            // A policy that never matches is broken, but lets nobody in.
            "unknown_jwt_role" => finding.severity = Severity::Warning,
            _ => {}
        }
        match findings
            .iter_mut()
            .find(|other| has_same_cause(other, &finding))
        {
            Some(other) => {
                other.culprit.get_or_insert(finding.object.clone());
                other.fix = format!("{}\n{}", other.fix, finding.fix);
                other.absorb(finding);
            }
            None => findings.push(finding),
        }
    }
    fold_into_escalations(findings);
    advice
}

fn has_same_cause(known: &Finding, new: &Finding) -> bool {
    let is_open_twin = known.check == new.check && known.is_open() && new.is_open();
    match new.check {
        "user_metadata" => {
            is_open_twin && (known.object == METADATA_CLAIM || known.reason == new.reason)
        }
        "unknown_jwt_role" => is_open_twin,
        "always_true_write" => {
            is_open_twin && (known.severity, &known.reason) == (new.severity, &new.reason)
        }
        _ => false,
    }
}

fn add_proof(observed: &Observed, finding: &mut Finding) {
    let Some(report) = observed
        .tables
        .iter()
        .find(|report| report.table == finding.object)
    else {
        return;
    };
    let table = &observed.catalogue.tables[report.index];
    if let Some(worst) = report.leaks.iter().min_by_key(|leak| leak.gravity()) {
        let ignored = if table.policies.is_empty() {
            ""
        } else {
            " Its policies are ignored."
        };
        finding.reason = describe(table, &report.leaks.iter().collect::<Vec<_>>(), "row") + ignored;
        finding.evidence = worst.evidence.clone();
        finding.facts = report
            .leaks
            .iter()
            .map(|leak| fact(&observed.catalogue, table, leak))
            .collect();
    }
}

enum Probed {
    /// What the policy allows is a finding, or is declared.
    AndExplained,
    AndFoundNothing,
    Not,
}

fn report_on_policy(observed: &Observed, object: &str) -> Probed {
    let all = observed.tables.iter().chain(observed.buckets.iter());
    let policy_in = |report: &TableReport| {
        let name = object.strip_prefix(&report.table)?.strip_prefix('.')?;
        observed.catalogue.tables[report.index]
            .policies
            .iter()
            .find(|policy| policy.name == name)
    };
    let mut verdict = Probed::Not;
    for (report, policy) in all.filter_map(|report| Some((report, policy_in(report)?))) {
        let table = &observed.catalogue.tables[report.index];
        let is_used = report.cells().any(|(actor, action, outcome)| {
            (outcome.needs_no_tie() || (action == Action::Insert && outcome.worked()))
                && table
                    .policies_for(actor.role(), action)
                    .iter()
                    .any(|other| other.name == policy.name)
        });
        if is_used || !table.rls {
            return Probed::AndExplained;
        } else if report.cause.is_none() {
            verdict = Probed::AndFoundNothing;
        }
    }
    verdict
}

/// A table that anyone can write has that one fault, though it also gives them rights.
fn fold_into_escalations(findings: &mut Vec<Finding>) {
    let is_hole = |finding: &Finding| finding.severity == Severity::Error && finding.is_open();
    let escalated: Vec<_> = findings
        .iter()
        .filter(|finding| finding.check == "escalation" && is_hole(finding))
        .map(|finding| finding.object.clone())
        .collect();
    let is_only_a_join = |finding: &Finding| {
        finding.check == "leak"
            && finding
                .facts
                .iter()
                .all(|fact| fact.contains(" stranger join "))
    };
    let is_same_hole = |finding: &mut Finding| {
        (["rls_disabled", "function_leak", "owner_rights_view"].contains(&finding.check)
            || is_only_a_join(finding))
            && is_hole(finding)
            && escalated.contains(&finding.object)
    };
    for other in findings.extract_if(.., is_same_hole).collect::<Vec<_>>() {
        if let Some(escalation) = findings
            .iter_mut()
            .find(|finding| finding.check == "escalation" && finding.object == other.object)
        {
            escalation.reason = format!("{} {}", escalation.reason, other.reason);
            escalation.fix = if other.check == "leak" {
                format!("{}\n{}", escalation.fix, other.fix)
            } else {
                other.fix.clone()
            };
            escalation.absorb(other);
        }
    }
}
