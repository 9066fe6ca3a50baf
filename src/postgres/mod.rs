//! Postgres. Every statement is unnamed and typed, so that it works behind a transaction pooler.

mod connect;
mod connection;
mod statements;
mod values;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use deadpool_postgres::{Manager, Pool, PoolError, QueueMode};
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep, timeout_at};
use tokio_postgres::error::SqlState;

pub use connect::{Connector, describe};
pub(crate) use statements::sql;
pub use statements::{BY_EMAIL, IS_USABLE, SPACES};
pub use values::Params;

use crate::config;
use crate::shared::clock;
use crate::shared::error::{Code, Error, Result};
use connection::Connection;

/// The parts of Postern's schema that this release needs, by their names in `postern.schema_parts`.
const SCHEMA_PARTS: &[&str] = &["core", "preferences", "access", "methods", "languages"];

const RETRY_FULL_SERVER: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub struct Db {
    pool: Pool,
    timeout: Duration,
    health: Arc<Health>,
    pub connector: Connector,
}

#[derive(Default)]
struct Health {
    answered_at: AtomicI64,
    failed_at: AtomicI64,
}

/// Runs statements, on the pool or in a transaction. Rows are read by column name into any
/// `Deserialize` type; a row of one column is read as that value.
pub trait Sql: Sync {
    fn rows<T: DeserializeOwned>(
        &self,
        sql: &str,
        params: Params<'_>,
    ) -> impl Future<Output = Result<Vec<T>>> + Send;

    fn optional<T: DeserializeOwned>(
        &self,
        sql: &str,
        params: Params<'_>,
    ) -> impl Future<Output = Result<Option<T>>> + Send {
        async move { Ok(self.rows(sql, params).await?.into_iter().next()) }
    }

    fn one<T: DeserializeOwned>(
        &self,
        sql: &str,
        params: Params<'_>,
    ) -> impl Future<Output = Result<T>> + Send {
        async move {
            self.optional(sql, params)
                .await?
                .ok_or_else(|| Code::NotFound.into())
        }
    }

    fn run(&self, sql: &str, params: Params<'_>) -> impl Future<Output = Result<()>> + Send {
        async move {
            self.rows::<serde::de::IgnoredAny>(sql, params)
                .await
                .map(drop)
        }
    }
}

impl Db {
    pub fn new(settings: &config::Database) -> anyhow::Result<Self> {
        let connector = Connector::new(settings)?;
        let manager = Manager::new(connector.config.clone(), connector.tls.clone());
        // The connection used last is used next, so that the others fall idle.
        let pool = Pool::builder(manager)
            .max_size(settings.pool_size)
            .queue_mode(QueueMode::Lifo)
            .build()?;
        Ok(Self {
            pool,
            timeout: clock::duration(settings.timeout_seconds),
            health: Arc::default(),
            connector,
        })
    }

    /// Runs for as long as the server does. A session pooler has few places, which replicas share.
    pub async fn close_idle_connections(self, idle: Duration) {
        loop {
            sleep(Duration::from_secs(1)).await;
            self.pool.retain(|_, metrics| metrics.last_used() < idle);
        }
    }

    /// Whether the latest attempt to reach Postgres failed.
    pub fn is_down(&self) -> bool {
        self.failed_since(self.health.answered_at.load(Ordering::Relaxed))
    }

    pub fn answered_within(&self, seconds: u32) -> bool {
        clock::now_ms() - self.health.answered_at.load(Ordering::Relaxed) < clock::ms(seconds)
    }

    pub fn failed_since(&self, ms: i64) -> bool {
        self.health.failed_at.load(Ordering::Relaxed) > ms
    }

    pub async fn begin(&self) -> Result<Transaction> {
        let transaction = Transaction {
            db: self.clone(),
            connection: Some(self.checkout().await?),
        };
        transaction.run("begin", &[]).await?;
        // A replica that vanishes mid-transaction must not hold its locks for long.
        transaction
            .run("set local idle_in_transaction_session_timeout = '15s'", &[])
            .await?;
        Ok(transaction)
    }

