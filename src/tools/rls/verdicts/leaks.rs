//! The audit's findings on tables: one for each cause of a leak, and one for each table that is
//! shared on purpose.

use super::intent::{self, Intent};
use super::sentences::{
    describe, fact, is_unconditional, narrowed, policy_of, share_entries, whom,
};
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::{Column, Table, UserAttribute};
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::probe::Observed;
use crate::tools::rls::probe::matrix::{Crossing, Leak};
use crate::tools::rls::probe::ownership::user_column;
use crate::tools::rls::sensitivity::Sensitivity;
use crate::tools::rls::sql_text::{identifies_caller, words};
use crate::tools::rls::vocabulary::FOR_THE_SERVER;
use crate::tools::rls::wording::{comment, counted, distinct, listed};

/// This many tables whose policies let every caller write are one decision, and not so many slips.
const HABIT: usize = 5;

pub const IF_INTENDED: &str = "If this is intended, declare it in rls.toml, as `--write-rules` does. If not, narrow the policy.";

pub const IF_MEANT: &str =
    "If this is intended, declare it with a share in rls.toml. If not, narrow the policy.";

struct Judged<'a> {
    index: usize,
    table: &'a Table,
    leak: &'a Leak,
    intent: Intent,
}

#[derive(Clone, PartialEq)]
enum Cause {
    /// The policies of this table.
    Table(usize),
    Function(String),
    /// Being signed in is all that the policies ask.
    SigningUp,
    /// The policies ask nothing at all.
    NoCondition,
    /// The policies ask whose a row is, but not whose its parent is.
    ParentUnchecked,
    /// The policies are named for the server, which needs none, and apply to all.
    MeantForTheServer,
}

/// Also marks in each matrix which accesses look deliberate.
pub fn findings(observed: &mut Observed, signup_is_open: bool) -> Vec<Finding> {
    let judged = judge(observed);
    let mut findings = leak_findings(observed, &judged, signup_is_open);
    for index in distinct(judged.iter().map(|each| each.index)) {
        let of_table: Vec<_> = judged.iter().filter(|each| each.index == index).collect();
        findings.extend(warnings(observed, &of_table));
    }
    let leaking = judged.iter().filter(|each| each.intent == Intent::Leak);
    let leaking: Vec<_> = leaking
        .map(|each| (each.index, each.leak.actor, each.leak.action))
        .collect();
    for report in &mut observed.tables {
        let index = report.index;
        report.mark_open(|actor, action| !leaking.contains(&(index, actor, action)));
    }
    findings
}

fn judge(observed: &Observed) -> Vec<Judged<'_>> {
    let each = observed.tables.iter().flat_map(|report| {
        let table = &observed.catalogue.tables[report.index];
        report.leaks.iter().map(move |leak| Judged {
            index: report.index,
            table,
            leak,
            intent: intent::of(observed, report, leak),
        })
    });
    each.collect()
}

fn leak_findings(observed: &Observed, judged: &[Judged<'_>], signup_is_open: bool) -> Vec<Finding> {
    // A table with RLS off has the finding of that check.
    let leaks: Vec<_> = judged
        .iter()
        .filter(|each| each.intent == Intent::Leak && each.table.rls)
        .collect();
    let suspected: Vec<_> = leaks
        .iter()
        .map(|each| suspected_cause(observed, each, &leaks))
        .collect();
    let tables_with = |cause: &Cause| {
        distinct(
            leaks
                .iter()
                .zip(&suspected)
                .filter(|pair| pair.1 == cause)
                .map(|pair| pair.0.index),
        )
        .len()
    };
    let causes = leaks
        .iter()
        .zip(&suspected)
        .map(|(each, cause)| match cause {
            Cause::Function(_) if tables_with(cause) < 2 => Cause::Table(each.index),
            Cause::Function(_) => cause.clone(),
            _ if tables_with(cause) < HABIT => Cause::Table(each.index),
            _ => cause.clone(),
        });
    let causes: Vec<_> = causes.collect();
    let each = distinct(&causes).into_iter().filter_map(|cause| {
        let own: Vec<_> = leaks
            .iter()
            .zip(&causes)
            .filter(|pair| pair.1 == cause)
            .map(|pair| *pair.0)
            .collect();
        leak_finding(observed, cause, &own, signup_is_open)
    });
    each.collect()
}

fn suspected_cause(observed: &Observed, judged: &Judged<'_>, all: &[&Judged<'_>]) -> Cause {
    let Judged {
        index, table, leak, ..
    } = *judged;
    let condition = policy_of(table, leak).map_or("", |policy| policy.condition(leak.action));
    let is_named_for_the_server =
        policy_of(table, leak).is_some_and(|policy| FOR_THE_SERVER.start(&policy.bare_name));
    let is_anonymous_too = all.iter().any(|other| {
        other.index == index
            && other.leak.actor == Actor::Anonymous
            && other.leak.policy == leak.policy
    });
    let is_writable = all.iter().any(|other| {
        other.index == index
            && matches!(
                other.leak.action,
                Action::Insert | Action::Update | Action::Delete
            )
    });
    // A policy that only asks whether a parent can be seen leaks because that parent does.
    let is_leaking_parent = |other: &&&Judged<'_>| {
        other.index != index
            && (other.leak.actor, other.leak.action) == (leak.actor, Action::Select)
            && table
                .foreign_keys
                .iter()
                .any(|key| key.parent == Some(other.index))
            && other.table.is_named_in(&words(condition))
            && !identifies_caller(&observed.catalogue.expand(condition))
    };
    // A function that only lets a row be added has answered rightly, for another column.
    let opens_rows = |function: &String| {
        let is_by_it = |other: &&&Judged<'_>| other.leak.function.as_ref() == Some(function);
        leak.crossing == Crossing::Row
            && all
                .iter()
                .filter(is_by_it)
                .any(|other| other.leak.actor != Actor::Owner && other.leak.is_on_the_row())
    };
    match (&leak.function, all.iter().find(is_leaking_parent)) {
        (Some(function), _) if leak.actor != Actor::Owner && opens_rows(function) => {
            Cause::Function(function.clone())
        }
        (_, Some(parent)) if leak.action == Action::Select => Cause::Table(parent.index),
        _ if is_unconditional(condition) && is_named_for_the_server => Cause::MeantForTheServer,
        _ if leak.crossing == Crossing::Parent => Cause::ParentUnchecked,
        _ if !is_unconditional(condition) || !is_writable => Cause::Table(index),
        _ if is_anonymous_too => Cause::NoCondition,
        _ => Cause::SigningUp,
    }
}

