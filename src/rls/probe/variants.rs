//! Other states of the owner's rows, such as public or archived, in which policies may answer otherwise.

use std::collections::BTreeMap;

use super::catalogue::{Catalogue, Column, mentions, words};
use super::rows::{Values, World};
use super::values;

const MOST_VARIANTS: usize = 40;

/// Changes by table.
pub type Variant = BTreeMap<usize, Values>;

/// Each change to a column that `sql` names, then pairs of them, in the target and in the tables that `sql` reads.
pub fn of(catalogue: &Catalogue, target: usize, world: &World<'_>, sql: &str) -> Vec<Variant> {
    let sql = catalogue.expand(sql);
    let named = words(&sql);
    let mut changes = Vec::new();
    for (at, row) in &world.rows {
        let table = &catalogue.tables[*at];
        if *at != target && !(table.is_named_in(&named) && table.memberships.is_empty()) {
            continue;
        }
        for (place, column) in table.columns.iter().enumerate() {
            let is_free = !column.generated && !table.is_link(place) && !table.key.contains(&place);
            if is_free && mentions(&named, &column.bare_name) {
                let states = states(column, &sql, values::candidates(table, place, 0));
                changes.extend(
                    states.into_iter().filter(|state| *state != row.values[place]).map(|state| (*at, place, state)),
                );
            }
        }
    }
    changes.sort_by_key(|(at, ..)| *at != target);

    let singles = changes.iter().map(|change| vec![change]);
    let pairs = changes.iter().enumerate().flat_map(|(nth, first)| {
        changes[nth + 1..]
            .iter()
            .filter(move |second| (second.0, second.1) != (first.0, first.1))
            .map(move |second| vec![first, second])
    });
    let variants = singles.chain(pairs).take(MOST_VARIANTS).map(|changes| {
        let mut variant = Variant::new();
        for (at, column, state) in changes {
            variant.entry(*at).or_default().insert(*column, state.clone());
        }
        variant
    });
    variants.collect()
}

fn states(column: &Column, sql: &str, usual: Vec<String>) -> Vec<Option<String>> {
    let mut states = match column.category {
        _ if column.is_array => Vec::new(),
        'B' | 'E' => usual,
        'D' => vec!["yesterday".into(), "tomorrow".into()],
        'N' => usual.into_iter().take(2).collect(),
        // The constants that it is compared with, and something else.
        'S' => {
            let clauses = sql.split(&column.bare_name).skip(1).map(|after| {
                let ends = [" OR ", " AND ", " or ", " and ", "\n"].into_iter().filter_map(|end| after.find(end));
                &after[..ends.min().unwrap_or(after.len())]
            });
            clauses.flat_map(values::strings).chain(usual.into_iter().take(2)).collect()
        }
        _ => usual.into_iter().take(1).collect(),
    };
    states.sort();
    states.dedup();
    states.into_iter().map(Some).chain((!column.required).then_some(None)).collect()
}

pub fn describe(catalogue: &Catalogue, target: usize, variant: &Variant) -> String {
    let each = variant.iter().flat_map(|(at, changes)| {
        let table = &catalogue.tables[*at];
        let prefix = if *at == target { String::new() } else { format!("{}.", table.bare_name) };
        changes.iter().map(move |(column, state)| {
            let state = state.as_deref().unwrap_or("null");
            let state = if state.contains("probe0") { "an arbitrary value" } else { state };
            format!("{prefix}{} is {state}", table.columns[*column].name)
        })
    });
    each.collect::<Vec<_>>().join(" and ")
}
