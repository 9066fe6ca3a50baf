//! What Postern stores about people.

pub mod api_tokens;
pub mod contest;
mod deletion;
pub mod devices;
pub mod directory;
pub mod events;
pub mod hasher;
pub mod look;
pub mod mail_requests;
pub mod passwords;
pub mod phones;
pub mod recovery_codes;
pub mod roles;
pub mod setup;
pub mod signups;
pub mod spaces;
pub mod spent_secrets;

pub use deletion::{delete, turn_away_stranger};

use chrono::{DateTime, Utc};
use poem_openapi::Object;
use serde::{Deserialize, Deserializer};
use uuid::Uuid;

use crate::postgres::BY_EMAIL;
use crate::postgres::sql;
use crate::postgres::{Db, Sql, Transaction};
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{self, Email};
use crate::shared::message::Message;

const ACCOUNT: &str = sql!("auth/parts/account");

#[derive(Deserialize, Object)]
pub struct Account {
    pub id: Uuid,
    pub email: Option<String>,
    pub username: Option<String>,
    #[serde(deserialize_with = "shown_name")]
    pub first_name: Option<String>,
    #[serde(deserialize_with = "shown_name")]
    pub last_name: Option<String>,
    pub roles: Vec<String>,
    pub active: bool,
    pub has_password: bool,
    pub confirmed_at: Option<DateTime<Utc>>,
    pub created_at: DateTime<Utc>,
    pub last_login_at: Option<DateTime<Utc>>,
    /// With its `+`.
    pub phone: Option<String>,
    pub is_anonymous: bool,
    /// Whether the user's own identity provider manages the account, through SAML.
    pub is_sso: bool,
    /// An address that was asked for in the last day, and is not confirmed yet.
    pub pending_email: Option<String>,
    /// `email`, `phone`, `sso`, or OAuth providers' names.
    pub providers: Vec<String>,
}

/// Version 0.1 stored names with direction overrides in them.
fn shown_name<'de, D: Deserializer<'de>>(stored: D) -> Result<Option<String>, D::Error> {
    Ok(
        Option::<String>::deserialize(stored)?
            .map(|name| input::without_direction_overrides(&name)),
    )
}

#[derive(Clone, Default, Deserialize, PartialEq)]
pub struct Profile {
    pub username: Option<String>,
    pub first_name: Option<String>,
    pub last_name: Option<String>,
}

