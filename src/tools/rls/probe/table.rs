//! Probes one table: makes the rows, then has each caller try each action.

use anyhow::{Result, anyhow};

use super::catalogue::{Catalogue, Table};
use super::matrix::{Outcome, TableReport};
use super::ownership::tables_needed;
use super::row_maker::RowMaker;
use super::scene::Scene;
use super::session::{Session, User};
use super::statements::{self, Row, Values};
use super::user_rows::UserRows;
use super::variants::{self, Variant};
use crate::postgres::describe;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::rules::Share;

/// Tried while the owner's row exists.
const ACTIONS_ON_ROW: [Action; 4] = [
    Action::Select,
    Action::Update,
    Action::Delete,
    Action::Reassign,
];
/// Tried after the owner's row is undone, so that it cannot conflict with the new one.
const INSERTING_ACTIONS: [Action; 3] = [Action::Insert, Action::Impersonate, Action::Join];

pub struct Probe<'a> {
    pub session: &'a Session<'a>,
    pub catalogue: &'a Catalogue,
    pub maker: RowMaker<'a>,
    pub owner: &'a User,
    pub stranger: &'a User,
    /// The other party, where a row must name two people.
    pub bystander: &'a User,
}

impl<'a> Probe<'a> {
    pub async fn table(
        &mut self,
        index: usize,
        shares: &[&Share],
        findings: &mut Vec<Finding>,
    ) -> Result<TableReport> {
        let (session, catalogue) = (self.session, self.catalogue);
        let (tables, table) = (&catalogue.tables, &catalogue.tables[index]);
        let mut report = TableReport::new(&table.name, table.rls);
        let (owner_rows, stranger_rows, failure) = self.populate(index).await?;
        let Some(row) = owner_rows.rows.get(&index) else {
            report.cause = Some(format!("No row could be made: {failure}"));
            return Ok(report);
        };

        let (mut owner_values, mut stranger_values) = (
            owner_rows.ownership_values(tables, table),
            stranger_rows.ownership_values(tables, table),
        );
        owner_values.retain(|column, value| row.values[*column] == *value);
        stranger_values.retain(|column, _| owner_values.contains_key(column));
        report.owned_by = describe_owners(tables, index, &owner_values);
        if table.owned && (report.owned_by.is_empty() || stranger_values.len() < owner_values.len())
        {
            report.cause = Some(format!("No row could be tied to each user: {failure}"));
            return Ok(report);
        }

        let scene = Scene {
            session,
            catalogue,
            table,
            row,
            owner: self.owner,
            stranger: self.stranger,
            owner_values: &owner_values,
            stranger_values: &stranger_values,
        };
        findings.extend(
            self.try_every_state(scene, index, &owner_rows, shares, &mut report)
                .await?,
        );
        Ok(report)
    }