    /// Fails, naming the remedy, unless the database has the schema that this release needs.
    pub async fn require_schema(&self) -> anyhow::Result<()> {
        let exists = self
            .one(
                "select to_regclass('postern.schema_parts') is not null",
                &[],
            )
            .await;
        let exists: bool = exists.map_err(|error| self.connector.explain(&error.to_string()))?;
        let parts: Vec<String> = if exists {
            self.rows("select name from postern.schema_parts", &[])
                .await?
        } else {
            Vec::new()
        };
        let missing: Vec<_> = SCHEMA_PARTS
            .iter()
            .copied()
            .filter(|part| !parts.iter().any(|name| name == part))
            .collect();
        anyhow::ensure!(
            missing.is_empty(),
            "the database's schema is too old (it lacks Postern's {}); run `postern migrate`, \
             after `postern init` if supabase/migrations does not have them",
            missing.join(" and ")
        );
        Ok(())
    }

    async fn checkout(&self) -> Result<Connection> {
        let deadline = Instant::now() + self.timeout;
        loop {
            let cause = match timeout_at(deadline, self.pool.get()).await {
                Ok(Ok(client)) => return Ok(Connection::new(client, self.connector.tls.clone())),
                Ok(Err(PoolError::Backend(error))) => describe(&error),
                Ok(Err(error)) => error.to_string(),
                Err(_) => "no connection within database.timeout_seconds".to_owned(),
            };
            // If the server takes no more connections, one of those that we have will come free.
            if !connect::is_full(&cause) || Instant::now() + RETRY_FULL_SERVER * 2 > deadline {
                return Err(self.unreachable(&cause));
            }
            sleep(RETRY_FULL_SERVER).await;
        }
    }

    fn unreachable(&self, cause: &str) -> Error {
        self.health
            .failed_at
            .store(clock::now_ms(), Ordering::Relaxed);
        Error::unavailable(format!("Postgres: {cause}"))
    }

    async fn query(
        &self,
        connection: &Connection,
        sql: &str,
        params: Params<'_>,
    ) -> Result<Vec<tokio_postgres::Row>> {
        let Some(result) = connection.query(sql, params, self.timeout).await else {
            return Err(self.unreachable("no answer within database.timeout_seconds"));
        };
        let rows = result.map_err(|error| self.classify(&error))?;
        self.health
            .answered_at
            .store(clock::now_ms(), Ordering::Relaxed);
        Ok(rows)
    }

    fn classify(&self, error: &tokio_postgres::Error) -> Error {
        let cause = describe(error);
        match error.code() {
            Some(&SqlState::UNIQUE_VIOLATION | &SqlState::FOREIGN_KEY_VIOLATION) => {
                Error::from(Code::Conflict).caused_by(cause)
            }
            // Connection, rollback, resource and shutdown classes, and a standby: worth a retry.
            Some(state)
                if !["08", "25006", "40", "53", "57", "58"]
                    .iter()
                    .any(|class| state.code().starts_with(class)) =>
            {
                Error::internal(format!("Postgres: {cause}"))
            }
            _ => self.unreachable(&cause),
        }
    }
}

impl Sql for Db {
    async fn rows<T: DeserializeOwned>(&self, sql: &str, params: Params<'_>) -> Result<Vec<T>> {
        let connection = self.checkout().await?;
        let rows = self.query(&connection, sql, params).await;
        if rows
            .as_ref()
            .is_err_and(|error| error.code == Code::Unavailable)
        {
            connection.spoil();
        }
        rows?.iter().map(values::read).collect()
    }
}

/// Rolled back unless committed.
pub struct Transaction {
    db: Db,
    connection: Option<Connection>,
}

impl Transaction {
    /// Waits until no other transaction holds a lock of this name.
    pub async fn lock(&self, name: &str) -> Result<()> {
        self.run(
            "select pg_advisory_xact_lock(hashtextextended('postern.' || $1, 0))",
            &[&name],
        )
        .await
    }

    pub async fn commit(mut self) -> Result<()> {
        self.run("commit", &[]).await?;
        self.connection = None;
        Ok(())
    }
}

impl Sql for Transaction {
    async fn rows<T: DeserializeOwned>(&self, sql: &str, params: Params<'_>) -> Result<Vec<T>> {
        let connection = self
            .connection
            .as_ref()
            .ok_or_else(|| Error::internal("the transaction is over"))?;
        self.db
            .query(connection, sql, params)
            .await?
            .iter()
            .map(values::read)
            .collect()
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        let Some(connection) = self.connection.take() else {
            return;
        };
        if connection.is_busy() {
            // Dropping it cancels the statement and closes it, which rolls back.
            return;
        }
        let db = self.db.clone();
        tokio::spawn(async move {
            if db.query(&connection, "rollback", &[]).await.is_err() {
                connection.spoil();
            }
        });
    }
}
