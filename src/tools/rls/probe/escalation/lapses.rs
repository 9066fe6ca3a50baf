//! Tries whether access outlasts a membership that is marked as ended, and not deleted.

use anyhow::Result;

use super::goal::gain;
use super::trial::Trial;
use super::trust::Trusted;
use crate::tools::rls::access::Action;
use crate::tools::rls::catalogue::Table;
use crate::tools::rls::finding::Evidence;
use crate::tools::rls::probe::scene::Cast;
use crate::tools::rls::probe::standings::is_within_a_group;
use crate::tools::rls::probe::statements::{Values, change};
use crate::tools::rls::probe::values;
use crate::tools::rls::vocabulary::{ENDED, IN_FORCE, rank};

/// What a member still reaches once their membership has ended.
pub struct Lapse {
    /// The table of members, and its column that marks the end.
    pub table: usize,
    pub column: usize,
    /// All the columns of that table that could mark it.
    pub endings: Vec<usize>,
    /// In words, such as "status is removed".
    pub state: String,
    pub opened: String,
    pub actions: Vec<Action>,
    pub evidence: Evidence,
}

impl<'a> Trial<'a> {
    pub async fn as_former_member(&mut self, trusted: &Trusted) -> Result<Vec<Lapse>> {
        let stage = self.goal.stage();
        let table = &stage.catalogue.tables[trusted.index];
        let endings: Vec<_> = (0..table.columns.len())
            .filter_map(|column| Some((column, ending_value(table, column)?)))
            .collect();
        if endings.is_empty() || trusted.owners_group.is_empty() || table.memberships.is_empty() {
            return Ok(Vec::new());
        }
        let Some(cast) = self.cast_with_row(trusted).await? else {
            return Ok(Vec::new());
        };
        // The highest role within a group opens the most.
        let roles = trusted.values.iter().filter_map(|(column, values)| {
            let mut roles = values.iter().filter(|role| rank(role).is_some());
            let highest = roles.find(|role| is_within_a_group(stage.catalogue, table, role))?;
            Some((*column, Some(highest.clone())))
        });
        let roles: Values = roles.collect();
        let mut lapses = Vec::new();
        for ending in endings {
            let trial = self.try_lapse(trusted, cast.clone(), &roles, ending);
            lapses.extend(stage.session.undoing(trial).await?);
        }
        Ok(lapses)
    }

    /// Compares an ended membership of the stranger's own group with the same in the owner's.
    async fn try_lapse(
        &self,
        trusted: &Trusted,
        mut cast: Cast<'a>,
        roles: &Values,
        (column, value): (usize, String),
    ) -> Result<Option<Lapse>> {
        let stage = self.goal.stage();
        let (session, table) = (stage.session, &stage.catalogue.tables[trusted.index]);
        let mut ended = roles.clone();
        ended.insert(column, Some(value.clone()));
        let row = &cast.stranger.rows[&trusted.index];
        let Some(row) = change(session, table, row, &ended, stage.stranger).await? else {
            return Ok(None);
        };
        let outside = self.goal.reach().await?;
        let moved = change(session, table, &row, &trusted.owners_group, stage.stranger).await?;
        // A trigger may have put the state back.
        let Some(row) = moved.filter(|moved| has_value(table, column, &moved.values, &value))
        else {
            return Ok(None);
        };
        cast.stranger.rows.insert(trusted.index, row);
        let gained = gain(&outside, self.goal.reach().await?);
        let Some(steps) = gained.values().next() else {
            return Ok(None);
        };
        let column_name = &table.columns[column].name;
        Ok(Some(Lapse {
            table: trusted.index,
            column,
            endings: (0..table.columns.len())
                .filter(|other| ending_value(table, *other).is_some())
                .collect(),
            state: if is_time(table, column) {
                format!("{column_name} is in the past")
            } else {
                format!("{column_name} is {value}")
            },
            opened: self.goal.name().to_owned(),
            actions: gained.keys().copied().collect(),
            evidence: Evidence {
                setup: stage.setup_of(&cast).await?,
                steps: steps.clone(),
            },
        }))
    }
}

/// The value with which the column says that a membership is over, if it is such a column.
fn ending_value(table: &Table, index: usize) -> Option<String> {
    let column = &table.columns[index];
    let name = &column.bare_name;
    match column.category {
        _ if column.generated || column.is_array => None,
        'D' => (ENDED.occur_in(name) && name.ends_with("at")).then(|| "yesterday".into()),
        'B' if ENDED.end(name) => Some("true".into()),
        'B' => IN_FORCE.is(name).then(|| "false".into()),
        'S' | 'E' if name == "status" || name == "state" || name.contains("membership_status") => {
            let mut allowed = values::candidates(table, index, 0).into_iter();
            allowed.find(|value| ENDED.is(value))
        }
        _ => None,
    }
}

fn is_time(table: &Table, column: usize) -> bool {
    table.columns[column].category == 'D'
}

fn has_value(table: &Table, column: usize, row: &[Option<String>], value: &str) -> bool {
    row[column]
        .as_deref()
        .is_some_and(|held| held == value || is_time(table, column))
}
