//! The wall clock.

use std::time::{SystemTime, UNIX_EPOCH};

/// Milliseconds since the Unix epoch.
#[expect(clippy::disallowed_methods)]
pub fn now_ms() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_millis() as i64)
}

/// Seconds since the Unix epoch.
pub fn now() -> i64 {
    now_ms() / 1000
}

pub fn ms(seconds: u32) -> i64 {
    i64::from(seconds) * 1000
}

pub fn duration(seconds: u32) -> std::time::Duration {
    std::time::Duration::from_secs(seconds.into())
}
