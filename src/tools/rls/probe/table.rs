//! Probes one table: makes the rows, then has each caller try each action.

use anyhow::Result;

use super::anonymous_users;
use super::escalation::Escalations;
use super::matrix::{Outcome, TableReport};
use super::population;
use super::row_maker::RowMaker;
use super::scene::{Scene, Stage};
use super::shares;
use super::standings;
use super::statements::{self, Row, Values};
use super::variants::{self, Variant};
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::Table;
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
/// The owner is not tried on variants, since one may have made them an administrator.
const OUTSIDERS: [Actor; 2] = [Actor::Anonymous, Actor::Stranger];
const SIGNED_IN: [Actor; 2] = [Actor::Owner, Actor::Stranger];

/// One state of the rows, in which some callers are tried.
struct Round<'a> {
    actors: &'a [Actor],
    /// The shares that apply in this state.
    shares: Vec<&'a Share>,
    /// In words. None for the rows as they were made.
    state: Option<String>,
}

pub async fn probe(
    stage: Stage<'_>,
    maker: &RowMaker<'_>,
    index: usize,
    shares: &[&Share],
    escalations: &mut Escalations,
) -> Result<TableReport> {
    let (tables, table) = (&stage.catalogue.tables, &stage.catalogue.tables[index]);
    let mut report = TableReport::new(index, table);
    let (cast, failure) = population::around(stage, maker, index).await?;
    let Some(row) = cast.owner.rows.get(&index) else {
        report.cause = Some(format!("No row could be made: {failure}"));
        return Ok(report);
    };

    let mut owner_values = cast.owner.ownership_values(tables, table);
    let mut stranger_values = cast.stranger.ownership_values(tables, table);
    owner_values.retain(|column, value| row.values[*column] == *value);
    stranger_values.retain(|column, _| owner_values.contains_key(column));
    report.owned_by = describe_owners(tables, index, &owner_values);
    if table.owned && (report.owned_by.is_empty() || stranger_values.len() < owner_values.len()) {
        report.cause = Some(format!("No row could be tied to each user: {failure}"));
        return Ok(report);
    }

    let scene = Scene {
        stage,
        cast: &cast,
        index,
        table,
        row,
        owner_values: &owner_values,
        stranger_values: &stranger_values,
    };
    escalations.try_against_table(scene, maker).await?;
    try_every_state(scene, shares, &mut report).await?;
    if stage.is_scratch
        && stage
            .catalogue
            .expand(&table.policy_sql)
            .contains("request.header")
    {
        let cause =
            "A policy reads request headers, which callers choose and the probe does not send";
        report.cause.get_or_insert(cause.into());
    }
    Ok(report)
}

/// Tries all actions on the row as it was made, on each variant of it, and in each role.
async fn try_every_state(
    scene: Scene<'_>,
    shares: &[&Share],
    report: &mut TableReport,
) -> Result<()> {
    let Scene {
        stage, table, row, ..
    } = scene;
    let actors = if table.owned {
        &Actor::ALL[..]
    } else {
        &OUTSIDERS
    };
    let as_made = Round {
        actors,
        shares: shares::in_force(scene, shares).await?,
        state: None,
    };
    // A policy may let in a group's first member, so joining is tried while the owner is one.
    let (on_row, inserting) = if table.memberships.is_empty() {
        (ACTIONS_ON_ROW.to_vec(), &INSERTING_ACTIONS[..])
    } else {
        (
            [&ACTIONS_ON_ROW[..], &[Action::Join]].concat(),
            &INSERTING_ACTIONS[..2],
        )
    };
    as_made.try_all(scene, &on_row, report).await?;
    anonymous_users::try_all(scene, &as_made.shares, &on_row, report).await?;

    report.untested_shares = shares::conditions(&as_made.shares);
    let deciding_sql = format!(
        "{} OR {}",
        table.policy_sql,
        shares::conditions(shares).join(" OR ")
    );
    let mut to_insert = Vec::new();
    for variant in variants::worth_trying(
        stage.catalogue,
        scene.index,
        &scene.cast.owner,
        &deciding_sql,
    ) {
        let trial = async {
            let Some(row) = apply_variant(scene, &variant).await? else {
                return Ok(());
            };
            let scene = Scene { row: &row, ..scene };
            let round = Round {
                actors: &OUTSIDERS,
                shares: shares::in_force(scene, shares).await?,
                state: Some(variants::describe(stage.catalogue, scene.index, &variant)),
            };
            let met = shares::conditions(&round.shares);
            report
                .untested_shares
                .retain(|condition| met.contains(condition));
            round.try_all(scene, &on_row, report).await?;
            to_insert.push((variant.clone(), row, round));
            Ok(())
        };
        stage.session.undoing(trial).await?;
    }
    try_in_each_standing(scene, &as_made.shares, &on_row, report).await?;

    stage.session.run("rollback to before_row").await?;
    as_made
        .try_all(Scene { row, ..scene }, inserting, report)
        .await?;
    anonymous_users::try_all(scene, &as_made.shares, inserting, report).await?;
    for (mut variant, row, round) in to_insert {
        // The new row brings its own state. That of its parents has to be made again.
        variant.remove(&scene.index);
        let trial = async {
            if apply_variant(scene, &variant).await?.is_none() {
                return Ok(());
            }
            // A variant may have made the owner an administrator, who sees any row wherever it is.
            let mut actions = inserting.to_vec();
            actions.retain(|action| *action != Action::Join || variant.is_empty());
            round
                .try_all(Scene { row: &row, ..scene }, &actions, report)
                .await
        };
        stage.session.undoing(trial).await?;
    }
    try_in_each_standing(scene, &as_made.shares, inserting, report).await
}

