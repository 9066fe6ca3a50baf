//! The probe's one transaction, and the callers whom it plays.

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

/// What one statement gave.
pub struct Reply {
    pub count: u64,
    pub value: Option<String>,
}

/// Postgres's answer. The `Result` around it is for a lost connection.
pub type Answer = std::result::Result<Vec<Reply>, Box<DbError>>;

pub struct Session<'a>(pub &'a Client);

pub struct User {
    pub id: String,
    pub email: String,
    /// SQL after which `auth.uid()` is this user.
    pub claims: String,
}

impl<'a> Session<'a> {
    pub async fn begin(client: &'a Client) -> Result<Self> {
        client.batch_execute(BEGIN).await?;
        let session = Self(client);
        let sql =
            "select from auth.users limit 0; set local role anon; set local role authenticated";
        if let Err(error) = session.trial(sql).await? {
            bail!(
                "cannot act as the API roles ({}); connect to a Supabase database as postgres",
                error.message()
            );
        }
        Ok(session)
    }

    /// Runs statements and undoes them.
    pub async fn trial(&self, sql: &str) -> Result<Answer> {
        let (save, undo) = (
            self.run("savepoint step"),
            self.run("rollback to step; release step"),
        );
        let (saved, answer, undone) = join3(save, self.0.simple_query(sql), undo).await;
        saved.and(undone).and(read(answer))
    }

    /// Runs statements and, if they all succeed, keeps them until an outer savepoint is undone.
    pub async fn keep(&self, sql: &str) -> Result<Answer> {
        let (saved, answer) = join(
            self.run("savepoint step"),
            self.0.simple_query(&format!("{sql}; release step")),
        )
        .await;
        let answer = saved.and(read(answer))?;
        if answer.is_err() {
            self.run("rollback to step; release step").await?;
        }
        Ok(answer)
    }

    /// As `keep`, but tries again without triggers.
    pub async fn force(&self, sql: &str) -> Result<Answer> {
        match self.keep(sql).await? {
            Err(error) => Ok(self
                .keep(&format!("{TRIGGERS_OFF} {sql}; {TRIGGERS_ON}"))
                .await?
                .map_err(|_| error)),
            kept => Ok(kept),
        }
    }

    pub async fn run(&self, sql: &str) -> Result<()> {
        self.0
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
            "insert into auth.users (id, email, raw_user_meta_data, raw_app_meta_data, aud, role, email_confirmed_at, created_at, updated_at)
             values ({values}, 'authenticated', 'authenticated', now(), now(), now())"
        );
        let answer = self.force(&sql).await?;
        let replies = answer
            .map_err(|error| anyhow!("cannot add a user to auth.users: {}", error.message()))?;
        ensure!(
            replies.iter().any(|reply| reply.count == 1),
            "cannot add a user to auth.users: a trigger drops the row"
        );
        // Anyone can enrol a second factor, so asking for one keeps no stranger out.
        let claims = set_claims(&json!({
            "sub": id, "email": email, "role": "authenticated", "aud": "authenticated", "aal": "aal2",
            "session_id": Uuid::new_v4(), "is_anonymous": false, "app_metadata": provider, "user_metadata": metadata,
        }));
        Ok(User { id, email, claims })
    }
}

pub fn anonymous_claims() -> String {
    set_claims(&json!({ "role": "anon" }))
}

/// Older definitions of `auth.uid()` and its kin read a setting per claim.
fn set_claims(claims: &serde_json::Value) -> String {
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

fn read(
    answer: std::result::Result<Vec<SimpleQueryMessage>, tokio_postgres::Error>,
) -> Result<Answer> {
    let messages = match answer {
        Ok(messages) => messages,
        Err(error) => return Ok(Err(Box::new(error.as_db_error().cloned().ok_or(error)?))),
    };
    let (mut replies, mut value) = (Vec::new(), None);
    for message in messages {
        match message {
            SimpleQueryMessage::Row(row) => {
                value = row.try_get(0).ok().flatten().map(str::to_owned)
            }
            SimpleQueryMessage::CommandComplete(count) => replies.push(Reply {
                count,
                value: value.take(),
            }),
            _ => {}
        }
    }
    Ok(Ok(replies))
}

/// A string constant that means the same under any `standard_conforming_strings`.
pub fn literal(text: &str) -> String {
    format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

pub fn nullable(value: Option<&str>) -> String {
    value.map_or("null".into(), literal)
}
