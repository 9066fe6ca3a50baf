//! A table, with its columns, keys and policies.

use std::collections::BTreeSet;

use serde::Deserialize;

use crate::tools::rls::access::Action;
use crate::tools::rls::sql_text::mentions;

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
