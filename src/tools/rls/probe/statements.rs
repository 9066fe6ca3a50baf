//! A row as text, and the SQL that finds, adds or changes one.

use std::collections::BTreeMap;

use anyhow::Result;

use super::session::{BatchResult, Session, literal, nullable};
use super::user::User;
use crate::tools::rls::catalogue::Table;

/// Values by column, as text.
pub type Values = BTreeMap<usize, Option<String>>;

#[derive(Clone)]
pub struct Row {
    pub values: Vec<Option<String>>,
    /// SQL that is true of this row alone.
    pub filter: String,
    /// What an INSERT must give to make it again.
    pub given: Values,
    /// Whether it could be inserted only with triggers off.
    pub needs_triggers_off: bool,
}

impl Row {
    /// What an INSERT must give to make a second row like it.
    pub fn given_afresh(&self, table: &Table) -> Values {
        let mut given = self.given.clone();
        for (index, value) in &mut given {
            let column = &table.columns[*index];
            let number = value.as_deref().and_then(|value| value.parse::<i64>().ok());
            if table.key != [*index] || table.is_reference(*index) {
                continue;
            } else if column.type_name == "uuid" {
                *value = Some(uuid::Uuid::new_v4().to_string());
            } else if let Some(number) = number {
                let step = if column.type_name == "int2" {
                    700
                } else {
                    7_000_003
                };
                *value = Some(number.saturating_add(step).to_string());
            }
        }
        given
    }
}

/// Updates a row as the connected role, bypassing policies. None if the table refuses the change.
pub async fn change(
    session: &Session<'_>,
    table: &Table,
    row: &Row,
    values: &Values,
    user: &User,
) -> Result<Option<Row>> {
    let (name, filter, set) = (&table.name, &row.filter, assignments(table, values));
    let sql = format!(
        "{} update {name} set {set} where {filter} returning {}",
        user.claims_sql,
        whole_row(table)
    );
    let given = row
        .given
        .clone()
        .into_iter()
        .chain(values.clone())
        .collect();
    Ok(
        read_row(table, session.run_and_keep_past_triggers(&sql).await?).map(|new| Row {
            given,
            needs_triggers_off: row.needs_triggers_off,
            ..new
        }),
    )
}

/// Makes the changes that the table accepts: all at once, or else one by one.
pub async fn change_where_possible(
    session: &Session<'_>,
    table: &Table,
    row: &mut Row,
    values: &Values,
    user: &User,
) -> Result<()> {
    if values.is_empty() {
        return Ok(());
    }
    if let Some(changed) = change(session, table, row, values, user).await? {
        *row = changed;
        return Ok(());
    }
    for value in values.clone() {
        if let Some(changed) = change(session, table, row, &Values::from([value]), user).await? {
            *row = changed;
        }
    }
    Ok(())
}

pub async fn find(session: &Session<'_>, table: &Table, condition: &str) -> Result<Option<Row>> {
    let sql = format!(
        "select {} from {} where {condition} limit 1",
        whole_row(table),
        table.name
    );
    Ok(read_row(table, session.run_and_undo(&sql).await?))
}

/// An expression for a JSON array of the row's values as text, followed by a condition that finds
/// the row by its physical location. `read_row` parses it.
pub fn whole_row(table: &Table) -> String {
    let columns: String = table
        .columns
        .iter()
        .map(|column| format!("{}::text, ", column.name))
        .collect();
    format!("to_json(array[{columns} format('tableoid = %s and ctid = %L', tableoid, ctid)])")
}

pub fn read_row(table: &Table, result: BatchResult) -> Option<Row> {
    let json = result
        .ok()?
        .into_iter()
        .find_map(|statement| statement.value)?;
    let mut values: Vec<Option<String>> = serde_json::from_str(&json).ok()?;
    let by_location = values.pop().flatten()?;
    let key: Values = table
        .key
        .iter()
        .map(|index| (*index, values[*index].clone()))
        .collect();
    let given = values
        .iter()
        .cloned()
        .enumerate()
        .filter(|(index, _)| !table.columns[*index].generated)
        .collect();
    Some(Row {
        filter: if key.is_empty() {
            by_location
        } else {
            matching(table, &key)
        },
        values,
        given,
        needs_triggers_off: false,
    })
}

pub fn insert(table: &Table, given: &Values) -> String {
    if given.is_empty() {
        return format!("insert into {} default values", table.name);
    }
    let (names, values): (Vec<_>, Vec<_>) = given
        .iter()
        .map(|(index, value)| {
            (
                table.columns[*index].name.as_str(),
                nullable(value.as_deref()),
            )
        })
        .unzip();
    let sets_identity = given.keys().any(|index| table.columns[*index].identity);
    format!(
        "insert into {} ({}) {}values ({})",
        table.name,
        names.join(", "),
        if sets_identity {
            "overriding system value "
        } else {
            ""
        },
        values.join(", ")
    )
}

pub fn assignments(table: &Table, values: &Values) -> String {
    let each = values.iter().map(|(index, value)| {
        format!(
            "{} = {}",
            table.columns[*index].name,
            nullable(value.as_deref())
        )
    });
    each.collect::<Vec<_>>().join(", ")
}

/// A condition that is true of rows with these values.
pub fn matching(table: &Table, values: &Values) -> String {
    let each = values.iter().map(|(index, value)| match value {
        Some(text) => format!("{} = {}", table.columns[*index].name, literal(text)),
        None => format!("{} is null", table.columns[*index].name),
    });
    each.reduce(|all, next| format!("{all} and {next}"))
        .unwrap_or_else(|| "true".into())
}
