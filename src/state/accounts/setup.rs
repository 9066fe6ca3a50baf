//! First-run setup: its codes, and whether it is still open.

use crate::postgres::{Db, Sql};
use crate::shared::error::Result;

const SETUP_IS_OPEN: &str = "not exists (select from postern.settings where name = 'setup_done')
                             and not exists (select from postern.accounts where 'admin' = any (roles))";

pub async fn is_open(db: &Db) -> Result<bool> {
    db.one(&format!("select {SETUP_IS_OPEN}"), &[]).await
}

/// Stores a setup code for every replica to honour. Returns false if setup is over.
pub async fn offer(db: &Db, code_hash: [u8; 32]) -> Result<bool> {
    let sql = format!(
        "insert into postern.setup_codes (hash) select $1 where {SETUP_IS_OPEN} returning true"
    );
    Ok(db.optional::<bool>(&sql, &[&code_hash]).await?.is_some())
}

pub async fn is_code(db: &Db, code_hash: [u8; 32]) -> Result<bool> {
    db.one(
        "select exists (select from postern.setup_codes where hash = $1)",
        &[&code_hash],
    )
    .await
}

/// Of any number of racing requests, one gets true.
pub async fn claim(db: &Db) -> Result<bool> {
    let sql = format!(
        "insert into postern.settings select 'setup_done', 'true' where {SETUP_IS_OPEN} on conflict do nothing returning true"
    );
    Ok(db.optional::<bool>(&sql, &[]).await?.is_some())
}

pub async fn reopen(db: &Db) -> Result<()> {
    db.run(
        "delete from postern.settings where name = 'setup_done'",
        &[],
    )
    .await
}
