//! Other states of the owner's rows, such as public or archived, which policies may treat
//! differently.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::statements::Values;
use super::user_rows::UserRows;
use super::values;
use crate::tools::rls::catalogue::{Catalogue, Column};
use crate::tools::rls::sql_text::{mentions, number_constants, string_constants, words};

const MOST_VARIANTS: usize = 40;

/// New column values, by table.
pub type Variant = BTreeMap<usize, Values>;

struct Change {
    table: usize,
    column: usize,
    value: Option<String>,
}

/// The variants worth trying: single changes to columns that `sql` names, then pairs of them. They
/// apply to the target table and to the other tables that `sql` reads.
pub fn worth_trying(
    catalogue: &Catalogue,
    target: usize,
    user_rows: &UserRows<'_>,
    sql: &str,
) -> Vec<Variant> {
    let sql = catalogue.expand(sql);
    let named = words(&sql);
    let mut changes = Vec::new();
    for (index, row) in &user_rows.rows {
        let table = &catalogue.tables[*index];
        if *index != target && !(table.is_named_in(&named) && table.memberships.is_empty()) {
            continue;
        }
        for (column_index, column) in table.columns.iter().enumerate() {
            let is_free = !column.generated
                && !table.is_reference(column_index)
                && !table.key.contains(&column_index);
            if is_free && mentions(&named, &column.bare_name) {
                let states = states(column, &sql, values::candidates(table, column_index, 0));
                changes.extend(
                    states
                        .into_iter()
                        .filter(|state| *state != row.values[column_index])
                        .map(|state| Change {
                            table: *index,
                            column: column_index,
                            value: state,
                        }),
                );
            }
        }
    }
    changes.sort_by_key(|change| change.table != target);

    let singles = changes.iter().map(|change| vec![change]);
    let pairs = changes.iter().enumerate().flat_map(|(nth, first)| {
        changes[nth + 1..]
            .iter()
            .filter(move |second| (second.table, second.column) != (first.table, first.column))
            .map(move |second| vec![first, second])
    });
    let variants = singles.chain(pairs).take(MOST_VARIANTS).map(|changes| {
        let mut variant = Variant::new();
        for change in changes {
            let values = variant.entry(change.table).or_default();
            values.insert(change.column, change.value.clone());
        }
        variant
    });
    variants.collect()
}

/// Values of the column that may change what `sql` decides. `usual` are its ordinary candidates.
pub fn states(column: &Column, sql: &str, usual: Vec<String>) -> Vec<Option<String>> {
    // The parts of `sql` that name the column, and so hold the constants that it is compared with.
    let parts = [" OR ", " AND ", " or ", " and "]
        .iter()
        .fold(sql.to_owned(), |sql, word| sql.replace(word, "\n"));
    let clauses = || {
        parts
            .lines()
            .filter(|clause| mentions(&words(clause), &column.bare_name))
    };
    let texts = || clauses().flat_map(string_constants);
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
                .flat_map(number_constants)
                .flat_map(|number| [number, number.saturating_add(1)]);
            near.map(|number| number.to_string())
                .chain(usual.into_iter().take(2))
                .collect()
        }
        // An empty text is usually the fallback for a missing claim, and no state of a row.
        'S' => texts()
            .filter(|text| !text.is_empty())
            .chain(usual.into_iter().take(2))
            .collect(),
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

/// A JSON document that satisfies a clause such as `data @> '{...}'` or
/// `data -> 'a' ->> 'b' = 'c'`.
fn json_that_fits(clause: &str) -> Option<String> {
    // Give up on other casts: if one refused the made-up value, the policy would get the blame.
    let is_safe = |cast: &str| {
        ["text", "bool", "json"]
            .iter()
            .any(|name| cast.trim_start().to_lowercase().starts_with(name))
    };
    if !clause.split("::").skip(1).all(is_safe) {
        return None;
    }
    let mut texts = string_constants(clause);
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

/// The variant in words, such as "status is public".
pub fn describe(catalogue: &Catalogue, target: usize, variant: &Variant) -> String {
    let each = variant.iter().flat_map(|(index, changes)| {
        let table = &catalogue.tables[*index];
        let prefix = if *index == target {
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
