//! Findings that follow from one table's matrix alone.

use std::collections::BTreeMap;

use super::sentences::{fact, share_entry};
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::{Catalogue, Table};
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::probe::Observed;
use crate::tools::rls::probe::matrix::{Outcome, TableReport};
use crate::tools::rls::rules::{self, Rules};
use crate::tools::rls::schemas::FILES;
use crate::tools::rls::wording::{comment, distinct, listed};

/// A leak for each caller and state of the row.
pub fn undeclared_access(catalogue: &Catalogue, report: &TableReport) -> Vec<Finding> {
    let mut leaks = BTreeMap::<_, Vec<_>>::new();
    for (actor, action, outcome) in report.cells() {
        if let Outcome::Leak(state) = outcome {
            leaks
                .entry((actor, state.as_deref()))
                .or_default()
                .push(action);
        }
    }
    leaks
        .into_iter()
        .map(|((actor, state), actions)| leak(catalogue, report, actor, &actions, state))
        .collect()
}

fn leak(
    catalogue: &Catalogue,
    report: &TableReport,
    actor: Actor,
    actions: &[Action],
    state: Option<&str>,
) -> Finding {
    let table = &catalogue.tables[report.index];
    let whose = match actor {
        _ if report.owned_by.is_empty() => "a row",
        Actor::Owner => "their row",
        _ => "someone else's row",
    };
    let verbs: Vec<_> = actions.iter().map(|action| action.phrase()).collect();
    let when = state
        .map(|state| format!(" when {state}"))
        .unwrap_or_default();
    let fix = if table.rls {
        let condition = state.map(|_| "<SQL that is true of the shared rows>");
        let entry = share_entry(&table.name, &[actor], actions, condition);
        format!(
            "Narrow the policy or, if this is intended, add to supabase/rls.toml, with a reason:\n{entry}"
        )
    } else {
        format!(
            "Row Level Security is off. Turn it on, and write policies for what is intended:\nalter table {} enable row level security;",
            table.name
        )
    };
    let reason = format!("{} can {} {whose}{when}.", actor.phrase(), verbs.join(", "));
    let mut finding = Finding::new(Severity::Error, "leak", &table.name, reason, fix);
    let seen: Vec<_> = report
        .leaks
        .iter()
        .filter(|leak| leak.actor == actor && actions.contains(&leak.action))
        .collect();
    if let Some(first) = seen.first() {
        finding.evidence = first.evidence.clone();
        finding.culprit = first
            .policy
            .as_ref()
            .map(|policy| format!("{}.{policy}", table.name));
        finding.facts = seen
            .iter()
            .map(|leak| fact(catalogue, table, leak))
            .collect();
    }
    finding
}

/// Policies that fail, and what could not be tried.
pub fn faults(report: &TableReport) -> Vec<Finding> {
    let mut errors = BTreeMap::<_, Vec<_>>::new();
    for (actor, action, outcome) in report.cells() {
        if let Outcome::Error(message) = outcome {
            errors.entry(message).or_default().push(format!(
                "{} as {}",
                action.name(),
                actor.name()
            ));
        }
    }
    let mut findings = Vec::new();
    let mut add = |severity, check, reason, fix: &str| {
        findings.push(Finding::new(
            severity,
            check,
            &report.table,
            reason,
            fix.into(),
        ))
    };
    for (message, attempts) in errors {
        let fix = if message.contains("recursion") || message.contains("stack depth") {
            "Move the lookup into a SECURITY DEFINER function, in a schema that is not exposed."
        } else {
            "Correct the policy, or grant the role what the policy reads."
        };
        add(
            Severity::Error,
            "policy_error",
            format!("A policy fails on {}: {message}.", attempts.join(", ")),
            fix,
        );
    }
    if let Some(cause) = &report.cause {
        let fix = "Seed a valid row for the probe to borrow from, or excuse the table in rls.toml.";
        add(Severity::Warning, "not_probed", format!("{cause}."), fix);
    }
    for condition in &report.untested_shares {
        let reason = format!(
            "Every row that the probe made meets `{condition}`, so no private row was tried."
        );
        let fix = "Write the condition on columns of the table or its parents, or excuse this in rls.toml.";
        add(Severity::Warning, "share_untested", reason, fix);
    }
    findings
}

/// What an anonymous user can do that a signed-out caller cannot, and that is no leak already. It is
/// an error if other users cannot do it either.
pub fn anonymous_users(report: &TableReport) -> Option<Finding> {
    let is_leak = |action: Action| {
        report.cells().any(|(actor, tried, outcome)| {
            (actor, tried) == (Actor::Stranger, action) && matches!(outcome, Outcome::Leak(_))
        })
    };
    let open = report.open_to_anonymous_users.iter();
    let open: Vec<_> = open
        .filter(|(action, _)| !report.allows(Actor::Anonymous, *action) && !is_leak(*action))
        .collect();
    let (_, evidence) = open.first()?;
    let is_theirs_alone = open
        .iter()
        .any(|(action, _)| !report.allows(Actor::Stranger, *action));
    let reason = format!(
        "Anyone can sign in anonymously, and then {} rows that a signed-out caller cannot.",
        listed(open.iter().map(|(action, _)| action.phrase()))
    );
    let fix = comment(
        "Have the policy ask for (auth.jwt() ->> 'is_anonymous')::boolean is not true, or share the table with \"anonymous_user\" in rls.toml.",
    );
    let severity = if is_theirs_alone {
        Severity::Error
    } else {
        Severity::Warning
    };
    Some(Finding {
        evidence: evidence.clone(),
        facts: open
            .iter()
            .map(|(action, _)| format!("{}: anonymous_user {}", report.table, action.name()))
            .collect(),
        ..Finding::new(severity, "anonymous_user", &report.table, reason, fix)
    })
}

