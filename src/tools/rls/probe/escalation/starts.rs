//! Where the stranger stands before a write: outside the owner's group, or in a low role inside it.

use anyhow::Result;

use super::routes::Way;
use super::trial::{Start, Trial};
use super::trust::Trusted;
use crate::tools::rls::access::Actor;
use crate::tools::rls::catalogue::Table;
use crate::tools::rls::probe::ownership::tables_needed;
use crate::tools::rls::probe::scene::Cast;
use crate::tools::rls::probe::standings::is_within_a_group;
use crate::tools::rls::probe::statements::{self, Values};
use crate::tools::rls::vocabulary::{self, INVITING, ROLE_NAMES, TENANTS};
use crate::tools::rls::wording::distinct;

impl<'a> Trial<'a> {
    /// The stranger has nothing to do with the owner, and writes a role or the owner's group.
    pub async fn as_outsider(&mut self, trusted: &Trusted) -> Result<()> {
        let catalogue = self.goal.stage().catalogue;
        let reach_without_row = self.goal.reach().await?;
        let had_row = self.goal.cast().stranger.rows.contains_key(&trusted.index);
        let Some(cast) = self.cast_with_row(trusted).await? else {
            return Ok(());
        };
        let start = Start {
            cast: &cast,
            member: None,
            is_beside_owner: false,
            reach_with_row: &self.goal.reach().await?,
            reach_without_row: &reach_without_row,
        };
        if !had_row {
            self.try_writing(trusted, &start, &Values::new(), |way| {
                *way != Way::Accomplice
            })
            .await?;
        }
        if !trusted.owners_group.is_empty() {
            // Inserting such a row is the action `join`, which every table of members is tried for.
            // A function may be meant to let anyone into a group that anyone can see.
            let is_closed = self.is_group_closed(trusted).await?;
            let is_wanted = |way: &Way| {
                matches!(way, Way::Update | Way::View(_))
                    || (is_closed && matches!(way, Way::Call(_)))
            };
            self.try_writing(trusted, &start, &trusted.owners_group, is_wanted)
                .await?;
        }
        if self.is_tie_the_owners_to_make(trusted) {
            self.try_tying(trusted, &start).await?;
        }
        // Anyone may found a group and have any role in it. If that opens the owner's, it is a leak.
        let is_tried_for_leaks = had_row
            && self
                .goal
                .scene()
                .is_some_and(|scene| scene.table.owned && scene.table.exposed);
        for (column, values) in &trusted.values {
            for value in values {
                if !(is_tried_for_leaks
                    && is_within_a_group(catalogue, &catalogue.tables[trusted.index], value))
                {
                    self.try_writing(trusted, &start, &one(*column, value), |way| {
                        *way != Way::Accomplice
                    })
                    .await?;
                }
            }
        }
        Ok(())
    }

    /// The stranger is in the owner's group, in each role in turn, and takes another.
    pub async fn as_insider(&mut self, trusted: &Trusted) -> Result<()> {
        let link = if trusted.owners_group.is_empty() {
            &trusted.owner_in_person
        } else {
            &trusted.owners_group
        };
        if link.is_empty() {
            return Ok(());
        }
        let Some(cast) = self.cast_with_row(trusted).await? else {
            return Ok(());
        };
        let row = &cast.stranger.rows[&trusted.index];
        for (column, values) in &trusted.values {
            // The policies may name only the state that lets in, and not the one that a row starts in.
            let table = &self.goal.stage().catalogue.tables[trusted.index];
            let by_default = row.values[*column]
                .iter()
                .filter(|_| table.columns[*column].default.is_some());
            for held in distinct(values.iter().chain(by_default)) {
                let session = self.goal.stage().session;
                let standing = link.clone().into_iter().chain(one(*column, held)).collect();
                session
                    .undoing(self.try_rising(
                        trusted,
                        cast.clone(),
                        standing,
                        (*column, held, values),
                    ))
                    .await?;
            }
        }
        Ok(())
    }

