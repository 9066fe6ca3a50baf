//! Has the stranger make a write, and measures what it opens.

use std::collections::{BTreeMap, HashSet};

use anyhow::Result;

use super::routes::{self, Route, Way};
use super::trust::Trusted;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::Table;
use crate::tools::rls::finding::Evidence;
use crate::tools::rls::probe::matrix::Outcome;
use crate::tools::rls::probe::ownership::tables_needed;
use crate::tools::rls::probe::plans::Attempt;
use crate::tools::rls::probe::row_maker::RowMaker;
use crate::tools::rls::probe::scene::{Cast, Scene};
use crate::tools::rls::probe::standings::is_within_a_group;
use crate::tools::rls::probe::statements::{self, Values};
use crate::tools::rls::vocabulary::{self, INVITING, ROLE_NAMES};

/// A write that opened one table.
pub struct Escalation {
    pub through: Through,
    /// Who did what, such as "A member whose role is viewer can set role to admin".
    pub deed: String,
    /// The table that was opened, and for what.
    pub opened: usize,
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
    /// A key of the user's metadata, read by this function or else by the policy itself.
    Metadata { key: String, reader: Option<String> },
}

/// What the stranger can do to the owner's row, each with the attempt that does it.
pub type Reach = BTreeMap<Action, Attempt>;

pub struct Trial<'a> {
    pub scene: Scene<'a>,
    pub maker: &'a RowMaker<'a>,
    pub found: &'a mut Vec<Escalation>,
    pub refused: &'a mut HashSet<String>,
    /// Whether any write was made, and so put the table's policies to the test.
    pub was_tried: bool,
}

/// Where the stranger stands before a write.
struct Start<'a> {
    cast: &'a Cast<'a>,
    /// In words, such as "Any signed-in user".
    who: String,
    /// What they reach with their row in the trusted table, and what they would without it.
    reach_with_row: &'a Reach,
    reach_without_row: &'a Reach,
}

pub async fn reach(scene: Scene<'_>) -> Result<Reach> {
    let adding = if scene.table.owned {
        Action::Impersonate
    } else {
        Action::Insert
    };
    let mut reach = Reach::new();
    for action in [Action::Select, Action::Update, Action::Delete, adding] {
        if let Some(attempt) = scene.plan(Actor::Stranger, action)
            && scene.outcome(Actor::Stranger, action, &attempt).await? == Outcome::Allowed
        {
            reach.insert(action, attempt);
        }
    }
    Ok(reach)
}

/// What is new in `after`. Nothing if something was lost too, as that is a different role and not a
/// higher one.
pub fn gain(before: &Reach, mut after: Reach) -> Reach {
    let lost = before.keys().any(|action| !after.contains_key(action));
    after.retain(|action, _| !lost && !before.contains_key(action));
    after
}

impl<'a> Trial<'a> {
    /// The stranger has nothing to do with the owner, and writes a role or the owner's group.
    pub async fn as_outsider(&mut self, trusted: &Trusted) -> Result<()> {
        let reach_without_row = reach(self.scene).await?;
        let had_row = self.scene.cast.stranger.rows.contains_key(&trusted.index);
        let Some(cast) = self.cast_with_row(trusted).await? else {
            return Ok(());
        };
        let start = Start {
            cast: &cast,
            who: "Any signed-in user".into(),
            reach_with_row: &reach(self.scene).await?,
            reach_without_row: &reach_without_row,
        };
        if !had_row {
            self.try_writing(trusted, &start, &Values::new(), |_| true)
                .await?;
        }
        if !trusted.owners_group.is_empty() {
            // Inserting such a row is the action `join`, which every table of members is tried for.
            self.try_writing(trusted, &start, &trusted.owners_group, |way| {
                *way == Way::Update
            })
            .await?;
        }
        for (column, values) in &trusted.values {
            // Anyone may found a group and have any role in it. If that opens the owner's, it is a leak.
            let catalogue = self.scene.stage.catalogue;
            let is_tried_as_a_leak = |value: &str| {
                self.scene.table.owned
                    && had_row
                    && is_within_a_group(catalogue, &catalogue.tables[trusted.index], value)
            };
            let values: Vec<_> = values
                .iter()
                .filter(|value| !is_tried_as_a_leak(value))
                .collect();
            for value in values {
                self.try_writing(trusted, &start, &one(*column, value), |_| true)
                    .await?;
            }
        }
        Ok(())
    }

