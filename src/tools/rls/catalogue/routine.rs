//! A function or a view.

use std::collections::BTreeSet;

use serde::Deserialize;

use crate::tools::rls::access::Actor;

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
    /// Whether it, or anything that it calls, inserts, updates or deletes.
    #[serde(skip)]
    pub writes: bool,
    /// The names in its body, and in those of all that it calls.
    #[serde(skip)]
    pub words: BTreeSet<String>,
    /// The constants in its own body that could name a role.
    #[serde(skip)]
    pub role_constants: Vec<String>,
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

impl Function {
    pub fn is_callable_by(&self, actor: Actor) -> bool {
        !self.result.ends_with("trigger") && self.callers.iter().any(|role| role == actor.role())
    }
}
