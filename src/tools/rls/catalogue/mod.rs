//! The tables, functions and views, as `sql/probe/catalogue.sql` describes them.
//!
//! Throughout the probe, a `usize` that stands for a table or column is its index in these lists.

mod routine;
mod table;

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use anyhow::Result;
use serde::Deserialize;
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use super::schemas::MANAGED_SCHEMAS;
use super::sql_text::{role_constants, words, writes};
pub use routine::{Function, Parameter, View};
pub use table::{Column, Constraint, ForeignKey, Policy, Table, UserAttribute};

#[derive(Deserialize)]
pub struct Catalogue {
    pub tables: Vec<Table>,
    /// The bodies of the project's functions and views, by bare name.
    routines: HashMap<String, String>,
    /// The name of every trigger's function.
    pub triggers: Vec<String>,
    pub signup_triggers: Vec<String>,
    pub sequences: Vec<Sequence>,
    pub functions: Vec<Function>,
    /// Those in exposed schemas.
    pub views: Vec<View>,
    /// The body of the access token hook. It decides what a policy finds in the token.
    #[serde(skip)]
    pub hook_sql: String,
    /// What `expand` has answered.
    #[serde(skip)]
    expansions: RefCell<HashMap<String, String>>,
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
        // The constants that a check wants may be in a function that it calls.
        for index in 0..catalogue.tables.len() {
            let mut constraints = std::mem::take(&mut catalogue.tables[index].constraints);
            for sql in constraints
                .iter_mut()
                .filter_map(|constraint| constraint.sql.as_mut())
            {
                *sql = catalogue.expand(sql);
            }
            catalogue.tables[index].constraints = constraints;
        }
        for index in 0..catalogue.functions.len() {
            let whole_body = catalogue.expand(&catalogue.functions[index].body);
            let function = &mut catalogue.functions[index];
            function.writes = writes(&whole_body);
            function.words = words(&whole_body);
            function.role_constants = role_constants(&function.body);
        }
        Ok(catalogue)
    }

    /// The SQL, followed by the body of every function and view that it names, at any depth.
    pub fn expand(&self, sql: &str) -> String {
        let mut known = self.expansions.borrow_mut();
        known
            .entry(sql.to_owned())
            .or_insert_with(|| self.expand_anew(sql))
            .clone()
    }

    fn expand_anew(&self, sql: &str) -> String {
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

    /// Like `expand`, and followed by the access token hook if the SQL reads the token.
    pub fn expand_with_hook(&self, sql: &str) -> String {
        let text = self.expand(sql);
        if self.hook_sql.is_empty() || !words(&text).contains("jwt") {
            return text;
        }
        text + " OR " + &self.expand(&self.hook_sql)
    }

    /// The tables that the SQL names.
    pub fn tables_in(&self, sql: &str) -> Vec<usize> {
        let named = words(sql);
        (0..self.tables.len())
            .filter(|index| self.tables[*index].is_named_in(&named))
            .collect()
    }

    /// Whether rows of the table are groups, such as teams, to which users belong.
    pub fn is_group(&self, index: usize) -> bool {
        let columns = &self.tables[index].columns;
        self.tables
            .iter()
            .any(|table| table.lists_members_of(index))
            || self.tables[index]
                .key
                .iter()
                .any(|column| columns[*column].user_attribute == Some(UserAttribute::Tenant))
    }
}
