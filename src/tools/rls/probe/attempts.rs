//! Runs one attempt, and judges the result.

use anyhow::Result;
use tokio_postgres::error::SqlState;

use super::matrix::Outcome;
use super::plans::Attempt;
use super::refusal;
use super::scene::Scene;
use super::session::{BatchResult, StatementResult, TRIGGERS_OFF};
use super::statements::{Values, matching};
use crate::tools::rls::access::{Action, Actor};

impl Scene<'_> {
    pub async fn outcome(
        &self,
        actor: Actor,
        action: Action,
        attempt: &Attempt,
    ) -> Result<Outcome> {
        let outcome = self.outcome_after("", actor, action, attempt).await?;
        // A trigger may have failed on the made-up row. Without triggers, the policies still
        // decide.
        if matches!(outcome, Outcome::Unknown(_))
            && self.stage.session.run_and_undo(TRIGGERS_OFF).await?.is_ok()
        {
            return self
                .outcome_after(TRIGGERS_OFF, actor, action, attempt)
                .await;
        }
        Ok(outcome)
    }

    /// Whether the attempt has its whole effect. Unlike `outcome`, it does not count one that only a
    /// constraint stops.
    pub async fn is_done(&self, actor: Actor, attempt: &Attempt) -> Result<bool> {
        Ok(self
            .run(actor, attempt, "")
            .await?
            .is_ok_and(|statements| worked(attempt, &statements)))
    }

    async fn outcome_after(
        &self,
        prelude: &str,
        actor: Actor,
        action: Action,
        attempt: &Attempt,
    ) -> Result<Outcome> {
        let mut prelude = prelude.to_owned();
        let mut result = self.run(actor, attempt, &prelude).await?;
        // If the table allows one row per user, existing rows cause a unique violation that hides
        // who would have owned the new row. Delete them and try again.
        let conflicting = attempt
            .adds
            .iter()
            .chain((action == Action::Impersonate).then_some(self.stranger_values));
        for ownership in conflicting {
            if !result
                .as_ref()
                .is_err_and(|error| *error.code() == SqlState::UNIQUE_VIOLATION)
            {
                break;
            }
            prelude += &self.delete_sql(ownership);
            if self.stage.session.run_and_undo(&prelude).await?.is_err() {
                break;
            }
            result = self.run(actor, attempt, &prelude).await?;
        }
        Ok(match result {
            Ok(statements) if worked(attempt, &statements) => Outcome::Allowed,
            Ok(_) => Outcome::Denied,
            Err(error) => refusal::outcome(
                self.stage.catalogue,
                actor,
                action,
                attempt.is_granted,
                &error,
            ),
        })
    }

    /// Runs `prelude` as the connected role and the attempt as the actor, then undoes both.
    async fn run(&self, actor: Actor, attempt: &Attempt, prelude: &str) -> Result<BatchResult> {
        let count = attempt.adds.as_ref().map_or("select".into(), |ownership| {
            format!(
                "select count(*) from {} where {}",
                self.table.name,
                matching(self.table, ownership)
            )
        });
        let (setup, acting) = (&attempt.setup, self.stage.acting(actor, &attempt.sql));
        self.stage
            .session
            .run_and_undo(&format!("{prelude} {setup} {count}; {acting}; {count}"))
            .await
    }

    /// Deletes the rows that have these values.
    fn delete_sql(&self, values: &Values) -> String {
        format!(
            "delete from {} where {};",
            self.table.name,
            matching(self.table, values)
        )
    }
}

/// Whether the attempt had its effect, given the results of the batch that `Scene::run` sends.
fn worked(attempt: &Attempt, statements: &[StatementResult]) -> bool {
    let touched_a_row = match statements {
        [.., statement, _reset_role, _count_after] => statement.row_count > 0,
        _ => false,
    };
    // Only the counts before and after the statement return a value.
    let counts: Vec<u64> = statements
        .iter()
        .filter_map(|statement| statement.value.as_ref()?.parse().ok())
        .collect();
    touched_a_row && (attempt.adds.is_none() || counts.first() < counts.last())
}
