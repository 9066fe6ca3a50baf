//! Why each mail was sent, so that its link does what was asked for on whichever device opens it.

use serde::Deserialize;
use uuid::Uuid;

use crate::postgres::BY_EMAIL;
use crate::postgres::sql;
use crate::postgres::{Db, Sql};
use crate::shared::error::Result;
use crate::shared::input::{Email, Next};

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum MailPurpose {
    Signup,
    MagicLink,
    Recovery,
}

/// Auth holds one token of each kind per user.
#[derive(Clone, Copy)]
pub enum TokenSlot {
    Confirmation,
    Recovery,
}

#[derive(Clone)]
pub struct Request {
    pub purpose: MailPurpose,
    pub space: Option<String>,
    pub next: Option<Next>,
    pub remember: bool,
}

impl MailPurpose {
    fn stored(self) -> &'static str {
        match self {
            Self::Signup => "signup",
            Self::MagicLink => "magiclink",
            Self::Recovery => "recovery",
        }
    }
}

#[derive(Default, Deserialize)]
pub struct Sent {
    /// Rounded up, so that no link outlasts its life.
    pub age_seconds: Option<i64>,
    /// None for a mail that Postern did not ask for.
    pub purpose: Option<MailPurpose>,
    pub space: Option<String>,
    pub next: Option<String>,
    pub remember: bool,
    pub invited: bool,
    /// A newer mail has gone out since the spend, so these facts are that mail's.
    pub superseded: bool,
}

/// Called once Auth has sent the mail. The record is tied to it by Auth's own timestamp.
pub async fn record(db: &Db, email: &Email, request: &Request) -> Result<()> {
    let purpose = request.purpose.stored();
    // A magic link to an unconfirmed address goes out as a confirmation.
    let sql = format!(sql!("auth/record_mail"), by_email = BY_EMAIL);
    db.run(
        &sql,
        &[
            &email.as_str(),
            &purpose,
            &request.space,
            &request.next.as_ref().map(Next::as_str),
            &request.remember,
        ],
    )
    .await
}

/// Called once Auth has sent a confirmation again. If the first was a space's link, so is this one.
pub async fn record_resent(db: &Db, email: &Email, request: &Request) -> Result<()> {
    let sql = format!(sql!("auth/record_resent_space_mail"), by_email = BY_EMAIL);
    match db
        .optional::<bool>(
            &sql,
            &[&email.as_str(), &request.next.as_ref().map(Next::as_str)],
        )
        .await?
    {
        Some(_) => Ok(()),
        None => record(db, email, request).await,
    }
}

/// Whether the latest reset or magic link sent to this address was a reset, spent or not.
pub async fn latest_is_a_reset(db: &Db, email: &Email) -> Result<bool> {
    let sql = format!(sql!("auth/latest_mail_is_a_reset"), by_email = BY_EMAIL);
    db.one(&sql, &[&email.as_str()]).await
}

/// The link that a code stands for, where the address is stored with capitals. Auth hashes the stored
/// address when it mails a code and the lower-case one when it checks it, so it would refuse the code.
pub async fn link_for_code(db: &Db, email: &Email, code: &str) -> Result<Option<String>> {
    let sql = format!(sql!("auth/link_for_code"), by_email = BY_EMAIL);
    db.optional(&sql, &[&email.as_str(), &code]).await
}

/// What is known about the mail whose token the user has just spent.
pub async fn sent(db: &Db, user: Uuid, slot: TokenSlot) -> Result<Sent> {
    let slot = match slot {
        TokenSlot::Confirmation => "confirmation",
        TokenSlot::Recovery => "recovery",
    };
    // Auth forgets when it sent an invited user's mail as it confirms them. lite has no invited_at.
    let sql = format!(sql!("auth/spent_mail"), slot = slot);
    Ok(db
        .optional(&sql, &[&user, &slot])
        .await?
        .unwrap_or_default())
}

/// Whether a link is waiting for the account that has this address, or is changing to it.
pub async fn link_is_for(db: &Db, email: &Email, token_hash: &str) -> Result<bool> {
    // The pattern is the condition of Auth's partial index.
    let sql = format!(sql!("auth/link_is_for"), by_email = BY_EMAIL);
    db.one(&sql, &[&email.as_str(), &token_hash]).await
}

pub async fn is_nonce(db: &Db, user: Uuid, nonce: &str) -> Result<bool> {
    db.one(sql!("auth/is_nonce"), &[&user, &nonce]).await
}

pub async fn spend_nonce(db: &Db, user: Uuid) -> Result<()> {
    db.run(sql!("auth/spend_nonce"), &[&user]).await
}
