//! Works out whose rows are whose, and which other rows a table's rows need.

use std::collections::{BTreeSet, VecDeque};

use super::{claims, implied_keys};
use crate::tools::rls::catalogue::{Catalogue, Column, ForeignKey, Table, UserAttribute};
use crate::tools::rls::sql_text::{mentions, words};
use crate::tools::rls::vocabulary::{self, OWNERS, PROFILES};

/// Names that mean an owner even with no foreign key or policy to say so.
const OWNER_NAMES: [&str; 6] = [
    "user_id",
    "userid",
    "owner_id",
    "owner",
    "author_id",
    "created_by",
];
/// Optional parents get rows only within this many foreign keys of the probed table.
const OPTIONAL_DEPTH: usize = 3;

/// Marks the columns that identify users, the tables of members, and the tables with owners.
pub fn infer(catalogue: &mut Catalogue) {
    let id_functions = claims::caller_id_functions(catalogue);
    for table in &mut catalogue.tables {
        let policies = id_functions
            .iter()
            .fold(table.policy_sql.clone(), |sql, name| {
                sql.replace(&format!("{name}()"), "auth.uid()")
            });
        let policies = normalise(&policies).replace(&format!(" {}.", table.bare_name), " ");
        for index in 0..table.columns.len() {
            let attribute = infer_user_attribute(table, index, &policies);
            table.columns[index].user_attribute = table.columns[index].user_attribute.or(attribute);
        }
    }
    implied_keys::add(&mut catalogue.tables);
    mark_mentions(catalogue);
    for table in &mut catalogue.tables {
        table.owned = table.columns.iter().any(Column::is_owner);
    }
    inherit(&mut catalogue.tables);
    for (table, key_index, group) in memberships(catalogue) {
        catalogue.tables[table].memberships.push(key_index);
        catalogue.tables[group].owned = true;
    }
    inherit(&mut catalogue.tables);
}

/// Guesses whether a column identifies a user, from its default, policies, foreign key and name.
fn infer_user_attribute(table: &Table, index: usize, policies: &str) -> Option<UserAttribute> {
    let Column {
        name,
        bare_name,
        type_name,
        category,
        default,
        is_array,
        generated,
        ..
    } = &table.columns[index];
    if *generated || (type_name != "uuid" && *category != 'S') {
        return None;
    }
    let default = normalise(default.as_deref().unwrap_or_default());
    let is_tied_to = |claim: &str| {
        let forms = [
            format!(" {name} = {claim} "),
            format!(" {claim} = {name} "),
            format!(" {claim} = ANY {name} "),
        ];
        default.trim() == claim || forms.iter().any(|form| policies.contains(form))
    };
    let foreign_key = table
        .foreign_keys
        .iter()
        .find(|foreign_key| foreign_key.columns.contains(&index));
    let by_name = foreign_key.is_none()
        && !is_array
        && OWNER_NAMES.contains(&bare_name.to_lowercase().as_str());
    let has_fitting_type = type_name == "uuid" || bare_name.starts_with("user");
    let refers_to_auth_users = foreign_key.is_some_and(|foreign_key| foreign_key.parent.is_none());
    if is_tied_to("auth.email") {
        Some(UserAttribute::Email)
    } else if is_tied_to("auth.uid") || refers_to_auth_users || (by_name && has_fitting_type) {
        Some(UserAttribute::Id)
    } else {
        None
    }
}

/// Marks the optional references to users that no policy reads, and that are not named as an owner.
fn mark_mentions(catalogue: &mut Catalogue) {
    let all_policies: Vec<_> = catalogue
        .tables
        .iter()
        .map(|table| table.policy_sql.as_str())
        .collect();
    let consulted = words(&catalogue.expand_with_hook(&all_policies.join(" ")));
    for index in 0..catalogue.tables.len() {
        for column in 0..catalogue.tables[index].columns.len() {
            let (table, own) = (
                &catalogue.tables[index],
                &catalogue.tables[index].columns[column],
            );
            let is_read = own.in_policy
                || (table.is_named_in(&consulted) && mentions(&consulted, &own.bare_name));
            let is_incidental = !own.required
                && own.default.is_none()
                && !is_read
                && !OWNERS.occur_in(&own.bare_name);
            catalogue.tables[index].columns[column].is_mention =
                is_incidental && names_user(&catalogue.tables, table, column);
        }
    }
}

/// An expression without brackets, casts and subselects, so that each claim has one spelling.
fn normalise(sql: &str) -> String {
    let sql = sql
        .replace(['(', ')'], " ")
        .replace("::text", " ")
        .replace("::uuid", " ");
    let mut tokens = sql.split_whitespace();
    let mut text = String::from(" ");
    while let Some(token) = tokens.next() {
        match token {
            "AS" => {
                let _alias = tokens.next();
            }
            "SELECT" | "lower" => {}
            _ => text = text + token + " ",
        }
    }
    text.replace("auth.jwt ->> 'sub'", "auth.uid")
        .replace("auth.jwt ->> 'email'", "auth.email")
}

/// A row belongs to whoever owns its parent.
fn inherit(tables: &mut [Table]) {
    let next_heir = |tables: &[Table]| {
        let has_owned_parent = |table: &Table, foreign_key: &ForeignKey| {
            foreign_key
                .parent
                .is_some_and(|parent| tables[parent].owned)
                && !foreign_key
                    .columns
                    .iter()
                    .all(|column| table.columns[*column].is_mention)
        };
        tables.iter().position(|table| {
            !table.owned
                && table
                    .foreign_keys
                    .iter()
                    .any(|key| has_owned_parent(table, key))
        })
    };
    while let Some(heir) = next_heir(tables) {
        tables[heir].owned = true;
    }
}

