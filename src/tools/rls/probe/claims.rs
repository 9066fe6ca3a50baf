//! The claims that a project's policies read, and the columns that they are compared with.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::tools::rls::catalogue::{Catalogue, Function, Table, UserAttribute};
use crate::tools::rls::sql_text::{constant, terms};
use crate::tools::rls::vocabulary::{self, ROLE_NAMES};
use crate::tools::rls::wording::distinct;

/// Auth sets these itself.
const STANDARD: [&str; 14] = [
    "sub",
    "email",
    "phone",
    "role",
    "aal",
    "amr",
    "aud",
    "exp",
    "iat",
    "iss",
    "session_id",
    "is_anonymous",
    "user_metadata",
    "app_metadata",
];

/// A claim's keys, from the outside in.
pub type Path = Vec<String>;

/// How the tokens of this project's users differ from Auth's usual ones.
#[derive(Default)]
pub struct TokenShape {
    /// The claims that name a user's tenant.
    pub tenant_claims: BTreeMap<Path, TenantClaim>,
    /// The name of the access token hook.
    pub hook: Option<String>,
    /// Whether a function may put into a user's metadata what a policy reads from the token.
    pub follows_metadata: bool,
    /// Keys of the user metadata that a signup needs, beyond the usual names.
    pub required_metadata: Vec<String>,
}

#[derive(Clone, Copy)]
pub struct TenantClaim {
    pub is_number: bool,
    pub is_list: bool,
}

/// A place where SQL reads a claim.
struct Reading {
    path: Path,
    /// Whether it is read as JSON, and not as text.
    is_json: bool,
    /// Its first and last terms' places.
    span: (usize, usize),
}

/// Finds the hook and the tenant claims, and marks the columns that hold a tenant. `named_hook` is
/// the one in `config.toml`. On a real database, no other function is taken for the hook and called.
pub fn infer(catalogue: &mut Catalogue, named_hook: Option<&str>, is_scratch: bool) -> TokenShape {
    let mut shape = TokenShape::default();
    if let Some(hook) =
        find_hook(&catalogue.functions, named_hook).filter(|_| is_scratch || named_hook.is_some())
    {
        (shape.hook, catalogue.hook_sql) = (Some(hook.name.clone()), hook.body.clone());
    }
    let sets_app_metadata = catalogue
        .functions
        .iter()
        .any(|function| function.body.contains("raw_app_meta_data"));
    let mut ties = Vec::new();
    for (index, table) in catalogue.tables.iter().enumerate() {
        let expanded = catalogue.expand(&table.policy_sql);
        shape.follows_metadata |= expanded.contains("app_metadata") && sets_app_metadata;
        for (column, reading) in tenant_columns(catalogue, table, &expanded) {
            let claim = TenantClaim {
                is_number: table.columns[column].category == 'N',
                is_list: reading.is_json,
            };
            shape.tenant_claims.entry(reading.path).or_insert(claim);
            ties.push((index, column));
        }
    }
    for (table, column) in ties {
        mark_tenant(&mut catalogue.tables, table, column);
    }
    shape
}

/// A hosted project's hook is often chosen in the dashboard, so its shape and name count too.
fn find_hook<'a>(functions: &'a [Function], named: Option<&str>) -> Option<&'a Function> {
    let fits = |function: &&Function| {
        function.result == "jsonb"
            && matches!(&function.parameters[..], [only] if only.type_name == "jsonb")
    };
    let mut candidates = functions.iter().filter(fits);
    match named {
        Some(name) => candidates.find(|function| function.name.replace('"', "") == name),
        None => candidates
            .find(|function| function.body.contains("claims") && function.body.contains("user_id")),
    }
}

/// The claims in some SQL that Auth does not set by itself.
pub fn custom_claims(sql: &str) -> Vec<Path> {
    let custom = readings(&terms(sql)).into_iter().filter(Reading::is_custom);
    distinct(custom.map(|reading| reading.path))
}

/// The functions that only give the caller's id, such as `current_user_id()`.
pub fn caller_id_functions(catalogue: &Catalogue) -> Vec<String> {
    let gives_id = |function: &&Function| {
        let body = terms(&function.body);
        let reads_id = body.iter().any(|term| term == "auth.uid")
            || readings(&body)
                .iter()
                .any(|reading| reading.path == ["sub"]);
        reads_id
            && ["uuid", "text"].contains(&function.result.as_str())
            && !body.iter().any(|term| term == "from")
    };
    let without_parameters = catalogue
        .functions
        .iter()
        .filter(|function| function.parameters.is_empty());
    without_parameters
        .filter(gives_id)
        .map(|function| function.name.clone())
        .collect()
}

