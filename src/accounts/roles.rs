//! Roles, deactivation and the first administrator.

use uuid::Uuid;

use crate::db::{Db, Sql, Transaction};
use crate::error::{Code, Error, Result};

pub const ADMIN: &str = "admin";
const MOST_ROLES: usize = 32;

const SETUP_IS_OPEN: &str = "not exists (select from postern.settings where name = 'setup_done')
                             and not exists (select from postern.accounts where 'admin' = any (roles))";

pub struct Standing {
    pub roles: Vec<String>,
    pub active: bool,
}

impl Standing {
    fn administers(&self) -> bool {
        self.active && self.roles.iter().any(|role| role == ADMIN)
    }
}

/// Changes a user's roles or whether they are active, and returns how they stood before and after.
pub async fn change(db: &Db, user: Uuid, edit: impl FnOnce(&mut Standing)) -> Result<(Standing, Standing)> {
    let transaction = db.begin().await?;
    transaction.lock("roles").await?;
    let account = super::get(&transaction, user).await?;
    let before = Standing { roles: account.roles.clone(), active: account.active };
    let mut after = Standing { roles: account.roles, active: account.active };
    edit(&mut after);
    after.roles.sort();
    after.roles.dedup();
    if after.roles.len() > MOST_ROLES {
        return Err(Error::field("roles", format!("A user can have {MOST_ROLES} roles.")));
    }
    if after.administers() {
        transaction
            .run("insert into postern.settings values ('setup_done', 'true') on conflict do nothing", &[])
            .await?;
    } else {
        keep_an_administrator(&transaction, user).await?;
    }
    transaction
        .run(
            "update postern.accounts set roles = $2, active = $3 where user_id = $1",
            &[&user, &after.roles, &after.active],
        )
        .await?;
    transaction.commit().await?;
    Ok((before, after))
}

pub async fn grant(db: &Db, user: Uuid, role: &str) -> Result<()> {
    super::repair(db, user).await?;
    change(db, user, |standing| standing.roles.push(role.to_owned())).await.map(drop)
}

/// Fails if `leaving` is an administrator and no other could sign in.
pub(super) async fn keep_an_administrator(transaction: &Transaction, leaving: Uuid) -> Result<()> {
    transaction.lock("roles").await?;
    let sql = "select coalesce(bool_or(a.user_id = $1) and not bool_or(a.user_id <> $1 and u.email_confirmed_at is not null), false)
               from postern.accounts a join auth.users u on u.id = a.user_id where 'admin' = any (a.roles) and a.active";
    if transaction.one(sql, &[&leaving]).await? { Err(Code::LastAdministrator.into()) } else { Ok(()) }
}

pub async fn setup_is_open(db: &Db) -> Result<bool> {
    db.one(&format!("select {SETUP_IS_OPEN}"), &[]).await
}

/// Stores a setup code for every replica to honour. Returns false if setup is over.
pub async fn offer_setup(db: &Db, code_hash: [u8; 32]) -> Result<bool> {
    let sql = format!("insert into postern.setup_codes (hash) select $1 where {SETUP_IS_OPEN} returning true");
    Ok(db.optional::<bool>(&sql, &[&code_hash]).await?.is_some())
}

pub async fn is_setup_code(db: &Db, code_hash: [u8; 32]) -> Result<bool> {
    db.one("select exists (select from postern.setup_codes where hash = $1)", &[&code_hash]).await
}

/// Of any number of racing requests, one gets true.
pub async fn claim_setup(db: &Db) -> Result<bool> {
    let sql = format!(
        "insert into postern.settings select 'setup_done', 'true' where {SETUP_IS_OPEN} on conflict do nothing returning true"
    );
    Ok(db.optional::<bool>(&sql, &[]).await?.is_some())
}

pub async fn reopen_setup(db: &Db) -> Result<()> {
    db.run("delete from postern.settings where name = 'setup_done'", &[]).await
}
