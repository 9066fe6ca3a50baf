//! Each replica's memory of rows it has checked: sessions, and API tokens.

use std::sync::Arc;

use uuid::Uuid;

use super::cache_entry::{Entry, Freshness, Recalled};
use crate::config;
use crate::postgres::Db;
use crate::shared::clock;
use crate::shared::error::{Error, Result};
use crate::shared::metrics::Metrics;

pub struct Cache<T> {
    entries: quick_cache::sync::Cache<Uuid, Arc<Entry<T>>>,
    db: Db,
    metrics: Arc<Metrics>,
    freshness: Freshness,
}

impl<T: Clone> Cache<T> {
    pub fn new(db: Db, metrics: Arc<Metrics>, settings: &config::Session) -> Self {
        // Rechecks also record activity, so they must come well within the idle limit.
        let shortest_life = clock::ms(settings.idle_seconds.min(settings.remember_seconds));
        Self {
            entries: quick_cache::sync::Cache::new(settings.cache_size),
            db,
            metrics,
            freshness: Freshness {
                recheck_ms: clock::ms(settings.recheck_seconds).min(shortest_life / 4),
                grace_ms: clock::ms(settings.outage_grace_seconds),
            },
        }
    }

    pub fn entry(&self, id: Uuid) -> Arc<Entry<T>> {
        let new = || Ok::<_, std::convert::Infallible>(Arc::new(Entry::new(id)));
        let Ok(entry) = self.entries.get_or_insert_with(&id, new);
        entry
    }

    pub fn invalidate(&self, id: &Uuid) {
        self.entries.peek(id).inspect(|entry| entry.invalidate());
    }

    pub fn outdate(&self, id: &Uuid) {
        self.entries.peek(id).inspect(|entry| entry.outdate());
    }

    pub fn forget(&self, id: &Uuid) {
        self.entries.remove(id);
    }

    /// The row, from memory if that is recent and `usable`, else from `read`. None if it has ended.
    pub async fn get<F>(
        &self,
        entry: &Entry<T>,
        now: i64,
        usable: impl Fn(&T) -> bool,
        read: impl FnOnce() -> F,
    ) -> Result<Option<T>>
    where
        F: Future<Output = Result<Option<T>>>,
    {
        match self.recall(entry, now, &usable) {
            Recalled::Live(row) => return self.hit(Some(row)),
            Recalled::Ended => return self.hit(None),
            Recalled::MustRead => {}
        }
        self.metrics.cache_misses.inc();
        // Boxed, so that the common path's future stays small.
        Box::pin(self.load(entry, now, usable, read)).await
    }

    async fn load<F>(
        &self,
        entry: &Entry<T>,
        since: i64,
        usable: impl Fn(&T) -> bool,
        read: impl FnOnce() -> F,
    ) -> Result<Option<T>>
    where
        F: Future<Output = Result<Option<T>>>,
    {
        let _turn = entry.turn().await;
        let started = clock::now_ms();
        match self.recall(entry, started, &usable) {
            Recalled::Live(row) => return Ok(Some(row)),
            Recalled::Ended => return Ok(None),
            Recalled::MustRead => {}
        }
        if self.db.failed_since(since) && self.db.is_down() {
            return Err(Error::unavailable(
                "Postgres failed while this request waited its turn",
            ));
        }
        let version = entry.version();
        match read().await {
            Ok(row) => Ok(entry.store(row, version, started)),
            // The failure may have begun the grace period.
            Err(error) => match self.recall(entry, clock::now_ms(), &usable) {
                Recalled::Live(row) => Ok(Some(row)),
                Recalled::Ended => Ok(None),
                Recalled::MustRead => Err(error),
            },
        }
    }

    fn hit(&self, row: Option<T>) -> Result<Option<T>> {
        self.metrics.cache_hits.inc();
        Ok(row)
    }

    fn recall(&self, entry: &Entry<T>, now: i64, usable: impl Fn(&T) -> bool) -> Recalled<T> {
        entry.recall(now, self.freshness, || self.db.is_down(), usable)
    }

    /// What would be served if the row's source were down.
    pub fn last_known(&self, entry: &Entry<T>, now: i64) -> Option<T> {
        match entry.recall(now, self.freshness, || true, |_| true) {
            Recalled::Live(row) => Some(row),
            Recalled::Ended | Recalled::MustRead => None,
        }
    }

    /// A row must be asked for this often, to be rechecked ahead of its time.
    pub fn recheck_window_ms(&self) -> i64 {
        self.freshness.recheck_ms / 6
    }

    /// True once per check, when a row in use should be rechecked ahead of time.
    pub fn is_due(&self, entry: &Entry<T>, now: i64) -> bool {
        entry.claim_recheck(now, self.freshness)
    }
}