/// The table's columns that a policy compares with a custom claim, or that are named after one.
fn tenant_columns(catalogue: &Catalogue, table: &Table, expanded: &str) -> Vec<(usize, Reading)> {
    let names_tenant =
        |reading: &Reading| reading.is_custom() && !ROLE_NAMES.occur_in(reading.key());
    if !readings(&terms(expanded)).iter().any(names_tenant) {
        return Vec::new();
    }
    let own = terms(&table.policy_sql);
    let mut compared: Vec<_> = readings(&own).into_iter().filter(names_tenant).collect();
    for (place, term) in own.iter().enumerate() {
        let called = catalogue
            .functions
            .iter()
            .find(|function| function.parameters.is_empty() && function.name == *term);
        let inside = called.map(|function| readings(&terms(&catalogue.expand(&function.body))));
        let reading = inside.into_iter().flatten().find(names_tenant);
        compared.extend(reading.map(|reading| Reading {
            span: (place, place),
            ..reading
        }));
    }
    let column_at = |place: Option<usize>, sign: Option<usize>| {
        (own.get(sign?)? == "=").then_some(())?;
        let name = own.get(place?)?;
        table.column_named(
            name.strip_prefix(&format!("{}.", table.bare_name))
                .unwrap_or(name),
        )
    };
    let mut found = Vec::new();
    for reading in compared {
        let (first, last) = reading.span;
        let column = column_at(first.checked_sub(2), first.checked_sub(1))
            .or(column_at(Some(last + 2), Some(last + 1)));
        found.extend(column.map(|column| (column, reading)));
    }
    for reading in readings(&terms(expanded)).into_iter().filter(names_tenant) {
        let namesake = table.columns.iter().position(|column| {
            column.in_policy && vocabulary::is_form_of(reading.key(), &column.bare_name)
        });
        found.extend(namesake.map(|column| (column, reading)));
    }
    found.retain(|(column, _)| {
        let column = &table.columns[*column];
        !column.is_array && (column.type_name == "uuid" || matches!(column.category, 'S' | 'N'))
    });
    found
}

/// Marks the key that the column refers to. With no foreign key, marks every column of its name.
fn mark_tenant(tables: &mut [Table], table: usize, column: usize) {
    let referred = tables[table]
        .foreign_keys
        .iter()
        .find(|key| key.columns == [column]);
    let marked: Vec<_> = match referred {
        Some(key) => key
            .parent
            .zip(key.parent_columns.first().copied())
            .into_iter()
            .collect(),
        None if tables[table].key == [column] => vec![(table, column)],
        None => {
            let name = &tables[table].columns[column].bare_name;
            (0..tables.len())
                .filter_map(|index| Some((index, tables[index].column_named(name)?)))
                .collect()
        }
    };
    for (table, column) in marked {
        tables[table].columns[column].user_attribute = Some(UserAttribute::Tenant);
    }
}

fn readings(terms: &[String]) -> Vec<Reading> {
    let mut found = Vec::new();
    for (first, term) in terms.iter().enumerate() {
        let mut path = match term.rsplit('.').next().unwrap_or_default() {
            "jwt" | "claims" | "jwt_claims" | "claims'" => Vec::new(),
            "raw_app_meta_data" => vec!["app_metadata".to_owned()],
            key if term.starts_with("'request.jwt.claim.") => {
                vec![key.trim_end_matches('\'').to_owned()]
            }
            _ => continue,
        };
        let (mut last, mut is_json) = (first, false);
        while let [sign, key, ..] = &terms[last + 1..] {
            match (sign.as_str(), constant(key)) {
                ("->" | "->>", Some(key)) => path.push(key.to_owned()),
                ("#>" | "#>>", Some(keys)) => path.extend(
                    keys.trim_matches(['{', '}'])
                        .split(',')
                        .map(|key| key.trim().to_owned()),
                ),
                // The second argument of current_setting() or nullif().
                (",", _) if path.is_empty() && ["true", "''"].contains(&key.as_str()) => {}
                _ => break,
            }
            (last, is_json) = (last + 2, matches!(sign.as_str(), "->" | "#>"));
        }
        if !path.is_empty() {
            let is_setting = first > 0 && terms[first - 1] == "current_setting";
            found.push(Reading {
                path,
                is_json,
                span: (first - usize::from(is_setting), last),
            });
        }
    }
    found
}

impl Reading {
    fn key(&self) -> &str {
        self.path.last().map_or("", String::as_str)
    }

    fn is_custom(&self) -> bool {
        match &self.path[..] {
            [outer, inner, ..] if outer == "app_metadata" => !inner.starts_with("provider"),
            [outer, ..] => !STANDARD.contains(&outer.as_str()),
            [] => false,
        }
    }
}

/// Sets a claim, making the objects around it as needed.
pub fn set(claims: &mut Value, path: &[String], value: Value) {
    let Some((key, inner)) = path.split_first() else {
        *claims = value;
        return;
    };
    if !claims.is_object() {
        *claims = json!({});
    }
    set(&mut claims[key], inner, value);
}

#[cfg(test)]
mod tests {
    use super::custom_claims;

    #[test]
    fn claims_are_found_however_they_are_read() {
        for (sql, path) in [
            (
                "(auth.jwt() -> 'app_metadata') ->> 'org'",
                "app_metadata.org",
            ),
            ("auth.jwt() #>> '{app_metadata,org}'", "app_metadata.org"),
            (
                "nullif(current_setting('request.jwt.claims', true), '')::json->>'org'",
                "org",
            ),
            ("current_setting('request.jwt.claim.org', true)", "org"),
            (
                "auth.jwt() ->> 'sub' = auth.jwt() -> 'user_metadata' ->> 'org'",
                "",
            ),
        ] {
            assert_eq!(custom_claims(sql).concat().join("."), path, "{sql}");
        }
    }
}
