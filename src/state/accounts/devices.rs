//! A user's sessions, as the user sees them.

use chrono::{DateTime, Utc};
use poem_openapi::Object;
use serde::Deserialize;
use uuid::Uuid;

use crate::postgres::sql;
use crate::postgres::{Db, Sql};
use crate::shared::error::Result;

#[derive(Deserialize, Object)]
#[oai(rename = "DeviceSession")]
pub struct Device {
    pub id: Uuid,
    /// Whether this is the session that is asking.
    pub current: bool,
    /// The browser and system, such as "Firefox on Linux".
    #[serde(default)]
    pub device: String,
    pub user_agent: Option<String>,
    pub address: Option<String>,
    pub created_at: DateTime<Utc>,
    /// To within five minutes.
    pub last_used_at: DateTime<Utc>,
}

pub async fn list(db: &Db, user: Uuid, current: Uuid) -> Result<Vec<Device>> {
    let sql = sql!("auth/devices");
    db.rows(sql, &[&user, &current]).await
}

pub async fn belongs_to(db: &Db, session: Uuid, user: Uuid) -> Result<bool> {
    db.one(
        "select exists (select from postern.sessions where id = $1 and user_id = $2)",
        &[&session, &user],
    )
    .await
}

/// Whether the session's user has given their password or a code again within this time.
pub async fn was_proved_within(db: &Db, session: Uuid, seconds: u32) -> Result<bool> {
    let sql = "select exists (select from postern.sessions where id = $1 and proved_at > now() - $2 * interval '1 s')";
    db.one(sql, &[&session, &i64::from(seconds)]).await
}

pub async fn note_proof(db: &impl Sql, session: Uuid) -> Result<()> {
    db.run(
        "update postern.sessions set proved_at = now() where id = $1",
        &[&session],
    )
    .await
}

/// When this session ends, a trigger then cancels any linking of a provider that is under way.
pub async fn note_linking(db: &impl Sql, session: Uuid) -> Result<()> {
    db.run(
        "update postern.sessions set began_linking = true where id = $1",
        &[&session],
    )
    .await
}
