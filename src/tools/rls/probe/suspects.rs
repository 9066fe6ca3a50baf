//! Which columns of a made-up row an error from Postgres points at.

use tokio_postgres::error::{DbError, SqlState};

use super::refusal::{BAD_VALUE_CLASS, CONSTRAINT_VIOLATION_CLASS};
use super::statements::Values;
use crate::tools::rls::catalogue::{Constraint, Table};

/// The columns that may have caused a refusal. Empty if it came from a trigger.
pub fn suspects(table: &Table, error: &DbError, given: &Values) -> Vec<usize> {
    let (all, code) = (0..table.columns.len(), error.code().code());
    if error
        .where_()
        .is_some_and(|context| context.contains("function"))
    {
        Vec::new()
    } else if error.datatype().is_some() {
        let checked = all.filter(|index| !table.columns[*index].domain_checks.is_empty());
        checked.collect()
    } else if *error.code() == SqlState::NOT_NULL_VIOLATION {
        all.filter(|index| Some(table.columns[*index].bare_name.as_str()) == error.column())
            .collect()
    } else if code.starts_with(CONSTRAINT_VIOLATION_CLASS) {
        let broken = table
            .constraints
            .iter()
            .filter(|constraint| is_named_by(error, constraint));
        let mut columns: Vec<_> = broken
            .flat_map(|constraint| constraint.columns.clone())
            .collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    } else if code.starts_with(BAD_VALUE_CLASS) {
        // The error names no column, but often quotes the value.
        let made = || {
            given
                .iter()
                .filter(|(index, _)| !table.is_reference(**index))
        };
        let quoted = made().filter(|(_, value)| {
            value
                .as_ref()
                .is_some_and(|text| error.message().contains(&format!("\"{text}\"")))
        });
        let quoted: Vec<_> = quoted.map(|(index, _)| *index).collect();
        if quoted.is_empty() {
            made().map(|(index, _)| *index).collect()
        } else {
            quoted
        }
    } else {
        Vec::new()
    }
}

/// Whether the error is about this constraint. An error that names none is about partition bounds.
fn is_named_by(error: &DbError, constraint: &Constraint) -> bool {
    match (error.constraint(), constraint.name.as_deref()) {
        // The catalogue gives an index's name quoted, and with its schema.
        (Some(name), Some(known)) => {
            known == name || known.replace('"', "").ends_with(&format!(".{name}"))
        }
        (None, None) => true,
        _ => false,
    }
}
