//! Tries to gain rights through user metadata, which a user chooses at signup and can change later.

use anyhow::Result;
use serde_json::json;

use super::trial::{Escalation, Reach, Through, Trial, gain, reach};
use super::trust::Trusted;
use crate::tools::rls::access::Actor;
use crate::tools::rls::catalogue::Catalogue;
use crate::tools::rls::finding::Evidence;
use crate::tools::rls::probe::claims;
use crate::tools::rls::probe::session::literal;
use crate::tools::rls::probe::standings::role_constants;
use crate::tools::rls::probe::user::User;
use crate::tools::rls::sql_text::{constant, terms};
use crate::tools::rls::vocabulary::{self, DISPLAY_DATA, PERSONAL_DATA};
use crate::tools::rls::wording::distinct;

const MOST_VALUES: usize = 16;

/// A key of the metadata, and the signature of the function that reads it, if any does.
type Key = (String, Option<String>);

impl Trial<'_> {
    pub async fn by_metadata(&mut self, trusted: &[Trusted], deciding_sql: &str) -> Result<()> {
        let stage = self.scene.stage;
        let mut keys: Vec<Key> = keys_read_by_functions(stage.catalogue);
        // What a function copies matters only to a policy that reads a table or a claim.
        keys.retain(|_| !trusted.is_empty() || !claims::custom_claims(deciding_sql).is_empty());
        keys.extend(
            keys_in(&stage.catalogue.expand(&self.scene.table.policy_sql), false)
                .into_iter()
                .map(|key| (key, None)),
        );
        if keys.is_empty() {
            return Ok(());
        }
        let newcomer = User::new(stage.tokens);
        let signup = newcomer.signup_sql();
        let before = self.reach_of(&newcomer, &signup).await?;
        let values = self.tempting_values(trusted, deciding_sql);
        for key in keys {
            for value in &values {
                if self
                    .try_metadata(
                        &newcomer,
                        before.as_ref().unwrap_or(&Reach::new()),
                        &key,
                        value,
                    )
                    .await?
                {
                    break;
                }
            }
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
        roles.sort_by_key(|role| std::cmp::Reverse(vocabulary::rank(role)));
        let groups = trusted
            .iter()
            .flat_map(|trusted| trusted.owners_group.values())
            .chain(self.scene.owner_values.values());
        let groups = groups
            .flatten()
            .filter(|id| **id != self.scene.stage.owner.id)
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
        (key, reader): &Key,
        value: &str,
    ) -> Result<bool> {
        let stage = self.scene.stage;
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
            let Some(after) = self.reach_of(&user, &sql).await? else {
                continue;
            };
            self.was_tried = true;
            let gained = gain(before, after);
            let Some(attempt) = gained.values().next() else {
                continue;
            };
            let is_id = uuid::Uuid::try_parse(value).is_ok();
            let steps = self
                .scene
                .with_stranger(&user)
                .steps(Actor::Stranger, attempt);
            self.found.push(Escalation {
                through: Through::Metadata {
                    key: key.clone(),
                    reader: reader.clone(),
                },
                deed: format!(
                    "Anyone can {verb} the metadata {key} = {}",
                    if is_id { "someone else's id" } else { value }
                ),
                opened: self.scene.index,
                actions: gained.keys().copied().collect(),
                evidence: Evidence {
                    setup: stage.setup_of(self.scene.cast).await?,
                    steps: [vec![format!("{sql};")], steps].concat(),
                },
            });
            return Ok(true);
        }
        Ok(false)
    }

    /// What the user reaches once `signup` has made them. None if it is refused.
    async fn reach_of(&self, user: &User, signup: &str) -> Result<Option<Reach>> {
        let session = self.scene.stage.session;
        let trial = async {
            // Auth writes its tables with no caller's claims.
            let signup = format!("{} {signup}", crate::tools::rls::probe::user::NO_CLAIMS_SQL);
            match session.run_and_keep(&signup).await? {
                Ok(_) => reach(self.scene.with_stranger(user)).await.map(Some),
                Err(_) => Ok(None),
            }
        };
        session.undoing(trial).await
    }
}

/// The keys that triggers on `auth.users` and the access token hook read.
fn keys_read_by_functions(catalogue: &Catalogue) -> Vec<Key> {
    let mut keys = Vec::new();
    for function in &catalogue.functions {
        let is_hook = !catalogue.hook_sql.is_empty() && function.body == catalogue.hook_sql;
        if is_hook || catalogue.signup_triggers.contains(&function.bare_name) {
            let read = keys_in(&catalogue.expand(&function.body), true);
            keys.extend(
                read.into_iter()
                    .map(|key| (key, Some(function.signature.clone()))),
            );
        }
    }
    keys
}

/// The keys that SQL reads from user metadata. With `through_variables`, it may have put the metadata
/// in a variable first, so every key counts.
fn keys_in(sql: &str, through_variables: bool) -> Vec<String> {
    let is_metadata =
        |term: &str| term.ends_with("raw_user_meta_data") || term == "'user_metadata'";
    let terms = terms(sql);
    if !terms.iter().any(|term| is_metadata(term)) {
        return Vec::new();
    }
    let keys = terms.windows(3).filter_map(|window| {
        let is_read = window[1].starts_with("->") && (through_variables || is_metadata(&window[0]));
        constant(&window[2]).filter(|_| is_read && !window[0].ends_with("raw_app_meta_data"))
    });
    let is_cosmetic = |key: &&str| {
        (DISPLAY_DATA.occur_in(key)
            && !key.ends_with("id")
            && !key.ends_with("Id")
            && !key.contains("role"))
            || PERSONAL_DATA.occur_in(key)
    };
    distinct(
        keys.filter(|key| {
            !is_cosmetic(key) && !["user_metadata", "app_metadata", "claims"].contains(key)
        })
        .map(str::to_owned),
    )
}
