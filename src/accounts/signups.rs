//! Attempts to claim an address that nobody has yet proved to be theirs.
//!
//! Auth keeps the first password given for an unconfirmed address, whoever gave it. So each attempt
//! is recorded, and if they do not all agree, none of their passwords survives the confirmation.
//! Attempts on confirmed addresses are recorded too, so that both cases behave alike.

use serde::Deserialize;
use uuid::Uuid;

use super::hasher::Hasher;
use super::{BY_EMAIL, Holder, Profile};
use crate::db::{Db, Sql};
use crate::error::{Code, Result};
use crate::input::{Email, NewPassword};

#[derive(Deserialize)]
struct Attempt {
    #[serde(flatten)]
    profile: Profile,
    password_hash: Option<String>,
    kind: String,
}

/// What the attempts on an address add up to.
pub struct Claims {
    pub contested: bool,
    profile: Profile,
    password_hash: Option<String>,
}

pub struct Signup<'a> {
    pub email: &'a Email,
    pub password: &'a NewPassword,
    pub profile: &'a Profile,
    pub holder: Option<&'a Holder>,
    /// How long the username is held.
    pub hold_seconds: u32,
}

/// Records an attempt before Auth hears of it, and returns its id.
pub async fn record(db: &Db, hasher: &Hasher, signup: Signup<'_>) -> Result<Uuid> {
    let Signup { email, password, profile, holder, hold_seconds } = signup;
    if holder.is_none() {
        // Left by a user who was deleted unconfirmed, or by a signup that never reached Auth.
        db.run(
            "delete from postern.signups where email = $1 and created_at < now() - interval '1 minute'",
            &[&email.as_str()],
        )
        .await?;
    }
    let repeats = matches_latest(db, hasher, email, password.expose()).await?;
    let kind = match (holder, repeats) {
        (Some(Holder { confirmed: true, .. }), _) => "decoy",
        (_, Some(true)) => "repeat",
        (None, None) => "first",
        _ => "rival",
    };
    let hash = hasher.hash(password.expose()).await?;

    let transaction = db.begin().await?;
    if let Some(username) = &profile.username {
        super::claim_username(&transaction, username, email.as_str(), None).await?;
    }
    let sql = "insert into postern.signups (email, username, first_name, last_name, password_hash, kind, expires_at)
               values ($1, $2, $3, $4, $5, $6, now() + $7 * interval '1 s') returning id";
    let Profile { username, first_name, last_name } = profile;
    let id = transaction
        .one(sql, &[&email.as_str(), username, first_name, last_name, &hash, &kind, &i64::from(hold_seconds)])
        .await?;
    transaction.commit().await?;
    Ok(id)
}

pub async fn withdraw(db: &Db, id: Uuid) -> Result<()> {
    db.run("delete from postern.signups where id = $1", &[&id]).await
}

/// Called before any other mail that would confirm the address: its reader may not be the registrant.
pub async fn contest(db: &Db, email: &Email) -> Result<()> {
    let sql = format!(
        "insert into postern.signups (email, kind, expires_at)
         select u.email, 'rival', now() from auth.users u left join postern.accounts a on a.user_id = u.id
         where {BY_EMAIL} and u.email_confirmed_at is null and a.passwordless is not true
           and not exists (select from postern.signups where email = $1 and kind = 'rival' and password_hash is null)"
    );
    db.run(&sql, &[&email.as_str()]).await
}

/// Whether this is the password of the latest attempt. None if there has been no attempt.
pub async fn matches_latest(db: &Db, hasher: &Hasher, email: &Email, password: &str) -> Result<Option<bool>> {
    let sql = "select password_hash from postern.signups where email = $1 and password_hash is not null order by created_at desc limit 1";
    match db.optional(sql, &[&email.as_str()]).await? {
        Some(hash) => Ok(Some(hasher.matches_any(password, vec![hash]).await?)),
        None => Ok(None),
    }
}

/// None if another sign-in has settled them already.
pub async fn claims(db: &Db, email: &str) -> Result<Option<Claims>> {
    let sql = "select username, first_name, last_name, password_hash, kind from postern.signups
               where email = $1 and kind <> 'decoy' order by created_at";
    let attempts: Vec<Attempt> = db.rows(sql, &[&email]).await?;
    if attempts.is_empty() {
        return Ok(None);
    }
    let count = |kind: &str| attempts.iter().filter(|attempt| attempt.kind == kind).count();
    let contested = count("first") != 1 || count("rival") > 0;
    let latest = attempts.into_iter().rfind(|attempt| attempt.password_hash.is_some());
    let (profile, password_hash) = latest.map(|attempt| (attempt.profile, attempt.password_hash)).unwrap_or_default();
    Ok(Some(Claims { contested, profile, password_hash: password_hash.filter(|_| !contested) }))
}

/// Moves the latest attempt's details to the account, and forgets the attempts.
pub async fn settle(db: &Db, user: Uuid, email: &str, claims: Claims, history: u32) -> Result<()> {
    let fill = |wanted: Profile| {
        super::edit_profile(db, user, move |profile| {
            profile.username = profile.username.take().or(wanted.username);
            profile.first_name = profile.first_name.take().or(wanted.first_name);
            profile.last_name = profile.last_name.take().or(wanted.last_name);
        })
    };
    match fill(claims.profile.clone()).await {
        // Its hold ran out, and someone else took it.
        Err(error) if error.code == Code::UsernameTaken => fill(Profile { username: None, ..claims.profile }).await?,
        filled => filled?,
    }
    if let Some(hash) = claims.password_hash {
        super::passwords::remember(db, user, hash, history).await?;
    }
    forget(db, email).await
}

pub async fn forget(db: &Db, email: &str) -> Result<()> {
    db.run("delete from postern.signups where email = $1", &[&email]).await
}
