//! Watches a statement for the owner's data in its answer, and for changes to the owner's rows.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde_json::Value;
use tokio_postgres::error::DbError;
use uuid::Uuid;

use super::arguments::WRITTEN_TEXT;
use super::markers::{Exposed, USERS, VAULT_SECRET, hidden_from, holds};
use crate::tools::rls::access::Actor;
use crate::tools::rls::finding::Evidence;
use crate::tools::rls::probe::scene::{Cast, Stage};
use crate::tools::rls::probe::session::literal;
use crate::tools::rls::probe::statements::matching;
use crate::tools::rls::sensitivity::Sensitivity;
use crate::tools::rls::sql_text::string_constants;
use crate::tools::rls::vocabulary::{ACCOUNT_PRIVILEGES, COUNTERS, PRIVILEGES, TENANTS};
use crate::tools::rls::wording::distinct;

/// What a caller got that the tables do not give them.
#[derive(Default, PartialEq)]
pub struct Effect {
    pub exposed: BTreeSet<Exposed>,
    /// Whether the answer depends on the owner's data, as a sum or a status would.
    pub reveals: bool,
    /// By table.
    pub changes: BTreeMap<String, Change>,
    /// Columns such as `credits` whose number went up.
    pub raised: Vec<String>,
}

impl Effect {
    pub fn shows_content(&self) -> bool {
        self.exposed
            .iter()
            .any(|exposed| exposed.sensitivity > Sensitivity::Display)
    }

    pub fn alters_a_row(&self) -> bool {
        self.changes
            .values()
            .any(|change| !matches!(change, Change::Counted | Change::Added | Change::Intruded))
    }
}

#[derive(Clone, PartialEq)]
pub enum Change {
    /// Only counters and times were updated.
    Counted,
    /// A row was added in the owner's name.
    Added,
    /// A row was added to the owner's tenant.
    Intruded,
    /// These columns were updated.
    Updated(Vec<String>),
    /// A column was given the caller's own text.
    Overwritten,
    Deleted,
}

pub enum Reply {
    Refused(Box<DbError>),
    Answered { text: String, effect: Effect },
}

pub struct Observer<'a> {
    pub stage: Stage<'a>,
    pub cast: &'a Cast<'a>,
    /// SQL that was run after the rows were made.
    pub setup: Vec<String>,
    /// For each caller, the values in the owner's rows that they cannot read.
    hidden: BTreeMap<Actor, Vec<(String, Exposed)>>,
    watched: Vec<Watched>,
    before: Vec<Value>,
}

/// One of the owner's rows.
struct Watched {
    table: String,
    /// Gives the row, how many rows of the table are the owner's and not the stranger's, and how
    /// many are in the owner's tenant.
    sql: String,
}

impl<'a> Observer<'a> {
    /// `named` are the tables that `body` names.
    pub async fn new(
        stage: Stage<'a>,
        cast: &'a Cast<'a>,
        named: &[usize],
        body: &str,
    ) -> Result<Self> {
        let mut observer = Self {
            stage,
            cast,
            setup: Vec::new(),
            hidden: BTreeMap::new(),
            watched: Vec::new(),
            before: Vec::new(),
        };
        if body.contains("decrypted_secret") {
            observer.add_secrets(body).await?;
        }
        for actor in [Actor::Anonymous, Actor::Stranger] {
            observer
                .hidden
                .insert(actor, hidden_from(stage, cast, actor, named, body).await?);
        }
        for (index, row) in cast
            .owner
            .rows
            .iter()
            .filter(|(index, _)| named.contains(index))
        {
            let table = &stage.catalogue.tables[*index];
            let mut owned = cast.owner.ownership_values(&stage.catalogue.tables, table);
            owned.retain(|column, _| table.columns[*column].required);
            let is_owners = if owned.is_empty() {
                "false".into()
            } else {
                matching(table, &owned)
            };
            let is_in_tenant = tenant_condition(stage, cast, *index);
            observer.watch_row(&table.name, &row.filter, &is_owners, &is_in_tenant);
        }
        observer.watch_row(
            USERS,
            &format!("id = {}", literal(&stage.owner.id)),
            "false",
            "false",
        );
        observer.before = observer.snapshot().await?;
        Ok(observer)
    }

