//! Keeps the time of a reply from telling whether an address has an account.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::time::Instant;

use crate::flows::visit::Visit;

/// The earliest that a reply begun now may leave.
pub fn earliest_reply(visit: &Visit) -> Instant {
    Instant::now() + Duration::from_millis(visit.app.settings.auth.uniform_reply_ms.into())
}

/// How long the slow side of a call has taken lately, for the quick side to imitate.
#[derive(Default)]
pub struct Pace(AtomicU64);

impl Pace {
    const LONGEST: Duration = Duration::from_secs(5);

    pub fn observe(&self, took: Duration) {
        let (average, took) = (
            self.0.load(Ordering::Relaxed),
            took.min(Self::LONGEST).as_millis() as u64,
        );
        self.0.store(
            if average == 0 {
                took
            } else {
                (average * 3 + took) / 4
            },
            Ordering::Relaxed,
        );
    }

    pub fn usual(&self) -> Duration {
        Duration::from_millis(self.0.load(Ordering::Relaxed))
    }
}
