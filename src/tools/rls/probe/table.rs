//! Probes one table: makes the rows, then has each caller try each action.

use anyhow::{Result, anyhow};

use super::attempts::Scene;
use super::catalogue::{Catalogue, Table};
use super::matrix::{Action, Actor, Outcome, TableReport};
use super::ownership::needs;
use super::rows::{Maker, World};
use super::session::{Session, User};
use super::statements::{self, Row};
use super::variants::{self, Variant};
use crate::postgres::describe;
use crate::tools::rls::report::{Finding, Severity};
use crate::tools::rls::rules::Share;

const ON_THE_ROW: [Action; 4] = [
    Action::Select,
    Action::Update,
    Action::Delete,
    Action::Reassign,
];
const IN_ITS_PLACE: [Action; 3] = [Action::Insert, Action::Impersonate, Action::Join];

pub struct Probe<'a> {
    pub session: &'a Session<'a>,
    pub catalogue: &'a Catalogue,
    pub maker: Maker<'a>,
    pub owner: &'a User,
    pub stranger: &'a User,
    /// The other party, where a row must name two people.
    pub bystander: &'a User,
}

impl<'a> Probe<'a> {
    pub async fn table(
        &mut self,
        at: usize,
        shares: &[&Share],
        findings: &mut Vec<Finding>,
    ) -> Result<TableReport> {
        let (session, catalogue) = (self.session, self.catalogue);
        let (tables, table) = (&catalogue.tables, &catalogue.tables[at]);
        let mut report = TableReport::new(&table.name);
        let (owners, strangers, failure) = self.populate(at).await?;
        let Some(row) = owners.rows.get(&at) else {
            report.cause = Some(format!("No row could be made: {failure}"));
            return Ok(report);
        };

        let (mut owner_marks, mut stranger_marks) =
            (owners.marks(tables, table), strangers.marks(tables, table));
        owner_marks.retain(|column, value| row.values[*column] == *value);
        stranger_marks.retain(|column, _| owner_marks.contains_key(column));
        report.owned_by = owner_marks
            .keys()
            .map(|column| table.columns[*column].name.clone())
            .collect();
        let has_members = |other: &&Table| {
            other
                .memberships
                .iter()
                .any(|link| other.links[*link].parent == Some(at))
        };
        report.owned_by.extend(
            tables
                .iter()
                .filter(has_members)
                .map(|other| format!("members in {}", other.name)),
        );
        if table.owned && (report.owned_by.is_empty() || stranger_marks.len() < owner_marks.len()) {
            report.cause = Some(format!("No row could be tied to each user: {failure}"));
            return Ok(report);
        }

        let (owner, stranger, owner_marks, stranger_marks) =
            (self.owner, self.stranger, &owner_marks, &stranger_marks);
        let scene = Scene {
            session,
            catalogue,
            table,
            row,
            owner,
            stranger,
            owner_marks,
            stranger_marks,
        };
        let in_force = self.shares_of(table, row, shares).await?;
        try_all(scene, &ON_THE_ROW, &in_force, None, &mut report).await?;

        let mut always: Vec<_> = in_force
            .iter()
            .filter_map(|share| share.condition.as_deref())
            .collect();
        let mut to_insert = vec![(row.clone(), in_force.clone(), None)];
        let conditions: Vec<_> = shares
            .iter()
            .filter_map(|share| share.condition.as_deref())
            .collect();
        for variant in variants::of(
            catalogue,
            at,
            &owners,
            &format!("{} OR {}", table.policies, conditions.join(" OR ")),
        ) {
            session.run("savepoint variant").await?;
            if let Some(row) = &self.vary(at, &owners, &variant).await? {
                let in_force = self.shares_of(table, row, shares).await?;
                always.retain(|condition| {
                    in_force
                        .iter()
                        .any(|share| share.condition.as_deref() == Some(condition))
                });
                let state = Some(variants::describe(catalogue, at, &variant));
                try_all(
                    Scene { row, ..scene },
                    &ON_THE_ROW,
                    &in_force,
                    state.clone(),
                    &mut report,
                )
                .await?;
                if variant.keys().eq([&at]) {
                    to_insert.push((row.clone(), in_force, state));
                }
            }
            session.run("rollback to variant; release variant").await?;
        }
        findings.extend(always.into_iter().map(|condition| {
            let reason = format!("Every row that the probe made meets `{condition}`, so no private row was tried.");
            let fix = "Write the condition on columns of the table or its parents, or excuse this in rls.toml.";
            Finding::new(Severity::Warning, "share_untested", &table.name, reason, fix.into())
        }));

        session.run("rollback to before_row").await?;
        for (row, in_force, state) in &to_insert {
            try_all(
                Scene { row, ..scene },
                &IN_ITS_PLACE,
                in_force,
                state.clone(),
                &mut report,
            )
            .await?;
        }
        Ok(report)
    }