/// Finds tables of members, as (table, foreign key, group): (team_members, team_id, teams), say.
///
/// A table counts as one if it refers to the group, and is consulted by a policy that depends on
/// which group a row is in. That policy may be on the group or on another of its children.
fn memberships(catalogue: &Catalogue) -> BTreeSet<(usize, usize, usize)> {
    let (tables, mut found) = (&catalogue.tables, BTreeSet::new());
    for (guarded_index, guarded) in tables.iter().enumerate() {
        let decides = |columns: &[usize]| {
            columns
                .iter()
                .any(|index| guarded.columns[*index].in_policy)
        };
        let parents = guarded
            .foreign_keys
            .iter()
            .filter(|foreign_key| decides(&foreign_key.columns))
            .filter_map(|foreign_key| foreign_key.parent);
        let groups: Vec<_> = parents
            .chain(decides(&guarded.key).then_some(guarded_index))
            .collect();
        if groups.is_empty() {
            continue;
        }
        let consulted = words(&catalogue.expand_with_hook(&guarded.policy_sql));
        for (index, table) in tables.iter().enumerate() {
            if index == guarded_index
                || !table.owned
                || groups.contains(&index)
                || !table.is_named_in(&consulted)
            {
                continue;
            }
            for (key_index, foreign_key) in table.foreign_keys.iter().enumerate() {
                if let Some(group) = foreign_key.parent
                    && groups.contains(&group)
                    && !foreign_key
                        .columns
                        .iter()
                        .all(|index| names_user(tables, table, *index))
                {
                    found.insert((index, key_index, group));
                }
            }
        }
    }
    found
}

/// Whether the column holds a user's id or e-mail, directly or as a foreign key to a profile.
pub fn names_user(tables: &[Table], table: &Table, column: usize) -> bool {
    let is_user = |column: &Column| {
        matches!(
            column.user_attribute,
            Some(UserAttribute::Id | UserAttribute::Email)
        )
    };
    let refers_to_profile = |foreign_key: &ForeignKey| {
        let Some(parent) = foreign_key.parent.map(|parent| &tables[parent]) else {
            return false;
        };
        let has_row_per_user = (0..parent.columns.len())
            .any(|index| is_user(&parent.columns[index]) && parent.is_unique(index));
        foreign_key
            .parent_columns
            .iter()
            .all(|index| is_user(&parent.columns[*index]))
            || (has_row_per_user && PROFILES.end(&parent.bare_name))
    };
    is_user(&table.columns[column])
        || table
            .foreign_keys
            .iter()
            .any(|foreign_key| foreign_key.columns == [column] && refers_to_profile(foreign_key))
}

/// The column that says which user a row is about.
pub fn user_column(tables: &[Table], table: &Table) -> Option<usize> {
    let naming = (0..table.columns.len())
        .filter(|index| names_user(tables, table, *index) && !table.columns[*index].is_mention);
    naming.min_by_key(|index| {
        let column = &table.columns[*index];
        let is_author = vocabulary::AUTHORSHIP.occur_in(&column.bare_name);
        (
            is_author,
            column.user_attribute == Some(UserAttribute::Email),
            !table.is_unique(*index),
            !column.required,
            !column.in_policy,
        )
    })
}

/// The tables in which a user needs a row, in order to have one in each of `wanted` and belong to
/// its groups. Parents come first. Other tables are left empty, since a row in a table of
/// administrators, for example, would give the user extra rights.
pub fn tables_needed(tables: &[Table], wanted: &[usize]) -> Vec<usize> {
    let (mut found, mut waiting) = (
        Vec::new(),
        wanted
            .iter()
            .map(|index| (*index, 0))
            .collect::<VecDeque<_>>(),
    );
    while let Some((index, depth)) = waiting.pop_front() {
        if found.contains(&index) {
            continue;
        }
        found.push(index);
        let table = &tables[index];
        for foreign_key in &table.foreign_keys {
            let is_checked = || {
                let mut checks = table
                    .constraints
                    .iter()
                    .filter(|constraint| constraint.sql.is_some());
                checks.any(|check| {
                    foreign_key
                        .columns
                        .iter()
                        .any(|column| check.columns.contains(column))
                })
            };
            let helps =
                |parent: usize| depth < OPTIONAL_DEPTH && (tables[parent].owned || is_checked());
            waiting.extend(
                foreign_key
                    .parent
                    .filter(|to| table.requires(foreign_key) || helps(*to))
                    .map(|to| (to, depth + 1)),
            );
        }
        waiting.extend(
            (0..tables.len())
                .filter(|other| tables[*other].lists_members_of(index))
                .map(|other| (other, depth + 1)),
        );
    }
    parents_first(tables, found)
}

/// Orders tables so that each follows its parents. In a cycle, optional foreign keys give way.
fn parents_first(tables: &[Table], mut found: Vec<usize>) -> Vec<usize> {
    let mut ordered = Vec::new();
    while !found.is_empty() {
        let ready = |index: usize, optional_too: bool| {
            let mut foreign_keys = tables[index]
                .foreign_keys
                .iter()
                .filter(|foreign_key| optional_too || tables[index].requires(foreign_key));
            foreign_keys.all(|foreign_key| {
                foreign_key
                    .parent
                    .is_none_or(|parent| parent == index || !found.contains(&parent))
            })
        };
        let after_all_parents = found.iter().rposition(|index| ready(*index, true));
        let next =
            after_all_parents.or_else(|| found.iter().rposition(|index| ready(*index, false)));
        ordered.push(found.remove(next.unwrap_or(0)));
    }
    ordered
}
