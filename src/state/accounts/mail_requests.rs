//! Why each mail was sent, so that its link does what was asked for on whichever device opens it.

use serde::Deserialize;
use uuid::Uuid;

use super::BY_EMAIL;
use crate::postgres::{Db, Sql};
use crate::shared::error::Result;
use crate::shared::input::{Email, Next};

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Purpose {
    Signup,
    MagicLink,
    Recovery,
}

/// Auth holds one token of each kind per user.
#[derive(Clone, Copy)]
pub enum Slot {
    Confirmation,
    Recovery,
}

#[derive(Clone)]
pub struct Request {
    pub purpose: Purpose,
    pub space: Option<String>,
    pub next: Option<Next>,
    pub remember: bool,
}

impl Purpose {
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
    pub age_seconds: Option<i64>,
    /// None for a mail that Postern did not ask for.
    pub purpose: Option<Purpose>,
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
    let sql = format!(
        "insert into postern.mail_requests as r (user_id, slot, sent_at, purpose, space, next, remember)
         select u.id, s.slot, s.sent_at, $2, $3, $4, $5
         from auth.users u, lateral (values ('confirmation', u.confirmation_sent_at), ('recovery', u.recovery_sent_at)) s (slot, sent_at)
         where {BY_EMAIL} and s.sent_at is not null
           and case $2 when 'signup' then s.slot = 'confirmation' and u.email_confirmed_at is null
                       when 'recovery' then s.slot = 'recovery' else true end
         order by s.sent_at desc limit 1
         on conflict (user_id, slot) do update
         set sent_at = excluded.sent_at, purpose = $2, space = $3, remember = $5,
             next = coalesce($4, case when $2 = 'signup' then r.next end)"
    );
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
    let sql = format!(
        "update postern.mail_requests r set sent_at = u.confirmation_sent_at, next = coalesce($2, r.next)
         from auth.users u
         where {BY_EMAIL} and u.email_confirmed_at is null
           and r.user_id = u.id and r.slot = 'confirmation' and r.space is not null
         returning true"
    );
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
    let sql = format!(
        "select exists (
           select from auth.users u join postern.mail_requests r on r.user_id = u.id and r.purpose = 'recovery'
           where {BY_EMAIL} and r.sent_at = u.recovery_sent_at)"
    );
    db.one(&sql, &[&email.as_str()]).await
}

/// The link that a code stands for, where the address is stored with capitals. Auth hashes the stored
/// address when it mails a code and the lower-case one when it checks it, so it would refuse the code.
pub async fn link_for_code(db: &Db, email: &Email, code: &str) -> Result<Option<String>> {
    let sql = format!(
        "select token::text from auth.users u, unnest(array[u.confirmation_token, u.recovery_token]) token
         where {BY_EMAIL} and u.email <> $1
           and replace(token, 'pkce_', '') = encode(sha224(convert_to(u.email || $2, 'UTF8')), 'hex')"
    );
    db.optional(&sql, &[&email.as_str(), &code]).await
}

/// What is known about the mail whose token the user has just spent.
pub async fn sent(db: &Db, user: Uuid, slot: Slot) -> Result<Sent> {
    let slot = match slot {
        Slot::Confirmation => "confirmation",
        Slot::Recovery => "recovery",
    };
    // Auth forgets when it sent an invited user's mail as it confirms them. lite has no invited_at.
    let sql = format!(
        "select extract(epoch from now() - coalesce(u.{slot}_sent_at, r.sent_at, i.at))::bigint as age_seconds,
                r.purpose, r.space, r.next, r.remember is true as remember, i.at is not null as invited,
                coalesce(u.{slot}_token, '') <> '' as superseded
         from auth.users u
         left join lateral (select (to_jsonb(u) ->> 'invited_at')::timestamptz where $2 = 'confirmation') i (at) on true
         left join postern.mail_requests r
           on r.user_id = u.id and r.slot = $2 and r.sent_at = coalesce(u.{slot}_sent_at, greatest(r.sent_at, i.at))
         where u.id = $1"
    );
    Ok(db
        .optional(&sql, &[&user, &slot])
        .await?
        .unwrap_or_default())
}

/// Whether a link is waiting for the account that has this address, or is changing to it.
pub async fn link_is_for(db: &Db, email: &Email, token_hash: &str) -> Result<bool> {
    // The pattern is the condition of Auth's partial index.
    let sql = format!(
        "select exists (select from auth.users u where {BY_EMAIL}
                        and $2 in (confirmation_token, recovery_token, email_change_token_current, email_change_token_new))
             or exists (select from auth.users where email_change = $1
                        and email_change_token_new = $2 and email_change_token_new !~ '^[0-9 ]*$')"
    );
    db.one(&sql, &[&email.as_str(), &token_hash]).await
}
