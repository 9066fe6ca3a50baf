//! The keys that a project's SQL reads from user metadata.

use crate::tools::rls::catalogue::Catalogue;
use crate::tools::rls::sql_text::{constant, terms};
use crate::tools::rls::vocabulary::{DISPLAY_DATA, PERSONAL_DATA, ROLE_NAMES, snake_case};
use crate::tools::rls::wording::distinct;

pub struct Key {
    pub name: String,
    /// The signature of the function that reads it. None if a policy does.
    pub reader: Option<String>,
}

/// The keys that triggers on `auth.users` and the access token hook read.
pub fn read_by_functions(catalogue: &Catalogue) -> Vec<Key> {
    let mut keys = Vec::new();
    for function in &catalogue.functions {
        let is_hook = !catalogue.hook_sql.is_empty() && function.body == catalogue.hook_sql;
        if is_hook || catalogue.signup_triggers.contains(&function.bare_name) {
            // It may have put the metadata in a variable first, so every key counts.
            let names = keys_in(&catalogue.expand(&function.body), |from| {
                !from.ends_with("raw_app_meta_data")
            });
            keys.extend(names.into_iter().map(|name| Key {
                name,
                reader: Some(function.signature.clone()),
            }));
        }
    }
    keys
}

pub fn read_by_policy(sql: &str) -> Vec<Key> {
    keys_in(sql, is_metadata)
        .into_iter()
        .map(|name| Key { name, reader: None })
        .collect()
}

fn is_metadata(term: &str) -> bool {
    term.ends_with("raw_user_meta_data") || term == "'user_metadata'"
}

fn keys_in(sql: &str, is_source: impl Fn(&str) -> bool) -> Vec<String> {
    let terms = terms(sql);
    if !terms.iter().any(|term| is_metadata(term)) {
        return Vec::new();
    }
    let readings = terms
        .windows(3)
        .filter(|reading| reading[1].starts_with("->") && is_source(&reading[0]));
    let keys = readings.filter_map(|reading| constant(&reading[2]));
    distinct(
        keys.filter(|key| !["user_metadata", "app_metadata", "claims"].contains(key))
            .map(str::to_owned),
    )
}

impl Key {
    /// Whether it only describes the user, as a name or a phone number does.
    pub fn is_descriptive(&self) -> bool {
        let name = &self.name;
        (DISPLAY_DATA.occur_in(name) || PERSONAL_DATA.occur_in(name))
            && !ROLE_NAMES.occur_in(name)
            && !snake_case(name).ends_with("id")
    }
}
