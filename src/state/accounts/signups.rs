//! Attempts to claim an address that nobody has yet proved to be theirs.
//!
//! Auth keeps the first password given for an unconfirmed address, whoever gave it. So each attempt
//! is recorded, and if they do not all agree, a trigger removes the password at the confirmation.
//! Attempts on confirmed addresses are recorded too, so that both cases behave alike.

use serde_json::{Map, Value};
use uuid::Uuid;

use super::Profile;
use super::contest::{Attempt, Availability, Settlement, attempt_kind};
use super::hasher::Hasher;
use crate::postgres::BY_EMAIL;
use crate::postgres::sql;
use crate::postgres::{Db, Sql};
use crate::shared::crypto;
use crate::shared::error::{Code, Result};
use crate::shared::input::{Email, NewPassword};

/// The rows that the sweep removes. An address that has an account keeps its latest attempt for as
/// long as an unconfirmed one does, or a login with that password would tell them apart.
pub const IS_SPENT: &str = sql!("auth/parts/signup_is_spent");

pub struct Signup<'a> {
    pub email: &'a Email,
    pub password: &'a NewPassword,
    pub profile: &'a Profile,
    pub metadata: &'a Map<String, Value>,
    pub availability: Availability,
    /// A secret that only the registering browser has.
    pub browser: &'a str,
    /// How long the username is held.
    pub hold_seconds: u32,
}

/// Records an attempt before Auth hears of it, and returns its id.
pub async fn record(db: &Db, hasher: &Hasher, signup: Signup<'_>) -> Result<Uuid> {
    let Signup {
        email,
        password,
        profile,
        metadata,
        availability,
        browser,
        hold_seconds,
    } = signup;
    if let Some(username) = &profile.username {
        // Before the hashing, which a refusal should not cost.
        super::require_free_username(db, username, Some(email.as_str()), None).await?;
    }
    if availability == Availability::Free {
        // Left by a user who was deleted unconfirmed, or by a signup that never reached Auth.
        db.run(
            "delete from postern.signups where email = $1 and created_at < now() - interval '1 minute'",
            &[&email.as_str()],
        )
        .await?;
    }
    let repeats = matches_latest(db, hasher, email, None, password.expose()).await?;
    let kind = attempt_kind(availability, repeats);
    let hash = hasher.hash(password.expose()).await?;

    let transaction = db.begin().await?;
    if let Some(username) = &profile.username {
        super::claim_username(&transaction, username, Some(email.as_str()), None).await?;
    }
    let sql =
        "insert into postern.signups (email, username, first_name, last_name, password_hash, kind, expires_at, browser, metadata)
               values ($1, $2, $3, $4, $5, $6, now() + $7 * interval '1 s', $8, $9) returning id";
    let Profile {
        username,
        first_name,
        last_name,
    } = profile;
    let (hold_seconds, browser) = (i64::from(hold_seconds), crypto::sha256(browser));
    let id = transaction
        .one(
            sql,
            &[
                &email.as_str(),
                username,
                first_name,
                last_name,
                &hash,
                &kind,
                &hold_seconds,
                &browser,
                &Value::Object(metadata.clone()).to_string(),
            ],
        )
        .await?;
    transaction.commit().await?;
    Ok(id)
}

/// Removes an attempt that failed. If it disagreed with an earlier one, the address stays contested,
/// because this attempt may have been the owner's.
pub async fn withdraw(db: &Db, id: Uuid) -> Result<()> {
    let sql = "with withdrawn as (delete from postern.signups where id = $1 returning email, kind)
               insert into postern.signups (email, kind, expires_at)
               select email, 'rival', now() from withdrawn w
               where kind = 'rival'
                 and not exists (select from postern.signups where email = w.email and kind = 'rival' and id <> $1)";
    db.run(sql, &[&id]).await
}

/// Called before any other mail that would confirm the address: its reader may not be the registrant.
pub async fn contest(db: &Db, email: &Email) -> Result<()> {
    let sql = format!(sql!("auth/contest_signup"), by_email = BY_EMAIL);
    db.run(&sql, &[&email.as_str()]).await
}

/// Whether this is the password of the latest attempt, or the latest with `username`. None if there has been none.
pub async fn matches_latest(
    db: &Db,
    hasher: &Hasher,
    email: &Email,
    username: Option<&str>,
    password: &str,
) -> Result<Option<bool>> {
    let sql = "select password_hash from postern.signups
               where email = $1 and password_hash is not null and ($2 is null or lower(username) = $2)
               order by created_at desc limit 1";
    match db.optional(sql, &[&email.as_str(), &username]).await? {
        Some(hash) => Ok(Some(hasher.matches_any(password, vec![hash]).await?)),
        None => Ok(None),
    }
}

/// Whether the address was confirmed with its password removed, and nobody has signed in since.
pub async fn lost_its_password(db: &Db, email: &Email) -> Result<bool> {
    let sql = format!(sql!("auth/lost_its_password"), by_email = BY_EMAIL);
    db.one(&sql, &[&email.as_str()]).await
}

/// None if another sign-in has settled them already. `browser` is the secret of the one that is signing in.
pub async fn settlement(db: &Db, email: &str, browser: Option<&str>) -> Result<Option<Settlement>> {
    let sql = "select username, first_name, last_name, metadata, password_hash, kind = 'first' as is_first,
                      (browser = $2) is true as is_from_this_browser, postern.signup_is_contested($1) as contested
               from postern.signups where email = lower($1) and kind <> 'decoy' order by created_at";
    let attempts: Vec<Attempt> = db
        .rows(sql, &[&email, &browser.map(crypto::sha256)])
        .await?;
    Ok(Settlement::of(&attempts))
}

/// Moves the owner's details to the account, and forgets the attempts.
pub async fn settle(
    db: &Db,
    user: Uuid,
    email: &str,
    settlement: Settlement,
    history: u32,
) -> Result<()> {
    let fill = async |wanted: Profile| {
        let transaction = db.begin().await?;
        super::edit_profile(&transaction, user, move |profile| {
            profile.username = profile.username.take().or(wanted.username);
            profile.first_name = profile.first_name.take().or(wanted.first_name);
            profile.last_name = profile.last_name.take().or(wanted.last_name);
        })
        .await?;
        transaction.commit().await
    };
    match fill(settlement.profile.clone()).await {
        // Its hold ran out, and someone else took it.
        Err(error) if error.code == Code::UsernameTaken => {
            fill(Profile {
                username: None,
                ..settlement.profile
            })
            .await?
        }
        filled => filled?,
    }
    if let Some(hash) = settlement.password_hash {
        super::passwords::remember(db, user, hash, history).await?;
    }
    forget(db, email).await
}

pub async fn forget(db: &Db, email: &str) -> Result<()> {
    db.run(
        "delete from postern.signups where email = lower($1)",
        &[&email],
    )
    .await
}
