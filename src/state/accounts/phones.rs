//! Users by their phone numbers.

use serde::Deserialize;
use uuid::Uuid;

use crate::postgres::{Db, Sql, sql};
use crate::shared::error::Result;
use crate::shared::input::Phone;

#[derive(Deserialize)]
pub struct UserWithPhone {
    pub id: Uuid,
    pub confirmed: bool,
    has_other_way_in: bool,
}

impl UserWithPhone {
    /// A number that nobody confirmed may be a typo in an import, and must not open someone's account.
    pub fn opens_account(&self) -> bool {
        self.confirmed || !self.has_other_way_in
    }
}

pub async fn user_with(db: &Db, phone: &Phone) -> Result<Option<UserWithPhone>> {
    db.optional(sql!("auth/user_with_phone"), &[&phone.as_str()])
        .await
}

pub async fn is_texted_code(db: &Db, hash: &str) -> Result<bool> {
    db.one(sql!("auth/is_texted_code"), &[&hash]).await
}

/// Auth finds a user by the number that they asked for, so only one may be asking when it checks a code.
pub async fn claim_change(db: &Db, user: Uuid, phone: &Phone) -> Result<bool> {
    db.one(sql!("auth/claim_phone_change"), &[&user, &phone.as_str()])
        .await
}
