//! Attempts to put a row of one's own under another user's private parent: a message in their
//! conversation, say. That is a fault only if the parent is hidden and its owner would see the row.

use anyhow::Result;

use super::matrix::Crossing;
use super::ownership::names_user;
use super::plans::Attempt;
use super::scene::Scene;
use super::statements::{Values, matching};
use super::user::User;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::{Table, UserAttribute};
use crate::tools::rls::vocabulary::INVITING;

impl Scene<'_> {
    /// Every way for this caller to try the action.
    pub async fn plans(&self, actor: Actor, action: Action) -> Result<Vec<Attempt>> {
        let mut attempts = Vec::new();
        attempts.extend(self.plan(actor, action));
        attempts.extend(self.plan_user_column_only(actor, action));
        if (actor, action) == (Actor::Owner, Action::Reassign) && self.stage.is_scratch {
            attempts.extend(self.plan_other_sender());
        }
        if matches!(
            (actor, action),
            (Actor::Stranger, Action::Join) | (Actor::Owner, Action::Reassign)
        ) && self.table.memberships.is_empty()
        {
            attempts.extend(self.plan_intrusion(actor).await?);
        }
        Ok(attempts)
    }

    /// The stranger inserts such a row. The owner moves theirs.
    async fn plan_intrusion(&self, intruder: Actor) -> Result<Option<Attempt>> {
        let (host, own, hosts) = match intruder {
            Actor::Owner => (Actor::Stranger, self.owner_values, self.stranger_values),
            _ => (Actor::Owner, self.stranger_values, self.owner_values),
        };
        let is_name =
            |column: &usize| names_user(&self.stage.catalogue.tables, self.table, *column);
        let (mut name, mut parents) = (own.clone(), hosts.clone());
        name.retain(|column, _| is_name(column));
        parents.retain(|column, _| !is_name(column));
        if name.is_empty() || !self.is_any_hidden(&parents, intruder).await? {
            return Ok(None);
        }
        let attempt = match intruder {
            Actor::Owner => self.update(intruder.role(), &parents),
            _ => self.insert(intruder.role(), &name),
        };
        let adds: Values = parents.into_iter().chain(name).collect();
        let intrusion = format!(
            "{} {};",
            attempt.setup,
            self.stage.acting(intruder, &attempt.sql)
        );
        let is_seen = self.is_visible(&intrusion, host, self.table, &adds).await?
            && !self.is_seen_by_all(&intrusion, &adds).await?;
        // An invitation does its harm unseen, when it is accepted.
        let is_harmful = is_seen || INVITING.end(&self.table.bare_name);
        Ok(is_harmful.then_some(Attempt {
            adds: Some(adds),
            crossing: Crossing::Parent,
            ..attempt
        }))
    }

    /// A row that a third user sees as well is a public one, and its parent adds nothing to that.
    async fn is_seen_by_all(&self, after: &str, values: &Values) -> Result<bool> {
        self.with_stranger(&User::new(self.stage.tokens))
            .is_visible(after, Actor::Stranger, self.table, values)
            .await
    }

    /// Whether the actor cannot read one of the rows that these values refer to.
    async fn is_any_hidden(&self, parents: &Values, actor: Actor) -> Result<bool> {
        let tables = &self.stage.catalogue.tables;
        for foreign_key in &self.table.foreign_keys {
            let Some(parent) = foreign_key.parent else {
                continue;
            };
            let key = foreign_key.parent_columns.iter().zip(&foreign_key.columns);
            let key: Values = key
                .filter_map(|(theirs, own)| Some((*theirs, parents.get(own)?.clone())))
                .collect();
            if !key.is_empty() && !self.is_visible("", actor, &tables[parent], &key).await? {
                return Ok(true);
            }
        }
        Ok(parents.keys().any(|column| {
            self.table.columns[*column].user_attribute == Some(UserAttribute::Tenant)
        }))
    }

    /// Whether the actor can read a row with these values, once the SQL in `after` has run.
    async fn is_visible(
        &self,
        after: &str,
        to: Actor,
        table: &Table,
        values: &Values,
    ) -> Result<bool> {
        let select = format!(
            "select 'seen' from {} where {} limit 1",
            table.name,
            matching(table, values)
        );
        Ok(self
            .stage
            .session
            .value(&format!("{after} {}", self.stage.acting(to, &select)))
            .await?
            .is_some())
    }
}
