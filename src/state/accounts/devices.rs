//! A user's sessions, as the user sees them.

use chrono::{DateTime, Utc};
use poem_openapi::Object;
use serde::Deserialize;
use uuid::Uuid;

use crate::postgres::sql;
use crate::postgres::{Db, Sql};
use crate::shared::error::Result;
use crate::shared::message::Message;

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
    let devices: Vec<Device> = db.rows(sql, &[&user, &current]).await?;
    Ok(devices
        .into_iter()
        .map(|device| Device {
            device: describe(device.user_agent.as_deref()),
            ..device
        })
        .collect())
}

pub async fn belongs_to(db: &Db, session: Uuid, user: Uuid) -> Result<bool> {
    db.one(
        "select exists (select from postern.sessions where id = $1 and user_id = $2)",
        &[&session, &user],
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

pub fn describe(user_agent: Option<&str>) -> String {
    let Some(agent) = user_agent.filter(|agent| !agent.is_empty()) else {
        return Message::UnknownDevice.in_english();
    };
    // In this order, because browsers also claim to be the ones after them.
    let browsers = [
        ("Edg", "Edge"),
        ("OPR/", "Opera"),
        ("Firefox/", "Firefox"),
        ("FxiOS/", "Firefox"),
        ("Chrome/", "Chrome"),
        ("CriOS/", "Chrome"),
        ("Safari/", "Safari"),
    ];
    let systems = [
        ("iPhone", "iPhone"),
        ("iPad", "iPad"),
        ("Android", "Android"),
        ("CrOS", "ChromeOS"),
        ("Windows", "Windows"),
        ("Mac OS", "macOS"),
        ("Linux", "Linux"),
    ];
    let find = |names: &[(&str, &'static str)]| {
        names
            .iter()
            .find(|(mark, _)| agent.contains(mark))
            .map(|(_, name)| *name)
    };
    match find(&browsers).zip(find(&systems)) {
        Some((browser, system)) => Message::BrowserOnSystem { browser, system }.in_english(),
        None => agent.chars().take(60).collect(),
    }
}
