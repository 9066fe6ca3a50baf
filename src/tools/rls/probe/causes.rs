//! Finds which policy, and which function in it, lets an attempt through.

use anyhow::Result;

use super::matrix::{Leak, Outcome};
use super::plans::Attempt;
use super::scene::Scene;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::{Function, Policy};

impl Scene<'_> {
    /// Describes an attempt that worked, once for each policy that allows it and is not in `known`.
    pub async fn leaks(
        &self,
        (actor, action): (Actor, Action),
        attempt: &Attempt,
        state: Option<&str>,
        known: &[Leak],
    ) -> Result<Vec<Leak>> {
        let is_known = |policy: Option<&Policy>| {
            let name = policy.map(|policy| policy.name.as_str());
            known.iter().any(|leak| {
                (
                    leak.actor,
                    leak.action,
                    leak.crossing,
                    leak.policy.as_deref(),
                ) == (actor, action, attempt.crossing, name)
            })
        };
        let mut policies = self.table.policies_for(actor.role(), action);
        policies.retain(|_| self.table.rls);
        let culprits = if policies.is_empty() {
            vec![None]
        } else if policies.iter().all(|policy| is_known(Some(policy))) {
            Vec::new()
        } else {
            let sufficient = self.sufficient(&policies, actor, action, attempt).await?;
            sufficient.into_iter().map(Some).collect()
        };
        let mut leaks = Vec::new();
        for policy in culprits.into_iter().filter(|policy| !is_known(*policy)) {
            leaks.push(Leak {
                actor,
                action,
                crossing: attempt.crossing,
                state: state.map(str::to_owned),
                is_by_unknown_role: false,
                policy: policy.map(|policy| policy.name.clone()),
                function: self.needed_function(policy, actor, action, attempt).await?,
                evidence: self.evidence(actor, attempt).await?,
            });
        }
        Ok(leaks)
    }

    /// The policies that allow the attempt with the others dropped. All of them, if none does so
    /// alone or the database is not ours to change.
    async fn sufficient<'p>(
        &self,
        policies: &[&'p Policy],
        actor: Actor,
        action: Action,
        attempt: &Attempt,
    ) -> Result<Vec<&'p Policy>> {
        let mut found = Vec::new();
        if self.stage.is_scratch && policies.len() > 1 {
            for policy in policies {
                let others = policies.iter().filter(|other| other.name != policy.name);
                let drops: Vec<_> = others
                    .map(|other| format!("drop policy {} on {}", other.name, self.table.name))
                    .collect();
                if self
                    .outcome_with(&drops.join("; "), actor, action, attempt)
                    .await?
                    == Some(Outcome::Allowed)
                {
                    found.push(*policy);
                }
            }
        }
        Ok(if found.is_empty() {
            policies.to_vec()
        } else {
            found
        })
    }

    /// A function of the policy's without whose answer the attempt fails.
    async fn needed_function(
        &self,
        policy: Option<&Policy>,
        actor: Actor,
        action: Action,
        attempt: &Attempt,
    ) -> Result<Option<String>> {
        let Some(policy) = policy.filter(|_| self.stage.is_scratch) else {
            return Ok(None);
        };
        let is_called = |function: &&Function| {
            policy
                .condition(action)
                .contains(&format!("{}(", function.name))
        };
        for function in self.stage.catalogue.functions.iter().filter(is_called) {
            if self
                .outcome_with(&silenced(function), actor, action, attempt)
                .await?
                == Some(Outcome::Denied)
            {
                return Ok(Some(function.signature.clone()));
            }
        }
        Ok(None)
    }

    /// The outcome while a change to the schema holds. None if the change is refused.
    async fn outcome_with(
        &self,
        change: &str,
        actor: Actor,
        action: Action,
        attempt: &Attempt,
    ) -> Result<Option<Outcome>> {
        let session = self.stage.session;
        let trial = async {
            match session.run_and_keep(change).await? {
                Ok(_) => self.outcome(actor, action, attempt).await.map(Some),
                Err(_) => Ok(None),
            }
        };
        session.undoing(trial).await
    }
}

/// SQL that makes the function answer null, or no rows.
fn silenced(function: &Function) -> String {
    let Function {
        name,
        declared_parameters,
        result,
        ..
    } = function;
    let gives_rows = result.starts_with("SETOF") || result.starts_with("TABLE");
    let answer = if gives_rows { "return" } else { "return null" };
    format!(
        "create or replace function {name}({declared_parameters}) returns {result} language plpgsql stable as 'begin {answer}; end'"
    )
}
