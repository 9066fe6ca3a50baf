//! Each replica's memory of rows it has checked: sessions, and API tokens.

use std::sync::Arc;

use parking_lot::Mutex;
use uuid::Uuid;

use crate::config;
use crate::postgres::Db;
use crate::shared::clock;
use crate::shared::error::{Error, Result};
use crate::shared::metrics::Metrics;

pub struct Cache<T> {
    slots: quick_cache::sync::Cache<Uuid, Arc<Slot<T>>>,
    db: Db,
    metrics: Arc<Metrics>,
    recheck_ms: i64,
    grace_ms: i64,
}

/// It exists before its row is read, so a change announced during the read is not lost.
pub struct Slot<T> {
    pub id: Uuid,
    state: Mutex<State<T>>,
    /// One reader at a time; the others take its result.
    pub gate: tokio::sync::Mutex<()>,
}

struct State<T> {
    row: Row<T>,
    /// Counts announced changes.
    version: u64,
    checked_at: i64,
    recheck_queued: bool,
}

enum Row<T> {
    Unknown,
    Live(T),
    /// Changed in a routine way. Good enough only while Postgres cannot be asked.
    Outdated(T),
    /// For good, if it is a session: their ids are never reused.
    Ended,
}

impl<T: Clone> Cache<T> {
    pub fn new(db: Db, metrics: Arc<Metrics>, settings: &config::Session) -> Self {
        // Rechecks also record activity, so they must come well within the idle limit.
        let shortest_life = clock::ms(settings.idle_seconds.min(settings.remember_seconds));
        Self {
            slots: quick_cache::sync::Cache::new(settings.cache_size),
            db,
            metrics,
            recheck_ms: clock::ms(settings.recheck_seconds).min(shortest_life / 4),
            grace_ms: clock::ms(settings.outage_grace_seconds),
        }
    }

    pub fn slot(&self, id: Uuid) -> Arc<Slot<T>> {
        let new = || {
            let state = State {
                row: Row::Unknown,
                version: 0,
                checked_at: 0,
                recheck_queued: false,
            };
            Ok::<_, std::convert::Infallible>(Arc::new(Slot {
                id,
                state: Mutex::new(state),
                gate: Default::default(),
            }))
        };
        let Ok(slot) = self.slots.get_or_insert_with(&id, new);
        slot
    }

    pub fn invalidate(&self, id: &Uuid) {
        self.slots.peek(id).inspect(|slot| slot.invalidate());
    }

    pub fn outdate(&self, id: &Uuid) {
        self.slots.peek(id).inspect(|slot| slot.outdate());
    }

    pub fn forget(&self, id: &Uuid) {
        self.slots.remove(id);
    }

    /// The row, from memory if that is recent and `usable`, else from `read`. None if it has ended.
    pub async fn get<F>(
        &self,
        slot: &Slot<T>,
        now: i64,
        usable: impl Fn(&T) -> bool,
        read: impl FnOnce() -> F,
    ) -> Result<Option<T>>
    where
        F: Future<Output = Result<Option<T>>>,
    {
        if let Some(known) = self.recall(slot, now, &usable) {
            self.metrics.cache_hits.inc();
            return Ok(known);
        }
        self.metrics.cache_misses.inc();
        // Boxed, so that the common path's future stays small.
        Box::pin(self.load(slot, now, usable, read)).await
    }

    async fn load<F>(
        &self,
        slot: &Slot<T>,
        since: i64,
        usable: impl Fn(&T) -> bool,
        read: impl FnOnce() -> F,
    ) -> Result<Option<T>>
    where
        F: Future<Output = Result<Option<T>>>,
    {
        let _turn = slot.gate.lock().await;
        let started = clock::now_ms();
        if let Some(known) = self.recall(slot, started, &usable) {
            return Ok(known);
        }
        if self.db.failed_since(since) && self.db.is_down() {
            return Err(Error::unavailable(
                "Postgres failed while this request waited its turn",
            ));
        }
        let version = slot.version();
        let row = match read().await {
            Ok(row) => row,
            Err(error) => return self.recall(slot, clock::now_ms(), &usable).ok_or(error),
        };
        let mut state = slot.state.lock();
        match (&row, &state.row) {
            (None, _) => state.row = Row::Ended,
            (_, Row::Ended) => return Ok(None),
            (Some(row), _) if state.version == version => {
                *state = State {
                    row: Row::Live(row.clone()),
                    version,
                    checked_at: started,
                    recheck_queued: false,
                };
            }
            _ => {}
        }
        Ok(row)
    }

    fn recall(&self, slot: &Slot<T>, now: i64, usable: impl Fn(&T) -> bool) -> Option<Option<T>> {
        let state = slot.state.lock();
        let age = now - state.checked_at;
        let in_grace = || age < self.recheck_ms + self.grace_ms && self.db.is_down();
        match &state.row {
            Row::Ended => Some(None),
            Row::Live(row) if age < self.recheck_ms && usable(row) => Some(Some(row.clone())),
            Row::Live(row) | Row::Outdated(row) if in_grace() && usable(row) => {
                Some(Some(row.clone()))
            }
            _ => None,
        }
    }

    /// True once per check, when a row in use should be rechecked ahead of time.
    pub fn is_due(&self, slot: &Slot<T>, now: i64) -> bool {
        let mut state = slot.state.lock();
        now - state.checked_at > self.recheck_ms * 3 / 4
            && !std::mem::replace(&mut state.recheck_queued, true)
    }
}

impl<T> Slot<T> {
    pub fn version(&self) -> u64 {
        self.state.lock().version
    }

    pub fn invalidate(&self) {
        let mut state = self.state.lock();
        state.version += 1;
        if !matches!(state.row, Row::Ended) {
            state.row = Row::Unknown;
        }
    }

    pub fn outdate(&self) {
        let mut state = self.state.lock();
        state.version += 1;
        state.row = match std::mem::replace(&mut state.row, Row::Unknown) {
            Row::Live(row) => Row::Outdated(row),
            other => other,
        };
    }

    pub fn end(&self) {
        self.state.lock().row = Row::Ended;
    }

    pub fn edit(&self, change: impl FnOnce(&mut T)) {
        if let Row::Live(row) = &mut self.state.lock().row {
            change(row);
        }
    }

    /// Records that the row was found unchanged by a read that began at this version and time.
    pub fn confirm(&self, version: u64, checked_at: i64) {
        let mut state = self.state.lock();
        if state.version == version {
            (state.checked_at, state.recheck_queued) = (checked_at, false);
        }
    }
}
