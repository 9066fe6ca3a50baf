//! Has the stranger make a write, and measures what it opens.

use std::collections::HashSet;

use anyhow::Result;

use super::goal::{Goal, Reach, gain};
use super::routes::{self, Route, Way};
use super::trust::Trusted;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::finding::Evidence;
use crate::tools::rls::probe::ownership::tables_needed;
use crate::tools::rls::probe::row_maker::RowMaker;
use crate::tools::rls::probe::scene::{Cast, Stage};
use crate::tools::rls::probe::statements::{self, Values};

/// A write that opened one table or function.
pub struct Escalation {
    pub through: Through,
    /// Who did what, such as "A member whose role is viewer can set role to admin".
    pub deed: String,
    /// The name of what was opened, and for what.
    pub opened: String,
    pub actions: Vec<Action>,
    pub evidence: Evidence,
}

#[derive(Clone, PartialEq)]
pub enum Through {
    /// These columns of a table. With none, adding any row was enough.
    Table {
        index: usize,
        columns: Vec<usize>,
        by_insert: bool,
    },
    /// A function with this signature.
    Function(String),
    View(String),
    /// A key of the user's metadata, read by this function or else by the policy itself.
    Metadata {
        key: String,
        reader: Option<String>,
    },
}

impl Escalation {
    /// If it goes through this table: the columns that were written, and how.
    pub fn write_to(&self, table: usize) -> Option<(&[usize], Action)> {
        let Through::Table {
            index,
            columns,
            by_insert,
        } = &self.through
        else {
            return None;
        };
        let action = if *by_insert {
            Action::Insert
        } else {
            Action::Update
        };
        (*index == table).then_some((columns, action))
    }

    /// Whether it goes through this function or view.
    pub fn uses(&self, object: &str) -> bool {
        matches!(&self.through, Through::Function(name) | Through::View(name) if name == object)
    }
}

pub struct Trial<'a> {
    pub goal: Goal<'a>,
    pub maker: &'a RowMaker<'a>,
    pub found: &'a mut Vec<Escalation>,
    pub refused: &'a mut HashSet<String>,
    /// Whether any write was made, and so put the goal's guards to the test.
    pub was_tried: bool,
}

/// Where the stranger stands before a write.
pub struct Start<'a> {
    pub cast: &'a Cast<'a>,
    /// If they are in the owner's group: as what, in words.
    pub member: Option<String>,
    /// Whether their row is tied to the owner, or to the owner's group.
    pub is_beside_owner: bool,
    /// What they reach with their row in the trusted table, and what they would without it.
    pub reach_with_row: &'a Reach,
    pub reach_without_row: &'a Reach,
}

