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
use serde::{Deserialize, Deserializer};
use uuid::Uuid;

use crate::postgres::{Db, Sql, Transaction};
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{self, Email};

/// Finds the Auth user `u` by the lower-case address in `$1`. An imported address may have capitals.
/// It is phrased to fit Auth's two indexes, since hosted projects may add none.
const BY_EMAIL: &str = "(u.email = $1 and not u.is_sso_user
                         or u.instance_id = '00000000-0000-0000-0000-000000000000' and lower(u.email) = $1 and not u.is_sso_user)";

/// Whether the account `a` of the Auth user `u` may be used.
pub const IS_USABLE: &str =
    "a.active and u.deleted_at is null and (u.banned_until is null or u.banned_until <= now())";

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

/// An address that Auth knows.
#[derive(Deserialize)]
pub struct Holder {
    pub id: Uuid,
    pub confirmed: bool,
    /// The account is somebody's even while its address is unconfirmed: it was invited, or has a confirmed phone.
    pub reserved: bool,
}

/// The address behind a username.
pub struct NamedAddress {
    pub email: Email,
    /// False for a name that only a doubtful signup has given it. Anyone can do that, to any address.
    pub opens_account: bool,
}

/// What a sign-in finds.
#[derive(Deserialize)]
pub struct Arrival {
    pub active: bool,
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
        .ok_or_else(|| Code::NotFound.because("There is no such user."))
}

pub async fn holder(db: &Db, email: &Email) -> Result<Option<Holder>> {
    Ok(holders(db, email).await?.into_iter().next())
}

/// Several, only where imported addresses differ in nothing but case. The best established comes first.
pub async fn holders(db: &Db, email: &Email) -> Result<Vec<Holder>> {
    let sql = format!(
        "select id, email_confirmed_at is not null as confirmed,
                coalesce(invited_at, phone_confirmed_at) is not null as reserved
         from auth.users u where {BY_EMAIL} order by confirmed desc, reserved desc, created_at"
    );
    db.rows(&sql, &[&email.as_str()]).await
}

/// Whether some user has this address at a provider. Auth takes a signup with it as that user's.
pub async fn is_address_at_a_provider(db: &Db, email: &Email) -> Result<bool> {
    let sql = format!(
        "select exists (select from auth.identities where email = $1 and provider not like 'sso:%'
                        and user_id not in (select id from auth.users u where {BY_EMAIL}))"
    );
    db.one(&sql, &[&email.as_str()]).await
}

pub async fn address_of_username(db: &Db, username: &str) -> Result<Option<NamedAddress>> {
    #[derive(Deserialize)]
    struct Row {
        email: Option<String>,
        opens_account: bool,
    }
    // Postgres folds some other letters into these, and each spelling would have its own count of guesses.
    if !username.is_ascii() {
        return Ok(None);
    }
    let sql = "select email, opens_account from (
                 select u.email::text, not u.is_sso_user as opens_account, 'infinity'::timestamptz as named_at
                 from postern.accounts a join auth.users u on u.id = a.user_id where lower(a.username) = lower($1)
                 union all
                 select email, kind = 'first' and not postern.signup_is_contested(email), created_at
                 from postern.signups where lower(username) = lower($1)
               ) named order by named_at desc limit 1";
    let Some(Row {
        email,
        opens_account,
    }) = db.optional(sql, &[&username]).await?
    else {
        return Ok(None);
    };
    Ok(email
        .and_then(|email| Email::parse_existing(&email).ok())
        .map(|email| NamedAddress {
            email,
            opens_account,
        }))
}

/// Makes the user's account and preferences rows if the signup triggers did not.
pub async fn repair(db: &impl Sql, id: Uuid) -> Result<()> {
    let sql = "with account as (insert into postern.accounts (user_id, email) select id, email from auth.users where id = $1 on conflict do nothing)
               select postern.ensure_preferences(id) from auth.users where id = $1";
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
    let sql = "insert into postern.accounts as a (user_id, email, last_login_at, role_is_hooked)
               select id, email, now(), $3 from auth.users where id = $1
               on conflict (user_id) do update
               set email = excluded.email, passwordless = a.passwordless and not $2, role_is_hooked = $3,
                   last_login_at = case when a.active then now() else a.last_login_at end
               returning active, postern.ensure_preferences($1), set_config('synchronous_commit', 'off', true),
                         exists (select from postern.signups s join auth.users u on u.id = $1 and not u.is_sso_user
                                 where s.email = lower(a.email) and kind <> 'decoy') as has_signups,
                         exists (select from postern.password_history h where h.user_id = $1) as has_history";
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
            &email.unwrap_or_default().to_lowercase(),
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
    email: &str,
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
    email: &str,
    owner: Option<Uuid>,
) -> Result<()> {
    let sql = "select exists (select from postern.accounts where lower(username) = lower($1) and user_id is distinct from $3)
                   or exists (select from postern.signups where lower(username) = lower($1) and email <> $2 and expires_at > now())";
    match db.one(sql, &[&username, &email, &owner]).await? {
        true => Err(Error::from(Code::UsernameTaken).at("username")),
        false => Ok(()),
    }
}

/// Deletes the Auth user, and with it every row that refers to them.
pub async fn delete(transaction: &Transaction, id: Uuid) -> Result<()> {
    roles::keep_an_administrator(transaction, id).await?;
    get(transaction, id).await?;
    // What is filed under a single sign-on user's address belongs to whoever has that mailbox.
    let sql = "with own as (select lower(email) as email from auth.users where id = $1 and not is_sso_user),
                    signups as (delete from postern.signups where email = (select email from own)),
                    memberships as (delete from postern.space_members where email = (select email from own))
               delete from auth.users where id = $1";
    transaction
        .run(sql, &[&id])
        .await
        .map_err(|error| match error.code {
            Code::Conflict => Code::Conflict
                .because("Other data still refers to this account, so it cannot be deleted.")
                .caused_by(error),
            _ => error,
        })
}

/// Whether the user was made by an OAuth sign-in, and has never been let in. If so, and they are
/// under a minute old, they are deleted too.
pub async fn turn_away_stranger(db: &Db, id: Uuid) -> Result<bool> {
    // An import brings a password, a phone or a date from before the row was inserted.
    let sql = "with stranger as (
                 select id, u.created_at from auth.users u left join postern.accounts a on a.user_id = u.id
                 where id = $1 and invited_at is null and phone_confirmed_at is null
                   and coalesce(encrypted_password, '') = ''
                   and not exists (select from auth.identities where user_id = $1 and provider = 'email')
                   and exists (select from auth.identities where user_id = $1)
                   and a.last_login_at is null and coalesce(a.roles, '{}') = '{}'
                   and (a.created_at > u.created_at + interval '1 hour') is not true
               ), deleted as (
                 delete from auth.users where id in (select id from stranger where created_at > now() - interval '1 minute'))
               select exists (select from stranger)";
    db.one(sql, &[&id]).await
}
