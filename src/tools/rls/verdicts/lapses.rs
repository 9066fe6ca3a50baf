//! One finding for each table of members in which an ended membership still gives access.

use crate::tools::rls::access::Action;
use crate::tools::rls::catalogue::Catalogue;
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::probe::Observed;
use crate::tools::rls::probe::escalation::Lapse;
use crate::tools::rls::sql_text::{mentions, words};
use crate::tools::rls::wording::{comment, distinct, listed};

/// Leaves out a former member's sight of the group's own row, which apps show in a history.
fn counted(observed: &Observed) -> Vec<&Lapse> {
    let tables = &observed.catalogue.tables;
    let is_sight_of_the_group = |lapse: &Lapse| {
        let opened = tables.iter().position(|table| table.name == lapse.opened);
        lapse.actions == [Action::Select]
            && opened.is_some_and(|opened| tables[lapse.table].lists_members_of(opened))
    };
    // `suspended_at` may only date the `status` that policies go by.
    let is_mere_record = |lapse: &Lapse| {
        let is_heeded = |column: usize| is_heeded(&observed.catalogue, lapse.table, column);
        !is_heeded(lapse.column) && lapse.endings.iter().copied().any(is_heeded)
    };
    let all = observed.lapses.iter();
    all.filter(|lapse| !is_sight_of_the_group(lapse) && !is_mere_record(lapse))
        .collect()
}

pub fn findings(observed: &Observed) -> Vec<Finding> {
    let lapses = counted(observed);
    let tables = distinct(lapses.iter().map(|lapse| lapse.table));
    let each = tables.into_iter().filter_map(|table| {
        let own = lapses.iter().copied().filter(|lapse| lapse.table == table);
        finding(&observed.catalogue, &own.collect::<Vec<_>>())
    });
    each.collect()
}

fn finding(catalogue: &Catalogue, all: &[&Lapse]) -> Option<Finding> {
    let worst = all.iter().rev().max_by_key(|lapse| {
        let is_table = !lapse.opened.ends_with(')');
        (is_table, lapse.actions.len())
    })?;
    let table = &catalogue.tables[worst.table];
    let (severity, remark) = if is_heeded(catalogue, worst.table, worst.column) {
        (Severity::Error, "Other policies do ask for that column.")
    } else {
        (
            Severity::Warning,
            "That matters if the app ends memberships so, and does not delete them.",
        )
    };
    let reason = format!(
        "A member whose {} can still {} the group's data in {}. {remark}",
        worst.state,
        listed(worst.actions.iter().map(|action| action.phrase())),
        worst.opened
    );
    let fix = comment(&format!(
        "Wherever a policy or function looks a member up in {}, leave out those whose {}.",
        table.name, worst.state
    ));
    let mut also = distinct(all.iter().map(|lapse| lapse.opened.clone()));
    also.retain(|name| *name != table.name);
    let facts = all
        .iter()
        .map(|lapse| format!("{}: {} keeps {}", table.name, lapse.state, lapse.opened));
    Some(Finding {
        also,
        evidence: worst.evidence.clone(),
        facts: distinct(facts),
        ..Finding::new(severity, "former_member", &table.name, reason, fix)
    })
}

/// Whether some policy, or a function of one, reads the column. That shows that the app ends
/// memberships by it.
fn is_heeded(catalogue: &Catalogue, table: usize, column: usize) -> bool {
    let members = &catalogue.tables[table];
    let column = &members.columns[column].bare_name;
    let policies = catalogue.tables.iter().flat_map(|table| &table.policies);
    let conditions: Vec<_> = policies
        .flat_map(|policy| policy.using.iter().chain(&policy.check))
        .collect();
    let is_called = |name: &str| {
        conditions
            .iter()
            .any(|sql| sql.contains(&format!("{name}(")))
    };
    let helpers = catalogue
        .functions
        .iter()
        .filter(|function| is_called(&function.name));
    let in_helper = helpers.into_iter().any(|function| {
        let named = catalogue.tables_in(&function.body);
        let is_only_there = named.iter().all(|index| {
            *index == table || catalogue.tables[*index].column_named(column).is_none()
        });
        named.contains(&table) && is_only_there && mentions(&words(&function.body), column)
    });
    // Postgres prints a subquery's table with its alias, and its columns with that.
    let in_policy = conditions.iter().any(|sql| {
        sql.split(&members.name).skip(1).any(|after| {
            let alias = after.split_whitespace().next().unwrap_or_default();
            [alias, &members.bare_name]
                .iter()
                .any(|name| after.contains(&format!("({name}.{column} ")))
        })
    });
    in_helper || in_policy
}
