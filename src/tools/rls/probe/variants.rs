//! Other states of the owner's rows, such as public or archived, in which policies may answer otherwise.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::catalogue::{Catalogue, Column, mentions, words};
use super::rows::World;
use super::statements::Values;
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
                    states
                        .into_iter()
                        .filter(|state| *state != row.values[place])
                        .map(|state| (*at, place, state)),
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
            variant
                .entry(*at)
                .or_default()
                .insert(*column, state.clone());
        }
        variant
    });
    variants.collect()
}

fn states(column: &Column, sql: &str, usual: Vec<String>) -> Vec<Option<String>> {
    // The parts of `sql` that name the column, and so hold the constants that it is compared with.
    let parts = [" OR ", " AND ", " or ", " and "]
        .iter()
        .fold(sql.to_owned(), |sql, word| sql.replace(word, "\n"));
    let clauses = || {
        parts
            .lines()
            .filter(|clause| mentions(&words(clause), &column.bare_name))
    };
    let texts = || clauses().flat_map(values::strings);
    let mut states: Vec<String> = match column.category {
        _ if column.is_array => texts()
            .map(|text| {
                if text.starts_with('{') {
                    text
                } else {
                    values::array(&text, 1)
                }
            })
            .collect(),
        'B' | 'E' => usual,
        'D' => vec!["yesterday".into(), "tomorrow".into()],
        'N' => {
            let near = clauses()
                .flat_map(values::numbers)
                .flat_map(|number| [number, number.saturating_add(1)]);
            near.map(|number| number.to_string())
                .chain(usual.into_iter().take(2))
                .collect()
        }
        'S' => texts().chain(usual.into_iter().take(2)).collect(),
        _ if column.type_name.starts_with("json") => clauses()
            .filter_map(json_that_fits)
            .chain(usual.into_iter().take(1))
            .collect(),
        _ => usual.into_iter().take(1).collect(),
    };
    states.sort();
    states.dedup();
    states
        .into_iter()
        .map(Some)
        .chain((!column.required).then_some(None))
        .collect()
}

/// Reads `data @> '{...}'` as that document, and `data -> 'a' ->> 'b' = 'c'` as a path and its value.
fn json_that_fits(clause: &str) -> Option<String> {
    // A made-up value that a cast refuses would be reported as the policy's error.
    let is_safe = |cast: &str| {
        ["text", "bool", "json"]
            .iter()
            .any(|name| cast.trim_start().to_lowercase().starts_with(name))
    };
    let mut texts = clause
        .split("::")
        .skip(1)
        .all(is_safe)
        .then(|| values::strings(clause))?;
    if let Some(document) = texts
        .iter()
        .find(|text| serde_json::from_str::<Value>(text).is_ok_and(|json| json.is_object()))
    {
        return Some(document.clone());
    }
    let value = if texts.len() > clause.matches("->").count() && !clause.contains(" ? ") {
        texts.pop()?.into()
    } else {
        Value::Bool(true)
    };
    (!texts.is_empty()).then(|| {
        texts
            .into_iter()
            .rev()
            .fold(value, |inner, key| json!({ key: inner }))
            .to_string()
    })
}

pub fn describe(catalogue: &Catalogue, target: usize, variant: &Variant) -> String {
    let each = variant.iter().flat_map(|(at, changes)| {
        let table = &catalogue.tables[*at];
        let prefix = if *at == target {
            String::new()
        } else {
            format!("{}.", table.bare_name)
        };
        changes.iter().map(move |(column, state)| {
            let state = state.as_deref().unwrap_or("null");
            let state = if state.contains("probe0") {
                "an arbitrary value"
            } else {
                state
            };
            format!("{prefix}{} is {state}", table.columns[*column].name)
        })
    });
    each.collect::<Vec<_>>().join(" and ")
}
