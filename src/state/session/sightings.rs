//! Tells a cookie that is merely behind from a stolen one.

use serde::{Deserialize, Serialize};

const MOST_KEPT: usize = 16;

/// When the browser first showed each recent generation, oldest first, in Unix milliseconds.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct Sightings(Box<[(i64, i64)]>);

impl Sightings {
    pub fn newest(&self) -> i64 {
        self.0.last().map_or(0, |(generation, _)| *generation)
    }

    /// Whether a newer cookie than this one was shown longer ago than any straggler could take.
    pub fn shows_theft(&self, generation: i64, now: i64, window_ms: i64) -> bool {
        self.0
            .iter()
            .any(|(newer, shown_at)| *newer > generation && now - shown_at > window_ms)
    }

    pub fn with(&self, generation: i64, now: i64, window_ms: i64) -> Self {
        // Of those outside the window, the newest says all that the others do.
        let first_needed = self
            .0
            .iter()
            .rposition(|(_, shown_at)| now - shown_at > window_ms)
            .unwrap_or(0);
        let mut kept = self.0[first_needed..].to_vec();
        if kept.len() >= MOST_KEPT {
            // Forgetting a sighting can only delay an alarm, never raise a false one.
            kept.pop();
        }
        kept.push((generation, now));
        Self(kept.into())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::shared::input::seeded())]

        #[test]
        fn pruning_raises_no_false_alarm_and_misses_none_for_long(gaps in prop::collection::vec(0..90i64, 1..60)) {
            let (window, mut now) = (60, 0);
            let (mut pruned, mut complete) = (Sightings([(1, 0)].into()), Sightings([(1, 0)].into()));
            for (generation, gap) in (2..).zip(gaps) {
                now += gap;
                pruned = pruned.with(generation, now, window);
                complete.0 = [&complete.0[..], &[(generation, now)]].concat().into();
                prop_assert!(pruned.0.len() <= MOST_KEPT && !pruned.shows_theft(generation, now + 1000, window));
                for older in 1..generation {
                    prop_assert!(!pruned.shows_theft(older, now, window) || complete.shows_theft(older, now, window));
                    prop_assert!(pruned.shows_theft(older, now + window + 1, window));
                }
            }
        }
    }
}
