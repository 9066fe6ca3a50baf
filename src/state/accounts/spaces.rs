//! Spaces and their members, who are known by address and need no account yet.

use chrono::{DateTime, Utc};
use poem_openapi::Object;
use serde::Deserialize;

use crate::postgres::{Db, Sql};
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::Email;
use crate::shared::message::Message;

const SPACE: &str = "slug, name, created_at, (select count(*) from postern.space_members m where m.space = slug and m.active) as members";

#[derive(Deserialize, Object)]
pub struct Space {
    pub slug: String,
    pub name: String,
    pub created_at: DateTime<Utc>,
    /// How many are active.
    pub members: i64,
}

#[derive(Deserialize, Object)]
pub struct Member {
    pub email: String,
    /// False once withdrawn.
    pub active: bool,
    pub added_at: DateTime<Utc>,
}

pub async fn list(db: &Db) -> Result<Vec<Space>> {
    db.rows(
        &format!("select {SPACE} from postern.spaces order by slug"),
        &[],
    )
    .await
}

pub async fn get(db: &impl Sql, slug: &str) -> Result<Space> {
    let space = db
        .optional(
            &format!("select {SPACE} from postern.spaces where slug = $1"),
            &[&slug],
        )
        .await?;
    space.ok_or_else(|| Code::NotFound.because(Message::NoSuchSpace))
}

pub async fn create(db: &impl Sql, slug: &str, name: &str) -> Result<Space> {
    let sql = format!(
        "insert into postern.spaces (slug, name) values ($1, $2) on conflict do nothing returning {SPACE}"
    );
    db.optional(&sql, &[&slug, &name])
        .await?
        .ok_or_else(|| Error::from(Code::Conflict).at("slug"))
}

/// Its memberships, and the sessions bound to it, go too.
pub async fn delete(db: &impl Sql, slug: &str) -> Result<()> {
    db.one::<bool>(
        "delete from postern.spaces where slug = $1 returning true",
        &[&slug],
    )
    .await
    .map(drop)
}

pub async fn members(db: &Db, slug: &str) -> Result<Vec<Member>> {
    get(db, slug).await?;
    db.rows(
        "select email, active, added_at from postern.space_members where space = $1 order by email",
        &[&slug],
    )
    .await
}

pub async fn add_member(db: &impl Sql, slug: &str, email: &Email) -> Result<Member> {
    get(db, slug).await?;
    let sql = "insert into postern.space_members (space, email) values ($1, $2)
               on conflict (space, email) do update set active = true returning email, active, added_at";
    db.one(sql, &[&slug, &email.as_str()]).await
}

pub async fn withdraw_member(db: &impl Sql, slug: &str, email: &Email) -> Result<Member> {
    let sql = "update postern.space_members set active = false where space = $1 and email = $2 returning email, active, added_at";
    db.one(sql, &[&slug, &email.as_str()]).await
}

pub async fn is_member(db: &Db, slug: &str, email: &str) -> Result<bool> {
    db.one(
        "select exists (select from postern.space_members where space = $1 and email = lower($2) and active)",
        &[&slug, &email],
    )
    .await
}
