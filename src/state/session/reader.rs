//! Reads live sessions, many at a time: the query costs Postgres far more to plan than to run.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Deserialize;
use tokio::sync::{Semaphore, oneshot};
use uuid::Uuid;

use super::Session;
use crate::config;
use crate::postgres::sql;
use crate::postgres::{Db, Sql};
use crate::postgres::{IS_USABLE, SPACES};
use crate::shared::error::{Error, Result};

const QUERIES_AT_ONCE: usize = 2;
const MOST_PER_QUERY: usize = 500;

#[derive(Clone, Deserialize)]
pub struct Row {
    #[serde(flatten)]
    pub session: Arc<Session>,
    pub tokens: String,
    pub expires_at_ms: i64,
}

type Waiter = (Uuid, oneshot::Sender<Result<Option<Row>>>);

pub struct Reader {
    db: Db,
    /// Records activity on the rows `$1`, and lists as `live` those that are still good.
    live: String,
    waiting: Mutex<Vec<Waiter>>,
    turns: Semaphore,
}

impl Reader {
    /// `expiry` is SQL for when a row `s` that is used now would expire.
    pub fn new(db: Db, expiry: &str, settings: &config::Session) -> Self {
        let touch_seconds =
            (f64::from(settings.idle_seconds.min(settings.remember_seconds)) / 10.0).min(300.0);
        let live = format!(
            sql!("auth/parts/live_sessions"),
            expiry = expiry,
            touch_seconds = touch_seconds,
            spaces = SPACES,
            is_usable = IS_USABLE
        );
        Self {
            db,
            live,
            waiting: Mutex::default(),
            turns: Semaphore::new(QUERIES_AT_ONCE),
        }
    }

    /// Starts at once if a turn is free. Otherwise it shares the next query with all who wait.
    pub async fn read(self: &Arc<Self>, id: Uuid) -> Result<Option<Row>> {
        let (sender, answer) = oneshot::channel();
        self.waiting.lock().push((id, sender));
        // A task, because its query may be answering others when this request is dropped.
        tokio::spawn(self.clone().take_turn());
        answer.await.map_err(Error::internal)?
    }

    /// Of these sessions, those that are still good, each with its expiry.
    pub async fn recheck(&self, ids: Vec<Uuid>) -> Result<Vec<(Uuid, i64)>> {
        let sql = format!(
            "{} select coalesce(jsonb_agg(jsonb_build_array(id, expires_at_ms)), '[]') from live",
            self.live
        );
        self.db.one(&sql, &[&ids]).await
    }

    async fn take_turn(self: Arc<Self>) {
        let _turn = self.turns.acquire().await;
        let batch: Vec<Waiter> = {
            let mut waiting = self.waiting.lock();
            let count = waiting.len().min(MOST_PER_QUERY);
            waiting.drain(..count).collect()
        };
        if batch.is_empty() {
            return;
        }
        let live = &self.live;
        let sql = format!(sql!("sessions/read"), live = live);
        let rows = self
            .db
            .rows::<Row>(
                &sql,
                &[&batch.iter().map(|(id, _)| *id).collect::<Vec<_>>()],
            )
            .await;
        let rows = rows.map(|rows| {
            rows.into_iter()
                .map(|row| (row.session.id, row))
                .collect::<HashMap<_, _>>()
        });
        for (id, sender) in batch {
            let _ = sender.send(
                rows.as_ref()
                    .map(|rows| rows.get(&id).cloned())
                    .map_err(Error::clone),
            );
        }
    }
}
