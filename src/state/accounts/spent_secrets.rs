//! ID tokens and nonces that have been used. Auth would take each again and again.

use crate::postgres::{Db, Sql};
use crate::shared::crypto;
use crate::shared::error::Result;

/// False if it was spent before. `expires_at` is in Unix seconds.
pub async fn spend(db: &Db, secret: &str, expires_at: i64) -> Result<bool> {
    // The margin covers a difference between clocks.
    let sql = "insert into postern.spent_secrets (hash, expires_at) values ($1, to_timestamp($2) + interval '10 minutes')
               on conflict do nothing returning true";
    let spent: Option<bool> = db
        .optional(sql, &[&crypto::sha256(secret), &expires_at])
        .await?;
    Ok(spent.is_some())
}

pub async fn give_back(db: &Db, secret: &str) -> Result<()> {
    db.run(
        "delete from postern.spent_secrets where hash = $1",
        &[&crypto::sha256(secret)],
    )
    .await
}
