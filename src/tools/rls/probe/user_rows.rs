//! The rows that the probe has made for one user, and the values that tie them to that user.

use std::collections::BTreeMap;

use anyhow::Result;

use super::ownership::{names_user, user_column};
use super::session::Session;
use super::statements::{Row, Values, find, matching};
use super::user::User;
use super::values;
use crate::tools::rls::catalogue::Table;

/// A user and their rows, by table.
#[derive(Clone)]
pub struct UserRows<'a> {
    pub user: &'a User,
    pub rows: BTreeMap<usize, Row>,
}

impl<'a> UserRows<'a> {
    pub fn new(user: &'a User) -> Self {
        Self {
            user,
            rows: BTreeMap::new(),
        }
    }

    /// The values that tie a row of the table to this user and to their other rows.
    pub fn references(&self, table: &Table) -> Values {
        let mut references = Values::new();
        for foreign_key in &table.foreign_keys {
            let Some(parent) = foreign_key.parent.and_then(|parent| self.rows.get(&parent)) else {
                continue;
            };
            for (column, parent_column) in
                foreign_key.columns.iter().zip(&foreign_key.parent_columns)
            {
                if foreign_key.parent_name != table.name
                    && let Some(value) = parent.values[*parent_column].clone()
                {
                    references.entry(*column).or_insert(Some(value));
                }
            }
        }
        for (index, column) in table.columns.iter().enumerate() {
            let Some(value) = self.user.value_for(column) else {
                continue;
            };
            references.entry(index).or_insert(Some(if column.is_array {
                values::array(&value, 1).replace('"', "")
            } else {
                value
            }));
        }
        references
    }

    /// Those of the references that say whose row it is.
    pub fn ownership_values(&self, tables: &[Table], table: &Table) -> Values {
        let mut ownership = self.references(table);
        ownership.retain(|index, _| {
            let mut foreign_keys = table
                .foreign_keys
                .iter()
                .filter(|foreign_key| foreign_key.columns.contains(index));
            table.columns[*index].is_owner()
                || (!table.columns[*index].is_mention
                    && foreign_keys
                        .any(|foreign_key| foreign_key.parent.is_some_and(|to| tables[to].owned)))
        });
        ownership
    }

    /// A row of the table that names this user, and that the probe did not make.
    pub async fn find_own(
        &self,
        session: &Session<'_>,
        tables: &[Table],
        index: usize,
    ) -> Result<Option<Row>> {
        let table = &tables[index];
        let mut name = self.references(table);
        name.retain(|column, _| Some(*column) == user_column(tables, table));
        if name.is_empty() {
            return Ok(None);
        }
        find(session, table, &matching(table, &name)).await
    }
}

/// The column that says most about who owns a row: preferably one that a policy reads, then one
/// that names a user, then one that is required.
pub fn main_owner_column(tables: &[Table], table: &Table, ownership: &Values) -> Option<usize> {
    ownership.keys().copied().min_by_key(|index| {
        let column = &table.columns[*index];
        (
            !column.in_policy,
            !names_user(tables, table, *index),
            !column.required,
        )
    })
}