    /// Tries all actions on the row as it was made and on each variant of it. Returns warnings
    /// about shares that could not be tested.
    async fn try_every_state(
        &self,
        scene: Scene<'_>,
        index: usize,
        owner_rows: &UserRows<'_>,
        shares: &[&Share],
        report: &mut TableReport,
    ) -> Result<Vec<Finding>> {
        let Scene {
            session,
            catalogue,
            table,
            row,
            ..
        } = scene;
        let in_force = self.shares_of(table, row, shares).await?;
        try_all(scene, &ACTIONS_ON_ROW, &in_force, None, report).await?;

        // The shares' conditions that every state so far has met.
        let mut always_met: Vec<_> = in_force
            .iter()
            .filter_map(|share| share.condition.as_deref())
            .collect();
        let mut to_insert = vec![(row.clone(), in_force.clone(), None)];
        let conditions: Vec<_> = shares
            .iter()
            .filter_map(|share| share.condition.as_deref())
            .collect();
        let deciding_sql = format!("{} OR {}", table.policies, conditions.join(" OR "));
        for variant in variants::worth_trying(catalogue, index, owner_rows, &deciding_sql) {
            session.run("savepoint variant").await?;
            if let Some(row) = &self.apply_variant(index, owner_rows, &variant).await? {
                let in_force = self.shares_of(table, row, shares).await?;
                always_met.retain(|condition| {
                    in_force
                        .iter()
                        .any(|share| share.condition.as_deref() == Some(condition))
                });
                let state = Some(variants::describe(catalogue, index, &variant));
                try_all(
                    Scene { row, ..scene },
                    &ACTIONS_ON_ROW,
                    &in_force,
                    state.clone(),
                    report,
                )
                .await?;
                let changes_only_this_table = variant.keys().eq([&index]);
                if changes_only_this_table {
                    to_insert.push((row.clone(), in_force, state));
                }
            }
            session.run("rollback to variant; release variant").await?;
        }

        session.run("rollback to before_row").await?;
        for (row, in_force, state) in &to_insert {
            try_all(
                Scene { row, ..scene },
                &INSERTING_ACTIONS,
                in_force,
                state.clone(),
                report,
            )
            .await?;
        }
        Ok(always_met
            .into_iter()
            .map(|condition| share_untested(table, condition))
            .collect())
    }

    /// Makes the rows that the target table needs. Returns the owner's, the stranger's, and the
    /// cause of the last failure. Sets the savepoint `before_row` just before the owner's target
    /// row.
    async fn populate(&mut self, target: usize) -> Result<(UserRows<'a>, UserRows<'a>, String)> {
        let tables = &self.catalogue.tables;
        let needed = tables_needed(tables, &[target]);
        let [mut owner_rows, mut stranger_rows, mut bystander_rows] =
            [self.owner, self.stranger, self.bystander].map(UserRows::new);
        let mut failure = String::from("its constraints leave the owner out");

        // A table that refers twice to the same parent needs a second row there: the bystander's.
        let linked_twice = needed.iter().flat_map(|index| {
            let parents = || {
                tables[*index]
                    .foreign_keys
                    .iter()
                    .filter_map(|foreign_key| foreign_key.parent)
            };
            parents().filter(move |parent| {
                parent != index && parents().filter(|other| other == parent).count() > 1
            })
        });
        for index in tables_needed(tables, &linked_twice.collect::<Vec<_>>())
            .into_iter()
            .filter(|index| *index != target)
        {
            self.maker
                .make(index, &mut bystander_rows, &owner_rows)
                .await?;
        }
        // A row in the target table might give the stranger extra rights. They get one only if it
        // is a membership, or if other rows that they need come after it.
        let skips_target = needed.last() == Some(&target) && tables[target].memberships.is_empty();
        for index in needed
            .iter()
            .copied()
            .filter(|index| *index != target || !skips_target)
        {
            if let Some(cause) = self
                .maker
                .make(index, &mut stranger_rows, &bystander_rows)
                .await?
            {
                failure = format!("in {}, {cause}", tables[index].name);
            }
        }
        self.maker.complete(&mut stranger_rows).await?;

        for index in needed {
            if index == target {
                self.session.run("savepoint before_row").await?;
            }
            match self
                .maker
                .make(index, &mut owner_rows, &bystander_rows)
                .await?
            {
                Some(cause) if index == target => return Ok((owner_rows, stranger_rows, cause)),
                Some(cause) => failure = format!("in {}, {cause}", tables[index].name),
                None => {}
            }
        }
        // Inserts are tried after rolling back to `before_row`, so `given` must not gain references
        // to rows that were made later.
        let given = owner_rows.rows.get(&target).map(|row| row.given.clone());
        self.maker.complete(&mut owner_rows).await?;
        if let Some((row, given)) = owner_rows.rows.get_mut(&target).zip(given) {
            row.given = given;
        }
        Ok((owner_rows, stranger_rows, failure))
    }

