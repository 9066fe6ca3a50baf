//! Makes a row that a table accepts, by changing the columns that each refusal points at.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use tokio_postgres::error::{DbError, SqlState};

use super::catalogue::{Claim, Table};
use super::ownership::names_user;
use super::session::{Session, TRIGGERS_OFF, TRIGGERS_ON, User};
use super::statements::{Row, Values, change, find, insert, matching, read_row, whole_row};
use super::values;

const MOST_TRIES: usize = 600;

/// A user and their rows, by table.
pub struct World<'a> {
    pub user: &'a User,
    pub rows: BTreeMap<usize, Row>,
}

#[derive(Clone, PartialEq)]
enum Choice {
    Default,
    Given(Option<String>),
}

/// What worked for a table last time.
#[derive(Clone, Default)]
struct Recipe {
    picks: BTreeMap<usize, usize>,
    triggers_off: bool,
    /// A row that was there already, to borrow values from.
    sample: Option<Row>,
    hopeless: Option<String>,
}

pub struct Maker<'a> {
    session: &'a Session<'a>,
    tables: &'a [Table],
    recipes: HashMap<usize, Recipe>,
    serial: u32,
    dice: u64,
}

impl<'a> World<'a> {
    pub fn new(user: &'a User) -> Self {
        Self {
            user,
            rows: BTreeMap::new(),
        }
    }

    /// The values that tie a row of the table to this user and to their other rows.
    pub fn links(&self, table: &Table) -> Values {
        let mut links = Values::new();
        for link in &table.links {
            let Some(parent) = link.parent.and_then(|parent| self.rows.get(&parent)) else {
                continue;
            };
            for (column, theirs) in link.columns.iter().zip(&link.parent_columns) {
                if let Some(value) = parent.values[*theirs]
                    .clone()
                    .filter(|_| link.parent_name != table.name)
                {
                    links.entry(*column).or_insert(Some(value));
                }
            }
        }
        for (at, column) in table.columns.iter().enumerate() {
            let Some(claim) = column.holds else { continue };
            let value = if claim == Claim::Id {
                &self.user.id
            } else {
                &self.user.email
            };
            links.entry(at).or_insert(Some(if column.is_array {
                values::array(value, 1).replace('"', "")
            } else {
                value.clone()
            }));
        }
        links
    }

    /// Those of the links that say whose row it is.
    pub fn marks(&self, tables: &[Table], table: &Table) -> Values {
        let mut marks = self.links(table);
        marks.retain(|at, _| {
            let mut links = table.links.iter().filter(|link| link.columns.contains(at));
            table.columns[*at].holds.is_some()
                || links.any(|link| link.parent.is_some_and(|to| tables[to].owned))
        });
        marks
    }
}

/// The mark that says most about who owns a row.
pub fn chief(tables: &[Table], table: &Table, marks: &Values) -> Option<usize> {
    marks.keys().copied().min_by_key(|at| {
        let column = &table.columns[*at];
        (
            !column.in_policy,
            !names_user(tables, table, *at),
            !column.required,
        )
    })
}

impl<'a> Maker<'a> {
    pub fn new(session: &'a Session<'a>, tables: &'a [Table]) -> Self {
        Self {
            session,
            tables,
            recipes: HashMap::new(),
            serial: 0,
            dice: 1,
        }
    }

    /// Gives the user a row in the table, or returns why not. `other` fills columns that must differ from theirs.
    pub async fn make(
        &mut self,
        at: usize,
        world: &mut World<'_>,
        other: &World<'_>,
    ) -> Result<Option<String>> {
        let mut recipe = self.recipes.remove(&at).unwrap_or_default();
        if recipe.hopeless.is_none() {
            match self
                .search(&self.tables[at], &mut recipe, world, other)
                .await?
            {
                Ok(row) => drop(world.rows.insert(at, row)),
                Err(cause) if recipe.picks.is_empty() => return Ok(Some(cause)),
                Err(cause) => recipe.hopeless = Some(cause),
            }
        }
        Ok(self.recipes.entry(at).or_insert(recipe).hopeless.clone())
    }

