//! The values in the owner's rows that can be recognised in an answer.

use anyhow::Result;

use crate::tools::rls::access::Actor;
use crate::tools::rls::catalogue::{Column, Table};
use crate::tools::rls::probe::scene::{Cast, Stage};
use crate::tools::rls::probe::statements::{self, Values};
use crate::tools::rls::probe::values;
use crate::tools::rls::sensitivity::Sensitivity;

const DOCUMENT_START: &str = r#"{"marker": ""#;
pub const USERS: &str = "auth.users";
pub const VAULT_SECRET: &str = "probe-vault-secret";

#[derive(Clone, Eq, Ord, PartialEq, PartialOrd)]
pub struct Exposed {
    pub sensitivity: Sensitivity,
    /// Such as `public.notes.body`.
    pub column: String,
    pub is_owned: bool,
    /// The bare name of its table.
    pub table: String,
}

/// Fills the empty columns of the owner's rows, so that there is something to recognise.
pub async fn furnish(stage: Stage<'_>, cast: &mut Cast<'_>) -> Result<()> {
    let mut serial = 900_000;
    for (index, row) in &mut cast.owner.rows {
        let table = &stage.catalogue.tables[*index];
        let mut filling = Values::new();
        for (column, value) in row.values.iter().enumerate() {
            let is_document = table.columns[column].type_name.starts_with("json")
                && !table.columns[column].is_array;
            if is_document
                && !table.columns[column].generated
                && value.as_deref().is_none_or(|value| value == "{}")
            {
                serial += 1;
                filling.insert(column, Some(format!("{DOCUMENT_START}probe{serial}\"}}")));
            }
            let is_empty = value
                .as_deref()
                .is_none_or(|value| value.is_empty() || value.parse() == Ok(0.0));
            let kind = &table.columns[column];
            let is_free =
                !kind.generated && !table.is_reference(column) && !table.key.contains(&column);
            if is_empty
                && is_free
                && (matches!(kind.category, 'S' | 'N') || kind.type_name == "vector")
            {
                serial += 1;
                filling.insert(
                    column,
                    values::candidates(table, column, serial).into_iter().next(),
                );
            }
        }
        statements::change_where_possible(stage.session, table, row, &filling, stage.owner).await?;
    }
    Ok(())
}

/// The recognisable values in the owner's rows that the actor cannot get from any table.
pub async fn hidden_from(
    stage: Stage<'_>,
    cast: &Cast<'_>,
    actor: Actor,
    named: &[usize],
    body: &str,
) -> Result<Vec<(String, Exposed)>> {
    let (mut hidden, mut readable) = (Vec::new(), Vec::new());
    for (index, row) in &cast.owner.rows {
        let table = &stage.catalogue.tables[*index];
        let select = format!("select 'seen' from {} where {}", table.name, row.filter);
        let is_visible = table.exposed
            && stage
                .session
                .value(&stage.acting(actor, &select))
                .await?
                .is_some();
        for (column, value) in table.columns.iter().zip(&row.values) {
            let Some(value) = value.as_ref().filter(|value| is_recognisable(value)) else {
                continue;
            };
            if is_visible && column.grants(actor.role(), "select") {
                readable.push(value);
            } else if named.contains(index) {
                // An answer may quote a document in several ways.
                let marker = value
                    .strip_prefix(DOCUMENT_START)
                    .map_or(value.as_str(), |rest| rest.trim_end_matches(['"', '}']));
                hidden.push((marker.to_owned(), exposed(table, column)));
            }
        }
    }
    if body.replace('"', "").contains(USERS) || body.to_lowercase().contains("execute") {
        let email = Exposed {
            sensitivity: Sensitivity::Personal,
            column: format!("{USERS}.email"),
            is_owned: true,
            table: "users".into(),
        };
        hidden.push((stage.owner.email.clone(), email));
    }
    let secret = Exposed {
        sensitivity: Sensitivity::Secret,
        column: "a secret of the Vault".into(),
        is_owned: false,
        table: "secrets".into(),
    };
    hidden.push((VAULT_SECRET.into(), secret));
    // A value may be in several columns, and the answer does not say which it came from.
    hidden.sort_by_key(|(value, exposed)| (value.clone(), exposed.sensitivity));
    hidden.dedup_by(|a, b| a.0 == b.0);
    hidden.retain(|(value, _)| !readable.contains(&value));
    Ok(hidden)
}

fn exposed(table: &Table, column: &Column) -> Exposed {
    Exposed {
        sensitivity: Sensitivity::of(column),
        column: format!("{}.{}", table.name, column.name),
        is_owned: table.owned,
        table: table.bare_name.clone(),
    }
}

fn is_recognisable(value: &str) -> bool {
    value.contains("probe")
        || (value.len() >= 32 && value.chars().all(|c| c.is_ascii_hexdigit() || c == '-'))
}

/// Whether the text holds the value whole: `probe12` is not in `probe123` or `probe12@example.com`.
pub fn holds(text: &str, value: &str) -> bool {
    text.match_indices(value).any(|(start, _)| {
        !text[start + value.len()..].starts_with(|c: char| c.is_alphanumeric() || c == '@')
    })
}