/// Tries the actions with the owner and the stranger in each role of their own groups.
async fn try_in_each_standing(
    scene: Scene<'_>,
    shares: &[&Share],
    actions: &[Action],
    report: &mut TableReport,
) -> Result<()> {
    let Scene { stage, table, .. } = scene;
    if !table.owned {
        return Ok(());
    }
    for standing in
        standings::worth_trying(scene, &stage.catalogue.expand_with_hook(&table.policy_sql)).await?
    {
        let trial = async {
            let Some([owner, stranger]) = &standing.give(scene).await? else {
                return Ok(());
            };
            let round = Round {
                actors: &SIGNED_IN,
                shares: shares.to_vec(),
                state: Some(standing.describe(stage.catalogue)),
            };
            let stage = Stage {
                owner,
                stranger,
                ..stage
            };
            let known = report.leaks.len();
            round
                .try_all(Scene { stage, ..scene }, actions, report)
                .await?;
            for leak in &mut report.leaks[known..] {
                leak.is_by_unknown_role = standing.is_unknown_role(stage.catalogue);
            }
            Ok(())
        };
        stage.session.undoing(trial).await?;
    }
    Ok(())
}

/// Applies a variant, and returns the target row. None if a table refuses the change.
async fn apply_variant(scene: Scene<'_>, variant: &Variant) -> Result<Option<Row>> {
    let (stage, owner) = (scene.stage, &scene.cast.owner);
    let mut row = Some(scene.row.clone());
    for (index, values) in variant {
        let table = &stage.catalogue.tables[*index];
        match statements::change(stage.session, table, &owner.rows[index], values, owner.user)
            .await?
        {
            Some(changed) if *index == scene.index => row = Some(changed),
            Some(_) => {}
            None => return Ok(None),
        }
    }
    Ok(row)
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

impl Round<'_> {
    async fn try_all(
        &self,
        scene: Scene<'_>,
        actions: &[Action],
        report: &mut TableReport,
    ) -> Result<()> {
        for actor in self.actors.iter().copied() {
            for action in actions.iter().copied() {
                for attempt in scene.plans(actor, action).await? {
                    let mut outcome = scene.outcome(actor, action, &attempt).await?;
                    if outcome == Outcome::Allowed {
                        outcome = self.judge_access(scene.table, actor, action);
                        // A read of ownerless rows is no leak, but they may hold what is not for all.
                        let is_notable = matches!(outcome, Outcome::Leak(_))
                            || (outcome == Outcome::Allowed
                                && !scene.table.owned
                                && scene.stage.is_scratch);
                        if is_notable {
                            let leaks = scene
                                .leaks(
                                    (actor, action),
                                    &attempt,
                                    self.state.as_deref(),
                                    &report.leaks,
                                )
                                .await?;
                            report.leaks.extend(leaks);
                        }
                        if actor == Actor::Owner
                            && matches!(action, Action::Update | Action::Insert)
                            && scene.stage.is_scratch
                        {
                            scene
                                .try_own_privileges(action, &mut report.own_privileges)
                                .await?;
                        }
                    }
                    // A variant that constraints or triggers refuse says nothing about the policies.
                    if self.state.is_none() || !matches!(outcome, Outcome::Unknown(_)) {
                        report.record(actor, action, outcome);
                    }
                }
            }
        }
        Ok(())
    }

    fn judge_access(&self, table: &Table, actor: Actor, action: Action) -> Outcome {
        let is_shared = self.shares.iter().any(|share| share.covers(actor, action));
        match (is_expected(table, actor, action), is_shared) {
            (true, true) if !table.owned => Outcome::Shared,
            (true, _) => Outcome::Allowed,
            (false, true) => Outcome::Shared,
            (false, false) => Outcome::Leak(self.state.clone()),
        }
    }
}

/// Whether access needs no `[[share]]`: users working on their own rows, and reads that a policy
/// allows on a table without owners.
fn is_expected(table: &Table, actor: Actor, action: Action) -> bool {
    match (table.owned, actor) {
        (false, _) => action == Action::Select && table.rls,
        (true, Actor::Owner) => action != Action::Reassign,
        (true, Actor::Stranger | Actor::AnonymousUser) => action == Action::Insert,
        (true, Actor::Anonymous) => false,
    }
}