impl Profile {
    /// By their names in the user's metadata.
    pub fn fields(&self) -> [(&'static str, Option<&str>); 3] {
        [
            ("username", self.username.as_deref()),
            ("first_name", self.first_name.as_deref()),
            ("last_name", self.last_name.as_deref()),
        ]
    }
}

/// The Auth user who has an e-mail address.
#[derive(Deserialize)]
pub struct UserWithEmail {
    pub id: Uuid,
    pub confirmed: bool,
    /// The account is somebody's even while its address is unconfirmed: it was invited, or has a confirmed phone.
    pub reserved: bool,
}

/// The address behind a username.
pub struct NamedEmail {
    pub email: Email,
    /// False if only an unproved signup ties the name to the address. Anyone can sign up with any
    /// address, so such a name must not sign in to it.
    pub opens_account: bool,
}

/// The state of an account as its user signs in.
#[derive(Deserialize)]
pub struct Arrival {
    pub active: bool,
    /// Whether this is the first sign-in since a link made an anonymous user a full one.
    pub was_anonymous: bool,
    pub has_signups: bool,
    pub has_history: bool,
}

pub async fn get(db: &impl Sql, id: Uuid) -> Result<Account> {
    let sql = format!("{ACCOUNT} where a.user_id = $1");
    if let Some(account) = db.optional(&sql, &[&id]).await? {
        return Ok(account);
    }
    // An import may have run with the triggers off.
    repair(db, id).await?;
    db.optional(&sql, &[&id])
        .await?
        .ok_or_else(|| Code::NotFound.because(Message::NoSuchUser))
}

pub async fn user_with_email(db: &Db, email: &Email) -> Result<Option<UserWithEmail>> {
    Ok(users_with_email(db, email).await?.into_iter().next())
}

/// Several, only where imported addresses differ in nothing but case. The best established comes first.
pub async fn users_with_email(db: &Db, email: &Email) -> Result<Vec<UserWithEmail>> {
    let sql = format!(sql!("auth/users_with_email"), by_email = BY_EMAIL);
    db.rows(&sql, &[&email.as_str()]).await
}

/// Whether some user has this address at a provider. Auth takes a signup with it as that user's.
pub async fn is_email_at_a_provider(db: &Db, email: &Email) -> Result<bool> {
    let sql = format!(sql!("auth/email_at_a_provider"), by_email = BY_EMAIL);
    db.one(&sql, &[&email.as_str()]).await
}

pub async fn email_of_username(db: &Db, username: &str) -> Result<Option<NamedEmail>> {
    #[derive(Deserialize)]
    struct Row {
        email: Option<String>,
        opens_account: bool,
    }
    // Postgres folds some other letters into these, and each spelling would have its own count of guesses.
    if !username.is_ascii() {
        return Ok(None);
    }
    let sql = sql!("auth/email_of_username");
    let Some(Row {
        email,
        opens_account,
    }) = db.optional(sql, &[&username]).await?
    else {
        return Ok(None);
    };
    Ok(email
        .and_then(|email| Email::stored(&email).ok())
        .map(|email| NamedEmail {
            email,
            opens_account,
        }))
}

/// The spelling under which a user has this address. An import may hold its domain in Unicode.
pub async fn spelling_of(db: &Db, email: Email) -> Result<Email> {
    let Some(unicode) = email.in_unicode() else {
        return Ok(email);
    };
    let has_user = async |email| {
        Ok::<_, Error>(
            user_with_email(db, email)
                .await?
                .is_some_and(|user| user.confirmed),
        )
    };
    let is_imported = has_user(&unicode).await? && !has_user(&email).await?;
    Ok(if is_imported { unicode } else { email })
}

/// The project's own triggers on `auth.users`, one of which may have failed a signup.
pub async fn signup_triggers(db: &Db) -> Result<Vec<String>> {
    db.rows(sql!("auth/signup_triggers"), &[]).await
}

/// Makes the user's account and preferences rows if the signup triggers did not.
pub async fn repair(db: &impl Sql, id: Uuid) -> Result<()> {
    let sql = sql!("auth/repair_account");
    db.run(sql, &[&id]).await
}

/// Records a sign-in, repairing the user's rows on the way.
pub async fn arrive(
    db: &Db,
    id: Uuid,
    with_password: bool,
    role_is_hooked: bool,
) -> Result<Arrival> {
    // The session's row follows at once, and its commit flushes this one.
    let sql = sql!("auth/arrive");
    let arrival = db
        .optional(sql, &[&id, &with_password, &role_is_hooked])
        .await?;
    arrival.ok_or_else(|| {
        Error::unavailable("auth.users lacks a user who has just signed in; is database.url this project's database?")
    })
}

pub async fn set_passwordless(db: &impl Sql, id: Uuid, passwordless: bool) -> Result<()> {
    db.run(
        "update postern.accounts set passwordless = $2 where user_id = $1",
        &[&id, &passwordless],
    )
    .await
}

/// Returns whether there was one.
pub async fn drop_password(db: &Db, id: Uuid) -> Result<bool> {
    set_passwordless(db, id, true).await?;
    db.one(sql!("auth/drop_password"), &[&id]).await
}

pub async fn forget_anonymity(db: &Db, id: Uuid) -> Result<()> {
    db.run(
        "update postern.accounts set was_anonymous = false where user_id = $1",
        &[&id],
    )
    .await
}

pub async fn note_pending_email(db: &Db, id: Uuid, email: Option<&Email>) -> Result<()> {
    let sql = "update postern.accounts set pending_email = $2, pending_email_at = now() where user_id = $1";
    db.run(sql, &[&id, &email.map(Email::as_str)]).await
}

pub async fn note_new_password(db: &Db, id: Uuid) -> Result<()> {
    let sql = "update postern.accounts set passwordless = false, password_changed_at = $2 where user_id = $1";
    db.run(sql, &[&id, &crate::shared::clock::now_ms()]).await
}

/// In Unix milliseconds; 0 if it has never been changed through Postern.
pub async fn password_changed_at(db: &Db, id: Uuid) -> Result<i64> {
    let sql = "select password_changed_at from postern.accounts where user_id = $1";
    Ok(db.optional(sql, &[&id]).await?.unwrap_or_default())
}

/// Changes a profile, with the row locked so that two edits to different fields both hold.
pub async fn edit_profile(
    transaction: &Transaction,
    id: Uuid,
    edit: impl FnOnce(&mut Profile),
) -> Result<()> {
    transaction
        .run(
            "select from postern.accounts where user_id = $1 for no key update",
            &[&id],
        )
        .await?;
    let Account {
        email,
        username,
        first_name,
        last_name,
        ..
    } = get(transaction, id).await?;
    let mut profile = Profile {
        username,
        first_name,
        last_name,
    };
    let before = profile.username.as_deref().map(str::to_lowercase);
    edit(&mut profile);
    if let Some(username) = profile
        .username
        .as_deref()
        .filter(|username| Some(username.to_lowercase()) != before)
    {
        claim_username(
            transaction,
            username,
            email.map(|email| email.to_lowercase()).as_deref(),
            Some(id),
        )
        .await?;
    }
    let sql = "update postern.accounts set username = $2, first_name = $3, last_name = $4 where user_id = $1";
    transaction
        .run(
            sql,
            &[
                &id,
                &profile.username,
                &profile.first_name,
                &profile.last_name,
            ],
        )
        .await
}

/// Like `require_free_username`, and the name stays free until the commit.
async fn claim_username(
    transaction: &Transaction,
    username: &str,
    email: Option<&str>,
    owner: Option<Uuid>,
) -> Result<()> {
    transaction
        .lock(&format!("username.{}", username.to_lowercase()))
        .await?;
    require_free_username(transaction, username, email, owner).await
}

/// Fails if another account has the name, or another address's signup holds it.
async fn require_free_username(
    db: &impl Sql,
    username: &str,
    email: Option<&str>,
    owner: Option<Uuid>,
) -> Result<()> {
    let sql = "select exists (select from postern.accounts where lower(username) = lower($1) and user_id is distinct from $3)
                   or exists (select from postern.signups where lower(username) = lower($1) and email is distinct from $2 and expires_at > now())";
    let is_taken = db.one(sql, &[&username, &email, &owner]).await?;
    if is_taken {
        Err(Error::from(Code::UsernameTaken).at("username"))
    } else {
        Ok(())
    }
}
