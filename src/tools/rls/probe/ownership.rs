//! Works out whose rows are whose, and which other rows a table's rows need.

use std::collections::{BTreeSet, VecDeque};

use super::catalogue::{Catalogue, Claim, Column, Table, words};

/// Names that mean an owner even with no foreign key or policy to say so.
const OWNER_NAMES: [&str; 6] = [
    "user_id",
    "userid",
    "owner_id",
    "owner",
    "author_id",
    "created_by",
];
/// How far from the probed table optional parents are still made.
const OPTIONAL_DEPTH: usize = 3;

pub fn infer(catalogue: &mut Catalogue) {
    for table in &mut catalogue.tables {
        let policies = plain(&table.policies);
        for at in 0..table.columns.len() {
            table.columns[at].holds = claim(table, at, &policies);
        }
        table.owned = table.columns.iter().any(|column| column.holds.is_some());
    }
    inherit(&mut catalogue.tables);
    for (table, link, group) in memberships(catalogue) {
        catalogue.tables[table].memberships.push(link);
        catalogue.tables[group].owned = true;
    }
    inherit(&mut catalogue.tables);
}

fn claim(table: &Table, at: usize, policies: &str) -> Option<Claim> {
    let Column {
        name,
        bare_name,
        type_name,
        category,
        default,
        is_array,
        generated,
        ..
    } = &table.columns[at];
    if *generated || (type_name != "uuid" && *category != 'S') {
        return None;
    }
    let default = plain(default.as_deref().unwrap_or_default());
    let is = |claim: &str| {
        let forms = [
            format!(" {name} = {claim} "),
            format!(" {claim} = {name} "),
            format!(" {claim} = ANY {name} "),
        ];
        default.trim() == claim || forms.iter().any(|form| policies.contains(form))
    };
    let link = table.links.iter().find(|link| link.columns.contains(&at));
    let by_name =
        link.is_none() && !is_array && OWNER_NAMES.contains(&bare_name.to_lowercase().as_str());
    if is("auth.email") {
        Some(Claim::Email)
    } else {
        let by_link = link.is_some_and(|link| link.parent.is_none());
        (is("auth.uid")
            || by_link
            || (by_name && (type_name == "uuid" || bare_name.starts_with("user"))))
        .then_some(Claim::Id)
    }
}

/// An expression without brackets, casts and subselects, so that each claim has one spelling.
fn plain(sql: &str) -> String {
    let sql = sql
        .replace(['(', ')'], " ")
        .replace("::text", " ")
        .replace("::uuid", " ");
    let mut tokens = sql.split_whitespace();
    let mut text = String::from(" ");
    while let Some(token) = tokens.next() {
        match token {
            "AS" => drop(tokens.next()),
            "SELECT" | "lower" => {}
            _ => text = text + token + " ",
        }
    }
    text.replace("auth.jwt ->> 'sub'", "auth.uid")
        .replace("auth.jwt ->> 'email'", "auth.email")
}

/// A row belongs to whoever owns its parent.
fn inherit(tables: &mut [Table]) {
    while let Some(heir) = tables.iter().position(|table| {
        !table.owned
            && table
                .links
                .iter()
                .any(|link| link.parent.is_some_and(|parent| tables[parent].owned))
    }) {
        tables[heir].owned = true;
    }
}

/// Finds (table, link, group) such as (team_members, team_id, teams): a policy on the group, or on
/// another of its children, looks at which group a row is in and consults that table.
fn memberships(catalogue: &Catalogue) -> BTreeSet<(usize, usize, usize)> {
    let (tables, mut found) = (&catalogue.tables, BTreeSet::new());
    for (guarded_at, guarded) in tables.iter().enumerate() {
        let decides = |columns: &[usize]| columns.iter().any(|at| guarded.columns[*at].in_policy);
        let parents = guarded
            .links
            .iter()
            .filter(|link| decides(&link.columns))
            .filter_map(|link| link.parent);
        let groups: Vec<_> = parents
            .chain(decides(&guarded.key).then_some(guarded_at))
            .collect();
        if groups.is_empty() {
            continue;
        }
        let consulted = words(&catalogue.expand(&guarded.policies));
        for (at, table) in tables.iter().enumerate() {
            if at == guarded_at
                || !table.owned
                || groups.contains(&at)
                || !table.is_named_in(&consulted)
            {
                continue;
            }
            for (place, link) in table.links.iter().enumerate() {
                let group = link.parent.filter(|parent| groups.contains(parent));
                if let Some(group) =
                    group.filter(|_| !link.columns.iter().all(|at| names_user(tables, table, *at)))
                {
                    found.insert((at, place, group));
                }
            }
        }
    }
    found
}

/// Whether the column holds a user's id or address, itself or as a key to a profile.
pub fn names_user(tables: &[Table], table: &Table, column: usize) -> bool {
    table.columns[column].holds.is_some()
        || table
            .links
            .iter()
            .filter(|link| link.columns == [column])
            .any(|link| {
                link.parent.is_some_and(|parent| {
                    link.parent_columns
                        .iter()
                        .all(|at| tables[parent].columns[*at].holds.is_some())
                })
            })
}

/// The tables in which a user needs a row, parents first, to have one in each of `wanted` and be a
/// member of what it is in. No others: a row in a table of administrators would make them one.
pub fn needs(tables: &[Table], wanted: &[usize]) -> Vec<usize> {
    let (mut found, mut waiting) = (
        Vec::new(),
        wanted.iter().map(|at| (*at, 0)).collect::<VecDeque<_>>(),
    );
    while let Some((at, depth)) = waiting.pop_front() {
        if found.contains(&at) {
            continue;
        }
        found.push(at);
        let table = &tables[at];
        for link in &table.links {
            let is_checked = || {
                let mut checks = table
                    .constraints
                    .iter()
                    .filter(|constraint| !constraint.sql.is_empty());
                checks.any(|check| {
                    link.columns
                        .iter()
                        .any(|column| check.columns.contains(column))
                })
            };
            let helps =
                |parent: usize| depth < OPTIONAL_DEPTH && (tables[parent].owned || is_checked());
            waiting.extend(
                link.parent
                    .filter(|to| table.requires(link) || helps(*to))
                    .map(|to| (to, depth + 1)),
            );
        }
        let admits = |other: &Table| {
            other
                .memberships
                .iter()
                .any(|link| other.links[*link].parent == Some(at))
        };
        waiting.extend(
            (0..tables.len())
                .filter(|other| admits(&tables[*other]))
                .map(|other| (other, depth + 1)),
        );
    }

    let mut ordered = Vec::new();
    while !found.is_empty() {
        let ready = |at: usize, optional_too: bool| {
            let mut links = tables[at]
                .links
                .iter()
                .filter(|link| optional_too || tables[at].requires(link));
            links.all(|link| {
                link.parent
                    .is_none_or(|parent| parent == at || !found.contains(&parent))
            })
        };
        let next = [true, false]
            .into_iter()
            .find_map(|optional_too| found.iter().rposition(|at| ready(*at, optional_too)));
        ordered.push(found.remove(next.unwrap_or(0)));
    }
    ordered
}
