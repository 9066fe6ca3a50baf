//! Foreign keys that a project's policies assume, though its tables do not declare them.

use crate::tools::rls::catalogue::{Column, ForeignKey, Table};
use crate::tools::rls::sql_text::terms;
use crate::tools::rls::vocabulary;

pub fn add(tables: &mut [Table]) {
    for index in 0..tables.len() {
        for column in 0..tables[index].columns.len() {
            if let Some(parent) =
                implied_parent(tables, &tables[index], column).filter(|parent| *parent != index)
            {
                let (parent_name, parent_columns) =
                    (tables[parent].name.clone(), tables[parent].key.clone());
                tables[index].foreign_keys.push(ForeignKey {
                    parent_name,
                    parent: Some(parent),
                    columns: vec![column],
                    parent_columns,
                });
            }
        }
    }
}

fn implied_parent(tables: &[Table], table: &Table, index: usize) -> Option<usize> {
    let column = &table.columns[index];
    let is_id = column.bare_name.ends_with("_id") || column.type_name == "uuid";
    if !is_id
        || table.is_reference(index)
        || column.is_array
        || column.generated
        || table.name.starts_with("storage.")
    {
        return None;
    }
    let has_fitting_key = |parent: &Table| match parent.key[..] {
        [key] => parent.columns[key].type_name == column.type_name,
        _ => false,
    };
    let by_policy = column
        .in_policy
        .then(|| looked_up_in(table, column))
        .flatten();
    // `team_id` implies `teams`, if any policy reads a column of that name.
    let is_consulted = |other: &Table| {
        other
            .column_named(&column.bare_name)
            .is_some_and(|twin| other.columns[twin].in_policy)
    };
    let by_name = column
        .bare_name
        .strip_suffix("_id")
        .filter(|_| tables.iter().any(is_consulted));
    tables.iter().position(|parent| {
        let is_meant = by_policy.as_ref() == Some(&parent.name)
            || by_name.is_some_and(|thing| vocabulary::is_form_of(&parent.bare_name, thing));
        is_meant && has_fitting_key(parent)
    })
}

/// The table in a condition such as `student_id in (select id from profiles ...)`.
fn looked_up_in(table: &Table, column: &Column) -> Option<String> {
    terms(&table.policy_sql)
        .windows(5)
        .find_map(|condition| match condition {
            [name, sign, key, from, parent]
                if *name == column.bare_name
                    && ["in", "="].contains(&sign.as_str())
                    && key.ends_with(".id")
                    && from == "from" =>
            {
                Some(parent.clone())
            }
            _ => None,
        })
}