    /// Puts a secret in the Vault under each name that the function may be given, or may hold itself.
    async fn add_secrets(&mut self, body: &str) -> Result<()> {
        let names = [WRITTEN_TEXT.to_owned(), Uuid::nil().to_string()]
            .into_iter()
            .chain(string_constants(body));
        let each = distinct(names)
            .into_iter()
            .map(|name| format!("({}, '{VAULT_SECRET}')", literal(&name)));
        let sql = format!(
            "insert into vault.secrets (name, secret) values {} on conflict do nothing;",
            each.collect::<Vec<_>>().join(", ")
        );
        if self.stage.session.run_and_keep(&sql).await?.is_ok() {
            self.setup.push(sql);
        }
        Ok(())
    }

    fn watch_row(&mut self, table: &str, filter: &str, is_owners: &str, is_in_tenant: &str) {
        let stranger = literal(&self.stage.stranger.id);
        let sql = format!(
            "json_build_array((select to_json(t.*) from {table} t where {filter}), \
             (select count(*) from {table} t where {is_owners} and strpos((t.*)::text, {stranger}) = 0), \
             (select count(*) from {table} t where {is_in_tenant}))"
        );
        self.watched.push(Watched {
            table: table.to_owned(),
            sql,
        });
    }

    async fn snapshot(&self) -> Result<Vec<Value>> {
        let each: Vec<_> = self
            .watched
            .iter()
            .map(|watched| watched.sql.as_str())
            .collect();
        let json = self
            .stage
            .session
            .value(&format!("select to_json(array[{}])", each.join(", ")))
            .await?;
        Ok(json
            .and_then(|json| serde_json::from_str(&json).ok())
            .unwrap_or_default())
    }

    /// Runs the statement as the actor and undoes it. `passed` are the values that it was given.
    pub async fn watch(&self, actor: Actor, sql: &str, passed: &[String]) -> Result<Reply> {
        self.watch_on(self.stage, actor, sql, passed).await
    }

    /// The same, where the stranger may be another user.
    pub async fn watch_on(
        &self,
        stage: Stage<'_>,
        actor: Actor,
        sql: &str,
        passed: &[String],
    ) -> Result<Reply> {
        let session = stage.session;
        let trial = async {
            let text = match session
                .run_and_keep(&stage.acting(actor, &as_text(sql)))
                .await?
            {
                Ok(statements) => statements
                    .into_iter()
                    .filter_map(|statement| statement.value)
                    .collect::<String>(),
                Err(error) => return Ok(Reply::Refused(error)),
            };
            // What the owner is shown is measured by what a stranger may not see.
            let outsider = if actor == Actor::Owner {
                Actor::Stranger
            } else {
                actor
            };
            let hidden = self.hidden.get(&outsider).into_iter().flatten();
            let shown = hidden.filter(|(value, _)| !passed.contains(value) && holds(&text, value));
            let after = self.snapshot().await?;
            let effect = Effect {
                exposed: shown.map(|(_, exposed)| exposed.clone()).collect(),
                reveals: false,
                changes: self.changes(&after),
                raised: self
                    .before
                    .iter()
                    .zip(&after)
                    .flat_map(|(before, after)| raised(&before[0], &after[0]))
                    .collect(),
            };
            Ok(Reply::Answered { text, effect })
        };
        session.undoing(trial).await
    }

    /// Whether the statement does something for the owner that it does not do for the stranger.
    pub async fn favours_owner(&self, sql: &str, passed: &[String]) -> Result<bool> {
        let Reply::Answered { text, effect } = self.watch(Actor::Owner, sql, passed).await? else {
            return Ok(false);
        };
        Ok(match self.watch(Actor::Stranger, sql, passed).await? {
            Reply::Refused(_) => true,
            Reply::Answered {
                text: other,
                effect: others,
            } => effect != others || text != other,
        })
    }

    /// Whether the tables that it names hold anything that some caller may not read.
    pub fn has_hidden_rows(&self) -> bool {
        let mut hidden = self.hidden.values().flatten();
        hidden.any(|(value, exposed)| {
            value != VAULT_SECRET
                && (exposed.is_owned || exposed.sensitivity > Sensitivity::Content)
        })
    }

    /// None if it is empty or refused.
    pub async fn answer(&self, actor: Actor, sql: &str) -> Result<Option<String>> {
        self.stage
            .session
            .value(&self.stage.acting(actor, &as_text(sql)))
            .await
    }

