//! The tables, as `sql/probe/catalogue.sql` describes them.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;
use serde::Deserialize;
use tokio_postgres::Client;
use tokio_postgres::types::Type;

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
    pub deleters: Vec<String>,
    pub columns: Vec<Column>,
    pub key: Vec<usize>,
    pub constraints: Vec<Constraint>,
    pub links: Vec<Link>,
    #[serde(skip)]
    pub owned: bool,
    /// Its links through which a row makes a user a member of the parent.
    #[serde(skip)]
    pub memberships: Vec<usize>,
}

#[derive(Deserialize)]
pub struct Column {
    /// Quoted.
    pub name: String,
    pub bare_name: String,
    /// Under any domain, and of the elements if it is an array.
    #[serde(rename = "type")]
    pub type_name: String,
    /// As in `pg_type.typcategory`.
    pub category: char,
    pub is_array: bool,
    pub modifier: i32,
    pub labels: Vec<String>,
    pub domain_checks: String,
    pub required: bool,
    pub default: Option<String>,
    pub generated: bool,
    pub identity: bool,
    pub in_policy: bool,
    grants: Vec<String>,
    #[serde(skip)]
    pub holds: Option<Claim>,
}

/// What a column knows a user by.
#[derive(Clone, Copy, PartialEq)]
pub enum Claim {
    Id,
    Email,
}

#[derive(Deserialize)]
pub struct Constraint {
    pub name: String,
    pub sql: String,
    pub columns: Vec<usize>,
}

/// A foreign key.
#[derive(Deserialize)]
pub struct Link {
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
                &[
                    (&schemas, Type::TEXT_ARRAY),
                    (&crate::tools::rls::MANAGED_SCHEMAS, Type::TEXT),
                ],
            )
            .await?;
        client
            .batch_execute("rollback to catalogue; release catalogue")
            .await?;

        let mut catalogue: Self = serde_json::from_value(row.try_get(0)?)?;
        let places: HashMap<_, _> = catalogue
            .tables
            .iter()
            .map(|table| table.name.clone())
            .zip(0..)
            .collect();
        for link in catalogue
            .tables
            .iter_mut()
            .flat_map(|table| &mut table.links)
        {
            link.parent = places.get(&link.parent_name).copied();
        }
        Ok(catalogue)
    }

    /// The SQL, followed by the body of every function and view that it names, at any depth.
    pub fn expand(&self, sql: &str) -> String {
        let (mut text, mut seen) = (sql.to_owned(), HashSet::new());
        let mut waiting: Vec<_> = words(sql).into_iter().collect();
        while let Some(word) = waiting.pop() {
            if let Some(body) = self.routines.get(&word).filter(|_| seen.insert(word)) {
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

    pub fn requires(&self, link: &Link) -> bool {
        link.columns.iter().all(|at| self.columns[*at].required)
    }

    pub fn is_link(&self, column: usize) -> bool {
        self.columns[column].holds.is_some()
            || self.links.iter().any(|link| link.columns.contains(&column))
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

pub fn mentions(text: &BTreeSet<String>, name: &str) -> bool {
    text.contains(name)
        || (!name
            .bytes()
            .all(|byte| byte.is_ascii_lowercase() || byte == b'_')
            && words(name).is_subset(text))
}