impl Trial<'_> {
    /// Tries to get `values` into the stranger's row, in each way that `is_wanted`.
    pub async fn try_writing(
        &mut self,
        trusted: &Trusted,
        start: &Start<'_>,
        values: &Values,
        is_wanted: impl Fn(&Way) -> bool,
    ) -> Result<()> {
        let stage = self.goal.stage();
        let row = &start.cast.stranger.rows[&trusted.index];
        let write = format!(
            "{} {:?} {} {values:?}",
            trusted.index, start.member, start.is_beside_owner
        );
        if self.refused.contains(&write) {
            return Ok(());
        }
        let mut are_all_refused = true;
        for (nth, route) in routes::to_write(stage, trusted, row, values)
            .iter()
            .enumerate()
        {
            let through = match &route.way {
                Way::Call(signature) => Through::Function(signature.clone()),
                Way::View(name) => Through::View(name.clone()),
                way => Through::Table {
                    index: trusted.index,
                    columns: values.keys().copied().collect(),
                    by_insert: *way != Way::Update,
                },
            };
            let key = format!("{write} {nth}");
            let is_known = self
                .found
                .iter()
                .any(|known| known.opened == self.goal.name() && known.through == through);
            if !is_wanted(&route.way) || self.refused.contains(&key) {
                continue;
            }
            if is_known {
                are_all_refused = false;
                continue;
            }
            let before = if route.way == Way::FirstInsert {
                start.reach_without_row
            } else {
                start.reach_with_row
            };
            let Some(after) = stage.session.undoing(self.reach_after(route)).await? else {
                self.refused.insert(key);
                continue;
            };
            (self.was_tried, are_all_refused) = (true, false);
            let gained = gain(before, after);
            let Some(proof) = gained.values().next() else {
                continue;
            };
            if route.way != Way::Accomplice
                && stage
                    .session
                    .undoing(self.is_only_for_the_first(trusted, start, values, route, before))
                    .await?
            {
                continue;
            }
            let setup = (!route.setup.is_empty()).then(|| route.setup.clone());
            let writing = setup
                .into_iter()
                .chain(writer(stage, route).acting_steps(Actor::Stranger, &route.sql));
            let steps = writing.chain(["reset role;".into()]).chain(proof.clone());
            self.found.push(Escalation {
                deed: self.describe(trusted, start, &route.way, values),
                through,
                opened: self.goal.name().to_owned(),
                actions: gained.keys().copied().collect(),
                evidence: Evidence {
                    setup: stage.setup_of(start.cast).await?,
                    steps: steps.collect(),
                },
            });
        }
        if are_all_refused {
            self.refused.insert(write);
        }
        Ok(())
    }

    /// None if the write is refused, or does not have its effect.
    async fn reach_after(&self, route: &Route) -> Result<Option<Reach>> {
        let stage = self.goal.stage();
        let sql = format!(
            "{} {}",
            route.setup,
            writer(stage, route).acting(Actor::Stranger, &route.sql)
        );
        let is_written = stage.session.run_and_keep(&sql).await?.is_ok()
            && stage.session.value(&route.check).await?.is_some();
        if !is_written {
            return Ok(None);
        }
        self.goal.reach().await.map(Some)
    }

    /// Whether the route closes once someone else has the value. Many apps let their first user
    /// become the administrator.
    async fn is_only_for_the_first(
        &self,
        trusted: &Trusted,
        start: &Start<'_>,
        values: &Values,
        route: &Route,
        before: &Reach,
    ) -> Result<bool> {
        let stage = self.goal.stage();
        let (tables, mut bystander) = (&stage.catalogue.tables, start.cast.bystander.clone());
        self.maker
            .make_all(
                &tables_needed(tables, &[trusted.index]),
                &mut bystander,
                &start.cast.owner,
            )
            .await?;
        let Some(row) = bystander.rows.get(&trusted.index) else {
            return Ok(false);
        };
        if !values.is_empty() {
            statements::change(
                stage.session,
                &tables[trusted.index],
                row,
                values,
                stage.bystander,
            )
            .await?;
        }
        Ok(self
            .reach_after(route)
            .await?
            .is_none_or(|after| gain(before, after).is_empty()))
    }

    fn describe(&self, trusted: &Trusted, start: &Start<'_>, way: &Way, values: &Values) -> String {
        let table = &self.goal.stage().catalogue.tables[trusted.index];
        let each = values.iter().map(|(column, value)| {
            let value = value.as_deref().unwrap_or_default();
            let is_anothers = trusted.owners_group.contains_key(column)
                || trusted.owner_in_person.contains_key(column)
                || value.contains('/')
                || value.starts_with("probe");
            format!(
                "{} set to {}",
                table.columns[*column].name,
                if is_anothers { "someone else's" } else { value }
            )
        });
        let with = if values.is_empty() {
            String::new()
        } else {
            format!(" with {}", each.collect::<Vec<_>>().join(" and "))
        };
        let who = match (&start.member, way) {
            (Some(member), _) => member,
            (None, Way::Update | Way::View(_)) if !table.filled_at_signup => "A user who has a row",
            (None, _) => "Any signed-in user",
        };
        match way {
            Way::FirstInsert if start.member.is_some() => {
                format!("Any signed-in user can join someone else's group{with}")
            }
            Way::Update | Way::View(_) => format!("{who} can update their own row{with}"),
            Way::Insert | Way::FirstInsert => {
                format!("{who} can insert a row for themselves{with}")
            }
            Way::Accomplice => format!("{who} can add a second account of theirs{with}"),
            Way::Call(_) => format!("{who} can call it to get a row in {}{with}", table.name),
        }
    }
}

/// The stage with whoever makes the write as its stranger.
fn writer<'a>(stage: Stage<'a>, route: &Route) -> Stage<'a> {
    let stranger = if route.way == Way::Accomplice {
        stage.bystander
    } else {
        stage.stranger
    };
    Stage { stranger, ..stage }
}
