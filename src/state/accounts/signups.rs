//! Attempts to claim an address that nobody has yet proved to be theirs.
//!
//! Auth keeps the first password given for an unconfirmed address, whoever gave it. So each attempt
//! is recorded, and if they do not all agree, a trigger removes the password at the confirmation.
//! Attempts on confirmed addresses are recorded too, so that both cases behave alike.

use serde::Deserialize;
use uuid::Uuid;

use super::hasher::Hasher;
use super::{BY_EMAIL, Profile};
use crate::postgres::{Db, Sql};
use crate::shared::crypto;
use crate::shared::error::{Code, Result};
use crate::shared::input::{Email, NewPassword};

/// The rows that the sweep removes. An address that has an account keeps its latest attempt for as
/// long as an unconfirmed one does, or a login with that password would tell them apart.
pub const IS_SPENT: &str = "expires_at < now() and (
    kind = 'decoy' and username is null
    and exists (select from postern.signups later where later.email = signups.email
                and later.created_at > signups.created_at and later.password_hash is not null)
    or not exists (select from postern.accounts where lower(email) = signups.email)
       and not exists (select from auth.users where email = signups.email and not is_sso_user)
       and not exists (select from auth.identities where email = signups.email))";

/// Whether an address can be registered.
#[derive(Clone, Copy, PartialEq)]
pub enum Availability {
    Free,
    /// Somebody has registered it, and nobody has confirmed it.
    Pending,
    Taken,
}

#[derive(Deserialize)]
struct Attempt {
    #[serde(flatten)]
    profile: Profile,
    password_hash: Option<String>,
    is_first: bool,
    is_from_this_browser: bool,
    contested: bool,
}

/// What the attempts on an address add up to.
pub struct Claims {
    pub contested: bool,
    /// Empty unless it is known to be the owner's.
    pub profile: Profile,
    /// What the first registrant gave, which Auth has in the user's metadata.
    pub first_profile: Profile,
    password_hash: Option<String>,
}

pub struct Signup<'a> {
    pub email: &'a Email,
    pub password: &'a NewPassword,
    pub profile: &'a Profile,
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
        availability,
        browser,
        hold_seconds,
    } = signup;
    if let Some(username) = &profile.username {
        // Before the hashing, which a refusal should not cost.
        super::require_free_username(db, username, email.as_str(), None).await?;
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
    let kind = match (availability, repeats) {
        (Availability::Taken, _) => "decoy",
        (_, Some(true)) => "repeat",
        (Availability::Free, None) => "first",
        _ => "rival",
    };
    let hash = hasher.hash(password.expose()).await?;

    let transaction = db.begin().await?;
    if let Some(username) = &profile.username {
        super::claim_username(&transaction, username, email.as_str(), None).await?;
    }
    let sql =
        "insert into postern.signups (email, username, first_name, last_name, password_hash, kind, expires_at, browser)
               values ($1, $2, $3, $4, $5, $6, now() + $7 * interval '1 s', $8) returning id";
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
            ],
        )
        .await?;
    transaction.commit().await?;
    Ok(id)
}

/// For an attempt that came to nothing. It still casts doubt on an earlier one: it may have been the owner's.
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
    let sql = format!(
        "insert into postern.signups (email, kind, expires_at)
         select $1, 'rival', now() from auth.users u left join postern.accounts a on a.user_id = u.id
         where {BY_EMAIL} and u.email_confirmed_at is null and u.phone_confirmed_at is null and a.passwordless is not true
           and not exists (select from postern.signups where email = $1 and kind = 'rival' and password_hash is null)"
    );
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
    let sql = format!(
        "select exists (select from auth.users u where {BY_EMAIL} and u.email_confirmed_at is not null)
                and postern.signup_is_contested($1) is true"
    );
    db.one(&sql, &[&email.as_str()]).await
}

/// None if another sign-in has settled them already. `browser` is the secret of the one that is signing in.
pub async fn claims(db: &Db, email: &str, browser: Option<&str>) -> Result<Option<Claims>> {
    let sql = "select username, first_name, last_name, password_hash, kind = 'first' as is_first,
                      (browser = $2) is true as is_from_this_browser, postern.signup_is_contested($1) as contested
               from postern.signups where email = lower($1) and kind <> 'decoy' order by created_at";
    let attempts: Vec<Attempt> = db
        .rows(sql, &[&email, &browser.map(crypto::sha256)])
        .await?;
    let Some(contested) = attempts.first().map(|attempt| attempt.contested) else {
        return Ok(None);
    };
    let owners = attempts
        .iter()
        .rfind(|attempt| !contested || attempt.is_from_this_browser);
    let profile_of = |attempt: Option<&Attempt>| {
        attempt
            .map(|attempt| attempt.profile.clone())
            .unwrap_or_default()
    };
    Ok(Some(Claims {
        contested,
        profile: profile_of(owners),
        first_profile: profile_of(attempts.iter().find(|attempt| attempt.is_first)),
        password_hash: owners
            .filter(|_| !contested)
            .and_then(|attempt| attempt.password_hash.clone()),
    }))
}

/// Moves the owner's details to the account, and forgets the attempts.
pub async fn settle(db: &Db, user: Uuid, email: &str, claims: Claims, history: u32) -> Result<()> {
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
    match fill(claims.profile.clone()).await {
        // Its hold ran out, and someone else took it.
        Err(error) if error.code == Code::UsernameTaken => {
            fill(Profile {
                username: None,
                ..claims.profile
            })
            .await?
        }
        filled => filled?,
    }
    if let Some(hash) = claims.password_hash {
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