    async fn search(
        &mut self,
        table: &Table,
        recipe: &mut Recipe,
        world: &World<'_>,
        other: &World<'_>,
    ) -> Result<std::result::Result<Row, String>> {
        let (links, spare, marks) = (
            world.links(table),
            other.links(table),
            world.marks(self.tables, table),
        );
        let chief = chief(self.tables, table, &marks);
        let mut cause = String::new();
        for tries in 0..MOST_TRIES {
            self.serial += 1;
            let choices: Vec<_> = (0..table.columns.len())
                .map(|at| {
                    let is_fixed = chief == Some(at) && names_user(self.tables, table, at);
                    self.choices(
                        table,
                        at,
                        (&links, &spare),
                        is_fixed,
                        recipe.sample.as_ref(),
                    )
                })
                .collect();
            let given: Values = (choices.iter().enumerate())
                .filter_map(|(at, choices)| {
                    match choices.get(recipe.picks.get(&at).unwrap_or(&0) % choices.len().max(1))? {
                        Choice::Given(value) => Some((at, value.clone())),
                        Choice::Default => None,
                    }
                })
                .collect();

            let (off, on) = if recipe.triggers_off {
                (TRIGGERS_OFF, TRIGGERS_ON)
            } else {
                ("", "")
            };
            let sql = format!(
                "{} {off} {} returning {}; {on}",
                world.user.claims,
                insert(table, &given),
                whole_row(table)
            );
            let error = match self.session.keep(&sql).await? {
                Err(error) => error,
                kept => match read_row(table, kept) {
                    Some(row) => {
                        return Ok(Ok(Row {
                            given,
                            needs_triggers_off: recipe.triggers_off,
                            ..row
                        }));
                    }
                    None if recipe.triggers_off => {
                        return Ok(Err("a rule or trigger drops the row".into()));
                    }
                    None => {
                        (cause, recipe.triggers_off) = ("a trigger drops the row".into(), true);
                        continue;
                    }
                },
            };
            if recipe.triggers_off
                && *error.code() == SqlState::INSUFFICIENT_PRIVILEGE
                && !cause.is_empty()
            {
                break;
            }
            cause = error.message().to_owned();
            // A signup trigger, or a parent's, may have made the user's row already.
            if *error.code() == SqlState::UNIQUE_VIOLATION || error.where_().is_some() {
                let theirs = marks
                    .iter()
                    .filter(|(at, _)| table.columns[**at].required || chief == Some(**at));
                if let Some(row) = self
                    .existing(
                        table,
                        &theirs.map(|(at, value)| (*at, value.clone())).collect(),
                    )
                    .await?
                {
                    return Ok(Ok(row));
                }
            }
            if tries == MOST_TRIES / 10 && recipe.sample.is_none() {
                recipe.sample = find(self.session, table, "true").await?;
                if recipe.sample.is_some() {
                    recipe.picks = (0..choices.len())
                        .filter(|at| !table.is_link(*at))
                        .map(|at| (at, choices[at].len()))
                        .collect();
                    continue;
                }
            }
            let mut suspects = suspects(table, &error, &given);
            suspects.retain(|at| choices[*at].len() > 1);
            if *error.code() == SqlState::FOREIGN_KEY_VIOLATION {
                suspects.retain(|at| !table.columns[*at].required);
            }
            match suspects.as_slice() {
                [] if recipe.triggers_off => break,
                [] => recipe.triggers_off = true,
                [only] => *recipe.picks.entry(*only).or_default() += 1,
                several => {
                    let at = several[self.roll(several.len())];
                    // The first two choices are the usual ones: a value, and none.
                    let among = if self.roll(2) == 0 {
                        2
                    } else {
                        choices[at].len()
                    };
                    recipe.picks.insert(at, self.roll(among));
                }
            }
        }
        Ok(if table.owned {
            None
        } else {
            self.existing(table, &Values::new()).await?
        }
        .ok_or(cause))
    }

