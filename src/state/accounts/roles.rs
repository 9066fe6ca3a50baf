//! Roles and deactivation.

use uuid::Uuid;

use super::IS_USABLE;
use crate::postgres::{Db, Sql, Transaction};
use crate::shared::error::{Code, Error, Result};

pub const ADMIN: &str = "admin";
const MOST_ROLES: usize = 32;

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
pub async fn change(
    transaction: &Transaction,
    user: Uuid,
    edit: impl FnOnce(&mut Standing),
) -> Result<(Standing, Standing)> {
    lock(transaction).await?;
    let account = super::get(transaction, user).await?;
    let before = Standing {
        roles: account.roles.clone(),
        active: account.active,
    };
    let mut after = Standing {
        roles: account.roles,
        active: account.active,
    };
    edit(&mut after);
    after.roles.sort();
    after.roles.dedup();
    if after.roles.len() > MOST_ROLES {
        return Err(Error::field(
            "roles",
            format!("A user can have {MOST_ROLES} roles."),
        ));
    }
    if after.administers() {
        transaction
            .run(
                "insert into postern.settings values ('setup_done', 'true') on conflict do nothing",
                &[],
            )
            .await?;
    } else {
        keep_an_administrator(transaction, user).await?;
    }
    transaction
        .run(
            "update postern.accounts set roles = $2, active = $3 where user_id = $1",
            &[&user, &after.roles, &after.active],
        )
        .await?;
    Ok((before, after))
}

pub async fn grant(db: &Db, user: Uuid, role: &str) -> Result<()> {
    let transaction = db.begin().await?;
    change(&transaction, user, |standing| {
        standing.roles.push(role.to_owned())
    })
    .await?;
    transaction.commit().await
}

/// Until the commit, nobody else gains or loses a role.
pub async fn lock(transaction: &Transaction) -> Result<()> {
    transaction.lock("roles").await
}

/// Fails if `leaving` is an administrator and no other could sign in.
pub(super) async fn keep_an_administrator(transaction: &Transaction, leaving: Uuid) -> Result<()> {
    lock(transaction).await?;
    let sql = format!(
        "select coalesce(bool_or(a.user_id = $1) and not bool_or(a.user_id <> $1 and u.email_confirmed_at is not null and {IS_USABLE}), false)
         from postern.accounts a join auth.users u on u.id = a.user_id where 'admin' = any (a.roles) and a.active"
    );
    if transaction.one(&sql, &[&leaving]).await? {
        Err(Code::LastAdministrator.into())
    } else {
        Ok(())
    }
}
