//! Password history, as Argon2id hashes. These never decide a login: Supabase does.

use uuid::Uuid;

use crate::postgres::{Db, Sql};
use crate::shared::error::Result;

pub async fn recent(db: &Db, user: Uuid, count: u32) -> Result<Vec<String>> {
    db.rows(
        "select hash from postern.password_history where user_id = $1 order by id desc limit $2",
        &[&user, &i64::from(count)],
    )
    .await
}

/// Adds a hash, and keeps only the newest `count`.
pub async fn remember(db: &Db, user: Uuid, hash: String, count: u32) -> Result<()> {
    let sql = "with added as (
                 insert into postern.password_history (user_id, hash) select $1, $2
                 where $3 > 0 and not exists (select from postern.password_history where user_id = $1 and hash = $2) returning id)
               delete from postern.password_history where id in (
                 select id from postern.password_history where user_id = $1 order by id desc offset $3 - (select count(*) from added))";
    db.run(sql, &[&user, &hash, &i64::from(count)]).await
}

/// Starts the history of a user who predates it.
pub async fn remember_first(db: &Db, user: Uuid, hash: String) -> Result<()> {
    let sql = "insert into postern.password_history (user_id, hash) select $1, $2
               where not exists (select from postern.password_history where user_id = $1)";
    db.run(sql, &[&user, &hash]).await
}
