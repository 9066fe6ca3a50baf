//! The audit trail.

use chrono::{DateTime, Utc};
use poem_openapi::Object;
use serde::Deserialize;
use serde_json::{Value, json};
use uuid::Uuid;

use crate::postgres::{Db, Sql};
use crate::shared::error::{Result, best_effort};
use crate::supabase::Requester;

pub struct Event {
    kind: &'static str,
    user: Option<Uuid>,
    actor: Option<Uuid>,
    detail: Value,
}

impl Event {
    pub fn new(kind: &'static str, user: impl Into<Option<Uuid>>) -> Self {
        Self {
            kind,
            user: user.into(),
            actor: None,
            detail: json!({}),
        }
    }

    pub fn by(self, administrator: Uuid) -> Self {
        Self {
            actor: Some(administrator),
            ..self
        }
    }

    pub fn with(mut self, name: &str, value: impl serde::Serialize) -> Self {
        self.detail[name] = json!(value);
        self
    }
}

#[derive(Deserialize, Object)]
#[oai(rename = "Event")]
pub struct Recorded {
    pub id: i64,
    pub at: DateTime<Utc>,
    pub kind: String,
    pub user_id: Option<Uuid>,
    pub email: Option<String>,
    /// The administrator who did it.
    pub actor_id: Option<Uuid>,
    pub actor_email: Option<String>,
    pub address: Option<String>,
    pub user_agent: Option<String>,
    pub detail: std::collections::BTreeMap<String, Value>,
}

/// A failure is only logged, since the act itself has happened already.
pub async fn record(db: &Db, requester: &Requester, event: Event) {
    let sql = "insert into postern.events (kind, user_id, actor_id, address, user_agent, detail) values ($1, $2, $3, $4, $5, $6)";
    let written = db
        .run(
            sql,
            &[
                &event.kind,
                &event.user,
                &event.actor,
                &requester.ip,
                &requester.user_agent(),
                &event.detail,
            ],
        )
        .await;
    best_effort(&format!("record a {} event", event.kind), written);
}

#[derive(Default)]
pub struct Filter<'a> {
    pub user: Option<Uuid>,
    pub actor: Option<Uuid>,
    pub kind: Option<&'a str>,
}

/// Newest first.
pub async fn list(
    db: &Db,
    filter: &Filter<'_>,
    before: Option<i64>,
    limit: i64,
) -> Result<Vec<Recorded>> {
    let sql = "select e.id, e.at, e.kind, e.user_id, nullif(a.email, '') as email, e.actor_id,
                      nullif(actor.email, '') as actor_email, e.address, e.user_agent, e.detail
               from postern.events e left join postern.accounts a using (user_id)
               left join postern.accounts actor on actor.user_id = e.actor_id
               where ($1 is null or e.user_id = $1) and ($2 is null or e.kind = $2) and ($3 is null or e.id < $3)
                 and ($5 is null or e.actor_id = $5)
               order by e.id desc limit $4";
    db.rows(
        sql,
        &[&filter.user, &filter.kind, &before, &limit, &filter.actor],
    )
    .await
}

/// As the user may see them: without an administrator's id, address or browser.
pub async fn own(db: &Db, user: Uuid, before: Option<i64>, limit: i64) -> Result<Vec<Recorded>> {
    let hide = |event: Recorded| {
        if event.actor_id.is_some_and(|actor| actor != user) {
            Recorded {
                actor_id: None,
                actor_email: None,
                address: None,
                user_agent: None,
                ..event
            }
        } else {
            event
        }
    };
    Ok(list(
        db,
        &Filter {
            user: Some(user),
            ..Filter::default()
        },
        before,
        limit,
    )
    .await?
    .into_iter()
    .map(hide)
    .collect())
}
