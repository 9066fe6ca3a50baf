//! Roles and deactivation.

use uuid::Uuid;

use crate::postgres::IS_USABLE;
use crate::postgres::sql;
use crate::postgres::{Db, Sql, Transaction};
use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;

pub const ADMIN: &str = "admin";
const MOST_ROLES: usize = 32;

pub struct Privileges {
    pub roles: Vec<String>,
    pub active: bool,
}

impl Privileges {
    fn administers(&self) -> bool {
        self.active && self.roles.iter().any(|role| role == ADMIN)
    }
}

/// Changes a user's roles or whether they are active, and returns how they stood before and after.
pub async fn change(
    transaction: &Transaction,
    user: Uuid,
    edit: impl FnOnce(&mut Privileges),
) -> Result<(Privileges, Privileges)> {
    lock(transaction).await?;
    let account = super::get(transaction, user).await?;
    let before = Privileges {
        roles: account.roles.clone(),
        active: account.active,
    };
    let mut after = Privileges {
        roles: account.roles,
        active: account.active,
    };
    edit(&mut after);
    after.roles.sort();
    after.roles.dedup();
    if after.roles.len() > MOST_ROLES {
        return Err(Error::field(
            "roles",
            Message::TooManyRoles { most: MOST_ROLES },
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
    change(&transaction, user, |privileges| {
        privileges.roles.push(role.to_owned())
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
    let sql = format!(sql!("auth/is_last_administrator"), is_usable = IS_USABLE);
    if transaction.one(&sql, &[&leaving]).await? {
        Err(Code::LastAdministrator.into())
    } else {
        Ok(())
    }
}
