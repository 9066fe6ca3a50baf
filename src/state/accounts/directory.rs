//! Searching and paging through accounts, for administrators.

use chrono::DateTime;
use poem_openapi::Object;
use uuid::Uuid;

use super::{ACCOUNT, Account};
use crate::postgres::{Db, Sql};
use crate::shared::error::{Error, Result};
use crate::shared::input::Email;
use crate::shared::message::Message;

#[derive(Object)]
pub struct UserPage {
    /// Newest first.
    pub users: Vec<Account>,
    /// Pass as `after` for the next page. Null on the last.
    pub next: Option<String>,
}

/// The account whose address is `search`. Failing that, those where each word of it begins a word
/// of the address, username or name.
pub async fn page(db: &Db, search: &str, after: Option<&str>, limit: i64) -> Result<UserPage> {
    let words = search
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .take(10);
    let query = words
        .map(|word| format!("'{}':*", word.chars().take(100).collect::<String>()))
        .collect::<Vec<_>>()
        .join(" & ");
    let query = Some(query).filter(|query| !query.is_empty());
    let parse_cursor = |cursor: &str| {
        let (micros, id) = cursor.split_once('_')?;
        Some((
            DateTime::from_timestamp_micros(micros.parse().ok().filter(|micros| *micros >= 0)?)?,
            id.parse::<Uuid>().ok()?,
        ))
    };
    let after = after.map(|cursor| {
        parse_cursor(cursor).ok_or_else(|| Error::field("after", Message::BadCursor))
    });
    let (created_at, id) = after.transpose()?.unzip();

    // Searching for an address word by word would match every user at its domain, which is slow.
    if id.is_none()
        && let Ok(email) = Email::parse_existing(search)
    {
        let email = super::spelling_of(db, email).await?;
        let mut users = Vec::new();
        for owner in super::users_with_email(db, &email).await? {
            users.push(super::get(db, owner.id).await?);
        }
        if !users.is_empty() {
            return Ok(UserPage { users, next: None });
        }
    }
    let sql = format!(
        "{ACCOUNT} where ($1 is null or a.search @@ to_tsquery('simple', lower($1))) and ($2 is null or (a.created_at, a.user_id) < ($2, $3))
         order by a.created_at desc, a.user_id desc limit $4 + 1"
    );
    let mut users: Vec<Account> = db.rows(&sql, &[&query, &created_at, &id, &limit]).await?;
    let more = users.len() as i64 > limit;
    users.truncate(limit as usize);
    let next = users
        .last()
        .filter(|_| more)
        .map(|last| format!("{}_{}", last.created_at.timestamp_micros(), last.id));
    Ok(UserPage { users, next })
}