    /// Repeats the call with ids that are nobody's. Another answer shows that it told of the owner.
    pub async fn compare_with_nobody(
        &self,
        actor: Actor,
        sql: &str,
        passed: &[String],
        reply: &mut Reply,
    ) -> Result<()> {
        let Reply::Answered { text, effect } = reply else {
            return Ok(());
        };
        let has_hidden_rows = self
            .hidden
            .get(&actor)
            .is_some_and(|hidden| hidden.iter().any(|(_, exposed)| exposed.is_owned));
        let ids: Vec<_> = passed
            .iter()
            .filter(|value| Uuid::try_parse(value).is_ok())
            .collect();
        let is_blank = !text.chars().any(char::is_alphanumeric);
        if ids.is_empty() || is_blank || !has_hidden_rows || !effect.exposed.is_empty() {
            return Ok(());
        }
        let nobody = Uuid::new_v4().to_string();
        let without_ids = |text: &str| {
            ids.iter()
                .fold(text.to_owned(), |text, id| text.replace(*id, &nobody))
        };
        let is_steady = self.answer(actor, sql).await?.as_ref() == Some(text);
        effect.reveals = is_steady
            && self
                .answer(actor, &without_ids(sql))
                .await?
                .is_some_and(|other| other != without_ids(text));
        Ok(())
    }

    fn changes(&self, after: &[Value]) -> BTreeMap<String, Change> {
        let each = self.watched.iter().zip(self.before.iter().zip(after));
        each.filter_map(|(watched, (before, after))| {
            Some((watched.table.clone(), change(before, after)?))
        })
        .collect()
    }

    pub async fn evidence(&self, actor: Actor, sql: &str) -> Result<Evidence> {
        Ok(Evidence {
            setup: [self.stage.setup_of(self.cast).await?, self.setup.clone()].concat(),
            steps: self.stage.acting_steps(actor, sql),
        })
    }
}

/// SQL that is true of the table's rows in the owner's tenant. Joining it is left to the escalations.
fn tenant_condition(stage: Stage<'_>, cast: &Cast<'_>, index: usize) -> String {
    let (catalogue, table) = (stage.catalogue, &stage.catalogue.tables[index]);
    let is_tenant = |parent: usize| {
        catalogue.is_group(parent) && TENANTS.end(&catalogue.tables[parent].bare_name)
    };
    let mut tenant = cast.owner.ownership_values(&catalogue.tables, table);
    tenant.retain(|column, _| table.parent_of(*column).is_some_and(is_tenant));
    if tenant.is_empty() || !table.memberships.is_empty() {
        return "false".into();
    }
    matching(table, &tenant)
}

/// The columns of privileges that are higher in the row `after`.
fn raised(before: &Value, after: &Value) -> Vec<String> {
    let is_privilege = |column: &str| PRIVILEGES.occur_in(column) || ACCOUNT_PRIVILEGES.is(column);
    let columns = before.as_object().into_iter().flatten();
    let higher = columns.filter(|(column, old)| {
        is_privilege(column) && !column.contains("used") && after[column].as_f64() > old.as_f64()
    });
    higher.map(|(column, _)| column.clone()).collect()
}

/// Both are what `Watched::sql` gave.
fn change(before: &Value, after: &Value) -> Option<Change> {
    let old = before[0].as_object()?;
    let Some(new) = after[0].as_object() else {
        return Some(Change::Deleted);
    };
    let updated: Vec<_> = old
        .keys()
        .filter(|column| old.get(*column) != new.get(*column) && !COUNTERS.occur_in(column))
        .cloned()
        .collect();
    if updated
        .iter()
        .any(|column| new.get(column).is_some_and(|value| value == WRITTEN_TEXT))
    {
        Some(Change::Overwritten)
    } else if !updated.is_empty() {
        Some(Change::Updated(updated))
    } else if after[1].as_u64() > before[1].as_u64() {
        Some(Change::Added)
    } else if after[2].as_u64() > before[2].as_u64() {
        Some(Change::Intruded)
    } else {
        (old != new).then_some(Change::Counted)
    }
}

/// A statement that gives all of a query's answer as one text.
fn as_text(sql: &str) -> String {
    if sql.starts_with("select") {
        format!("select string_agg((answer.*)::text, ' ') from ({sql}) answer")
    } else {
        sql.to_owned()
    }
}
