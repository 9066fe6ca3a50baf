//! Keeps the time of a reply from telling whether an address has an account.

use std::time::Duration;

use tokio::time::Instant;

use crate::flows::visit::Visit;

/// The earliest that a reply begun now may leave.
pub fn earliest_reply(visit: &Visit) -> Instant {
    Instant::now() + Duration::from_millis(visit.app.settings.auth.uniform_reply_ms.into())
}
