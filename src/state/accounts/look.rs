//! The preferences that decide how pages and mails look to a user.

use serde::Deserialize;
use serde_json::Value;
use uuid::Uuid;

use crate::postgres::{Db, Sql, sql};
use crate::shared::error::Result;

#[derive(Default, Deserialize)]
pub struct SavedLook {
    /// None while the user has only the default that everyone is given.
    pub language: Option<String>,
    pub theme: Option<String>,
}

pub async fn of_user(db: &Db, user: Uuid, default_language: &str) -> Result<SavedLook> {
    read(db, "$1", user, default_language).await
}

pub async fn of_session(db: &Db, session: Uuid, default_language: &str) -> Result<SavedLook> {
    let user = "(select user_id from postern.sessions where id = $1)";
    read(db, user, session, default_language).await
}

async fn read(db: &Db, user: &str, id: Uuid, default_language: &str) -> Result<SavedLook> {
    let sql = format!(
        "select case when a.chose_language or p.language::text <> $2 then p.language::text end as language,
                p.theme::text
         from postern.accounts a join public.user_preferences p on p.user_id = a.user_id
         where a.user_id = {user} limit 1"
    );
    let saved = db.optional(&sql, &[&id, &default_language]).await?;
    Ok(saved.unwrap_or_default())
}

pub async fn note_chosen_language(db: &Db, user: Uuid) -> Result<()> {
    let sql = "update postern.accounts set chose_language = true where user_id = $1 and not chose_language";
    db.run(sql, &[&user]).await
}

/// Sets these keys of the user's metadata, and removes those that are null.
pub async fn patch_metadata(db: &Db, user: Uuid, changes: &Value) -> Result<()> {
    db.run(sql!("auth/patch_metadata"), &[&user, changes]).await
}
