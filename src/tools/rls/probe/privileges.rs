//! Tries whether an owner can set their own plan, credits or score.

use anyhow::Result;

use super::matrix::{Outcome, OwnPrivilege};
use super::plans::Attempt;
use super::scene::Scene;
use super::statements::Values;
use super::values;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::vocabulary::{ACCOUNT_PRIVILEGES, ACCOUNT_TABLES, PRIVILEGES, Words};

impl Scene<'_> {
    /// Adds to `found` each such column that the owner's update changes.
    pub async fn try_own_privileges(&self, found: &mut Vec<OwnPrivilege>) -> Result<()> {
        for column in (0..self.table.columns.len()).filter(|column| self.is_privilege(*column)) {
            let mut values = values::candidates(self.table, column, 0);
            values.retain(|value| self.row.values[column].as_ref() != Some(value));
            for value in values.into_iter().take(3) {
                if found.iter().any(|known| known.column == column) {
                    break;
                }
                let change = Values::from([(column, Some(value))]);
                let attempt = Attempt {
                    adds: Some(
                        self.owner_values
                            .clone()
                            .into_iter()
                            .chain(change.clone())
                            .collect(),
                    ),
                    ..self.update(Actor::Owner.role(), &change)
                };
                if self.outcome(Actor::Owner, Action::Update, &attempt).await? == Outcome::Allowed {
                    found.push(OwnPrivilege {
                        column,
                        evidence: self.evidence(Actor::Owner, &attempt).await?,
                    });
                }
            }
        }
        Ok(())
    }

    fn is_privilege(&self, index: usize) -> bool {
        let (table, column) = (self.table, &self.table.columns[index]);
        let is_about_the_account = ACCOUNT_TABLES.end(&table.bare_name)
            || table.filled_at_signup
            || self.stage.catalogue.is_group(self.index)
            || self
                .owner_values
                .keys()
                .any(|owner| table.is_unique(*owner));
        let is_named = |words: &Words| words.occur_in(&column.bare_name);
        let refers_to_a_user_or_their_row = self.owner_values.contains_key(&index);
        is_about_the_account
            && (is_named(&PRIVILEGES) || ACCOUNT_PRIVILEGES.is(&column.bare_name))
            && !column.generated
            && !refers_to_a_user_or_their_row
    }
}
