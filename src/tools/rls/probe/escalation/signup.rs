//! Tries to gain rights through user metadata, which a user chooses at signup and can change later.

use anyhow::Result;
use serde_json::json;

use super::goal::{Reach, gain};
use super::trial::{Escalation, Through, Trial};
use super::trust::Trusted;
use crate::tools::rls::access::Actor;
use crate::tools::rls::catalogue::Function;
use crate::tools::rls::finding::Evidence;
use crate::tools::rls::probe::calling::arguments::Arguments;
use crate::tools::rls::probe::claims;
use crate::tools::rls::probe::metadata::{self, Key};
use crate::tools::rls::probe::session::literal;
use crate::tools::rls::probe::user::{NO_CLAIMS_SQL, User};
use crate::tools::rls::sql_text::role_constants;
use crate::tools::rls::vocabulary;
use crate::tools::rls::wording::distinct;

const MOST_VALUES: usize = 16;

impl Trial<'_> {
    pub async fn by_metadata(&mut self, trusted: &[Trusted], deciding_sql: &str) -> Result<()> {
        let stage = self.goal.stage();
        let mut keys = metadata::read_by_functions(stage.catalogue);
        // What a function copies matters only to a policy that reads a table or a claim.
        keys.retain(|key| {
            !key.is_descriptive()
                && (!trusted.is_empty() || !claims::custom_claims(deciding_sql).is_empty())
        });
        if let Some(scene) = self.goal.scene() {
            keys.extend(metadata::read_by_policy(
                &stage.catalogue.expand(&scene.table.policy_sql),
            ));
        }
        let values = self.tempting_values(trusted, deciding_sql);
        if deciding_sql.contains("app_meta") && stage.is_scratch {
            for function in stage
                .catalogue
                .functions
                .iter()
                .filter(|function| function.is_callable_by(Actor::Stranger))
            {
                self.try_setting_app_metadata(function, &values).await?;
            }
        }
        if keys.is_empty() {
            return Ok(());
        }
        let newcomer = User::new(stage.tokens);
        let mut before = self.goal.reach().await?;
        before.extend(
            self.reach_of(&newcomer, &newcomer.signup_sql())
                .await?
                .unwrap_or_default(),
        );
        for key in &keys {
            for value in &values {
                if self.try_metadata(&newcomer, &before, key, value).await? {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Users cannot write their `app_metadata`, but a function may do it for them.
    async fn try_setting_app_metadata(
        &mut self,
        function: &Function,
        values: &[String],
    ) -> Result<()> {
        let stage = self.goal.stage();
        if !(function.words.contains("raw_app_meta_data") && function.writes) {
            return Ok(());
        }
        let before = self.goal.reach().await?;
        for value in values {
            let (call, _) = Arguments::passing(stage, value).call(function, 0);
            let call = format!("select {call}");
            let after = self
                .reach_of(stage.stranger, &stage.acting(Actor::Stranger, &call))
                .await?;
            let gained = gain(&before, after.unwrap_or_default());
            let Some(proof) = gained.values().next() else {
                continue;
            };
            let steps = [
                stage.acting_steps(Actor::Stranger, &call),
                vec!["reset role;".into()],
                proof.clone(),
            ]
            .concat();
            self.found.push(Escalation {
                through: Through::Function(function.signature.clone()),
                deed: "Any signed-in user can call it to change their own app_metadata".into(),
                opened: self.goal.name().to_owned(),
                actions: gained.keys().copied().collect(),
                evidence: Evidence {
                    setup: stage.setup_of(self.goal.cast()).await?,
                    steps,
                },
            });
            break;
        }
        Ok(())
    }

    /// Roles that the policies name, and the ids of the owner's groups.
    fn tempting_values(&self, trusted: &[Trusted], deciding_sql: &str) -> Vec<String> {
        let in_tables = trusted
            .iter()
            .flat_map(|trusted| &trusted.values)
            .flat_map(|(_, values)| values.clone());
        let mut roles = distinct(in_tables.chain(role_constants(deciding_sql)));
        roles.sort_by_cached_key(|role| std::cmp::Reverse(vocabulary::rank(role)));
        let groups = trusted
            .iter()
            .flat_map(|trusted| trusted.owners_group.values())
            .chain(
                self.goal
                    .scene()
                    .into_iter()
                    .flat_map(|scene| scene.owner_values.values()),
            );
        let groups = groups
            .flatten()
            .filter(|id| **id != self.goal.stage().owner.id)
            .cloned();
        let mut values = distinct(groups.chain(["true".to_owned()]).chain(roles));
        values.truncate(MOST_VALUES);
        values
    }

    /// Returns whether it opened anything.
    async fn try_metadata(
        &mut self,
        plain: &User,
        before: &Reach,
        Key { name: key, reader }: &Key,
        value: &str,
    ) -> Result<bool> {
        let stage = self.goal.stage();
        let user = plain.with_claim(
            stage.tokens,
            &["user_metadata".into(), key.clone()],
            json!(value),
        );
        let (metadata, id) = (
            literal(&json!({ key: value }).to_string()),
            literal(&user.id),
        );
        let change = format!(
            include_str!("../../../../../sql/auth/probe_metadata.sql"),
            metadata = metadata,
            id = id
        );
        let routes = [
            ("sign up with", user.signup_sql()),
            ("set", format!("{}; {}", plain.signup_sql(), change.trim())),
        ];
        for (verb, sql) in routes {
            let Some(mut gained) = self.reach_of(&user, &sql).await? else {
                continue;
            };
            self.was_tried = true;
            gained.retain(|action, _| !before.contains_key(action));
            let Some(proof) = gained.values().next() else {
                continue;
            };
            let is_id = uuid::Uuid::try_parse(value).is_ok();
            self.found.push(Escalation {
                through: Through::Metadata {
                    key: key.clone(),
                    reader: reader.clone(),
                },
                deed: format!(
                    "Anyone can {verb} the metadata {key} = {}",
                    if is_id { "someone else's id" } else { value }
                ),
                opened: self.goal.name().to_owned(),
                actions: gained.keys().copied().collect(),
                evidence: Evidence {
                    setup: stage.setup_of(self.goal.cast()).await?,
                    steps: [vec![format!("{sql};")], proof.clone()].concat(),
                },
            });
            return Ok(true);
        }
        Ok(false)
    }

    /// What the user reaches once the SQL has run. None if it is refused.
    async fn reach_of(&self, user: &User, sql: &str) -> Result<Option<Reach>> {
        let session = self.goal.stage().session;
        let trial = async {
            // Auth writes its tables with no caller's claims.
            match session
                .run_and_keep(&format!("{NO_CLAIMS_SQL} {sql}"))
                .await?
            {
                Ok(_) => self.goal.reach_of(user).await.map(Some),
                Err(_) => Ok(None),
            }
        };
        session.undoing(trial).await
    }
}
