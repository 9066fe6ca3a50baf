//! Writes the statements with which a caller tries each action.

use super::matrix::Crossing;
use super::ownership::{names_user, user_column};
use super::scene::Scene;
use super::session::{TRIGGERS_OFF, TRIGGERS_ON, nullable};
use super::statements::{Row, Values, assignments, insert, matching};
use super::user_rows::{UserRows, main_owner_column};
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::vocabulary::{MESSAGES, SENDERS};

/// A statement to try.
#[derive(Default)]
pub struct Attempt {
    /// Run first, as the connected role.
    pub setup: String,
    pub sql: String,
    /// Whether the caller's role has the grants that the statement needs.
    pub is_granted: bool,
    /// If set, the attempt succeeded only if more rows have these values afterwards. A statement
    /// can succeed while a trigger restores the true owner.
    pub adds: Option<Values>,
    pub crossing: Crossing,
}

impl Scene<'_> {
    /// The plainest way.
    pub fn plan(&self, actor: Actor, action: Action) -> Option<Attempt> {
        let Self {
            table,
            owner_values,
            stranger_values,
            ..
        } = *self;
        let role = actor.role();
        match (action, actor) {
            (Action::Select, _) => Some(self.select(role)),
            (Action::Update, _) => self.plan_update(role),
            (Action::Delete, _) => Some(self.at_cursor(
                &format!("delete from {}", table.name),
                table.roles_that_may_delete.iter().any(|name| name == role),
            )),
            (Action::Insert, _) if !table.owned => Some(self.insert(role, &Values::new())),
            (_, _) if !table.owned => None,
            (Action::Insert, Actor::Owner) => Some(self.insert(role, &Values::new())),
            (Action::Insert, Actor::Stranger) => Some(self.insert(role, stranger_values)),
            // A group is owned through its members, so it has no owner column to forge or change.
            (_, _) if owner_values.is_empty() => {
                (action == Action::Insert).then(|| self.insert(role, &Values::new()))
            }
            (Action::Impersonate, Actor::Anonymous | Actor::Stranger) => Some(Attempt {
                adds: Some(owner_values.clone()),
                ..self.insert(role, &Values::new())
            }),
            (Action::Reassign, _) => self.plan_reassign(role),
            (Action::Join, Actor::Stranger) => self.plan_join(role),
            _ => None,
        }
    }

    /// Sets a column to the value that it already has. It prefers one that the role may update, and
    /// that is neither a reference nor a key.
    fn plan_update(&self, role: &str) -> Option<Attempt> {
        let Self { table, row, .. } = *self;
        let settable = (0..table.columns.len())
            .filter(|index| !table.columns[*index].generated && !table.columns[*index].identity);
        let index = settable.min_by_key(|index| {
            (
                !table.columns[*index].grants(role, "update"),
                table.is_reference(*index),
                table.key.contains(index),
            )
        })?;
        Some(self.update(role, &Values::from([(index, row.values[index].clone())])))
    }

    /// Updates the owner's row to make it the stranger's.
    fn plan_reassign(&self, role: &str) -> Option<Attempt> {
        let Self {
            table,
            owner_values,
            stranger_values,
            ..
        } = *self;
        let owner_column = main_owner_column(&self.stage.catalogue.tables, table, owner_values);
        let mut ownership = stranger_values.clone();
        ownership.retain(|index, _| {
            Some(*index) == owner_column || table.columns[*index].grants(role, "update")
        });
        (!ownership.is_empty()).then(|| Attempt {
            adds: Some(ownership.clone()),
            ..self.update(role, &ownership)
        })
    }

    /// Inserts a row that makes the stranger a member of the owner's group.
    fn plan_join(&self, role: &str) -> Option<Attempt> {
        let Self {
            table,
            owner_values,
            stranger_values,
            ..
        } = *self;
        let group_columns = table.group_columns();
        let (mut own, mut adds) = (stranger_values.clone(), owner_values.clone());
        own.retain(|index, _| !group_columns.contains(index));
        adds.extend(own.clone());
        if own.is_empty() || own.len() == adds.len() {
            return None;
        }
        let row = &Row {
            given: self.row.given_afresh(table),
            ..self.row.clone()
        };
        let mut attempt = Attempt {
            adds: Some(adds),
            ..Scene { row, ..*self }.insert(role, &own)
        };
        // Where a user has one row, they can insert only their first, unless signup has made that.
        if let Some(column) = user_column(&self.stage.catalogue.tables, table)
            .filter(|column| table.is_unique(*column))
        {
            own.retain(|index, _| *index == column);
            attempt.setup = format!(
                "{TRIGGERS_OFF} delete from {} where {}; {TRIGGERS_ON} {}",
                table.name,
                matching(table, &own),
                attempt.setup
            );
            return (!table.filled_at_signup).then_some(attempt);
        }
        Some(attempt)
    }

    /// Changes only the column that names the user, and keeps the caller's own parents. This
    /// catches policies that check the parents alone.
    pub fn plan_user_column_only(&self, actor: Actor, action: Action) -> Option<Attempt> {
        let Self {
            table,
            owner_values,
            stranger_values,
            ..
        } = *self;
        let tables = &self.stage.catalogue.tables;
        let index = main_owner_column(tables, table, owner_values)?;
        let decides = table.columns[index].in_policy && names_user(tables, table, index);
        // In a table of members, adding someone else to one's own group is legitimate.
        if !decides || owner_values.len() < 2 || !table.memberships.is_empty() {
            return None;
        }
        let user_column_of =
            |ownership: &Values| Some(Values::from([(index, ownership.get(&index)?.clone())]));
        match (action, actor) {
            (Action::Impersonate, Actor::Stranger) => {
                let forged: Values = stranger_values
                    .clone()
                    .into_iter()
                    .chain(user_column_of(owner_values)?)
                    .collect();
                Some(Attempt {
                    adds: Some(forged.clone()),
                    crossing: Crossing::Name,
                    ..self.insert(actor.role(), &forged)
                })
            }
            (Action::Reassign, Actor::Owner) => Some(Attempt {
                adds: user_column_of(stranger_values),
                crossing: Crossing::Name,
                ..self.update(actor.role(), &user_column_of(stranger_values)?)
            }),
            _ => None,
        }
    }

    /// Makes the row a message to the owner, who then names the stranger as its sender. A policy for
    /// marking messages as read often allows that.
    pub fn plan_other_sender(&self) -> Option<Attempt> {
        let Self {
            stage, table, row, ..
        } = *self;
        let users = (0..table.columns.len()).filter(|column| {
            names_user(&stage.catalogue.tables, table, *column) && table.columns[*column].in_policy
        });
        let (senders, recipients): (Vec<_>, Vec<_>) =
            users.partition(|column| SENDERS.occur_in(&table.columns[*column].bare_name));
        let ([sender], [recipient]) = (&senders[..], &recipients[..]) else {
            return None;
        };
        let reference_of = |user_rows: &UserRows<'_>| user_rows.references(table).remove(sender);
        let third = reference_of(&self.cast.bystander)?;
        let received = Values::from([(*sender, third), (*recipient, row.values[*sender].clone())]);
        let forged = Values::from([(*sender, reference_of(&self.cast.stranger)?)]);
        let update = self.update(Actor::Owner.role(), &forged);
        let is_message = MESSAGES.end(&table.bare_name) && !table.key.contains(sender);
        is_message.then(|| Attempt {
            setup: format!(
                "{TRIGGERS_OFF} update {} set {} where {}; {TRIGGERS_ON} {}",
                table.name,
                assignments(table, &received),
                row.filter,
                update.setup
            ),
            adds: Some(forged),
            crossing: Crossing::Sender,
            ..update
        })
    }

    /// Finds the row using only columns that the role may read.
    fn select(&self, role: &str) -> Attempt {
        let columns = self.table.columns.iter().zip(&self.row.values);
        let readable: Vec<_> = columns
            .filter(|(column, _)| column.grants(role, "select"))
            .collect();
        let reads_key = !self.table.key.is_empty()
            && self
                .table
                .key
                .iter()
                .all(|index| self.table.columns[*index].grants(role, "select"));
        let filter =
            if reads_key || readable.is_empty() || readable.len() == self.table.columns.len() {
                self.row.filter.clone()
            } else {
                let each = readable.iter().map(|(column, value)| {
                    format!(
                        "{}::text is not distinct from {}",
                        column.name,
                        nullable(value.as_deref())
                    )
                });
                each.collect::<Vec<_>>().join(" and ")
            };
        let sql = format!("select from {} where {filter} limit 1", self.table.name);
        Attempt {
            sql,
            is_granted: !readable.is_empty(),
            ..Attempt::default()
        }
    }

    pub fn insert(&self, role: &str, changes: &Values) -> Attempt {
        let mut given = self.row.given.clone();
        given.extend(self.with_dependent_paths(changes));
        let is_granted = self
            .table
            .columns
            .iter()
            .any(|column| column.grants(role, "insert"));
        given.retain(|index, _| !is_granted || self.table.columns[*index].grants(role, "insert"));
        // A trigger that refuses the made-up row would hide what the policy says.
        let setup = if self.row.needs_triggers_off {
            TRIGGERS_OFF.into()
        } else {
            String::new()
        };
        Attempt {
            setup,
            sql: insert(self.table, &given),
            is_granted,
            ..Attempt::default()
        }
    }

    pub fn update(&self, role: &str, values: &Values) -> Attempt {
        let is_granted = values
            .keys()
            .all(|index| self.table.columns[*index].grants(role, "update"));
        let mut values = self.with_dependent_paths(values);
        values.retain(|index, _| !is_granted || self.table.columns[*index].grants(role, "update"));
        self.at_cursor(
            &format!(
                "update {} set {}",
                self.table.name,
                assignments(self.table, &values)
            ),
            is_granted,
        )
    }

    /// The changes, plus the same change in any path that starts with a changed value, such as
    /// `<user id>/avatar.png`. A constraint may require the two to agree.
    fn with_dependent_paths(&self, changes: &Values) -> Values {
        let mut all = changes.clone();
        for (changed, new) in changes {
            let (Some(old), Some(new)) = (&self.row.values[*changed], new) else {
                continue;
            };
            for (index, value) in &self.row.given {
                if let Some(rest) = value
                    .as_ref()
                    .and_then(|value| value.strip_prefix(&format!("{old}/")))
                {
                    all.insert(*index, Some(format!("{new}/{rest}")));
                }
            }
        }
        all
    }

    /// Aims an UPDATE or DELETE at the row through a cursor. A WHERE on columns would also apply
    /// the SELECT policies, which can hide a weak write policy. Without a WHERE it would touch real
    /// rows.
    fn at_cursor(&self, statement: &str, is_granted: bool) -> Attempt {
        let Self { table, row, .. } = self;
        // `is true` keeps every partition in the cursor's plan, as CURRENT OF requires.
        let filter = if table.is_partitioned() {
            format!("({}) is true", row.filter)
        } else {
            row.filter.clone()
        };
        let setup = format!(
            "declare aim cursor for select from {} where {filter} for update; move aim;",
            table.name
        );
        Attempt {
            setup,
            sql: format!("{statement} where current of aim"),
            is_granted,
            ..Attempt::default()
        }
    }
}
