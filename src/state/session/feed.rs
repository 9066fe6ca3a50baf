//! Keeps this replica's caches true: reads `postern.changes`, and rechecks sessions in use.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use serde::Deserialize;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};
use tokio_postgres::AsyncMessage;
use uuid::Uuid;

use super::Sessions;
use crate::postgres::Sql;
use crate::shared::clock;
use crate::shared::error::{Result, best_effort};

const POLL_EVERY: Duration = Duration::from_millis(500);
/// On a busy site notifications never stop, and they are read in batches this far apart.
const LEAST_PAUSE: Duration = Duration::from_millis(25);
const RECHECK_BATCH: usize = 1000;

impl Sessions {
    /// Applies every change committed so far. A writer calls it so that its own replica knows at once.
    pub async fn catch_up(&self) -> Result<()> {
        #[derive(Deserialize)]
        struct Changes {
            snapshot: String,
            subjects: Vec<(Uuid, bool)>,
        }
        let sql = "select pg_current_snapshot()::text as snapshot, (
                     select coalesce(jsonb_agg(jsonb_build_array(subject, routine)), '[]') from postern.changes
                     where (xid >= pg_snapshot_xmax($1::pg_snapshot) and xid < pg_snapshot_xmax(pg_current_snapshot()))
                        or xid = any(array(select pg_snapshot_xip($1::pg_snapshot)))
                   ) as subjects";
        // Two readers may overlap. Whichever snapshot is kept, all it covers has been applied.
        let last = self.snapshot.lock().clone();
        let changes: Changes = self.store.db.one(sql, &[&last]).await?;
        for (subject, routine) in &changes.subjects {
            self.users.outdate(subject);
            if *routine {
                self.cache.outdate(subject);
            } else {
                self.cache.invalidate(subject);
                self.api_tokens.invalidate(subject);
            }
            self.watchers.wake(subject);
        }
        *self.snapshot.lock() = Some(changes.snapshot);
        Ok(())
    }

    /// Runs for as long as the server does.
    pub async fn follow_changes(self: Arc<Self>, listen: bool) {
        let wake = Notify::new();
        let listening = async {
            while listen && self.listen(&wake).await.is_err() {
                sleep(Duration::from_secs(2)).await;
            }
        };
        let rechecking = async {
            loop {
                sleep(POLL_EVERY).await;
                best_effort("recheck sessions", self.recheck_due().await);
            }
        };
        tokio::join!(listening, rechecking, self.poll(&wake));
    }

    async fn poll(&self, wake: &Notify) {
        let mut was_reachable = true;
        loop {
            sleep(LEAST_PAUSE).await;
            let _ = timeout(POLL_EVERY - LEAST_PAUSE, wake.notified()).await;
            let result = self.catch_up().await;
            match &result {
                Err(error) if was_reachable => {
                    tracing::error!(cause = ?error.to_string(), "lost Postgres; known sessions go on for the grace period")
                }
                Ok(()) if !was_reachable => {
                    tracing::info!("Postgres is back, and the session cache has caught up")
                }
                _ => {}
            }
            if result.is_err() {
                self.metrics.upstream_error("postgres");
            }
            was_reachable = result.is_ok();
        }
    }

    /// Wakes the poller at each notification. Returns Ok only where listening cannot work.
    async fn listen(&self, wake: &Notify) -> anyhow::Result<()> {
        let connector = &self.store.db.connector;
        let (client, mut connection) = connector.config.connect(connector.tls.clone()).await?;
        // Only this proves it: behind a pooler, another may arrive by chance during `listen` itself.
        let (probe, heard) = (Uuid::new_v4().to_string(), Notify::new());
        let receiving = async {
            let mut messages =
                futures_util::stream::poll_fn(|context| connection.poll_message(context));
            while let Some(message) = messages.next().await {
                if let AsyncMessage::Notification(notification) = message? {
                    wake.notify_one();
                    if notification.payload() == probe {
                        heard.notify_one();
                    }
                }
            }
            anyhow::bail!("the connection closed")
        };
        let probing = async {
            client.batch_execute("listen postern").await?;
            self.store
                .db
                .run("select pg_notify('postern', $1)", &[&probe])
                .await?;
            if timeout(Duration::from_secs(5), heard.notified())
                .await
                .is_ok()
            {
                return std::future::pending().await;
            }
            client.batch_execute("unlisten postern").await?;
            tracing::info!(
                "LISTEN gets nothing, as behind a transaction pooler; changes are found by polling"
            );
            Ok(())
        };
        tokio::select! { result = receiving => result, result = probing => result }
    }

    /// Checks busy sessions in batches before their time is up, so that no request waits for it.
    async fn recheck_due(&self) -> Result<()> {
        let due = std::mem::take(&mut *self.due.lock());
        for entries in due.chunks(RECHECK_BATCH) {
            let (started, versions) = (
                clock::now_ms(),
                entries
                    .iter()
                    .map(|entry| entry.version())
                    .collect::<Vec<_>>(),
            );
            let live: HashMap<_, _> = self
                .store
                .reader
                .recheck(entries.iter().map(|entry| entry.id).collect())
                .await?
                .into_iter()
                .collect();
            for (entry, version) in entries.iter().zip(versions) {
                match live.get(&entry.id) {
                    Some(expires_at_ms) => {
                        entry.edit(|known| known.expires_at_ms = *expires_at_ms);
                        entry.confirm(version, started);
                    }
                    None => {
                        entry.invalidate();
                        self.watchers.wake(&entry.id);
                    }
                }
            }
        }
        Ok(())
    }
}