    /// The stranger is in the owner's group, in each role in turn, and takes another.
    pub async fn as_insider(&mut self, trusted: &Trusted) -> Result<()> {
        let is_member = !trusted.owners_group.is_empty();
        let link = if is_member {
            &trusted.owners_group
        } else {
            &trusted.owner_in_person
        };
        if link.is_empty() {
            return Ok(());
        }
        let Some(cast) = self.cast_with_row(trusted).await? else {
            return Ok(());
        };
        for (column, values) in &trusted.values {
            for held in values {
                let session = self.scene.stage.session;
                let standing = link.clone().into_iter().chain(one(*column, held)).collect();
                let trial =
                    self.try_rising(trusted, cast.clone(), standing, (*column, held, values));
                session.undoing(trial).await?;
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
        let stage = self.scene.stage;
        let table = &stage.catalogue.tables[trusted.index];
        let row = &cast.stranger.rows[&trusted.index];
        let Some(row) =
            statements::change(stage.session, table, row, &standing, stage.stranger).await?
        else {
            return Ok(());
        };
        cast.stranger.rows.insert(trusted.index, row);

        let (name, is_member) = (
            &table.columns[column].name,
            !trusted.owners_group.is_empty(),
        );
        let before = reach(self.scene).await?;
        let who = if is_member {
            format!("A member whose {name} is {held}")
        } else {
            "Any signed-in user".into()
        };
        let start = Start {
            cast: &cast,
            who,
            reach_with_row: &before,
            reach_without_row: &before,
        };
        let may_be_invited = !is_member || is_about_an_invitation(table, column, values);
        for wanted in values {
            let is_lower = vocabulary::rank(wanted)
                .zip(vocabulary::rank(held))
                .is_some_and(|(wanted, held)| wanted <= held);
            if wanted != held && !is_lower {
                self.try_writing(trusted, &start, &one(column, wanted), |way| {
                    !may_be_invited || (*way == Way::Insert && !is_member)
                })
                .await?;
            }
        }
        Ok(())
    }

    /// The scene's rows, and an ordinary one for the stranger in the trusted table.
    async fn cast_with_row(&self, trusted: &Trusted) -> Result<Option<Cast<'a>>> {
        let mut cast = self.scene.cast.clone();
        let needed = tables_needed(&self.scene.stage.catalogue.tables, &[trusted.index]);
        self.maker
            .make_all(&needed, &mut cast.stranger, &cast.bystander)
            .await?;
        Ok(cast
            .stranger
            .rows
            .contains_key(&trusted.index)
            .then_some(cast))
    }

    async fn try_writing(
        &mut self,
        trusted: &Trusted,
        start: &Start<'_>,
        values: &Values,
        is_wanted: impl Fn(&Way) -> bool,
    ) -> Result<()> {
        let stage = self.scene.stage;
        let row = &start.cast.stranger.rows[&trusted.index];
        for (nth, route) in routes::to_write(stage, trusted, row, values)
            .iter()
            .enumerate()
        {
            let through = match &route.way {
                Way::Call(signature) => Through::Function(signature.clone()),
                way => Through::Table {
                    index: trusted.index,
                    columns: values.keys().copied().collect(),
                    by_insert: *way == Way::Insert,
                },
            };
            let key = format!("{} {} {values:?} {nth}", trusted.index, start.who);
            let is_known = self
                .found
                .iter()
                .any(|known| known.opened == self.scene.index && known.through == through);
            if !is_wanted(&route.way) || is_known || self.refused.contains(&key) {
                continue;
            }
            let before = if route.setup.is_empty() {
                start.reach_with_row
            } else {
                start.reach_without_row
            };
            let Some(after) = stage.session.undoing(self.reach_after(route)).await? else {
                self.refused.insert(key);
                continue;
            };
            self.was_tried = true;
            let gained = gain(before, after);
            let Some(attempt) = gained.values().next() else {
                continue;
            };
            if stage
                .session
                .undoing(self.is_only_for_the_first(trusted, start, values, route, before))
                .await?
            {
                continue;
            }
            let setup = (!route.setup.is_empty()).then(|| route.setup.clone());
            let write = setup
                .into_iter()
                .chain(stage.acting_steps(Actor::Stranger, &route.sql));
            let steps = write
                .chain(["reset role;".into()])
                .chain(self.scene.steps(Actor::Stranger, attempt));
            self.found.push(Escalation {
                deed: format!(
                    "{} can {}",
                    start.who,
                    self.describe(trusted, &route.way, values)
                ),
                through,
                opened: self.scene.index,
                actions: gained.keys().copied().collect(),
                evidence: Evidence {
                    setup: stage.setup_of(start.cast).await?,
                    steps: steps.collect(),
                },
            });
        }
        Ok(())
    }

    /// None if the write is refused, or changes no row.
    async fn reach_after(&self, route: &Route) -> Result<Option<Reach>> {
        let stage = self.scene.stage;
        let sql = format!(
            "{} {}",
            route.setup,
            stage.acting(Actor::Stranger, &route.sql)
        );
        match stage.session.run_and_keep(&sql).await?.as_deref() {
            Ok([.., write, _reset_role, _release]) if write.row_count > 0 => {
                reach(self.scene).await.map(Some)
            }
            _ => Ok(None),
        }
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
        let stage = self.scene.stage;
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

    fn describe(&self, trusted: &Trusted, way: &Way, values: &Values) -> String {
        let table = &self.scene.stage.catalogue.tables[trusted.index];
        let each = values.iter().map(|(column, value)| {
            let value = value.as_deref().unwrap_or_default();
            let is_anothers =
                trusted.owners_group.contains_key(column) || value.starts_with("probe");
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
        match way {
            Way::Update => format!("update their own row{with}"),
            Way::Insert => format!("insert a row for themselves{with}"),
            Way::Call(_) => format!("call it to get a row in {}{with}", table.name),
        }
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
