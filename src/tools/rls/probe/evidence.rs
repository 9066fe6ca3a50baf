//! Writes down what the probe did, so that a person can do it again.

use anyhow::Result;

use super::plans::Attempt;
use super::scene::{Cast, Scene, Stage};
use super::session::{TRIGGERS_OFF, TRIGGERS_ON};
use super::statements::{Values, find, insert, matching};
use crate::tools::rls::access::Actor;
use crate::tools::rls::finding::Evidence;

impl Stage<'_> {
    /// SQL that makes the users, and their rows as they are now.
    pub async fn setup_of(&self, cast: &Cast<'_>) -> Result<Vec<String>> {
        let mut setup = vec![TRIGGERS_OFF.to_owned()];
        for user_rows in [&cast.bystander, &cast.owner, &cast.stranger] {
            setup.push(format!("{};", user_rows.user.signup_sql()));
            for (index, row) in &user_rows.rows {
                let table = &self.catalogue.tables[*index];
                let now = find(self.session, table, &row.filter).await?;
                // A row with no key is found by its place, which changes with each update.
                let Some(row) = now.as_ref().or(table.key.is_empty().then_some(row)) else {
                    continue;
                };
                let mut values = row.given.clone();
                values.retain(|column, value| {
                    value.is_some() || table.columns[*column].default.is_some()
                });
                setup.push(format!(
                    "{} on conflict do nothing;",
                    insert(table, &values)
                ));
            }
        }
        setup.push(TRIGGERS_ON.to_owned());
        Ok(setup)
    }
}

impl Scene<'_> {
    pub async fn evidence(&self, actor: Actor, attempt: &Attempt) -> Result<Evidence> {
        Ok(Evidence {
            setup: self.stage.setup_of(self.cast).await?,
            steps: self.steps(actor, attempt),
        })
    }

    pub fn steps(&self, actor: Actor, attempt: &Attempt) -> Vec<String> {
        let setup = (!attempt.setup.is_empty()).then(|| attempt.setup.clone());
        let steps = setup
            .into_iter()
            .chain(self.stage.acting_steps(actor, &attempt.sql));
        if !self.table.key.is_empty() {
            return steps.collect();
        }
        // The row's place will differ in another database.
        let mut references: Values = self.row.values.iter().cloned().enumerate().collect();
        references.retain(|column, _| self.table.is_reference(*column));
        steps
            .map(|step| step.replace(&self.row.filter, &matching(self.table, &references)))
            .collect()
    }
}
