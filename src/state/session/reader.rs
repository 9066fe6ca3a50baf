//! Reads live sessions, many at a time: the query costs Postgres far more to plan than to run.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Deserialize;
use tokio::sync::{Semaphore, oneshot};
use uuid::Uuid;

use super::Session;
use crate::config;
use crate::postgres::{Db, Sql};
use crate::shared::error::{Error, Result};
use crate::state::accounts::IS_USABLE;

const QUERIES_AT_ONCE: usize = 2;
const MOST_PER_QUERY: usize = 500;

/// The spaces of the Auth user `u`.
pub(super) const SPACES: &str =
    "select m.space from postern.space_members m where m.email = lower(u.email) and m.active
                                 and u.email_confirmed_at is not null and not u.is_sso_user";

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
            "with touched as (
               update postern.sessions s set last_seen_at = now(), expires_at = {expiry}
               where id in (select id from postern.sessions
                            where id = any($1) and expires_at > now()
                              and last_seen_at < now() - interval '{touch_seconds} s'
                            for no key update skip locked)
               returning id, expires_at
             ), live as (
               select s.*, u.email::text, a.username, a.roles,
                      array({SPACES} and m.space = coalesce(s.space, m.space)) as spaces,
                      (extract(epoch from least(coalesce(t.expires_at, s.expires_at), {expiry})) * 1000)::bigint
                        as expires_at_ms
               from postern.sessions s
               join postern.accounts a on a.user_id = s.user_id
               join auth.users u on u.id = s.user_id
               join auth.sessions upstream on upstream.id = s.id
               left join touched t on t.id = s.id
               where s.id = any($1) and s.expires_at > now() and {expiry} > now() and {IS_USABLE}
                 and (upstream.not_after is null or upstream.not_after > now())
                 and (s.space is null or s.space in ({SPACES}))
             )"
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
        let sql = format!(
            "{} select id, spaces, space, bearer, remember, needs_mfa, needs_password, passed_mfa, token_issued_at,
                       token_expires_at, generation, oldest_generation, oldest_token_issued_at, sightings, tokens, expires_at_ms,
                       extract(epoch from created_at)::bigint as created_at,
                       jsonb_build_object('id', user_id, 'email', nullif(email, ''), 'username', username,
                                          'roles', case when space is null then roles else '{{}}' end) as user
                from live",
            self.live
        );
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
