//! Deleting users.

use uuid::Uuid;

use super::{get, roles};
use crate::postgres::sql;
use crate::postgres::{Db, Sql, Transaction};
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;

/// Deletes the Auth user, and with it every row that refers to them.
pub async fn delete(transaction: &Transaction, id: Uuid) -> Result<()> {
    roles::keep_an_administrator(transaction, id).await?;
    get(transaction, id).await?;
    // What is filed under a single sign-on user's address belongs to whoever has that mailbox.
    let sql = sql!("auth/delete_user");
    transaction
        .run(sql, &[&id])
        .await
        .map_err(|error| match error.code {
            Code::Conflict => {
                tracing::warn!(cause = ?error.to_string(), "a user cannot be deleted until this foreign key has `on delete cascade` or `on delete set null`");
                Code::Conflict.because(Message::AccountStillReferenced).caused_by(error)
            }
            _ => error,
        })
}

/// Whether the user was made by an OAuth sign-in, and has never been let in. If so, and they are
/// under a minute old, they are deleted too.
pub async fn turn_away_stranger(db: &Db, id: Uuid) -> Result<bool> {
    // An import brings a password, a phone or a date from before the row was inserted.
    let sql = sql!("auth/turn_away_stranger");
    db.one(sql, &[&id]).await
}
