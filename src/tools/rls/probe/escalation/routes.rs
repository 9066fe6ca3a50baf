//! The ways in which a user can put values into their own row of a table.

use std::cell::LazyCell;

use super::trust::Trusted;

use crate::tools::rls::probe::calling::arguments::Arguments;
use crate::tools::rls::probe::scene::Stage;
use crate::tools::rls::probe::session::{TRIGGERS_OFF, TRIGGERS_ON};
use crate::tools::rls::probe::statements::{Row, Values, assignments, insert, matching};

#[derive(Clone, PartialEq)]
pub enum Way {
    Update,
    Insert,
    /// As a user who has no row yet.
    FirstInsert,
    /// Another account, in the stranger's place, inserts the row for them.
    Accomplice,
    /// By updating the view of this name.
    View(String),
    /// By calling the function with this signature.
    Call(String),
}

pub struct Route {
    pub way: Way,
    /// Run first as the connected role, to bring about a state that a real user could be in.
    pub setup: String,
    /// Run as the user.
    pub sql: String,
    /// A query that gives a row once the user has the values. A function may have done something else.
    pub check: String,
}

/// `row` is the stranger's in the trusted table.
pub fn to_write(stage: Stage<'_>, trusted: &Trusted, row: &Row, values: &Values) -> Vec<Route> {
    let table = &stage.catalogue.tables[trusted.index];
    let mut written = values.clone();
    written.insert(trusted.user_column, row.values[trusted.user_column].clone());
    // A document may have been merged, and a time may have moved on.
    written.retain(|column, _| {
        !table.columns[*column].type_name.starts_with("json")
            && table.columns[*column].category != 'D'
    });
    let check = format!(
        "select 'written' from {} where {}",
        table.name,
        matching(table, &written)
    );
    let route = |way, setup: &str, sql: String| Route {
        way,
        setup: setup.to_owned(),
        sql,
        check: check.clone(),
    };
    let mut routes = Vec::new();
    let mut own: Values = row.values.iter().cloned().enumerate().collect();
    own.retain(|column, _| {
        *column == trusted.user_column || table.group_columns().contains(column)
    });
    let (own, set) = (matching(table, &own), assignments(table, values));
    if table.exposed {
        if !values.is_empty() {
            routes.push(route(
                Way::Update,
                "",
                format!("update {} set {set} where {own}", table.name),
            ));
        }
        let mut given = row.given_afresh(table);
        given.retain(|column, _| table.columns[*column].grants("authenticated", "insert"));
        given.extend(values.clone());
        let (add, remove) = (
            insert(table, &given),
            format!("delete from {} where {own}", table.name),
        );
        routes.push(route(Way::Insert, "", add.clone()));
        routes.push(if table.filled_at_signup {
            route(Way::Insert, "", format!("{remove}; {add}"))
        } else {
            route(
                Way::FirstInsert,
                &format!("{TRIGGERS_OFF} {remove}; {TRIGGERS_ON}"),
                add.clone(),
            )
        });
        if let Some(accomplice) = stage
            .bystander
            .value_for(&table.columns[trusted.user_column])
        {
            let set = assignments(
                table,
                &Values::from([(trusted.user_column, Some(accomplice))]),
            );
            let hand_over = format!(
                "{TRIGGERS_OFF} update {} set {set} where {own}; {TRIGGERS_ON}",
                table.name
            );
            routes.push(route(Way::Accomplice, &hand_over, add));
        }
    }
    for view in trusted.views.iter().filter(|_| !values.is_empty()) {
        // The view may lack the columns that the condition names, and then shows the user's row alone.
        for condition in [format!(" where {own}"), String::new()] {
            routes.push(route(
                Way::View(view.clone()),
                "",
                format!("update {view} set {set}{condition}"),
            ));
        }
    }
    // Someone who has a request can name it to the function that accepts it.
    let is_tie = !trusted.owner_in_person.is_empty() && trusted.owners_group.is_empty();
    let key = table
        .key
        .iter()
        .filter(|_| is_tie)
        .map(|column| (*column, row.values[*column].clone()));
    let whole_row = key.chain(row.given.clone()).chain(values.clone()).collect();
    let arguments = LazyCell::new(|| Arguments::for_oneself(stage, table, &whole_row, values));
    for function in trusted
        .writers
        .iter()
        .map(|index| &stage.catalogue.functions[*index])
    {
        let calls = if is_tie {
            arguments.combinations(function)
        } else {
            1
        };
        for nth in 0..calls {
            let (call, _) = arguments.call(function, nth);
            routes.push(route(
                Way::Call(function.signature.clone()),
                "",
                format!("select {call}"),
            ));
        }
    }
    routes
}