    fn choices(
        &self,
        table: &Table,
        at: usize,
        (links, spare): (&Values, &Values),
        is_fixed: bool,
        sample: Option<&Row>,
    ) -> Vec<Choice> {
        let column = &table.columns[at];
        let null = (!column.required).then_some(Choice::Given(None));
        if column.generated {
            return Vec::new();
        }
        if let Some(link) = links.get(&at) {
            let others = null
                .into_iter()
                .chain(spare.get(&at).cloned().map(Choice::Given))
                .filter(|_| !is_fixed);
            return [Choice::Given(link.clone())]
                .into_iter()
                .chain(others)
                .collect();
        }
        let may_omit = !column.is_serial() && (column.default.is_some() || !column.required);
        // A file's path is often checked against its row's owner or parent.
        let is_text = column.category == 'S' && !column.is_array;
        let paths = links
            .values()
            .flatten()
            .filter(|_| is_text)
            .map(|folder| format!("{folder}/probe{}", self.serial));
        let made = values::candidates(table, at, self.serial)
            .into_iter()
            .chain(paths)
            .map(|value| Choice::Given(Some(value)));
        let omitted = may_omit.then_some(Choice::Default).into_iter();
        let borrowed = sample
            .map(|row| Choice::Given(row.values[at].clone()))
            .filter(|_| !column.is_serial());
        omitted
            .chain(made)
            .chain(null.filter(|_| column.default.is_some()))
            .chain(borrowed)
            .collect()
    }

    /// A row with these marks. One that nobody owns will do only if the table has no owners.
    async fn existing(&self, table: &Table, marks: &Values) -> Result<Option<Row>> {
        if table.owned && marks.is_empty() {
            return Ok(None);
        }
        find(self.session, table, &matching(table, marks)).await
    }

    /// Fills links that had to stay empty: those in a cycle, and those of rows that triggers made.
    pub async fn complete(&self, world: &mut World<'_>) -> Result<()> {
        for at in world.rows.keys().copied().collect::<Vec<_>>() {
            let (table, row) = (&self.tables[at], &world.rows[&at]);
            let mut missing = world.marks(self.tables, table);
            missing.retain(|column, _| row.values[*column].is_none());
            if !missing.is_empty()
                && let Some(row) = change(self.session, table, row, &missing, world.user).await?
            {
                world.rows.insert(at, row);
            }
        }
        Ok(())
    }

    /// The same numbers on every run, so that a schema always gets the same rows.
    fn roll(&mut self, sides: usize) -> usize {
        self.dice = self
            .dice
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (self.dice >> 33) as usize % sides
    }
}

/// The columns that may be behind a refusal. None, if it came from a trigger.
fn suspects(table: &Table, error: &DbError, given: &Values) -> Vec<usize> {
    let (all, code) = (0..table.columns.len(), error.code().code());
    if error
        .where_()
        .is_some_and(|context| context.contains("function"))
    {
        Vec::new()
    } else if error.datatype().is_some() {
        let checked = all.filter(|at| !table.columns[*at].domain_checks.is_empty());
        checked.collect()
    } else if *error.code() == SqlState::NOT_NULL_VIOLATION {
        all.filter(|at| Some(table.columns[*at].bare_name.as_str()) == error.column())
            .collect()
    } else if code.starts_with("23") {
        let name = error.constraint().unwrap_or_default();
        let is_named =
            |known: &str| known == name || known.replace('"', "").ends_with(&format!(".{name}"));
        let broken = table
            .constraints
            .iter()
            .filter(|constraint| is_named(&constraint.name));
        let mut columns: Vec<_> = broken
            .flat_map(|constraint| constraint.columns.clone())
            .collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    } else if code.starts_with("22") {
        // A bad value names no column, but is often quoted.
        let made = || given.iter().filter(|(at, _)| !table.is_link(**at));
        let quoted = made().filter(|(_, value)| {
            value
                .as_ref()
                .is_some_and(|text| error.message().contains(&format!("\"{text}\"")))
        });
        let quoted: Vec<_> = quoted.map(|(at, _)| *at).collect();
        if quoted.is_empty() {
            made().map(|(at, _)| *at).collect()
        } else {
            quoted
        }
    } else {
        Vec::new()
    }
}
