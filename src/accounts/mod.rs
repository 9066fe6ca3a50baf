//! What Postern stores about people.

pub mod api_tokens;
pub mod devices;
pub mod directory;
pub mod events;
pub mod hasher;
pub mod mail_requests;
pub mod passwords;
pub mod roles;
pub mod setup;
pub mod signups;
pub mod spaces;

use chrono::{DateTime, Utc};
use poem_openapi::Object;
use serde::Deserialize;
use uuid::Uuid;

use crate::db::{Db, Sql, Transaction};
use crate::error::{Code, Error, Result};
use crate::input::Email;

/// Finds an Auth user by the address in `$1`. The second half lets Postgres use Auth's partial index.
const BY_EMAIL: &str = "u.email = $1 and not u.is_sso_user";

/// Whether the account `a` of the Auth user `u` may be used.
pub const IS_USABLE: &str = "a.active and u.deleted_at is null and (u.banned_until is null or u.banned_until <= now())";

const ACCOUNT: &str =
    "select a.user_id as id, nullif(u.email, '') as email, a.username, a.first_name, a.last_name, a.roles, a.active,
                              u.email_confirmed_at as confirmed_at, a.created_at, a.last_login_at,
                              coalesce(u.encrypted_password, '') <> '' and not a.passwordless as has_password
                       from postern.accounts a join auth.users u on u.id = a.user_id";

#[derive(Deserialize, Object)]
pub struct Account {
    pub id: Uuid,
    pub email: Option<String>,
    pub username: Option<String>,
    pub first_name: Option<String>,
    pub last_name: Option<String>,
    pub roles: Vec<String>,
    pub active: bool,
    pub has_password: bool,
    pub confirmed_at: Option<DateTime<Utc>>,
    pub created_at: DateTime<Utc>,
    pub last_login_at: Option<DateTime<Utc>>,
}

#[derive(Clone, Default, Deserialize)]
pub struct Profile {
    pub username: Option<String>,
    pub first_name: Option<String>,
    pub last_name: Option<String>,
}

/// An address that Auth knows.
#[derive(Deserialize)]
pub struct Holder {
    pub id: Uuid,
    pub confirmed: bool,
}

/// What a sign-in finds.
#[derive(Deserialize)]
pub struct Arrival {
    pub active: bool,
    pub has_signups: bool,
    pub has_history: bool,
}

pub async fn get(db: &impl Sql, id: Uuid) -> Result<Account> {
    db.optional(&format!("{ACCOUNT} where a.user_id = $1"), &[&id])
        .await?
        .ok_or_else(|| Code::NotFound.because("There is no such user."))
}

pub async fn holder(db: &Db, email: &Email) -> Result<Option<Holder>> {
    let sql = format!("select id, email_confirmed_at is not null as confirmed from auth.users u where {BY_EMAIL}");
    db.optional(&sql, &[&email.as_str()]).await
}

/// The address behind a username, including one that a signup is holding.
pub async fn email_of(db: &Db, username: &str) -> Result<Option<Email>> {
    let sql = "select coalesce(
                 (select u.email from postern.accounts a join auth.users u on u.id = a.user_id where lower(a.username) = lower($1)),
                 (select email from postern.signups where lower(username) = lower($1) order by created_at desc limit 1))::text";
    Ok(db.one::<Option<String>>(sql, &[&username]).await?.and_then(|email| Email::parse(&email).ok()))
}

/// Makes the user's account and preferences rows if the signup triggers did not.
pub async fn repair(db: &impl Sql, id: Uuid) -> Result<()> {
    let sql = "with account as (insert into postern.accounts (user_id, email) select id, email from auth.users where id = $1 on conflict do nothing)
               select postern.ensure_preferences($1)";
    db.run(sql, &[&id]).await
}

