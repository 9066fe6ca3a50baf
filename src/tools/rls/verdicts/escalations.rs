//! One finding for each table, function or trigger through which a user can gain rights.

use super::tables::{WITHHOLDING, guarded_columns, withhold};
use crate::tools::rls::access::Action;
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::probe::Observed;
use crate::tools::rls::probe::escalation::{Escalation, Through};
use crate::tools::rls::wording::{comment, distinct, listed};

/// The object of a finding about policies that read user metadata from the token.
pub const METADATA_CLAIM: &str = "auth.jwt() -> 'user_metadata'";

pub fn findings(observed: &Observed) -> Vec<Finding> {
    let object_of = |escalation: &Escalation| match &escalation.through {
        Through::Table { index, .. } => observed.catalogue.tables[*index].name.clone(),
        Through::Function(name) | Through::View(name) => name.clone(),
        Through::Metadata { reader, .. } => reader.clone().unwrap_or_else(|| METADATA_CLAIM.into()),
    };
    let objects = distinct(observed.escalations.iter().map(object_of));
    let each = objects.iter().filter_map(|object| {
        let all: Vec<_> = observed
            .escalations
            .iter()
            .filter(|escalation| object_of(escalation) == *object)
            .collect();
        finding(observed, object, &all)
    });
    each.collect()
}

fn finding(observed: &Observed, object: &str, all: &[&Escalation]) -> Option<Finding> {
    // The deed that opens the most is the one to show.
    let worth = |deed: &str| {
        all.iter()
            .filter(|other| other.deed == deed)
            .map(|other| other.actions.len())
            .sum::<usize>()
    };
    let worst = all
        .iter()
        .rev()
        .max_by_key(|escalation| (worth(&escalation.deed), escalation.actions.len()))?;
    let mut deeds = distinct(
        [&worst.deed]
            .into_iter()
            .chain(all.iter().map(|escalation| &escalation.deed)),
    );
    deeds.truncate(3);
    let verbs = listed(worst.actions.iter().map(|action| action.phrase()));
    let others: String = deeds[1..]
        .iter()
        .map(|deed| format!(" {deed}, too."))
        .collect();
    let reason = format!(
        "{}, and then {verbs} what was closed to them in {}.{others}",
        worst.deed, worst.opened
    );
    let check = if matches!(worst.through, Through::Metadata { .. }) {
        "user_metadata"
    } else {
        "escalation"
    };
    let mut also = distinct(all.iter().map(|escalation| escalation.opened.clone()));
    also.retain(|name| name != object);
    Some(Finding {
        also,
        evidence: worst.evidence.clone(),
        facts: distinct(all.iter().map(|escalation| {
            format!(
                "{object}: {} opens {}",
                route(observed, &escalation.through),
                escalation.opened
            )
        })),
        ..Finding::new(
            Severity::Error,
            check,
            object,
            reason,
            fix(observed, all, &worst.through),
        )
    })
}

fn route(observed: &Observed, through: &Through) -> String {
    match through {
        Through::Table {
            index,
            columns,
            by_insert,
        } => {
            let names = columns
                .iter()
                .map(|column| &observed.catalogue.tables[*index].columns[*column].name);
            format!(
                "{} {}",
                if *by_insert { "insert" } else { "update" },
                listed(names)
            )
        }
        Through::Function(_) => "call".into(),
        Through::View(_) => "update".into(),
        Through::Metadata { key, .. } => key.clone(),
    }
}

fn fix(observed: &Observed, all: &[&Escalation], worst: &Through) -> String {
    let index = match worst {
        Through::Table { index, .. } => *index,
        Through::Function(signature) => {
            let advice = comment(
                "Make it check its caller. Until then, this stops all calls through the API.",
            );
            return format!(
                "{advice}\nrevoke execute on function {signature} from public, anon, authenticated;"
            );
        }
        Through::View(name) => {
            return format!(
                "revoke insert, update, delete on {name} from public, anon, authenticated;"
            );
        }
        Through::Metadata { key, .. } => {
            return comment(&format!(
                "Every user can set {key}. Give new users a fixed value, and keep rights in app_metadata or in a table."
            ));
        }
    };
    let mut lines = vec![comment(WITHHOLDING)];
    for action in [Action::Update, Action::Insert] {
        let is_used = |each: &&Escalation| each.write_to(index).is_some_and(|(_, by)| by == action);
        if all.iter().any(is_used) {
            lines.push(withhold(
                &observed.catalogue.tables[index],
                action.name(),
                &guarded_columns(observed, index, action),
            ));
        }
    }
    lines.join("\n")
}
