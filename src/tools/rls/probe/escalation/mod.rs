//! Tries to gain rights by writing what policies trust: a role in one's profile, say.
//!
//! An escalation is reported only if the stranger could make the write, and could then do something
//! to the owner's data that they could not do before.

mod goal;
mod lapses;
mod routes;
mod signup;
mod starts;
mod ties;
mod trial;
mod trust;

use std::collections::HashSet;

use anyhow::Result;

use super::row_maker::RowMaker;
use super::scene::Scene;
pub use goal::Goal;
pub use lapses::Lapse;
use trial::Trial;
pub use trial::{Escalation, Through};

#[derive(Default)]
pub struct Escalations {
    pub found: Vec<Escalation>,
    /// Looked for only in a throw-away database.
    pub lapses: Vec<Lapse>,
    /// Writes that were refused. They would be refused again, whatever they are aimed at.
    refused: HashSet<String>,
    /// The policies on which nothing was gained. Tables often have the very same ones.
    withstood: HashSet<String>,
}

impl Escalations {
    pub async fn try_against_table(
        &mut self,
        scene: Scene<'_>,
        maker: &RowMaker<'_>,
    ) -> Result<()> {
        let Scene { stage, table, .. } = scene;
        let policies = table.policies.iter().map(|policy| policy.summary());
        let likeness = format!(
            "{:?} {}",
            table.roles_that_may_delete,
            policies.collect::<String>()
        );
        if !table.rls || self.withstood.contains(&likeness) {
            return Ok(());
        }
        let known = (self.found.len(), self.lapses.len());
        let deciding_sql = stage.catalogue.expand_with_hook(&table.policy_sql);
        let was_tried = self
            .try_against(Goal::Row(scene), &deciding_sql, maker)
            .await?;
        let is_fully_granted = table.columns.iter().all(|column| {
            ["select", "insert", "update"]
                .iter()
                .all(|privilege| column.grants("authenticated", privilege))
        });
        if was_tried && (self.found.len(), self.lapses.len()) == known && is_fully_granted {
            self.withstood.insert(likeness);
        }
        Ok(())
    }

    /// `deciding_sql` is all that decides access to the goal. Returns whether any write was made.
    pub async fn try_against(
        &mut self,
        goal: Goal<'_>,
        deciding_sql: &str,
        maker: &RowMaker<'_>,
    ) -> Result<bool> {
        let session = goal.stage().session;
        let trusted = trust::trusted_tables(goal, deciding_sql).await?;
        let mut trial = Trial {
            goal,
            maker,
            found: &mut self.found,
            refused: &mut self.refused,
            was_tried: false,
        };
        for trusted in &trusted {
            session.undoing(trial.as_outsider(trusted)).await?;
            session.undoing(trial.as_insider(trusted)).await?;
            if goal.stage().is_scratch {
                let lapses = session.undoing(trial.as_former_member(trusted)).await?;
                self.lapses.extend(lapses);
            }
        }
        trial.by_metadata(&trusted, deciding_sql).await?;
        Ok(trial.was_tried)
    }
}
