//! The audit's findings on functions and views. They replace what the checks could only suspect.

use serde::Serialize;

use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::probe::Observed;
use crate::tools::rls::probe::calling::markers::Exposed;
use crate::tools::rls::probe::calling::observer::{Change, Effect};
use crate::tools::rls::probe::calling::report::CallReport;
use crate::tools::rls::sensitivity::Sensitivity;
use crate::tools::rls::sql_text::{identifies_caller, terms, writes};
use crate::tools::rls::vocabulary::{
    BUSINESSES, CONTACT_DATA, FORMS, LISTING, PRIVATE_THINGS, PROFILES, PUBLIC_RESULTS, PUBLISHING,
    RIGHTS, TENANTS, UPKEEP, Words,
};
use crate::tools::rls::wording::{comment, distinct, listed};

/// The checks that a call or read can confirm or clear, the most telling first.
const SUSPICIONS: [&str; 4] = [
    "auth_users_exposed",
    "owner_rights_view",
    "materialized_view",
    "definer_callable",
];

#[derive(Serialize)]
pub struct CallSummary {
    pub object: String,
    pub outcome: CallOutcome,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum CallOutcome {
    Harmless,
    Harmful,
    /// The calls showed nothing either way.
    NotProbed,
}

/// One thing that a caller could do, such as "read public.notes.body".
struct Harm {
    severity: Severity,
    deed: String,
}

/// Takes the suspicions that it settles out of `checked`.
pub fn findings(
    observed: &Observed,
    checked: &mut Vec<Finding>,
) -> (Vec<Finding>, Vec<CallSummary>) {
    let (mut findings, mut summaries) = (Vec::new(), Vec::new());
    for call in &observed.calls {
        let is_about_it = |finding: &mut Finding| {
            finding.object == call.object && SUSPICIONS.contains(&finding.check)
        };
        let suspicions: Vec<_> = checked.extract_if(.., is_about_it).collect();
        let suspicion = suspicions
            .into_iter()
            .min_by_key(|finding| SUSPICIONS.iter().position(|check| *check == finding.check));
        let outcome = if let Some(proof) = proof(observed, call, suspicion.as_ref()) {
            findings.push(proof);
            CallOutcome::Harmful
        } else if observed
            .escalations
            .iter()
            .any(|each| each.uses(&call.object))
        {
            CallOutcome::Harmful
        } else if let Some(finding) = own_privileges(call) {
            findings.push(finding);
            CallOutcome::Harmful
        } else if let Some(doubt) = suspicion.zip(doubt(call)) {
            findings.push(unsettled(doubt));
            CallOutcome::NotProbed
        } else {
            CallOutcome::Harmless
        };
        summaries.push(CallSummary {
            object: call.object.clone(),
            outcome,
        });
    }
    (findings, summaries)
}

fn own_privileges(call: &CallReport) -> Option<Finding> {
    let (columns, evidence) = call.raises_own.as_ref()?;
    let columns = listed(columns);
    let reason =
        format!("A user can call it to raise their own {columns} by a number of their own.");
    let fix = comment("Let only your server call it, or have it work out the number itself.");
    Some(Finding {
        evidence: evidence.clone(),
        ..Finding::new(
            Severity::Warning,
            "own_privileges",
            &call.object,
            reason,
            fix,
        )
    })
}

fn proof(observed: &Observed, call: &CallReport, suspicion: Option<&Finding>) -> Option<Finding> {
    let each = call.effects.iter().flat_map(|(actor, effect, evidence)| {
        harms(observed, call, *actor, effect)
            .into_iter()
            .map(move |harm| (harm, *actor, evidence))
    });
    let all: Vec<_> = each.collect();
    let (worst, actor, evidence) = all
        .iter()
        .min_by_key(|(harm, actor, _)| (harm.severity, *actor))?;
    let own = all
        .iter()
        .filter(|(harm, other, _)| other == actor && harm.severity == worst.severity);
    let verb = if call.is_view { "use" } else { "call" };
    let reason = format!(
        "{} can {verb} it to {}, which no policy lets them do.",
        actor.phrase(),
        distinct(own.map(|(harm, ..)| &harm.deed))
            .into_iter()
            .take(3)
            .cloned()
            .collect::<Vec<_>>()
            .join(", and ")
    );
    let (check, fix) = match suspicion {
        // Its rows may be meant for all, and only its writes be the fault.
        Some(suspicion)
            if call.is_view
                && worst.deed.starts_with("delete")
                && !all.iter().any(|(harm, ..)| {
                    harm.severity == Severity::Error && harm.deed.starts_with("read")
                }) =>
        {
            (
                suspicion.check,
                format!(
                    "revoke insert, update, delete on {} from public, anon, authenticated;",
                    call.object
                ),
            )
        }
        Some(suspicion) if call.is_view => (suspicion.check, suspicion.fix.clone()),
        Some(suspicion) => (
            "function_leak",
            format!(
                "{}\n{}",
                comment("Make it check its caller. Until then, this takes it out of the API."),
                suspicion.fix
            ),
        ),
        None => (
            "function_leak",
            comment(
                "It reaches past the policies through a SECURITY DEFINER function. Make that check its caller.",
            ),
        ),
    };
    Some(Finding {
        evidence: (*evidence).clone(),
        facts: distinct(all.iter().map(|(harm, actor, _)| {
            format!("{}: {} can {}", call.object, actor.name(), harm.deed)
        })),
        excused: suspicion
            .and_then(|suspicion| suspicion.excused.clone())
            .filter(|_| call.is_view),
        gravity: u8::from(*actor != Actor::Anonymous),
        ..Finding::new(worst.severity, check, &call.object, reason, fix)
    })
}

fn harms(observed: &Observed, call: &CallReport, actor: Actor, effect: &Effect) -> Vec<Harm> {
    let harm = |is_grave: bool, deed| Harm {
        severity: if is_grave {
            Severity::Error
        } else {
            Severity::Warning
        },
        deed,
    };
    let asks_who = identifies_caller(&call.body);
    // With no arguments, a caller chooses only when it happens.
    let is_upkeep = call.object.ends_with("()") || UPKEEP.occur_in(&call.bare_name);
    let mut harms = Vec::new();
    for (table, change) in &effect.changes {
        let can_anyway = |action| {
            observed
                .tables
                .iter()
                .any(|report| report.table == *table && report.allows(actor, action))
        };
        // One that asks who is calling may be meant to touch others' rows, as a transfer is.
        let is_unasked = !asks_who || actor == Actor::Anonymous;
        harms.extend(match change {
            // Upkeep is meant to delete what it asks for, such as expired rows.
            Change::Deleted if !can_anyway(Action::Delete) => Some(harm(
                !(is_upkeep && call.needs_state),
                format!("delete someone else's row in {table}"),
            )),
            Change::Overwritten if !can_anyway(Action::Update) => Some(harm(
                true,
                format!("overwrite someone else's row in {table}"),
            )),
            Change::Updated(columns) if !can_anyway(Action::Update) => Some(harm(
                (is_unasked && !is_upkeep) || columns.iter().any(|column| RIGHTS.is(column)),
                format!(
                    "change {} of someone else's row in {table}",
                    listed(columns)
                ),
            )),
            Change::Added if !can_anyway(Action::Impersonate) && is_unasked => Some(harm(
                false,
                format!("add a row in someone else's name to {table}"),
            )),
            Change::Intruded if !can_anyway(Action::Join) && has_hidden_parent(observed, table) => {
                Some(harm(
                    asks_who && !FORMS.end(table),
                    format!("add a row to someone else's tenant in {table}"),
                ))
            }
            _ => None,
        });
    }
    // Policies' helpers say which role or group a user has. That opens nothing.
    let is_helper = !call.is_view
        && observed
            .catalogue
            .tables
            .iter()
            .any(|table| table.policy_sql.contains(&format!("{}(", call.bare_name)));
    let shows_only_ids = effect
        .exposed
        .iter()
        .all(|exposed| exposed.sensitivity == Sensitivity::Display);
    if is_helper && shows_only_ids {
        return harms;
    }
    if !effect.exposed.is_empty() {
        let is_named_public = PUBLIC_RESULTS.occur_in(&call.bare_name);
        let is_listed = call.needs_state && filters_by(&LISTING, &call.body);
        let is_sensitive = |exposed: &Exposed| {
            let is_business_contact = CONTACT_DATA.occur_in(&exposed.column)
                && (BUSINESSES.end(&exposed.table) || TENANTS.end(&exposed.table));
            exposed.sensitivity >= Sensitivity::Ticket && !(is_named_public && is_business_contact)
        };
        let is_private = |exposed: &Exposed| {
            // A view of ids alone usually carries sums about them, which the probe cannot recognise.
            let is_telling = exposed.sensitivity > Sensitivity::Display || call.is_view;
            let searches_a_tenant = call.bare_name.contains("search")
                && !call.bare_name.contains("public")
                && has_hidden_parent(observed, &exposed.table);
            let seems_public = PROFILES.end(&exposed.table)
                || (((is_named_public && !searches_a_tenant) || is_listed)
                    && !PRIVATE_THINGS.end(&exposed.table));
            exposed.is_owned && is_telling && !seems_public
        };
        let is_private =
            effect.exposed.iter().any(is_private) && !filters_by(&PUBLISHING, &call.body);
        let columns = listed(effect.exposed.iter().rev().map(|exposed| &exposed.column));
        harms.push(harm(
            effect.exposed.iter().any(is_sensitive) || is_private,
            format!("read {columns}"),
        ));
    } else if effect.reveals {
        harms.push(harm(
            false,
            "learn something about another user's rows".into(),
        ));
    }
    harms
}

/// Anyone may follow or rate a shop that all can see.
fn has_hidden_parent(observed: &Observed, name: &str) -> bool {
    let catalogue = &observed.catalogue;
    let is_hidden = |parent: usize| {
        let mut reports = observed.tables.iter();
        catalogue.is_group(parent)
            && !reports.any(|report| {
                report.index == parent && report.allows(Actor::Stranger, Action::Select)
            })
    };
    let tables = catalogue
        .tables
        .iter()
        .filter(|table| table.name == name || table.bare_name == name);
    let mut parents = tables
        .flat_map(|table| &table.foreign_keys)
        .filter_map(|key| key.parent);
    parents.any(is_hidden)
}

fn filters_by(states: &Words, body: &str) -> bool {
    let terms = terms(body);
    let conditions = terms.iter().skip_while(|term| *term != "where");
    conditions
        .map(|term| term.rsplit('.').next().unwrap_or_default())
        .any(|term| states.occur_in(term) && !term.contains(' '))
}

/// Why the calls do not clear it, if they do not.
fn doubt(call: &CallReport) -> Option<String> {
    const UNSEEN: &str =
        "It showed none of the probe's private values, but may show other rows, or sums.";
    const UNMATCHED: &str =
        "It reads users' rows, and never asks who is calling. The probe's arguments matched none.";
    const UNCHANGED: &str = "It writes, and never asks who is calling. The probe's calls changed nothing of another user's.";
    const UNTESTED: &str = "It takes an id and asks who is calling, but the probe's calls did nothing for the owner either.";
    if call.is_view {
        return (!call.serves_owner).then(|| UNSEEN.into());
    }
    let asks_who = identifies_caller(&call.body);
    let gave_a_verdict = call.ran || (asks_who && call.was_refused);
    match &call.last_error {
        Some(error) if !gave_a_verdict => Some(format!("The probe could not call it: {error}.")),
        _ if asks_who => {
            let did_something = call.serves_owner || call.was_refused || !call.effects.is_empty();
            (call.takes_id && !did_something).then(|| UNTESTED.into())
        }
        _ if call.should_answer && !call.answered => Some(UNMATCHED.into()),
        _ if writes(&call.body) && !call.only_counts => Some(UNCHANGED.into()),
        _ => None,
    }
}

fn unsettled((suspicion, doubt): (Finding, String)) -> Finding {
    Finding {
        severity: Severity::Warning,
        reason: format!("{} {doubt}", suspicion.reason),
        ..suspicion
    }
}
