//! Finds the tables in which policies look up facts about the caller.

use anyhow::Result;

use crate::tools::rls::access::Actor;
use crate::tools::rls::catalogue::{Function, Table};
use crate::tools::rls::probe::ownership::{names_user, user_column};
use crate::tools::rls::probe::scene::{Scene, Stage};
use crate::tools::rls::probe::standings::deciding_values;
use crate::tools::rls::probe::statements::Values;
use crate::tools::rls::sql_text::{mentions, words, writes};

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
}

/// `sql` is all that decides access to the scene's table.
pub async fn trusted_tables(scene: Scene<'_>, sql: &str) -> Result<Vec<Trusted>> {
    let (catalogue, named) = (scene.stage.catalogue, words(sql));
    let mut found = Vec::new();
    for index in catalogue.tables_in(sql) {
        let table = &catalogue.tables[index];
        let Some(user_column) = user_column(&catalogue.tables, table) else {
            continue;
        };
        // A parent such as `projects` is consulted about the row, and not about the caller.
        let is_mere_parent = scene.cast.owner.rows.contains_key(&index)
            && table.memberships.is_empty()
            && !table.is_unique(user_column)
            && index != scene.index;
        if is_mere_parent {
            continue;
        }
        let mut values = deciding_values(scene.stage, table, sql).await?;
        for (column, values) in &mut values {
            // A policy may ask that the caller's department, say, be the row's.
            let namesake = scene.table.column_named(&table.columns[*column].bare_name);
            let shared = namesake
                .filter(|column| scene.table.columns[*column].in_policy && index != scene.index);
            values.extend(
                shared
                    .and_then(|column| scene.row.values[column].clone())
                    .filter(|value| !values.contains(value)),
            );
        }
        let mut links = scene.cast.owner.ownership_values(&catalogue.tables, table);
        links.retain(|column, _| {
            *column != user_column && mentions(&named, &table.columns[*column].bare_name)
        });
        let (owner_in_person, owners_group) = links
            .into_iter()
            .partition(|(column, _)| names_user(&catalogue.tables, table, *column));
        found.push(Trusted {
            index,
            user_column,
            values,
            owners_group,
            owner_in_person,
            writers: writers_of(scene.stage, table),
        });
    }
    Ok(found)
}

/// None on a real database, where a call could have effects that no rollback undoes.
fn writers_of(stage: Stage<'_>, table: &Table) -> Vec<usize> {
    let may_write = |function: &Function| {
        let body = stage.catalogue.expand(&function.body);
        body.to_lowercase()
            .contains(&table.bare_name.to_lowercase())
            && writes(&body)
    };
    let functions = stage.catalogue.functions.iter().enumerate();
    let callable = functions
        .filter(|(_, function)| stage.is_scratch && function.is_callable_by(Actor::Stranger));
    callable
        .filter(|(_, function)| may_write(function))
        .map(|(index, _)| index)
        .collect()
}
