//! Searching and paging through accounts, for administrators.

use chrono::DateTime;
use poem_openapi::Object;
use serde::Deserialize;
use uuid::Uuid;

use super::{ACCOUNT, Account};
use crate::postgres::{Db, Sql, sql};
use crate::shared::error::{Error, Result};
use crate::shared::input::{self, Email, Phone};
use crate::shared::message::Message;

#[derive(Object)]
pub struct UserPage {
    /// Newest first.
    pub users: Vec<Account>,
    /// Pass as `after` for the next page. Null on the last.
    pub next: Option<String>,
}

/// Each filter's name, and SQL that is true of the users whom it keeps.
const FILTERS: [(&str, &str); 4] = [
    ("administrators", "'admin' = any (a.roles)"),
    ("unconfirmed", sql!("auth/parts/is_unconfirmed")),
    ("deactivated", "not a.active"),
    ("anonymous", "u.is_anonymous is true"),
];

/// The function behind `@@`, for which Postgres uses no index.
const MATCHES_ALL: &str = "ts_match_vq(a.search, to_tsquery('simple', lower($1)))";
/// Of the 400 accounts in `sample_search`.
const COMMON_IN_SAMPLE: u32 = 4;

#[derive(Deserialize, Object)]
pub struct UserCounts {
    pub all: u64,
    pub administrators: u64,
    /// With an address or phone number, and neither confirmed.
    pub unconfirmed: u64,
    pub deactivated: u64,
    pub anonymous: u64,
}

pub async fn counts(db: &Db) -> Result<UserCounts> {
    let each =
        FILTERS.map(|(name, condition)| format!("count(*) filter (where {condition}) as {name}"));
    db.one(
        &format!(sql!("auth/count_users"), counts = each.join(", ")),
        &[],
    )
    .await
}

fn condition_of(filter: Option<&str>) -> Result<&'static str> {
    let Some(filter) = filter else {
        return Ok("true");
    };
    let name = input::choice("filter", filter, &FILTERS.map(|(name, _)| name))?;
    let found = FILTERS.iter().find(|(own, _)| *own == name);
    Ok(found.map_or("false", |(_, condition)| condition))
}

/// The account whose address, phone number or id is `search`. Failing that, those where each word of it begins a word
/// of the address, username or name.
pub async fn page(
    db: &Db,
    search: &str,
    filter: Option<&str>,
    after: Option<&str>,
    limit: i64,
) -> Result<UserPage> {
    let condition = condition_of(filter)?;
    let words = search
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .take(10);
    let terms: Vec<_> = words
        .map(|word| format!("'{}':*", word.chars().take(100).collect::<String>()))
        .collect();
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
    let named = if id.is_none() {
        users_named_by(db, search).await?
    } else {
        Vec::new()
    };
    if !named.is_empty() {
        for user in &named {
            super::repair(db, *user).await?;
        }
        let sql = format!(
            "{ACCOUNT} where a.user_id = any($1) and {condition} order by array_position($1, a.user_id)"
        );
        return Ok(UserPage {
            users: db.rows(&sql, &[&named]).await?,
            next: None,
        });
    }
    let (all, indexed) = (terms.join(" & "), terms_for_index(db, &terms).await?);
    let matching = match (terms.is_empty(), indexed.is_empty()) {
        (true, _) => "true",
        (false, true) => MATCHES_ALL,
        (false, false) => &format!(
            "a.user_id = any(array(select user_id from postern.accounts a
                                   where search @@ to_tsquery('simple', lower($5)) and {MATCHES_ALL}))"
        ),
    };
    let sql = format!(
        "{ACCOUNT} where {condition} and {matching} and ($2 is null or (a.created_at, a.user_id) < ($2, $3))
         order by a.created_at desc, a.user_id desc limit $4 + 1"
    );
    let mut users: Vec<Account> = db
        .rows(&sql, &[&all, &created_at, &id, &limit, &indexed])
        .await?;
    let more = users.len() as i64 > limit;
    users.truncate(limit as usize);
    let next = users
        .last()
        .filter(|_| more)
        .map(|last| format!("{}_{}", last.created_at.timestamp_micros(), last.id));
    Ok(UserPage { users, next })
}

/// The index lists every account that a term matches, so it is asked only for the rare ones, as a
/// sample shows them. It is not asked at all if matches are so many that the newest fill a page.
async fn terms_for_index(db: &Db, terms: &[String]) -> Result<String> {
    if terms.is_empty() {
        return Ok(String::new());
    }
    let queries = [terms, &[terms.join(" & ")]].concat();
    let hits: Vec<u32> = db.one(sql!("sample_search"), &[&queries]).await?;
    if hits.last().is_some_and(|hits| *hits >= COMMON_IN_SAMPLE) {
        return Ok(String::new());
    }
    let counted = || terms.iter().zip(hits.iter().copied());
    let fewest = counted().map(|(_, hits)| hits).min().unwrap_or_default();
    let rare = counted().filter(|(_, hits)| *hits < COMMON_IN_SAMPLE || *hits == fewest);
    Ok(rare
        .map(|(term, _)| term.as_str())
        .collect::<Vec<_>>()
        .join(" & "))
}

/// Those whose address, phone number or id this is.
pub async fn users_named_by(db: &Db, search: &str) -> Result<Vec<Uuid>> {
    if let Ok(email) = Email::parse_existing(search) {
        let owners = super::users_with_email(db, &super::spelling_of(db, email).await?).await?;
        return Ok(owners.iter().map(|owner| owner.id).collect());
    }
    if let Ok(phone) = Phone::parse(search) {
        return Ok(Vec::from_iter(
            super::phones::user_with(db, &phone)
                .await?
                .map(|owner| owner.id),
        ));
    }
    Ok(Vec::from_iter(input::id(search).ok()))
}