fn leak_finding(
    observed: &Observed,
    cause: &Cause,
    all: &[&Judged<'_>],
    signup_is_open: bool,
) -> Option<Finding> {
    let is_main = |each: &Judged<'_>| *cause == Cause::Table(each.index);
    let worst = *all
        .iter()
        .min_by_key(|each| (!is_main(each), each.leak.gravity()))?;
    let shown: Vec<_> = all
        .iter()
        .filter(|each| each.index == worst.index)
        .map(|each| each.leak)
        .collect();
    let example = describe(worst.table, &shown, "row") + &sensitive_columns(worst.table, &shown);
    let tables = distinct(all.iter().map(|each| each.table.name.clone()));
    let count = counted(tables.len(), "table");
    let narrowing = || {
        format!(
            "{}\n{}",
            comment("This closes it. Then give access back to those who should have it."),
            narrow(observed, all)
        )
    };
    let (object, reason, fix) = match cause {
        Cause::Table(_) => (&worst.table.name, example, narrowing()),
        Cause::Function(signature) => (
            signature,
            format!(
                "It lets strangers into {count}. On {}: {example}",
                worst.table.name
            ),
            comment(
                "Make it answer for this caller and this row's owner or group, and pass it the row's own column.",
            ),
        ),
        Cause::NoCondition => (
            &worst.table.name,
            format!("The policies of {count} let in everyone, signed in or not. Here: {example}"),
            narrowing(),
        ),
        Cause::ParentUnchecked => (
            &worst.table.name,
            format!(
                "The policies of {count} check who writes a row, but not whose group or parent it names. Here: {example}"
            ),
            comment(
                "In each WITH CHECK, also ask that the caller belongs to the group, or may read the parent.",
            ),
        ),
        Cause::MeantForTheServer => (
            &worst.table.name,
            format!(
                "The policies of {count} are named for the server, but apply to users. Here: {example}"
            ),
            format!(
                "{}\n{}",
                comment("The service role passes every policy, and needs none of these."),
                drop_policies(all)
            ),
        ),
        Cause::SigningUp => (
            &worst.table.name,
            format!(
                "The policies of {count} trust every signed-in user, and {}. Here: {example}",
                if signup_is_open {
                    "anyone can sign up"
                } else {
                    "only config.toml says that signup is off"
                }
            ),
            comment(
                "Ask for a role or for ownership in these policies. If all users are staff, turn signup off and declare it in rls.toml.",
            ),
        ),
    };
    let severity = if *cause == Cause::SigningUp && !signup_is_open {
        Severity::Warning
    } else {
        Severity::Error
    };
    let policy = worst
        .leak
        .policy
        .as_ref()
        .filter(|_| !matches!(cause, Cause::Function(_)));
    Some(Finding {
        also: tables.into_iter().filter(|name| name != object).collect(),
        evidence: worst.leak.evidence.clone(),
        facts: distinct(
            all.iter()
                .map(|each| fact(&observed.catalogue, each.table, each.leak)),
        ),
        culprit: policy.map(|policy| format!("{}.{policy}", worst.table.name)),
        gravity: worst.leak.gravity(),
        ..Finding::new(severity, "leak", object, reason, fix)
    })
}

/// SQL that limits each policy to the row's owner, or drops it where no column names one.
fn narrow(observed: &Observed, all: &[&Judged<'_>]) -> String {
    let each = all.iter().filter_map(|Judged { table, leak, .. }| {
        let (policy, name) = (policy_of(table, leak)?, &table.name);
        let owner =
            user_column(&observed.catalogue.tables, table).map(|column| &table.columns[column]);
        let is_plain = |column: &&Column| {
            column.user_attribute == Some(UserAttribute::Id)
                && column.type_name == "uuid"
                && !column.is_array
        };
        let Some(owner) = owner
            .filter(is_plain)
            .filter(|_| leak.crossing == Crossing::Row && table.memberships.is_empty())
        else {
            return Some(format!("drop policy if exists {} on {name};", policy.name));
        };
        Some(narrowed(
            policy,
            name,
            &format!("{} = (select auth.uid())", owner.name),
        ))
    });
    // A policy may be both altered and dropped, which works only in this order.
    let mut statements = distinct(each);
    statements.sort_by_key(|statement| statement.starts_with("drop"));
    statements.join("\n")
}

fn drop_policies(all: &[&Judged<'_>]) -> String {
    let each = all.iter().filter_map(|Judged { table, leak, .. }| {
        let policy = policy_of(table, leak)?;
        Some(format!(
            "drop policy if exists {} on {};",
            policy.name, table.name
        ))
    });
    distinct(each).join("\n")
}

fn sensitive_columns(table: &Table, leaks: &[&Leak]) -> String {
    let readers = leaks.iter().filter(|leak| leak.action == Action::Select);
    let columns =
        listed(readers.flat_map(|leak| intent::readable(table, leak.actor, Sensitivity::Ticket)));
    if columns.is_empty() {
        columns
    } else {
        format!(" That shows {columns}.")
    }
}

/// One table's accesses that are no leak.
fn warnings(observed: &Observed, of_table: &[&Judged<'_>]) -> Vec<Finding> {
    // Mending the policy's leak mends this too.
    let is_part_of_a_leak = |judged: &Judged<'_>| {
        let mut leaks = of_table.iter().filter(|other| other.intent == Intent::Leak);
        judged.intent == Intent::Loose && leaks.any(|other| other.leak.policy == judged.leak.policy)
    };
    let mut findings = Vec::new();
    for check in [
        "personal_data",
        "open_access",
        "deliberate_sharing",
        "loose_write",
    ] {
        let own: Vec<_> = of_table
            .iter()
            .filter(|each| check_for(each.intent) == Some(check) && !is_part_of_a_leak(each))
            .collect();
        let Some(first) = own.first() else { continue };
        let (table, leaks) = (
            first.table,
            own.iter().map(|each| each.leak).collect::<Vec<_>>(),
        );
        let looks = listed(own.iter().filter_map(|each| match each.intent {
            Intent::Deliberate(looks) => Some(looks),
            _ => None,
        }));
        let access = describe(table, &leaks, "row") + &sensitive_columns(table, &leaks);
        let reason = match first.intent {
            Intent::PersonalData => format!(
                "It seems to hold personal data, which {} can read. {access}",
                whom(&leaks)
            ),
            Intent::Unclear(why) => format!("{access} {why}."),
            Intent::Loose => {
                format!(
                    "{access} The probe read nothing by it, but it could mislead or annoy others."
                )
            }
            _ => format!("This looks deliberate: {looks}. {access}"),
        };
        let why = if looks.is_empty() {
            "It is intended.".into()
        } else {
            format!("It is intended: {looks}.")
        };
        findings.push(Finding {
            evidence: first.leak.evidence.clone(),
            facts: distinct(
                leaks
                    .iter()
                    .map(|leak| fact(&observed.catalogue, table, leak)),
            ),
            culprit: first
                .leak
                .policy
                .as_ref()
                .map(|policy| format!("{}.{policy}", table.name)),
            share: Some(share_entries(&observed.catalogue, table, &leaks, &why)),
            ..Finding::new(
                Severity::Warning,
                check,
                &table.name,
                reason,
                comment(if check == "deliberate_sharing" {
                    IF_INTENDED
                } else {
                    IF_MEANT
                }),
            )
        });
    }
    findings
}

fn check_for(intent: Intent) -> Option<&'static str> {
    match intent {
        Intent::PersonalData => Some("personal_data"),
        Intent::Deliberate(_) => Some("deliberate_sharing"),
        Intent::Unclear(_) => Some("open_access"),
        Intent::Loose => Some("loose_write"),
        Intent::Leak | Intent::Expected => None,
    }
}
