//! The tables, as `sql/probe/catalogue.sql` describes them.
//!
//! Throughout the probe, a `usize` that stands for a table or column is its index in these lists.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;
use serde::Deserialize;
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use crate::tools::rls::schemas::MANAGED_SCHEMAS;

#[derive(Deserialize)]
pub struct Catalogue {
    pub tables: Vec<Table>,
    /// The bodies of the project's functions and views, by bare name.
    routines: HashMap<String, String>,
    /// The name of every trigger's function.
    pub triggers: Vec<String>,
    pub signup_triggers: Vec<String>,
    pub sequences: Vec<Sequence>,
}

#[derive(Deserialize)]
pub struct Table {
    /// Quoted, with its schema.
    pub name: String,
    pub bare_name: String,
    pub exposed: bool,
    pub rls: bool,
    /// The expressions of all its policies.
    pub policies: String,
    pub triggers: Vec<String>,
    pub roles_that_may_delete: Vec<String>,
    pub columns: Vec<Column>,
    /// The primary key's columns.
    pub key: Vec<usize>,
    pub constraints: Vec<Constraint>,
    pub foreign_keys: Vec<ForeignKey>,
    /// Whether its rows belong to users, directly or through a parent or a group.
    #[serde(skip)]
    pub owned: bool,
    /// Indexes of the foreign keys through which a row makes a user a member of the parent, such
    /// as `team_members.team_id`.
    #[serde(skip)]
    pub memberships: Vec<usize>,
}

#[derive(Deserialize)]
pub struct Column {
    /// Quoted.
    pub name: String,
    pub bare_name: String,
    /// The base type if the column has a domain, and the element type if it is an array.
    #[serde(rename = "type")]
    pub type_name: String,
    /// As in `pg_type.typcategory`.
    pub category: char,
    pub is_array: bool,
    /// As in `pg_attribute.atttypmod`: the declared length, for example.
    pub modifier: i32,
    /// An enum's values.
    pub labels: Vec<String>,
    pub domain_checks: String,
    pub required: bool,
    pub default: Option<String>,
    pub generated: bool,
    pub identity: bool,
    /// Whether one of its table's policies reads it.
    pub in_policy: bool,
    grants: Vec<String>,
    /// Set if the column identifies a user.
    #[serde(skip)]
    pub user_attribute: Option<UserAttribute>,
}

/// How a column identifies a user.
#[derive(Clone, Copy, PartialEq)]
pub enum UserAttribute {
    Id,
    Email,
}

#[derive(Deserialize)]
pub struct Constraint {
    /// None for partition bounds, which have no name.
    pub name: Option<String>,
    /// The text of a check or of partition bounds. None for keys and unique indexes.
    pub sql: Option<String>,
    pub columns: Vec<usize>,
}

#[derive(Deserialize)]
pub struct ForeignKey {
    pub parent_name: String,
    /// None for `auth.users`.
    #[serde(skip)]
    pub parent: Option<usize>,
    pub columns: Vec<usize>,
    pub parent_columns: Vec<usize>,
}

#[derive(Deserialize)]
pub struct Sequence {
    pub name: String,
    pub bare_name: String,
    pub increment: i64,
    pub table: Option<String>,
}

impl Catalogue {
    pub async fn read(client: &Client, schemas: &[String]) -> Result<Self> {
        client
            .batch_execute("savepoint catalogue; set local search_path = ''; set local statement_timeout = '60s'")
            .await?;
        let sql = include_str!("../../../../sql/probe/catalogue.sql");
        let row = client
            .query_typed_one(
                sql,
                &[(&schemas, Type::TEXT_ARRAY), (&MANAGED_SCHEMAS, Type::TEXT)],
            )
            .await?;
        client
            .batch_execute("rollback to catalogue; release catalogue")
            .await?;

        let mut catalogue: Self = serde_json::from_value(row.try_get(0)?)?;
        let index_by_name: HashMap<_, _> = catalogue
            .tables
            .iter()
            .map(|table| table.name.clone())
            .zip(0..)
            .collect();
        for foreign_key in catalogue
            .tables
            .iter_mut()
            .flat_map(|table| &mut table.foreign_keys)
        {
            foreign_key.parent = index_by_name.get(&foreign_key.parent_name).copied();
        }
        Ok(catalogue)
    }

    /// The SQL, followed by the body of every function and view that it names, at any depth.
    pub fn expand(&self, sql: &str) -> String {
        let (mut text, mut seen) = (sql.to_owned(), HashSet::new());
        let mut waiting: Vec<_> = words(sql).into_iter().collect();
        while let Some(word) = waiting.pop() {
            if let Some(body) = self.routines.get(&word)
                && seen.insert(word)
            {
                waiting.extend(words(body));
                text = text + " OR " + body;
            }
        }
        text
    }
}

impl Table {
    pub fn is_named_in(&self, words: &BTreeSet<String>) -> bool {
        mentions(words, &self.bare_name)
    }

    /// Whether it is partitioned, or is a partition.
    pub fn is_partitioned(&self) -> bool {
        self.constraints
            .iter()
            .any(|constraint| constraint.name.is_none())
    }

    /// Whether a row in this table makes a user a member of a row in the table `group`.
    pub fn lists_members_of(&self, group: usize) -> bool {
        self.memberships
            .iter()
            .any(|index| self.foreign_keys[*index].parent == Some(group))
    }

    /// Whether the foreign key cannot be null.
    pub fn requires(&self, foreign_key: &ForeignKey) -> bool {
        foreign_key
            .columns
            .iter()
            .all(|index| self.columns[*index].required)
    }

    /// Whether the column refers to a user or to another row.
    pub fn is_reference(&self, column: usize) -> bool {
        self.columns[column].user_attribute.is_some()
            || self
                .foreign_keys
                .iter()
                .any(|foreign_key| foreign_key.columns.contains(&column))
    }
}

impl Column {
    pub fn grants(&self, role: &str, privilege: &str) -> bool {
        self.grants
            .iter()
            .any(|grant| grant.split_once(' ') == Some((role, privilege)))
    }

    /// Whether its value is simply a sequence's next number.
    pub fn is_serial(&self) -> bool {
        self.identity
            || (self.category == 'N'
                && self
                    .default
                    .as_ref()
                    .is_some_and(|sql| sql.starts_with("nextval(")))
    }
}

/// The names in a piece of SQL, in lower case.
pub fn words(sql: &str) -> BTreeSet<String> {
    sql.split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

/// Whether SQL with these `words` may name something. A name that needs quotes counts if all its
/// parts appear.
pub fn mentions(text: &BTreeSet<String>, name: &str) -> bool {
    let is_plain = name
        .bytes()
        .all(|byte| byte.is_ascii_lowercase() || byte == b'_');
    text.contains(name) || (!is_plain && words(name).is_subset(text))
}