/// Makes one finding of the policies that fail with the same message.
pub fn merge_policy_errors(findings: Vec<Finding>) -> Vec<Finding> {
    let message = |finding: &Finding| {
        finding
            .reason
            .split_once(": ")
            .map(|(_, message)| message.to_owned())
    };
    let mut merged: Vec<Finding> = Vec::new();
    for mut finding in findings {
        finding.fix = comment(&finding.fix);
        let is_twin = |other: &&mut Finding| {
            [other.check, finding.check] == ["policy_error"; 2]
                && message(other) == message(&finding)
        };
        let Some(twin) = merged.iter_mut().find(is_twin) else {
            merged.push(finding);
            continue;
        };
        // A recursion is best shown at the table that Postgres names.
        let bare_name = finding
            .object
            .rsplit('.')
            .next()
            .unwrap_or_default()
            .trim_matches('"');
        if finding.reason.contains(&format!("\"{bare_name}\"")) {
            std::mem::swap(twin, &mut finding);
        }
        twin.absorb(finding);
    }
    merged
}

pub fn unused_shares(observed: &Observed, rules: &Rules) -> Vec<Finding> {
    let names = || {
        observed
            .tables
            .iter()
            .map(|report| report.table.as_str())
            .chain([FILES])
    };
    let unused = rules
        .shares
        .iter()
        .filter(|share| !names().any(|name| rules::refers_to(&share.table, name)));
    unused
        .map(|share| {
            rules::unused_rule(
                &share.table,
                "It is shared, but no exposed table has this name.".into(),
            )
        })
        .collect()
}

/// A warning for each table in which an owner can set their own plan or the like. Columns that were
/// shown to open other tables are left to that finding.
pub fn own_privileges(observed: &Observed) -> Vec<Finding> {
    let mut findings = Vec::new();
    for report in &observed.tables {
        let table = &observed.catalogue.tables[report.index];
        let is_escalation = |column: usize| {
            let mut writes = observed
                .escalations
                .iter()
                .filter_map(|each| each.write_to(report.index));
            writes.any(|(columns, _)| columns.contains(&column))
        };
        let writable: Vec<_> = report
            .own_privileges
            .iter()
            .filter(|own| !is_escalation(own.column))
            .collect();
        let Some(first) = writable.first().filter(|_| table.rls) else {
            continue;
        };
        let columns = distinct(writable.iter().map(|own| own.column));
        let names = || columns.iter().map(|column| &table.columns[*column].name);
        let reason = format!(
            "A row's owner can set its {} to what they like. That matters if the app relies on it.",
            listed(names())
        );
        let withheld = [Action::Update, Action::Insert]
            .into_iter()
            .filter_map(|action| {
                let columns = guarded_columns(observed, report.index, action);
                writable
                    .iter()
                    .any(|own| own.action == action)
                    .then(|| withhold(table, action.name(), &columns))
            });
        let fix = format!(
            "{}\n{}",
            comment(WITHHOLDING),
            withheld.collect::<Vec<_>>().join("\n")
        );
        findings.push(Finding {
            evidence: first.evidence.clone(),
            facts: names()
                .map(|name| format!("{}.{name}", table.name))
                .collect(),
            ..Finding::new(
                Severity::Warning,
                "own_privileges",
                &table.name,
                reason,
                fix,
            )
        });
    }
    findings
}

/// All the columns that users should not set by this action, whichever finding names them. Every fix
/// withholds them all, so that one does not grant what another has taken away. Empty if even a plain
/// row gives rights.
pub fn guarded_columns(observed: &Observed, table: usize, action: Action) -> Vec<usize> {
    let writes = observed
        .escalations
        .iter()
        .filter_map(|each| each.write_to(table));
    let escalating = writes
        .filter(|(_, by)| *by == action)
        .map(|(columns, _)| columns.to_vec());
    let escalating: Vec<_> = escalating.collect();
    if escalating.iter().any(Vec::is_empty) {
        return Vec::new();
    }
    let own = observed
        .tables
        .iter()
        .filter(|report| report.index == table)
        .flat_map(|report| &report.own_privileges);
    escalating
        .concat()
        .into_iter()
        .chain(own.filter(|own| own.action == action).map(|own| own.column))
        .collect()
}

pub const WITHHOLDING: &str = "No user, in any role, can then set these columns. Set them from your server, or in a function that checks its caller.";

/// SQL that leaves signed-in users a privilege on all columns but these. With none, on no column.
pub fn withhold(table: &Table, privilege: &str, columns: &[usize]) -> String {
    let name = &table.name;
    let revoke = format!("revoke {privilege} on {name} from public, anon, authenticated;");
    let kept = table.columns.iter().enumerate().filter(|(index, column)| {
        !columns.contains(index) && column.grants("authenticated", privilege)
    });
    let kept: Vec<_> = kept.map(|(_, column)| column.name.as_str()).collect();
    if columns.is_empty() || kept.is_empty() {
        return revoke;
    }
    format!(
        "{revoke}\ngrant {privilege} ({}) on {name} to authenticated;",
        kept.join(", ")
    )
}
