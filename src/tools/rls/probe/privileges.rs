//! Tries whether an owner can set their own plan, credits or score, or approve their own request.

use anyhow::Result;

use super::matrix::OwnPrivilege;
use super::ownership::names_user;
use super::plans::Attempt;
use super::scene::Scene;
use super::statements::Values;
use super::values;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::vocabulary::{
    ACCOUNT_PRIVILEGES, ACCOUNT_TABLES, APPROVALS, ATTEMPTS, DECISIONS, MARKS, PRIVILEGES, Words,
};

impl Scene<'_> {
    /// Adds to `found` each such column that the owner can set by this action: an update or an insert.
    pub async fn try_own_privileges(
        &self,
        action: Action,
        found: &mut Vec<OwnPrivilege>,
    ) -> Result<()> {
        for column in 0..self.table.columns.len() {
            for value in self.coveted_values(column, action) {
                if found
                    .iter()
                    .any(|known| (known.column, known.action) == (column, action))
                {
                    break;
                }
                let (role, change) = (Actor::Owner.role(), Values::from([(column, Some(value))]));
                let write = if action == Action::Insert {
                    self.insert(role, &change)
                } else {
                    self.update(role, &change)
                };
                let attempt = Attempt {
                    adds: Some(
                        self.owner_values
                            .clone()
                            .into_iter()
                            .chain(change)
                            .collect(),
                    ),
                    ..write
                };
                if self.is_done(Actor::Owner, &attempt).await? {
                    found.push(OwnPrivilege {
                        column,
                        action,
                        evidence: self.evidence(Actor::Owner, &attempt).await?,
                    });
                }
            }
        }
        Ok(())
    }

    /// Empty for a column that is the owner's to decide.
    fn coveted_values(&self, index: usize, action: Action) -> Vec<String> {
        let mut values = values::candidates(self.table, index, 0);
        values.retain(|value| self.row.values[index].as_ref() != Some(value));
        let default = self.table.columns[index]
            .default
            .as_deref()
            .unwrap_or_default();
        if default.starts_with("'pending'") {
            if DECISIONS.occur_in(&self.table.columns[index].bare_name) {
                values.push("approved".into());
            }
            // Whoever is asked may accept, by an update. The asker must not insert the answer.
            let is_asking = action == Action::Insert && self.names_two_users();
            values.retain(|value| APPROVALS.is(value) || (is_asking && value == "accepted"));
        } else if !self.is_privilege(index) {
            values.clear();
        }
        values.truncate(3);
        values
    }

    fn names_two_users(&self) -> bool {
        let (tables, table) = (&self.stage.catalogue.tables, self.table);
        let users = (0..table.columns.len())
            .filter(|column| table.columns[*column].required && names_user(tables, table, *column));
        users.count() == 2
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
        let is_right = is_named(&PRIVILEGES) || ACCOUNT_PRIVILEGES.is(&column.bare_name);
        let is_mark = ATTEMPTS.end(&table.bare_name) && MARKS.is(&column.bare_name);
        ((is_about_the_account && is_right) || is_mark)
            && !column.generated
            && !refers_to_a_user_or_their_row
    }
}