    /// Returns the owner's rows, the stranger's and the last failure. Sets the savepoint `before_row`.
    async fn populate(&mut self, target: usize) -> Result<(World<'a>, World<'a>, String)> {
        let tables = &self.catalogue.tables;
        let needed = needs(tables, &[target]);
        let [mut owners, mut strangers, mut bystanders] =
            [self.owner, self.stranger, self.bystander].map(World::new);
        let mut failure = String::from("its constraints leave the owner out");

        let linked_twice = needed.iter().flat_map(|at| {
            let parents = || tables[*at].links.iter().filter_map(|link| link.parent);
            parents().filter(move |parent| {
                parent != at && parents().filter(|other| other == parent).count() > 1
            })
        });
        for at in needs(tables, &linked_twice.collect::<Vec<_>>())
            .into_iter()
            .filter(|at| *at != target)
        {
            self.maker.make(at, &mut bystanders, &owners).await?;
        }
        // A row of their own in the target might be a privilege, so the stranger gets one only as a member.
        let is_last = needed.last() == Some(&target) && tables[target].memberships.is_empty();
        for at in needed
            .iter()
            .copied()
            .filter(|at| *at != target || !is_last)
        {
            if let Some(cause) = self.maker.make(at, &mut strangers, &bystanders).await? {
                failure = format!("in {}, {cause}", tables[at].name);
            }
        }
        self.maker.complete(&mut strangers).await?;

        for at in needed {
            if at == target {
                self.session.run("savepoint before_row").await?;
            }
            match self.maker.make(at, &mut owners, &bystanders).await? {
                Some(cause) if at == target => return Ok((owners, strangers, cause)),
                Some(cause) => failure = format!("in {}, {cause}", tables[at].name),
                None => {}
            }
        }
        // Links to rows made after the target would dangle once it is undone to try inserts.
        let given = owners.rows.get(&target).map(|row| row.given.clone());
        self.maker.complete(&mut owners).await?;
        if let Some((row, given)) = owners.rows.get_mut(&target).zip(given) {
            row.given = given;
        }
        Ok((owners, strangers, failure))
    }

    /// The target's row in the new state, unless a table refuses the change.
    async fn vary(
        &self,
        target: usize,
        world: &World<'_>,
        variant: &Variant,
    ) -> Result<Option<Row>> {
        let mut row = world.rows.get(&target).cloned();
        for (at, values) in variant {
            match statements::change(
                self.session,
                &self.catalogue.tables[*at],
                &world.rows[at],
                values,
                world.user,
            )
            .await?
            {
                Some(changed) if *at == target => row = Some(changed),
                Some(_) => {}
                None => return Ok(None),
            }
        }
        Ok(row)
    }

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
                let rows = self.session.0.query_typed(&sql, &[]).await;
                if rows
                    .map_err(|error| {
                        anyhow!(
                            "rls.toml: the `where` for {}: {}",
                            table.name,
                            describe(&error)
                        )
                    })?
                    .is_empty()
                {
                    continue;
                }
            }
            in_force.push(*share);
        }
        Ok(in_force)
    }
}

async fn try_all(
    scene: Scene<'_>,
    actions: &[Action],
    shares: &[&Share],
    state: Option<String>,
    report: &mut TableReport,
) -> Result<()> {
    // Another state may be one that makes the owner an administrator.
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
            // A state that the table's constraints or triggers will not take shows nothing either way.
            if state.is_none() || !matches!(outcome, Outcome::Unknown(_)) {
                report.record(actor, action, outcome);
            }
        }
    }
    Ok(())
}

/// What needs no declaring: owners using their own rows, and policies that let people read rows with no owner.
fn is_expected(table: &Table, actor: Actor, action: Action) -> bool {
    match (table.owned, actor) {
        (false, _) => action == Action::Select && table.rls,
        (true, Actor::Owner) => action != Action::Reassign,
        (true, Actor::Stranger) => action == Action::Insert,
        (true, Actor::Anonymous) => false,
    }
}
