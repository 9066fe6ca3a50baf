//! Lets a WebSocket or an event stream sleep until its session may have changed.

use std::time::Duration;

use tokio::sync::Notify;
use tokio::sync::futures::Notified;
use uuid::Uuid;

use crate::shared::clock;

/// Sessions share signals, so that one costs no memory. A watcher woken for another looks, and sleeps again.
const SIGNALS: usize = 1024;

pub struct Watchers(Box<[Notify]>);

/// Begin it before looking at the session, so that a change in between is not missed.
pub struct Watch<'a>(Notified<'a>);

impl Watchers {
    pub fn new() -> Self {
        Self((0..SIGNALS).map(|_| Notify::new()).collect())
    }

    fn signal(&self, session: &Uuid) -> &Notify {
        &self.0[session.as_u128() as usize % SIGNALS]
    }

    pub fn wake(&self, session: &Uuid) {
        self.signal(session).notify_waiters();
    }

    pub fn watch(&self, session: &Uuid) -> Watch<'_> {
        Watch(self.signal(session).notified())
    }
}

impl Watch<'_> {
    /// A long wait ends early, on a whole second. Waking the process costs more than a watcher's look,
    /// so thousands of them should wake together.
    pub async fn until_change_or(self, longest: Duration) {
        let end_ms = u128::from(clock::now_ms().unsigned_abs()) + longest.as_millis();
        let past_the_second = Duration::from_millis((end_ms % 1000) as u64);
        let wait = if longest >= Duration::from_secs(1) {
            longest - past_the_second
        } else {
            longest
        };
        let _ = tokio::time::timeout(wait, self.0).await;
    }
}
