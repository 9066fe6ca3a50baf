//! Makes a row that a table accepts, by changing the columns that each refusal points at.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use tokio_postgres::error::SqlState;

use super::ownership::names_user;
use super::session::{Session, TRIGGERS_OFF, TRIGGERS_ON};
use super::statements::{Row, Values, change, find, insert, matching, read_row, whole_row};
use super::suspects::suspects;
use super::user::User;
use super::user_rows::{UserRows, main_owner_column};
use super::values;
use crate::tools::rls::catalogue::Table;

const MOST_TRIES: usize = 600;
/// After this many tries, values are borrowed from a row that the table already has.
const TRIES_BEFORE_BORROWING: usize = MOST_TRIES / 10;

/// What an INSERT does with a column.
#[derive(Clone, PartialEq)]
enum Choice {
    Default,
    Given(Option<String>),
}

/// How to make a row in one table. It is kept, so that the next row starts from what worked.
#[derive(Clone, Default)]
struct Recipe {
    /// For each column, an index into its choices. A column not listed takes its first.
    picks: BTreeMap<usize, usize>,
    triggers_off: bool,
    /// A row that was there already, to borrow values from.
    sample: Option<Row>,
    /// Why no row could be made, once the search has given up on the table.
    failure: Option<String>,
}

pub struct RowMaker<'a> {
    session: &'a Session<'a>,
    tables: &'a [Table],
    recipes: RefCell<HashMap<usize, Recipe>>,
    /// Counts tries, to make values unique.
    serial: Cell<u32>,
    random_state: Cell<u64>,
}

impl Recipe {
    fn picked_values(&self, choices: &[Vec<Choice>]) -> Values {
        let mut given = Values::new();
        for (column, choices) in choices.iter().enumerate() {
            if choices.is_empty() {
                continue;
            }
            let pick = self.picks.get(&column).copied().unwrap_or(0);
            if let Choice::Given(value) = &choices[pick % choices.len()] {
                given.insert(column, value.clone());
            }
        }
        given
    }

    fn insert_sql(&self, table: &Table, given: &Values, user: &User) -> String {
        let (off, on) = if self.triggers_off {
            (TRIGGERS_OFF, TRIGGERS_ON)
        } else {
            ("", "")
        };
        format!(
            "{} {off} {} returning {}; {on}",
            user.claims_sql,
            insert(table, given),
            whole_row(table)
        )
    }
}

impl<'a> RowMaker<'a> {
    pub fn new(session: &'a Session<'a>, tables: &'a [Table]) -> Self {
        Self {
            session,
            tables,
            recipes: RefCell::default(),
            serial: Cell::new(0),
            random_state: Cell::new(1),
        }
    }

    /// Gives the user a row in the table. Returns the cause if that fails. `other` supplies
    /// references that must differ from the user's own, such as the recipient of a message.
    pub async fn make(
        &self,
        index: usize,
        user_rows: &mut UserRows<'_>,
        other: &UserRows<'_>,
    ) -> Result<Option<String>> {
        if self.adopt(index, user_rows).await? {
            return Ok(None);
        }
        let mut recipe = self.recipes.borrow_mut().remove(&index).unwrap_or_default();
        if recipe.failure.is_none() {
            match self
                .search(&self.tables[index], &mut recipe, user_rows, other)
                .await?
            {
                Ok(row) => {
                    user_rows.rows.insert(index, row);
                }
                Err(cause) if recipe.picks.is_empty() => return Ok(Some(cause)),
                Err(cause) => recipe.failure = Some(cause),
            }
        }
        let failure = recipe.failure.clone();
        self.recipes.borrow_mut().insert(index, recipe);
        Ok(failure)
    }

    /// Gives the user a row in each of the tables where they have none, as far as it can.
    pub async fn make_all(
        &self,
        indexes: &[usize],
        user_rows: &mut UserRows<'_>,
        other: &UserRows<'_>,
    ) -> Result<()> {
        for index in indexes {
            if !user_rows.rows.contains_key(index) {
                self.make(*index, user_rows, other).await?;
            }
        }
        self.complete(user_rows).await
    }

