//! A user's API tokens. Only their SHA-256 is stored.

use chrono::{DateTime, Utc};
use poem_openapi::Object;
use serde::Deserialize;
use uuid::Uuid;

use crate::postgres::{Db, Sql};
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;

const MOST_PER_USER: i64 = 100;
const COLUMNS: &str = "id, name, scope, created_at, expires_at, last_used_at";

#[derive(Deserialize, Object)]
pub struct ApiToken {
    pub id: Uuid,
    pub name: String,
    /// `read` or `write`.
    pub scope: String,
    pub created_at: DateTime<Utc>,
    pub expires_at: Option<DateTime<Utc>>,
    /// To within a minute.
    pub last_used_at: Option<DateTime<Utc>>,
}

pub async fn list(db: &impl Sql, user: Uuid) -> Result<Vec<ApiToken>> {
    db.rows(
        &format!(
            "select {COLUMNS} from postern.api_tokens where user_id = $1 order by created_at desc"
        ),
        &[&user],
    )
    .await
}

pub async fn insert(
    db: &impl Sql,
    user: Uuid,
    id: Uuid,
    name: &str,
    scope: &str,
    expires_at: Option<DateTime<Utc>>,
    hash: [u8; 32],
) -> Result<ApiToken> {
    let sql = format!(
        "insert into postern.api_tokens (user_id, id, name, scope, expires_at, hash) select $1, $2, $3, $4, $5, $6
         where (select count(*) from postern.api_tokens where user_id = $1) < {MOST_PER_USER} returning {COLUMNS}"
    );
    let inserted = db
        .optional(&sql, &[&user, &id, &name, &scope, &expires_at, &hash])
        .await?;
    inserted.ok_or_else(|| {
        Code::Conflict.because(Message::TooManyTokens {
            most: MOST_PER_USER,
        })
    })
}

pub async fn rehash(db: &impl Sql, user: Uuid, id: Uuid, hash: [u8; 32]) -> Result<ApiToken> {
    let sql = format!(
        "update postern.api_tokens set hash = $3, last_used_at = null
         where user_id = $1 and id = $2 and coalesce(expires_at > now(), true) returning {COLUMNS}"
    );
    match db.optional(&sql, &[&user, &id, &hash]).await? {
        Some(token) => Ok(token),
        None if list(db, user).await?.iter().any(|token| token.id == id) => {
            Err(Code::Conflict.because(Message::TokenExpired))
        }
        None => Err(Code::NotFound.into()),
    }
}

pub async fn delete(db: &impl Sql, user: Uuid, id: Uuid) -> Result<ApiToken> {
    db.one(
        &format!(
            "delete from postern.api_tokens where user_id = $1 and id = $2 returning {COLUMNS}"
        ),
        &[&user, &id],
    )
    .await
}

pub async fn delete_all(db: &Db, user: Uuid) -> Result<()> {
    db.run(
        "delete from postern.api_tokens where user_id = $1",
        &[&user],
    )
    .await
}

pub async fn role_is_hooked(db: &impl Sql, user: Uuid) -> Result<bool> {
    db.one(
        "select role_is_hooked from postern.accounts where user_id = $1",
        &[&user],
    )
    .await
}
