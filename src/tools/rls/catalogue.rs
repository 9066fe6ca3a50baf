//! The tables, functions and views, as `sql/probe/catalogue.sql` describes them.
//!
//! Throughout the probe, a `usize` that stands for a table or column is its index in these lists.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;
use serde::Deserialize;
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use super::access::{Action, Actor};
use super::schemas::MANAGED_SCHEMAS;
use super::sql_text::{mentions, words};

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
pub struct Table {
    /// Quoted, with its schema.
    pub name: String,
    pub bare_name: String,
    pub exposed: bool,
    pub rls: bool,
    /// The expressions of all its policies.
    pub policy_sql: String,
    pub policies: Vec<Policy>,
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
    /// Whether a trigger gives each new user a row.
    #[serde(skip)]
    pub filled_at_signup: bool,
}

#[derive(Deserialize)]
pub struct Policy {
    /// Quoted.
    pub name: String,
    pub bare_name: String,
    /// As in `pg_policy.polcmd`.
    command: char,
    permissive: bool,
    pub using: Option<String>,
    pub check: Option<String>,
    /// The API roles that it applies to.
    roles: Vec<String>,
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
    /// Whether it only mentions that user, as an optional `driver` does, and gives them no claim to the row.
    #[serde(skip)]
    pub is_mention: bool,
}

/// How a column identifies a user.
#[derive(Clone, Copy, PartialEq)]
pub enum UserAttribute {
    Id,
    Email,
    /// It holds the value of a claim that names the user's tenant.
    Tenant,
}

#[derive(Deserialize)]
pub struct Constraint {
    /// None for partition bounds, which have no name.
    pub name: Option<String>,
    /// The text of a check or of partition bounds. None for keys and unique indexes.
    pub sql: Option<String>,
    pub is_unique: bool,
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

#[derive(Deserialize)]
pub struct Function {
    /// Quoted, with its schema.
    pub name: String,
    pub bare_name: String,
    /// The name and the parameters' types, as findings print it.
    pub signature: String,
    pub body: String,
    pub is_definer: bool,
    /// As in its CREATE FUNCTION.
    pub declared_parameters: String,
    pub result: String,
    /// The roles that can call it through the data API.
    pub callers: Vec<String>,
    pub parameters: Vec<Parameter>,
}

/// Its fields mean what those of `Column` do.
#[derive(Deserialize)]
pub struct Parameter {
    pub name: String,
    /// Empty if it has none.
    pub bare_name: String,
    pub type_sql: String,
    pub type_name: String,
    pub category: char,
    pub is_array: bool,
    pub labels: Vec<String>,
    pub has_default: bool,
}

#[derive(Deserialize)]
pub struct View {
    pub name: String,
    pub bare_name: String,
    pub body: String,
    pub is_materialized: bool,
    pub callers: Vec<String>,
}

impl Catalogue {
    pub async fn read(client: &Client, schemas: &[String]) -> Result<Self> {
        client
            .batch_execute("savepoint catalogue; set local search_path = ''; set local statement_timeout = '60s'")
            .await?;
        let sql = include_str!("../../../sql/probe/catalogue.sql");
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

impl Table {
    pub fn is_named_in(&self, words: &BTreeSet<String>) -> bool {
        mentions(words, &self.bare_name)
    }

    /// The permissive policies, any one of which could allow this.
    pub fn policies_for(&self, role: &str, action: Action) -> Vec<&Policy> {
        let command = match action {
            Action::Select => 'r',
            Action::Insert | Action::Impersonate | Action::Join => 'a',
            Action::Update | Action::Reassign => 'w',
            Action::Delete => 'd',
        };
        let applies = |policy: &&Policy| {
            policy.permissive
                && [command, '*'].contains(&policy.command)
                && policy.roles.iter().any(|name| name == role)
        };
        self.policies.iter().filter(applies).collect()
    }

    /// Whether no two rows can have the same value in this column.
    pub fn is_unique(&self, column: usize) -> bool {
        self.constraints.iter().any(|constraint| {
            constraint.is_unique
                && !constraint.columns.is_empty()
                && constraint.columns.iter().all(|index| *index == column)
        })
    }

    pub fn has_tenant_column(&self) -> bool {
        self.columns
            .iter()
            .any(|column| column.user_attribute == Some(UserAttribute::Tenant))
    }

    pub fn column_named(&self, bare_name: &str) -> Option<usize> {
        self.columns
            .iter()
            .position(|column| column.bare_name == bare_name)
    }

    /// The table that the column refers to, other than `auth.users`.
    pub fn parent_of(&self, column: usize) -> Option<usize> {
        let mut keys = self
            .foreign_keys
            .iter()
            .filter(|key| key.columns.contains(&column));
        keys.find_map(|key| key.parent)
    }

    /// In a table of members, the columns that name the group.
    pub fn group_columns(&self) -> Vec<usize> {
        self.memberships
            .iter()
            .flat_map(|index| self.foreign_keys[*index].columns.clone())
            .collect()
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

    /// Whether it says whose the row is.
    pub fn is_owner(&self) -> bool {
        self.user_attribute.is_some() && !self.is_mention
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

impl Policy {
    /// The condition that decides the action.
    pub fn condition(&self, action: Action) -> &str {
        let (first, second) = match action {
            Action::Select | Action::Update | Action::Delete => (&self.using, &self.check),
            _ => (&self.check, &self.using),
        };
        first.as_deref().or(second.as_deref()).unwrap_or("false")
    }

    /// All of it but its name.
    pub fn summary(&self) -> String {
        let Self {
            command,
            permissive,
            roles,
            using,
            check,
            ..
        } = self;
        format!("{command} {permissive} {roles:?} {using:?} {check:?}")
    }

    pub fn is_for_all_commands(&self) -> bool {
        self.command == '*'
    }
}

impl Function {
    pub fn is_callable_by(&self, actor: Actor) -> bool {
        !self.result.ends_with("trigger") && self.callers.iter().any(|role| role == actor.role())
    }
}
