//! Tries to gain rights by writing what policies trust: a role in one's profile, say.
//!
//! An escalation is reported only if the stranger could make the write, and could then do something
//! to the owner's row that they could not do before.

mod routes;
mod signup;
mod trial;
mod trust;

use std::collections::HashSet;

use anyhow::Result;

use super::row_maker::RowMaker;
use super::scene::Scene;
use trial::Trial;
pub use trial::{Escalation, Through};

#[derive(Default)]
pub struct Escalations {
    pub found: Vec<Escalation>,
    /// Writes that were refused. They would be refused again, whichever table they are aimed at.
    refused: HashSet<String>,
    /// The policies on which nothing was gained. Tables often have the very same ones.
    withstood: HashSet<String>,
}

impl Escalations {
    /// Tries each way to open the scene's table.
    pub async fn try_against(&mut self, scene: Scene<'_>, maker: &RowMaker<'_>) -> Result<()> {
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
        let deciding_sql = stage.catalogue.expand_with_hook(&table.policy_sql);
        let trusted = trust::trusted_tables(scene, &deciding_sql).await?;
        let known = self.found.len();
        let mut trial = Trial {
            scene,
            maker,
            found: &mut self.found,
            refused: &mut self.refused,
            was_tried: false,
        };
        for trusted in &trusted {
            stage.session.undoing(trial.as_outsider(trusted)).await?;
            stage.session.undoing(trial.as_insider(trusted)).await?;
        }
        trial.by_metadata(&trusted, &deciding_sql).await?;
        let is_fully_granted = table.columns.iter().all(|column| {
            ["select", "insert", "update"]
                .iter()
                .all(|privilege| column.grants("authenticated", privilege))
        });
        if trial.was_tried && self.found.len() == known && is_fully_granted {
            self.withstood.insert(likeness);
        }
        Ok(())
    }
}
