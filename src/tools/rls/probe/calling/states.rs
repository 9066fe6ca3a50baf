//! Puts the owner's rows in the states that a function or view asks for, such as `status = 'pending'`.

use anyhow::Result;

use crate::tools::rls::catalogue::{Column, Table};
use crate::tools::rls::probe::scene::{Cast, Stage};
use crate::tools::rls::probe::statements::{Values, change_where_possible};
use crate::tools::rls::sql_text::{constant, terms};
use crate::tools::rls::wording::distinct;

/// How many of the values that a column is compared with are tried.
pub const MOST_STATES: usize = 2;

/// Gives each column the `nth` value that `sql` compares it with. Returns whether a row changed.
pub async fn enter(stage: Stage<'_>, cast: &mut Cast<'_>, sql: &str, nth: usize) -> Result<bool> {
    let (conditions, named) = (without_assignments(sql), stage.catalogue.tables_in(sql));
    let mut is_new = false;
    for (index, row) in &mut cast.owner.rows {
        if !named.contains(index) {
            continue;
        }
        let table = &stage.catalogue.tables[*index];
        let mut state = Values::new();
        for column in free_columns(table) {
            let asked = compared_with(&table.columns[column], &conditions);
            let Some(value) = asked.get(nth).or(asked.first()) else {
                continue;
            };
            if row.values[column].as_ref() != Some(value) {
                is_new |= nth < asked.len();
                state.insert(column, Some(value.clone()));
            }
        }
        change_where_possible(stage.session, table, row, &state, stage.owner).await?;
    }
    Ok(is_new)
}

fn free_columns(table: &Table) -> impl Iterator<Item = usize> {
    (0..table.columns.len()).filter(|index| {
        let column = &table.columns[*index];
        !(column.generated
            || column.is_array
            || table.is_reference(*index)
            || table.key.contains(index))
    })
}

/// The terms of the SQL, less those of each SET clause: a state that it leaves is not one that it needs.
fn without_assignments(sql: &str) -> Vec<String> {
    let mut is_assigning = false;
    let mut kept = terms(sql);
    kept.retain(|term| {
        is_assigning = term == "set" || (is_assigning && term != "where" && term != ";");
        !is_assigning
    });
    kept
}

fn compared_with(column: &Column, terms: &[String]) -> Vec<String> {
    let name = column.bare_name.to_lowercase();
    let places = (0..terms.len()).filter(|place| terms[*place].rsplit('.').next() == Some(&name));
    let each = places.filter_map(|place| {
        let term = |offset: isize| {
            let at = place
                .checked_add_signed(offset)
                .and_then(|at| terms.get(at));
            at.map_or("", String::as_str)
        };
        Some(match (column.category, term(1), term(2)) {
            ('B', "=" | "is", value @ ("true" | "false")) => value,
            ('B', ..) if term(-1) == "not" => "false",
            ('B', ..) if ["where", "and", "or", "if"].contains(&term(-1)) => "true",
            ('D', ">" | ">=", "now" | "current_date" | "current_timestamp") => "tomorrow",
            ('D', "<" | "<=", "now" | "current_date" | "current_timestamp") => "yesterday",
            ('D', "is", "not") => "yesterday",
            ('S' | 'E', "=", "any") => constant(term(3))?,
            ('S' | 'E', "=" | "in" | "<>" | "!=", value) => constant(value)?,
            _ => return None,
        })
    });
    distinct(each.filter(|value| !value.is_empty()).map(str::to_owned))
}
