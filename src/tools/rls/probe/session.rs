//! The probe's one transaction, and the made-up users that it acts as.

use anyhow::{Result, anyhow, bail, ensure};
use futures_util::future::{join, join3};
use serde_json::json;
use tokio_postgres::error::DbError;
use tokio_postgres::{Client, SimpleQueryMessage};
use uuid::Uuid;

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

pub struct User {
    pub id: String,
    pub email: String,
    /// SQL that sets the JWT claims, after which `auth.uid()` is this user.
    pub claims_sql: String,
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

    /// Adds a user as a signup would, so that the project's own triggers give them their rows.
    pub async fn sign_up(&self) -> Result<User> {
        let id = Uuid::new_v4().to_string();
        let name = format!("probe{}", &id[..8]);
        let email = format!("{name}@example.com");
        let names = [
            "name",
            "full_name",
            "display_name",
            "first_name",
            "last_name",
            "username",
            "user_name",
        ];
        let metadata: serde_json::Value =
            names.into_iter().map(|key| (key, name.as_str())).collect();
        let provider = json!({ "provider": "email", "providers": ["email"] });
        let values = [&id, &email, &metadata.to_string(), &provider.to_string()]
            .map(|text| literal(text))
            .join(", ");
        let sql = format!(
            include_str!("../../../../sql/auth/probe_user.sql"),
            values = values
        );
        let result = self.run_and_keep_past_triggers(&sql).await?;
        let statements = result
            .map_err(|error| anyhow!("cannot add a user to auth.users: {}", error.message()))?;
        ensure!(
            statements.iter().any(|statement| statement.row_count == 1),
            "cannot add a user to auth.users: a trigger drops the row"
        );
        // Users get aal2: anyone can enrol a second factor, so requiring one stops no stranger.
        let claims = claims_sql(&json!({
            "sub": id, "email": email, "role": "authenticated", "aud": "authenticated", "aal": "aal2",
            "session_id": Uuid::new_v4(), "is_anonymous": false, "app_metadata": provider, "user_metadata": metadata,
        }));
        Ok(User {
            id,
            email,
            claims_sql: claims,
        })
    }
}

pub fn anonymous_claims_sql() -> String {
    claims_sql(&json!({ "role": "anon" }))
}

/// Sets the claims as one JSON setting, and also one by one for older versions of `auth.uid()`,
/// `auth.role()` and `auth.email()`.
fn claims_sql(claims: &serde_json::Value) -> String {
    let each = ["sub", "role", "email"].map(|name| {
        format!(
            "set local request.jwt.claim.{name} = {};",
            literal(claims[name].as_str().unwrap_or_default())
        )
    });
    format!(
        "set local request.jwt.claims = {}; {}",
        literal(&claims.to_string()),
        each.concat()
    )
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
    format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

pub fn nullable(value: Option<&str>) -> String {
    value.map_or("null".into(), literal)
}
