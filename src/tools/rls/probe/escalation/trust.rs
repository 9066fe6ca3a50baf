//! Finds the tables in which policies look up facts about the caller.

use std::collections::BTreeSet;

use anyhow::Result;

use super::goal::Goal;
use crate::tools::rls::access::Actor;
use crate::tools::rls::catalogue::{Column, Function, Table};
use crate::tools::rls::probe::ownership::{names_user, user_column};
use crate::tools::rls::probe::scene::{Scene, Stage};
use crate::tools::rls::probe::standings::deciding_values;
use crate::tools::rls::probe::statements::Values;
use crate::tools::rls::schemas::FILES;
use crate::tools::rls::sql_text::{mentions, words};
use crate::tools::rls::vocabulary::{PATHS, ROLE_NAMES};

pub struct Trusted {
    pub index: usize,
    /// The column that says which user a row is about.
    pub user_column: usize,
    /// The columns that policies read, each with the values that may give more rights.
    pub values: Vec<(usize, Vec<String>)>,
    /// The values that would put a row in the owner's group.
    pub owners_group: Values,
    /// The values that would tie a row to the owner in person, as in a table of friends.
    pub owner_in_person: Values,
    /// The functions that a user can call, and that may write the table.
    pub writers: Vec<usize>,
    /// The names of the exposed views that read the table.
    pub views: Vec<String>,
}

/// `sql` is all that decides access to the goal.
pub async fn trusted_tables(goal: Goal<'_>, sql: &str) -> Result<Vec<Trusted>> {
    let (stage, owner, named) = (goal.stage(), &goal.cast().owner, words(sql));
    let catalogue = stage.catalogue;
    let mut found = Vec::new();
    for index in catalogue.tables_in(sql) {
        let table = &catalogue.tables[index];
        let Some(user_column) = user_column(&catalogue.tables, table) else {
            continue;
        };
        // A table such as `projects` is consulted about the owner's data, and not about the caller.
        let is_about_the_data = owner.rows.contains_key(&index)
            && table.memberships.is_empty()
            && !table.is_unique(user_column)
            && !ROLE_NAMES.occur_in(&table.bare_name)
            && table.name != goal.name()
            && !(goal.name() == FILES
                && table
                    .columns
                    .iter()
                    .any(|column| may_hold_a_path(column, &named)));
        if is_about_the_data {
            continue;
        }
        let mut values = deciding_values(stage, table, sql).await?;
        if let Some(scene) = goal.scene().filter(|scene| scene.index != index) {
            add_values_of_the_row(scene, table, &mut values);
        }
        // In a table that ties two users, the stranger may be either.
        let others = (0..table.columns.len()).filter(|column| {
            let other = &table.columns[*column];
            *column != user_column
                && other.required
                && other.in_policy
                && names_user(&catalogue.tables, table, *column)
                && table.memberships.is_empty()
        });
        for user_column in [user_column].into_iter().chain(others.take(1)) {
            let mut links = owner.ownership_values(&catalogue.tables, table);
            // A profile may refer to another, as to a partner's.
            let to_itself = table
                .foreign_keys
                .iter()
                .filter(|key| key.parent == Some(index) && key.parent_columns == [user_column]);
            links.extend(to_itself.map(|key| (key.columns[0], Some(owner.user.id.clone()))));
            links.retain(|column, _| {
                *column != user_column && mentions(&named, &table.columns[*column].bare_name)
            });
            let (owner_in_person, owners_group) = links
                .into_iter()
                .partition(|(column, _)| names_user(&catalogue.tables, table, *column));
            found.push(Trusted {
                index,
                user_column,
                values: values.clone(),
                owners_group,
                owner_in_person,
                writers: writers_of(stage, table),
                views: views_over(stage, table),
            });
        }
    }
    Ok(found)
}

/// None on a real database, where a call could have effects that no rollback undoes.
fn writers_of(stage: Stage<'_>, table: &Table) -> Vec<usize> {
    let may_write = |function: &Function| function.writes && table.is_named_in(&function.words);
    let functions = stage.catalogue.functions.iter().enumerate();
    let callable = functions
        .filter(|(_, function)| stage.is_scratch && function.is_callable_by(Actor::Stranger));
    callable
        .filter(|(_, function)| may_write(function))
        .map(|(index, _)| index)
        .collect()
}

/// None on a real database, where an update of a view could lock other users' rows.
fn views_over(stage: Stage<'_>, table: &Table) -> Vec<String> {
    let views = stage
        .catalogue
        .views
        .iter()
        .filter(|view| stage.is_scratch && !view.is_materialized);
    views
        .filter(|view| table.is_named_in(&words(&view.body)))
        .map(|view| view.name.clone())
        .collect()
}

fn may_hold_a_path(column: &Column, named: &BTreeSet<String>) -> bool {
    column.category == 'S' && PATHS.end(&column.bare_name) && mentions(named, &column.bare_name)
}

/// A policy may ask that the caller's department or address, say, be the row's, or that a row of the
/// caller's name the file.
fn add_values_of_the_row(scene: Scene<'_>, trusted: &Table, values: &mut [(usize, Vec<String>)]) {
    for (column, values) in values {
        let own = &trusted.columns[*column].bare_name;
        let is_alike = |other: &Column| {
            let have = |word| own.contains(word) && other.bare_name.contains(word);
            let is_path = scene.table.name == FILES && other.bare_name == "name" && PATHS.end(own);
            other.bare_name == *own || have("email") || have("phone") || is_path
        };
        let compared = scene.table.columns.iter().zip(&scene.row.values);
        for (_, value) in compared.filter(|(other, _)| other.in_policy && is_alike(other)) {
            values.extend(value.clone().filter(|value| !values.contains(value)));
        }
    }
}