    /// Takes the membership or role that the user was given at signup, and ties it to their other rows.
    /// With a second one beside it, a policy might look at either.
    async fn adopt(&self, index: usize, user_rows: &mut UserRows<'_>) -> Result<bool> {
        let table = &self.tables[index];
        if !table.filled_at_signup || table.memberships.is_empty() {
            return Ok(false);
        }
        let Some(row) = user_rows.find_own(self.session, self.tables, index).await? else {
            return Ok(false);
        };
        let ownership = user_rows.ownership_values(self.tables, table);
        let Some(tied) = change(self.session, table, &row, &ownership, user_rows.user).await?
        else {
            return Ok(false);
        };
        user_rows.rows.insert(index, tied);
        Ok(true)
    }

    /// Tries inserts until one is accepted. The inner error is the last refusal.
    async fn search(
        &self,
        table: &Table,
        recipe: &mut Recipe,
        user_rows: &UserRows<'_>,
        other: &UserRows<'_>,
    ) -> Result<std::result::Result<Row, String>> {
        let (references, other_references, ownership) = (
            user_rows.references(table),
            other.references(table),
            user_rows.ownership_values(self.tables, table),
        );
        let owner_column = main_owner_column(self.tables, table, &ownership);
        let fresh_choices = |sample: Option<&Row>| {
            self.serial.update(|serial| serial + 1);
            let each = (0..table.columns.len()).map(|index| {
                let is_fixed = owner_column == Some(index) && names_user(self.tables, table, index);
                self.choices(
                    table,
                    index,
                    (&references, &other_references),
                    is_fixed,
                    sample,
                )
            });
            each.collect::<Vec<_>>()
        };
        let (mut choices, mut cause) = (fresh_choices(recipe.sample.as_ref()), String::new());
        for tries in 0..MOST_TRIES {
            let given = recipe.picked_values(&choices);
            let sql = recipe.insert_sql(table, &given, user_rows.user);
            let error = match self.session.run_and_keep(&sql).await? {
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
                        cause = "a trigger drops the row".into();
                        recipe.triggers_off = true;
                        continue;
                    }
                },
            };
            // If the role is not allowed to turn triggers off, report the earlier refusal.
            if recipe.triggers_off
                && *error.code() == SqlState::INSUFFICIENT_PRIVILEGE
                && !cause.is_empty()
            {
                break;
            }
            cause = error.message().to_owned();
            // A signup trigger, or a parent's, may have made the user's row already.
            if *error.code() == SqlState::UNIQUE_VIOLATION || error.where_().is_some() {
                let mut essential = ownership.clone();
                essential.retain(|index, _| {
                    table.columns[*index].required || owner_column == Some(*index)
                });
                if let Some(row) = self.existing(table, &essential).await? {
                    return Ok(Ok(row));
                }
            }
            if tries == TRIES_BEFORE_BORROWING && recipe.sample.is_none() {
                recipe.sample = find(self.session, table, "true").await?;
                if recipe.sample.is_some() {
                    // Pick each borrowed value, which the next try appends to the column's choices.
                    recipe.picks = (0..choices.len())
                        .filter(|index| !table.is_reference(*index))
                        .map(|index| (index, choices[index].len()))
                        .collect();
                    choices = fresh_choices(recipe.sample.as_ref());
                    continue;
                }
            }
            if *error.code() == SqlState::UNIQUE_VIOLATION {
                choices = fresh_choices(recipe.sample.as_ref());
            }
            let mut suspects = suspects(table, &error, &given);
            suspects.retain(|index| choices[*index].len() > 1);
            if *error.code() == SqlState::FOREIGN_KEY_VIOLATION {
                suspects.retain(|index| !table.columns[*index].required);
            }
            match suspects.as_slice() {
                [] if recipe.triggers_off => break,
                [] => recipe.triggers_off = true,
                [only] => *recipe.picks.entry(*only).or_default() += 1,
                several => self.pick_at_random(recipe, several, &choices),
            }
        }
        if table.owned {
            return Ok(Err(cause));
        }
        Ok(self.existing(table, &Values::new()).await?.ok_or(cause))
    }

    /// Changes the pick for one of the suspected columns.
    fn pick_at_random(&self, recipe: &mut Recipe, suspects: &[usize], choices: &[Vec<Choice>]) {
        let column = suspects[self.random_below(suspects.len())];
        // Half the time, keep to the first two choices, which are usually a value and no value.
        let among = if self.random_below(2) == 0 {
            2
        } else {
            choices[column].len()
        };
        recipe.picks.insert(column, self.random_below(among));
    }

    /// What to try in a column, the likeliest first. `is_fixed` allows only the user's own value.
    fn choices(
        &self,
        table: &Table,
        index: usize,
        (references, other_references): (&Values, &Values),
        is_fixed: bool,
        sample: Option<&Row>,
    ) -> Vec<Choice> {
        let column = &table.columns[index];
        let null = (!column.required).then_some(Choice::Given(None));
        if column.generated {
            return Vec::new();
        }
        if let Some(reference) = references.get(&index) {
            let others = null
                .into_iter()
                .chain(other_references.get(&index).cloned().map(Choice::Given))
                .filter(|_| !is_fixed);
            return [Choice::Given(reference.clone())]
                .into_iter()
                .chain(others)
                .collect();
        }
        let may_omit = !column.is_serial() && (column.default.is_some() || !column.required);
        // A file's path is often checked against its row's owner or parent.
        let is_text = column.category == 'S' && !column.is_array;
        let paths = references
            .values()
            .flatten()
            .filter(|_| is_text)
            .map(|folder| format!("{folder}/probe{}", self.serial.get()));
        let made = values::candidates(table, index, self.serial.get())
            .into_iter()
            .chain(paths)
            .map(|value| Choice::Given(Some(value)));
        let omitted = may_omit.then_some(Choice::Default).into_iter();
        let borrowed = sample
            .map(|row| Choice::Given(row.values[index].clone()))
            .filter(|_| !column.is_serial());
        omitted
            .chain(made)
            .chain(null.filter(|_| column.default.is_some()))
            .chain(borrowed)
            .collect()
    }

    /// Finds a row with these ownership values. With none, any row will do if the table has no
    /// owners.
    async fn existing(&self, table: &Table, ownership: &Values) -> Result<Option<Row>> {
        if table.owned && ownership.is_empty() {
            return Ok(None);
        }
        find(self.session, table, &matching(table, ownership)).await
    }

    /// Fills in references that were left null: those in a cycle, and those in rows made by
    /// triggers.
    pub async fn complete(&self, user_rows: &mut UserRows<'_>) -> Result<()> {
        for index in user_rows.rows.keys().copied().collect::<Vec<_>>() {
            let (table, row) = (&self.tables[index], &user_rows.rows[&index]);
            let mut missing = user_rows.ownership_values(self.tables, table);
            let is_strayed =
                |column: usize| table.filled_at_signup && table.group_columns().contains(&column);
            missing.retain(|column, value| {
                row.values[*column].is_none()
                    || (is_strayed(*column) && row.values[*column] != *value)
            });
            if !missing.is_empty()
                && let Some(row) =
                    change(self.session, table, row, &missing, user_rows.user).await?
            {
                user_rows.rows.insert(index, row);
            }
        }
        Ok(())
    }

    /// A pseudo-random number below `limit`. The seed is fixed, so a schema always gets the same
    /// rows.
    fn random_below(&self, limit: usize) -> usize {
        self.random_state.update(|state| {
            state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1)
        });
        (self.random_state.get() >> 33) as usize % limit
    }
}
