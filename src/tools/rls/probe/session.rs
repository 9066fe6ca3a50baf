//! The probe's one transaction.

use anyhow::{Result, anyhow, bail};
use futures_util::future::{join, join3};

use tokio_postgres::error::DbError;
use tokio_postgres::{Client, SimpleQueryMessage};

use crate::postgres::describe;

const BEGIN: &str = "begin; set local lock_timeout = '2s'; set local statement_timeout = '10s'; set local jit = off;
    set local idle_in_transaction_session_timeout = '60s'; set local row_security = on; set constraints all deferred";

/// Turns off triggers and foreign keys until the savepoint ends, where the role may.
pub const TRIGGERS_OFF: &str = "set local session_replication_role = replica;";
pub const TRIGGERS_ON: &str = "set local session_replication_role = origin;";

/// The result of one statement.
pub struct StatementResult {
    /// How many rows it returned or changed.
    pub row_count: u64,
    /// The first column of the last row.
    pub value: Option<String>,
}

/// Each statement's result, or the error with which Postgres refused one. Refusals are expected
/// here, so functions keep their outer `Result` for failures such as a lost connection.
pub type BatchResult = std::result::Result<Vec<StatementResult>, Box<DbError>>;

pub struct Session<'a> {
    pub client: &'a Client,
}

impl<'a> Session<'a> {
    pub async fn begin(client: &'a Client) -> Result<Self> {
        client.batch_execute(BEGIN).await?;
        let session = Self { client };
        let sql = include_str!("../../../../sql/auth/probe_rights.sql");
        if let Err(error) = session.run_and_undo(sql).await? {
            bail!(
                "cannot act as the API roles ({}); connect to a Supabase database as postgres",
                error.message()
            );
        }
        Ok(session)
    }

    /// Runs statements and undoes them.
    pub async fn run_and_undo(&self, sql: &str) -> Result<BatchResult> {
        let (save, undo) = (
            self.run("savepoint step"),
            self.run("rollback to step; release step"),
        );
        let (saved, result, undone) = join3(save, self.client.simple_query(sql), undo).await;
        saved.and(undone).and(batch_result(result))
    }

    /// Runs statements and, if they all succeed, keeps them until an outer savepoint is undone.
    pub async fn run_and_keep(&self, sql: &str) -> Result<BatchResult> {
        let (saved, result) = join(
            self.run("savepoint step"),
            self.client.simple_query(&format!("{sql}; release step")),
        )
        .await;
        let result = saved.and(batch_result(result))?;
        if result.is_err() {
            self.run("rollback to step; release step").await?;
        }
        Ok(result)
    }

    /// Like `run_and_keep`, but retries with triggers off. If both fail, returns the first error.
    pub async fn run_and_keep_past_triggers(&self, sql: &str) -> Result<BatchResult> {
        match self.run_and_keep(sql).await? {
            Err(error) => Ok(self
                .run_and_keep(&format!("{TRIGGERS_OFF} {sql}; {TRIGGERS_ON}"))
                .await?
                .map_err(|_| error)),
            kept => Ok(kept),
        }
    }

    pub async fn run(&self, sql: &str) -> Result<()> {
        self.client
            .batch_execute(sql)
            .await
            .map_err(|error| anyhow!("the probe stopped: {}", describe(&error)))
    }

    /// The first value of the last statement that gives one. None if any is refused.
    pub async fn value(&self, sql: &str) -> Result<Option<String>> {
        let statements = self.run_and_undo(sql).await?.unwrap_or_default();
        Ok(statements
            .into_iter()
            .rev()
            .find_map(|statement| statement.value))
    }

    /// Does some work, and then undoes all that it changed.
    pub async fn undoing<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.run("savepoint trial").await?;
        let result = work.await?;
        self.run("rollback to trial; release trial").await?;
        Ok(result)
    }
}

fn batch_result(
    result: std::result::Result<Vec<SimpleQueryMessage>, tokio_postgres::Error>,
) -> Result<BatchResult> {
    let messages = match result {
        Ok(messages) => messages,
        Err(error) => {
            return match error.as_db_error() {
                Some(refusal) => Ok(Err(Box::new(refusal.clone()))),
                None => Err(error.into()),
            };
        }
    };
    let (mut statements, mut value) = (Vec::new(), None);
    for message in messages {
        match message {
            SimpleQueryMessage::Row(row) => {
                value = row.try_get(0).ok().flatten().map(str::to_owned)
            }
            SimpleQueryMessage::CommandComplete(count) => statements.push(StatementResult {
                row_count: count,
                value: value.take(),
            }),
            _ => {}
        }
    }
    Ok(Ok(statements))
}

/// A string constant that means the same under any `standard_conforming_strings`.
pub fn literal(text: &str) -> String {
    let escapes = if text.contains('\\') { "E" } else { "" };
    format!(
        "{escapes}'{}'",
        text.replace('\\', "\\\\").replace('\'', "''")
    )
}

pub fn nullable(value: Option<&str>) -> String {
    value.map_or("null".into(), literal)
}