/// Records a sign-in, repairing the user's rows on the way.
pub async fn arrive(db: &Db, id: Uuid, with_password: bool) -> Result<Arrival> {
    // The session's row follows at once, and its commit flushes this one.
    let sql = "insert into postern.accounts as a (user_id, email, last_login_at) select id, email, now() from auth.users where id = $1
               on conflict (user_id) do update
               set email = excluded.email, passwordless = a.passwordless and not $2,
                   last_login_at = case when a.active then now() else a.last_login_at end
               returning active, postern.ensure_preferences($1), set_config('synchronous_commit', 'off', true),
                         exists (select from postern.signups s where s.email = a.email and kind <> 'decoy') as has_signups,
                         exists (select from postern.password_history h where h.user_id = $1) as has_history";
    let arrival = db.optional(sql, &[&id, &with_password]).await?;
    arrival.ok_or_else(|| {
        Error::unavailable("auth.users lacks a user who has just signed in; is database.url this project's database?")
    })
}

pub async fn set_passwordless(db: &impl Sql, id: Uuid, passwordless: bool) -> Result<()> {
    db.run("update postern.accounts set passwordless = $2 where user_id = $1", &[&id, &passwordless]).await
}

/// Changes a profile, with the row locked so that two edits to different fields both hold.
pub async fn edit_profile(db: &Db, id: Uuid, edit: impl FnOnce(&mut Profile)) -> Result<()> {
    let transaction = db.begin().await?;
    transaction.run("select from postern.accounts where user_id = $1 for no key update", &[&id]).await?;
    let Account { email, username, first_name, last_name, .. } = get(&transaction, id).await?;
    let mut profile = Profile { username, first_name, last_name };
    let before = profile.username.as_deref().map(str::to_lowercase);
    edit(&mut profile);
    if let Some(username) = profile.username.as_deref().filter(|username| Some(username.to_lowercase()) != before) {
        claim_username(&transaction, username, email.as_deref().unwrap_or_default(), Some(id)).await?;
    }
    let sql = "update postern.accounts set username = $2, first_name = $3, last_name = $4 where user_id = $1";
    transaction.run(sql, &[&id, &profile.username, &profile.first_name, &profile.last_name]).await?;
    transaction.commit().await
}

/// Fails if another account has the name, or another address's signup holds it. Locked until commit.
async fn claim_username(transaction: &Transaction, username: &str, email: &str, owner: Option<Uuid>) -> Result<()> {
    transaction.lock(&format!("username.{}", username.to_lowercase())).await?;
    let sql = "select exists (select from postern.accounts where lower(username) = lower($1) and user_id is distinct from $3)
                   or exists (select from postern.signups where lower(username) = lower($1) and email <> $2 and expires_at > now())";
    match transaction.one(sql, &[&username, &email, &owner]).await? {
        true => Err(Error::from(Code::UsernameTaken).at("username")),
        false => Ok(()),
    }
}

/// Deletes the Auth user, and with it every row that refers to them.
pub async fn delete(db: &Db, id: Uuid) -> Result<()> {
    let transaction = db.begin().await?;
    roles::keep_an_administrator(&transaction, id).await?;
    let email = get(&transaction, id).await?.email;
    let sql = "with signups as (delete from postern.signups where email = $2),
                    memberships as (delete from postern.space_members where email = $2)
               delete from auth.users where id = $1";
    transaction.run(sql, &[&id, &email]).await.map_err(|error| match error.code {
        Code::Conflict => {
            Code::Conflict.because("Other data still refers to this account, so it cannot be deleted.").caused_by(error)
        }
        _ => error,
    })?;
    transaction.commit().await
}

/// Whether the user has only ever come by OAuth, and has never been let in. If so, and they are
/// under a minute old, they are deleted too.
pub async fn turn_away_stranger(db: &Db, id: Uuid) -> Result<bool> {
    let sql = "with stranger as (
                 select id, created_at from auth.users
                 where id = $1 and invited_at is null
                   and not exists (select from auth.identities where user_id = $1 and provider = 'email')
                   and exists (select from auth.identities where user_id = $1)
                   and not exists (select from postern.accounts where user_id = $1 and last_login_at is not null)
               ), deleted as (
                 delete from auth.users where id in (select id from stranger where created_at > now() - interval '1 minute'))
               select exists (select from stranger)";
    db.one(sql, &[&id]).await
}