    /// Applies a variant, and returns the target row. None if a table refuses the change.
    async fn apply_variant(
        &self,
        target: usize,
        user_rows: &UserRows<'_>,
        variant: &Variant,
    ) -> Result<Option<Row>> {
        let mut row = user_rows.rows.get(&target).cloned();
        for (index, values) in variant {
            match statements::change(
                self.session,
                &self.catalogue.tables[*index],
                &user_rows.rows[index],
                values,
                user_rows.user,
            )
            .await?
            {
                Some(changed) if *index == target => row = Some(changed),
                Some(_) => {}
                None => return Ok(None),
            }
        }
        Ok(row)
    }

    /// The shares that apply to this row.
    async fn shares_of<'s>(
        &self,
        table: &Table,
        row: &Row,
        shares: &[&'s Share],
    ) -> Result<Vec<&'s Share>> {
        let mut in_force = Vec::new();
        for share in shares {
            if let Some(condition) = &share.condition {
                // As a prepared statement it can hold only one command, so it cannot commit.
                let sql = format!(
                    "select from {} where {} and ({condition}\n)",
                    table.name, row.filter
                );
                let rows = self
                    .session
                    .client
                    .query_typed(&sql, &[])
                    .await
                    .map_err(|error| {
                        anyhow!(
                            "rls.toml: the `where` for {}: {}",
                            table.name,
                            describe(&error)
                        )
                    })?;
                if rows.is_empty() {
                    continue;
                }
            }
            in_force.push(*share);
        }
        Ok(in_force)
    }
}

/// The columns and tables of members that say whose a row is.
fn describe_owners(tables: &[Table], target: usize, ownership: &Values) -> Vec<String> {
    let columns = ownership
        .keys()
        .map(|column| tables[target].columns[*column].name.clone());
    let members = tables
        .iter()
        .filter(|other| other.lists_members_of(target))
        .map(|other| format!("members in {}", other.name));
    columns.chain(members).collect()
}

fn share_untested(table: &Table, condition: &str) -> Finding {
    let reason =
        format!("Every row that the probe made meets `{condition}`, so no private row was tried.");
    let fix =
        "Write the condition on columns of the table or its parents, or excuse this in rls.toml.";
    Finding::new(
        Severity::Warning,
        "share_untested",
        &table.name,
        reason,
        fix.into(),
    )
}

/// Has each caller try each action. `state` describes the variant, and is None for the row as made.
async fn try_all(
    scene: Scene<'_>,
    actions: &[Action],
    shares: &[&Share],
    state: Option<String>,
    report: &mut TableReport,
) -> Result<()> {
    // The owner is not tried on variants, since one may have made them an administrator.
    let has_owner = scene.table.owned && state.is_none();
    for actor in Actor::ALL
        .into_iter()
        .filter(|actor| has_owner || *actor != Actor::Owner)
    {
        for action in actions.iter().copied() {
            let outcome = match scene.attempt(actor, action).await? {
                None => continue,
                Some(Outcome::Allowed) if !is_expected(scene.table, actor, action) => {
                    let is_shared = shares
                        .iter()
                        .any(|share| share.with.contains(&actor) && share.allow.contains(&action));
                    if is_shared {
                        Outcome::Shared
                    } else {
                        Outcome::Leak(state.clone())
                    }
                }
                Some(outcome) => outcome,
            };
            // A variant that constraints or triggers refuse says nothing about the policies.
            if state.is_none() || !matches!(outcome, Outcome::Unknown(_)) {
                report.record(actor, action, outcome);
            }
        }
    }
    Ok(())
}

/// Whether access needs no `[[share]]`: users working on their own rows, and reads that a policy
/// allows on a table without owners.
fn is_expected(table: &Table, actor: Actor, action: Action) -> bool {
    match (table.owned, actor) {
        (false, _) => action == Action::Select && table.rls,
        (true, Actor::Owner) => action != Action::Reassign,
        (true, Actor::Stranger) => action == Action::Insert,
        (true, Actor::Anonymous) => false,
    }
}
