//! A row as text, and the SQL that finds, adds or changes one.

use std::collections::BTreeMap;

use anyhow::Result;

use super::catalogue::Table;
use super::session::{Answer, Session, User, literal, nullable};

/// Values by column, as text.
pub type Values = BTreeMap<usize, Option<String>>;

#[derive(Clone)]
pub struct Row {
    pub values: Vec<Option<String>>,
    /// SQL that is true of this row alone.
    pub filter: String,
    /// What an INSERT must give to make it again.
    pub given: Values,
    pub needs_triggers_off: bool,
}

/// Sets columns of a row as the connected role. None if the table will not have it.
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
        user.claims,
        whole_row(table)
    );
    let given = row
        .given
        .clone()
        .into_iter()
        .chain(values.clone())
        .collect();
    Ok(read_row(table, session.force(&sql).await?).map(|new| Row {
        given,
        needs_triggers_off: row.needs_triggers_off,
        ..new
    }))
}

pub async fn find(session: &Session<'_>, table: &Table, condition: &str) -> Result<Option<Row>> {
    let sql = format!(
        "select {} from {} where {condition} limit 1",
        whole_row(table),
        table.name
    );
    Ok(read_row(table, session.trial(&sql).await?))
}

pub fn whole_row(table: &Table) -> String {
    let columns: String = table
        .columns
        .iter()
        .map(|column| format!("{}::text, ", column.name))
        .collect();
    format!("to_json(array[{columns} format('tableoid = %s and ctid = %L', tableoid, ctid)])")
}

pub fn read_row(table: &Table, answer: Answer) -> Option<Row> {
    let json = answer.ok()?.into_iter().find_map(|reply| reply.value)?;
    let mut values: Vec<Option<String>> = serde_json::from_str(&json).ok()?;
    let place = values.pop()??;
    let key: Values = table
        .key
        .iter()
        .map(|at| (*at, values[*at].clone()))
        .collect();
    let given = values
        .iter()
        .cloned()
        .enumerate()
        .filter(|(at, _)| !table.columns[*at].generated)
        .collect();
    Some(Row {
        filter: if key.is_empty() {
            place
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
        .map(|(at, value)| (table.columns[*at].name.as_str(), nullable(value.as_deref())))
        .unzip();
    format!(
        "insert into {} ({}) overriding system value values ({})",
        table.name,
        names.join(", "),
        values.join(", ")
    )
}

pub fn assignments(table: &Table, values: &Values) -> String {
    let each = values.iter().map(|(at, value)| {
        format!(
            "{} = {}",
            table.columns[*at].name,
            nullable(value.as_deref())
        )
    });
    each.collect::<Vec<_>>().join(", ")
}

pub fn matching(table: &Table, values: &Values) -> String {
    let each = values.iter().map(|(at, value)| match value {
        Some(text) => format!("{} = {}", table.columns[*at].name, literal(text)),
        None => format!("{} is null", table.columns[*at].name),
    });
    each.chain(["true".into()])
        .collect::<Vec<_>>()
        .join(" and ")
}
