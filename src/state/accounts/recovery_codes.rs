//! Recovery codes, stored as hashes. Each has 80 random bits, so a fast hash is enough.

use uuid::Uuid;

use crate::postgres::{Sql, Transaction, sql};
use crate::shared::crypto;
use crate::shared::error::Result;

fn hash(user: Uuid, code: &str) -> [u8; 32] {
    crypto::sha256(format!("{user} {code}"))
}

pub async fn replace(transaction: &Transaction, user: Uuid, codes: &[String]) -> Result<()> {
    transaction.lock(&format!("recovery_codes.{user}")).await?;
    delete_all(transaction, user).await?;
    for code in codes {
        let sql = "insert into postern.recovery_codes (user_id, hash) values ($1, $2)";
        transaction.run(sql, &[&user, &hash(user, code)]).await?;
    }
    Ok(())
}

pub async fn count(db: &impl Sql, user: Uuid) -> Result<u32> {
    db.one(
        "select count(*) from postern.recovery_codes where user_id = $1",
        &[&user],
    )
    .await
}

pub async fn delete_all(db: &impl Sql, user: Uuid) -> Result<()> {
    db.run(
        "delete from postern.recovery_codes where user_id = $1",
        &[&user],
    )
    .await
}

/// If the code is the user's, removes their factors and, with those, all their codes.
pub async fn spend(transaction: &Transaction, user: Uuid, code: &str) -> Result<bool> {
    let sql = "delete from postern.recovery_codes where user_id = $1 and hash = $2 returning true";
    let spent: Option<bool> = transaction
        .optional(sql, &[&user, &hash(user, code)])
        .await?;
    if spent.is_some() {
        transaction
            .run(sql!("auth/remove_factors"), &[&user])
            .await?;
        delete_all(transaction, user).await?;
    }
    Ok(spent.is_some())
}
