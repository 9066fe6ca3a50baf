//! One caller tries one thing on one row, and what came of it.

use anyhow::Result;
use tokio_postgres::error::{DbError, SqlState};

use super::catalogue::{Catalogue, Table};
use super::matrix::{Action, Actor, Outcome};
use super::ownership::names_user;
use super::rows::chief;
use super::session::{Answer, Session, TRIGGERS_OFF, User, anonymous_claims, nullable};
use super::statements::{Row, Values, assignments, insert, matching};

/// A table, its owner's row and the two users.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub session: &'a Session<'a>,
    pub catalogue: &'a Catalogue,
    pub table: &'a Table,
    pub row: &'a Row,
    pub owner: &'a User,
    pub stranger: &'a User,
    /// The values that make the row the owner's, and those that would make it the stranger's.
    pub owner_marks: &'a Values,
    pub stranger_marks: &'a Values,
}

/// A statement to try.
#[derive(Default)]
struct Attempt {
    /// Run first, as the connected role.
    setup: String,
    sql: String,
    is_granted: bool,
    /// It worked only if more rows then have these values: a trigger may put the right owner back.
    adds: Option<Values>,
}

impl Scene<'_> {
    /// None where the action means nothing for this caller or table.
    pub async fn attempt(&self, actor: Actor, action: Action) -> Result<Option<Outcome>> {
        let mut worst = None;
        let mut attempts = Vec::from_iter(
            self.plan(actor, action)
                .into_iter()
                .chain(self.plan_by_name_alone(actor, action)),
        );
        if (actor, action) == (Actor::Stranger, Action::Join) && self.table.memberships.is_empty() {
            attempts.extend(self.plan_intrusion().await?);
        }
        for attempt in &attempts {
            worst = worst.max(Some(self.outcome(actor, action, attempt).await?));
        }
        Ok(worst)
    }

    async fn outcome(&self, actor: Actor, action: Action, attempt: &Attempt) -> Result<Outcome> {
        let outcome = self.outcome_after("", actor, action, attempt).await?;
        // A trigger that breaks on made-up rows need not keep the policies from being tried.
        if matches!(outcome, Outcome::Unknown(_)) && self.session.trial(TRIGGERS_OFF).await?.is_ok()
        {
            return self
                .outcome_after(TRIGGERS_OFF, actor, action, attempt)
                .await;
        }
        Ok(outcome)
    }

    async fn outcome_after(
        &self,
        first: &str,
        actor: Actor,
        action: Action,
        attempt: &Attempt,
    ) -> Result<Outcome> {
        let mut first = first.to_owned();
        let mut answer = self.run(actor, attempt, &first).await?;
        // With one row per user, only empty places show whose row it would have become.
        let places = attempt
            .adds
            .iter()
            .chain((action == Action::Impersonate).then_some(self.stranger_marks));
        for marks in places {
            if !answer
                .as_ref()
                .is_err_and(|error| *error.code() == SqlState::UNIQUE_VIOLATION)
            {
                break;
            }
            first += &format!(
                "delete from {} where {};",
                self.table.name,
                matching(self.table, marks)
            );
            if self.session.trial(&first).await?.is_err() {
                break;
            }
            answer = self.run(actor, attempt, &first).await?;
        }
        let replies = match answer {
            Ok(replies) => replies,
            Err(error) => return Ok(self.refusal(actor, action, attempt.is_granted, &error)),
        };
        // The batch ends with the statement, RESET ROLE and a count; an earlier count comes first.
        let counts: Vec<u64> = replies
            .iter()
            .filter_map(|reply| reply.value.as_ref()?.parse().ok())
            .collect();
        let touched = replies
            .iter()
            .rev()
            .nth(2)
            .is_some_and(|reply| reply.count > 0);
        let worked = touched && (attempt.adds.is_none() || counts.first() < counts.last());
        Ok(if worked {
            Outcome::Allowed
        } else {
            Outcome::Denied
        })
    }

    async fn run(&self, actor: Actor, attempt: &Attempt, first: &str) -> Result<Answer> {
        let claims = match actor {
            Actor::Anonymous => anonymous_claims(),
            Actor::Owner => self.owner.claims.clone(),
            Actor::Stranger => self.stranger.claims.clone(),
        };
        let count = attempt.adds.as_ref().map_or("select".into(), |marks| {
            format!(
                "select count(*) from {} where {}",
                self.table.name,
                matching(self.table, marks)
            )
        });
        let Attempt { setup, sql, .. } = attempt;
        let role = actor.role();
        self.session
            .trial(&format!("{first} {setup} {count}; {claims} set local role {role}; {sql}; reset role; {count}"))
            .await
    }

    fn plan(&self, actor: Actor, action: Action) -> Option<Attempt> {
        let Self {
            table,
            row,
            owner_marks,
            stranger_marks,
            ..
        } = *self;
        let role = actor.role();
        match (action, actor) {
            (Action::Select, _) => Some(self.select(role)),
            (Action::Update, _) => {
                // The plainest column that the role may set, to the value that it has.
                let settable = (0..table.columns.len())
                    .filter(|at| !table.columns[*at].generated && !table.columns[*at].identity);
                let at = settable.min_by_key(|at| {
                    (
                        !table.columns[*at].grants(role, "update"),
                        table.is_link(*at),
                        table.key.contains(at),
                    )
                })?;
                Some(self.update(role, &Values::from([(at, row.values[at].clone())])))
            }
            (Action::Delete, _) => Some(self.at_cursor(
                &format!("delete from {}", table.name),
                table.deleters.iter().any(|name| name == role),
            )),
            (Action::Insert, _) if !table.owned => Some(self.insert(role, &Values::new())),
            (_, _) if !table.owned => None,
            (Action::Insert, Actor::Owner) => Some(self.insert(role, &Values::new())),
            (Action::Insert, Actor::Stranger) => Some(self.insert(role, stranger_marks)),
            // A group has no column to forge or to hand over: it is its members'.
            (_, _) if owner_marks.is_empty() => {
                (action == Action::Insert).then(|| self.insert(role, &Values::new()))
            }
            (Action::Impersonate, Actor::Anonymous | Actor::Stranger) => Some(Attempt {
                adds: Some(owner_marks.clone()),
                ..self.insert(role, &Values::new())
            }),
            (Action::Reassign, _) => {
                let chief = chief(&self.catalogue.tables, table, owner_marks);
                let mut marks = stranger_marks.clone();
                marks.retain(|at, _| {
                    Some(*at) == chief || table.columns[*at].grants(role, "update")
                });
                (!marks.is_empty()).then(|| Attempt {
                    adds: Some(marks.clone()),
                    ..self.update(role, &marks)
                })
            }
            (Action::Join, Actor::Stranger) => {
                let groups: Vec<_> = table
                    .memberships
                    .iter()
                    .flat_map(|link| &table.links[*link].columns)
                    .collect();
                let (mut own, mut adds) = (stranger_marks.clone(), owner_marks.clone());
                own.retain(|at, _| !groups.contains(&at));
                adds.extend(own.clone());
                (!own.is_empty() && own.len() < adds.len()).then(|| Attempt {
                    adds: Some(adds),
                    ..self.insert(role, &own)
                })
            }
            _ => None,
        }
    }

    /// Puts another's name on a row that stays under the caller's own parents, for policies that check only those.
    fn plan_by_name_alone(&self, actor: Actor, action: Action) -> Option<Attempt> {
        let Self {
            table,
            owner_marks,
            stranger_marks,
            ..
        } = *self;
        let tables = &self.catalogue.tables;
        let at = chief(tables, table, owner_marks)?;
        let decides = table.columns[at].in_policy && names_user(tables, table, at);
        // Adding others to one's own group is what a table of members is for.
        if !decides || owner_marks.len() < 2 || !table.memberships.is_empty() {
            return None;
        }
        let name_in = |marks: &Values| Some(Values::from([(at, marks.get(&at)?.clone())]));
        match (action, actor) {
            (Action::Impersonate, Actor::Stranger) => {
                let forged: Values = stranger_marks
                    .clone()
                    .into_iter()
                    .chain(name_in(owner_marks)?)
                    .collect();
                Some(Attempt {
                    adds: Some(forged.clone()),
                    ..self.insert(actor.role(), &forged)
                })
            }
            (Action::Reassign, Actor::Owner) => Some(Attempt {
                adds: name_in(stranger_marks),
                ..self.update(actor.role(), &name_in(stranger_marks)?)
            }),
            _ => None,
        }
    }

    /// Adds a row in the stranger's own name under the owner's parents, like a message in a private
    /// conversation. That is a fault only if a parent is hidden from the stranger and the owner would see the row.
    async fn plan_intrusion(&self) -> Result<Option<Attempt>> {
        let Self {
            table,
            row,
            owner,
            stranger,
            ..
        } = *self;
        let tables = &self.catalogue.tables;
        let mut own = self.stranger_marks.clone();
        own.retain(|at, _| names_user(tables, table, *at));
        if own.is_empty() {
            return Ok(None);
        }
        let mut is_hidden = false;
        for link in table.links.iter().filter(|link| {
            link.columns
                .iter()
                .any(|at| self.owner_marks.contains_key(at) && !own.contains_key(at))
        }) {
            let Some(parent) = link.parent.map(|at| &tables[at]) else {
                continue;
            };
            let key = link
                .parent_columns
                .iter()
                .zip(&link.columns)
                .map(|(theirs, ours)| (*theirs, row.values[*ours].clone()));
            is_hidden |= !self
                .is_visible("", stranger, parent, &key.collect())
                .await?;
        }
        let adds: Values = self
            .owner_marks
            .clone()
            .into_iter()
            .chain(own.clone())
            .collect();
        let attempt = self.insert(Actor::Stranger.role(), &own);
        let planting = format!("{} {} {};", stranger.claims, attempt.setup, attempt.sql);
        let intrudes = is_hidden && self.is_visible(&planting, owner, table, &adds).await?;
        Ok(intrudes.then_some(Attempt {
            adds: Some(adds),
            ..attempt
        }))
    }

    async fn is_visible(
        &self,
        after: &str,
        to: &User,
        table: &Table,
        values: &Values,
    ) -> Result<bool> {
        let (claims, name, filter) = (&to.claims, &table.name, matching(table, values));
        let sql = format!(
            "{after} {claims} set local role authenticated; select from {name} where {filter} limit 1"
        );
        Ok(self
            .session
            .trial(&sql)
            .await?
            .is_ok_and(|replies| replies.last().is_some_and(|reply| reply.count > 0)))
    }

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
                .all(|at| self.table.columns[*at].grants(role, "select"));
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

    fn insert(&self, role: &str, changes: &Values) -> Attempt {
        let mut given = self.row.given.clone();
        given.extend(self.carried_through(changes));
        let is_granted = self
            .table
            .columns
            .iter()
            .any(|column| column.grants(role, "insert"));
        given.retain(|at, _| !is_granted || self.table.columns[*at].grants(role, "insert"));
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
            adds: None,
        }
    }

    fn update(&self, role: &str, values: &Values) -> Attempt {
        let is_granted = values
            .keys()
            .all(|at| self.table.columns[*at].grants(role, "update"));
        let mut values = self.carried_through(values);
        values.retain(|at, _| !is_granted || self.table.columns[*at].grants(role, "update"));
        self.at_cursor(
            &format!(
                "update {} set {}",
                self.table.name,
                assignments(self.table, &values)
            ),
            is_granted,
        )
    }

    /// The changes, and the same in any path that starts with a changed value, as a constraint may demand.
    fn carried_through(&self, changes: &Values) -> Values {
        let mut all = changes.clone();
        for (changed, new) in changes {
            let (Some(old), Some(new)) = (&self.row.values[*changed], new) else {
                continue;
            };
            for (at, value) in &self.row.given {
                if let Some(rest) = value
                    .as_ref()
                    .and_then(|value| value.strip_prefix(&format!("{old}/")))
                {
                    all.insert(*at, Some(format!("{new}/{rest}")));
                }
            }
        }
        all
    }

    /// A WHERE on columns would bring in the SELECT policies, which can hide a weak write policy,
    /// and no WHERE would touch real rows. A cursor aims at one row without reading it.
    fn at_cursor(&self, statement: &str, is_granted: bool) -> Attempt {
        let Self { table, row, .. } = self;
        // `is true` keeps every partition in the cursor's plan, as CURRENT OF requires.
        let is_partitioned = table
            .constraints
            .iter()
            .any(|constraint| constraint.name.is_empty());
        let filter = if is_partitioned {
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
            adds: None,
        }
    }

    fn refusal(&self, actor: Actor, action: Action, is_granted: bool, error: &DbError) -> Outcome {
        let (code, message) = (error.code().code(), error.message().to_owned());
        let outermost = error
            .where_()
            .and_then(|context| context.lines().last())
            .unwrap_or_default()
            .replace('"', "");
        let in_trigger = self.catalogue.triggers.iter().any(|name| {
            outermost.contains(&format!(" {name}()")) || outermost.contains(&format!(".{name}()"))
        });
        let is_deliberate = matches!(
            error.routine(),
            Some("exec_stmt_raise" | "ExecWithCheckOptions")
        );
        match code {
            "42501" if !is_granted => Outcome::NoGrant,
            _ if is_deliberate => Outcome::Denied,
            "42P17" => Outcome::Error(message),
            "42501" if in_trigger || actor == Actor::Anonymous => Outcome::Denied,
            // Rows that depend on it were in the way, after the policies had let it through.
            _ if code.starts_with("23") && action == Action::Delete && !in_trigger => {
                Outcome::Allowed
            }
            // A default such as auth.uid() that this caller leaves empty.
            "23502" if actor == Actor::Anonymous || !in_trigger => Outcome::Denied,
            _ if in_trigger => Outcome::Unknown(format!("a trigger failed: {message}")),
            // Keys are checked after policies, so the policies let it through.
            "23505" | "23P01" => Outcome::Allowed,
            "23503" | "23001"
                if action == Action::Reassign && message.starts_with("update or delete") =>
            {
                Outcome::Allowed
            }
            // A key or check ties the owner to the rest of the row.
            "23503" | "23514"
                if matches!(
                    action,
                    Action::Reassign | Action::Impersonate | Action::Join
                ) =>
            {
                Outcome::Denied
            }
            "428C9" => Outcome::Denied,
            _ if ["23", "24", "40", "53", "55", "57"]
                .iter()
                .any(|class| code.starts_with(class)) =>
            {
                Outcome::Unknown(message)
            }
            _ => Outcome::Error(message),
        }
    }
}