    /// `standing` puts the stranger's row beside the owner's, with the value `held` in `column`.
    async fn try_rising(
        &mut self,
        trusted: &Trusted,
        mut cast: Cast<'a>,
        standing: Values,
        (column, held, values): (usize, &str, &[String]),
    ) -> Result<()> {
        let stage = self.goal.stage();
        let table = &stage.catalogue.tables[trusted.index];
        let row = &cast.stranger.rows[&trusted.index];
        let Some(row) =
            statements::change(stage.session, table, row, &standing, stage.stranger).await?
        else {
            return Ok(());
        };
        cast.stranger.rows.insert(trusted.index, row);

        let is_member = !trusted.owners_group.is_empty();
        let is_asker = !is_member
            && self
                .could_insert(trusted, &cast.stranger.rows[&trusted.index])
                .await?;
        let before = self.goal.reach().await?;
        let member =
            is_member.then(|| format!("A member whose {} is {held}", table.columns[column].name));
        let start = Start {
            cast: &cast,
            member,
            is_beside_owner: true,
            reach_with_row: &before,
            reach_without_row: &before,
        };
        for wanted in values.iter().filter(|wanted| *wanted != held) {
            let is_higher = vocabulary::rank(wanted)
                .zip(vocabulary::rank(held))
                .map(|(wanted, held)| wanted > held);
            let is_wanted = |way: &Way| match way {
                // Between two people, whoever is asked may accept. Only the asker can cheat.
                Way::Update | Way::Call(_) if !is_member => is_asker,
                _ if !is_member => matches!(way, Way::Insert | Way::FirstInsert),
                Way::Accomplice => is_higher == Some(true),
                _ => !is_about_an_invitation(table, column, values),
            };
            if is_higher != Some(false) {
                self.try_writing(trusted, &start, &one(column, wanted), is_wanted)
                    .await?;
            }
        }
        Ok(())
    }

    /// The goal's rows, and an ordinary one for the stranger in the trusted table.
    pub async fn cast_with_row(&self, trusted: &Trusted) -> Result<Option<Cast<'a>>> {
        let mut cast = self.goal.cast().clone();
        let needed = tables_needed(&self.goal.stage().catalogue.tables, &[trusted.index]);
        self.maker
            .make_all(&needed, &mut cast.stranger, &cast.bystander)
            .await?;
        if let Some(row) = cast.stranger.rows.get_mut(&trusted.index) {
            self.take_own_side(trusted, row).await?;
        }
        Ok(cast
            .stranger
            .rows
            .contains_key(&trusted.index)
            .then_some(cast))
    }

    /// Whether the owner's group is a tenant, or is hidden from the stranger.
    async fn is_group_closed(&self, trusted: &Trusted) -> Result<bool> {
        let stage = self.goal.stage();
        let tables = &stage.catalogue.tables;
        for group in tables[trusted.index]
            .group_columns()
            .into_iter()
            .filter_map(|column| tables[trusted.index].parent_of(column))
        {
            let Some(row) = self.goal.cast().owner.rows.get(&group) else {
                continue;
            };
            let select = format!(
                "select 'seen' from {} where {}",
                tables[group].name, row.filter
            );
            if TENANTS.end(&tables[group].bare_name)
                || stage
                    .session
                    .value(&stage.acting(Actor::Stranger, &select))
                    .await?
                    .is_none()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Whether the column says that someone has accepted an invitation, which they are meant to do.
fn is_about_an_invitation(table: &Table, column: usize, values: &[String]) -> bool {
    let name = &table.columns[column].bare_name;
    let is_role = ROLE_NAMES.occur_in(name) && !name.contains("status");
    !is_role
        && [&table.bare_name, name]
            .into_iter()
            .chain(values)
            .any(|text| INVITING.occur_in(text))
}

fn one(column: usize, value: &str) -> Values {
    Values::from([(column, Some(value.to_owned()))])
}
