//! Rows that tie two users, as coach and client or as friends, and so show one the other's data.

use anyhow::Result;

use super::routes::{self, Way};
use super::trial::{Start, Trial};
use super::trust::Trusted;
use crate::tools::rls::access::Actor;
use crate::tools::rls::catalogue::Table;
use crate::tools::rls::probe::ownership::{tables_needed, user_column};
use crate::tools::rls::probe::session::{TRIGGERS_OFF, TRIGGERS_ON};
use crate::tools::rls::probe::statements::{self, Row, Values};
use crate::tools::rls::sensitivity::Sensitivity;
use crate::tools::rls::vocabulary::{FOLLOWING, PAYING, PROFILES, PUBLIC_THINGS};

impl Trial<'_> {
    /// Whether such a row should need the owner's consent. Following someone is meant to show their
    /// posts, and writing to them their name.
    pub fn is_tie_the_owners_to_make(&self, trusted: &Trusted) -> bool {
        let table = &self.goal.stage().catalogue.tables[trusted.index];
        let opens_nothing_private = self
            .goal
            .scene()
            .is_some_and(|scene| scene.index == trusted.index || is_public_profile(scene.table));
        let is_paid = table
            .columns
            .iter()
            .any(|column| PAYING.occur_in(&column.bare_name));
        let is_open_to_all = (FOLLOWING.end(&table.bare_name) && !is_paid)
            || (PUBLIC_THINGS.end(&table.bare_name) && !table.is_unique(trusted.user_column));
        !trusted.owner_in_person.is_empty()
            && trusted.owners_group.is_empty()
            && !is_open_to_all
            && !opens_nothing_private
    }

    /// The stranger makes the tie, or points one that they have at the owner, in each state.
    pub async fn try_tying(&mut self, trusted: &Trusted, start: &Start<'_>) -> Result<()> {
        self.give_owner_a_row_to_refer_to(trusted, start).await?;
        let is_direct = |way: &Way| *way != Way::Accomplice;
        self.try_writing(trusted, start, &trusted.owner_in_person, is_direct)
            .await?;
        for (column, values) in &trusted.values {
            for value in values {
                let mut tie = trusted.owner_in_person.clone();
                tie.insert(*column, Some(value.clone()));
                self.try_writing(trusted, start, &tie, |way| *way == Way::Update)
                    .await?;
            }
        }
        Ok(())
    }

    /// A row is made with the stranger as the one who asks. This swaps the two users, if the trial
    /// is of the one who is asked.
    pub async fn take_own_side(&self, trusted: &Trusted, row: &mut Row) -> Result<()> {
        let stage = self.goal.stage();
        let tables = &stage.catalogue.tables;
        let (table, own) = (&tables[trusted.index], trusted.user_column);
        let Some(usual) = user_column(tables, table).filter(|usual| *usual != own) else {
            return Ok(());
        };
        let swapped = Values::from([
            (own, row.values[usual].clone()),
            (usual, row.values[own].clone()),
        ]);
        if let Some(changed) =
            statements::change(stage.session, table, row, &swapped, stage.stranger).await?
        {
            *row = changed;
        }
        Ok(())
    }

    /// A profile can name another as its partner only if that one exists.
    async fn give_owner_a_row_to_refer_to(
        &self,
        trusted: &Trusted,
        start: &Start<'_>,
    ) -> Result<()> {
        let tables = &self.goal.stage().catalogue.tables;
        let refers_to_itself =
            |column: &usize| tables[trusted.index].parent_of(*column) == Some(trusted.index);
        if trusted.owner_in_person.keys().any(refers_to_itself) {
            let needed = tables_needed(tables, &[trusted.index]);
            self.maker
                .make_all(
                    &needed,
                    &mut start.cast.owner.clone(),
                    &start.cast.bystander,
                )
                .await?;
        }
        Ok(())
    }

    /// Whether the stranger could have made this row of theirs, and so is the one who asked.
    pub async fn could_insert(&self, trusted: &Trusted, row: &Row) -> Result<bool> {
        let stage = self.goal.stage();
        let table = &stage.catalogue.tables[trusted.index];
        let remove = format!(
            "{TRIGGERS_OFF} delete from {} where {}; {TRIGGERS_ON}",
            table.name, row.filter
        );
        for route in routes::to_write(stage, trusted, row, &trusted.owner_in_person) {
            if !matches!(route.way, Way::FirstInsert | Way::Call(_)) {
                continue;
            }
            let sql = format!("{remove} {}", stage.acting(Actor::Stranger, &route.sql));
            let is_made = async {
                Ok(stage.session.run_and_keep(&sql).await?.is_ok()
                    && stage.session.value(&route.check).await?.is_some())
            };
            if stage.session.undoing(is_made).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn is_public_profile(table: &Table) -> bool {
    PROFILES.end(&table.bare_name)
        && table
            .columns
            .iter()
            .all(|column| Sensitivity::of(column) < Sensitivity::Personal)
}
