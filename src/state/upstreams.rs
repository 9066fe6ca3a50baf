//! What has been learned about Auth and PostgREST, so that requests need not ask again.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crate::shared::cached::Cached;
use crate::supabase::ProjectSettings;

#[derive(Default)]
pub struct Upstreams {
    pub project_settings: Cached<ProjectSettings>,
    pub has_mfa: Cached<bool>,
    pub has_admin_routes: Cached<bool>,
    pub has_linking: Cached<bool>,
    pub has_phone_factors: Cached<bool>,
    pub has_x: Cached<bool>,
    pub has_sso_providers: Cached<bool, 5000>,
    pub reachable: Cached<Reachable, 2000>,
    /// How long Auth takes to make a user. A signup for a taken address waits as long.
    pub signup_duration: RecentDuration,
}

#[derive(Clone, Copy, Default)]
pub struct Reachable {
    pub auth: bool,
    pub rest: bool,
}

/// A moving average, in milliseconds.
#[derive(Default)]
pub struct RecentDuration(AtomicU64);

impl RecentDuration {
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
