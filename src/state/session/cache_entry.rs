//! The states of one cached row, and when each may be served.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;
use uuid::Uuid;

/// It exists before its row is read, so a change announced during the read is not lost.
pub struct Entry<T> {
    pub id: Uuid,
    state: Mutex<State<T>>,
}

type Gate = Arc<tokio::sync::Mutex<()>>;

/// The sole right to read or write the row in Postgres. Those who wait for it take the result.
pub struct Turn<'a, T> {
    entry: &'a Entry<T>,
    held: Option<OwnedMutexGuard<()>>,
}

impl<T> Drop for Turn<'_, T> {
    fn drop(&mut self) {
        self.held = None;
        let gate = &mut self.entry.state.lock().gate;
        gate.take_if(|gate| Arc::strong_count(gate) == 1);
    }
}

struct State<T> {
    row: Row<T>,
    /// Counts announced changes.
    version: u32,
    checked_at: i64,
    recheck_queued: bool,
    /// Only while someone has a turn or waits for one, since most rows are idle.
    gate: Option<Gate>,
}

enum Row<T> {
    Unknown,
    Live(T),
    /// Changed in a routine way. Good enough only while Postgres cannot be asked.
    Outdated(T),
    /// Final for a session, whose id is never reused.
    Ended,
}

/// What memory alone can say about a row.
#[derive(Debug, PartialEq)]
pub enum Recalled<T> {
    Live(T),
    Ended,
    MustRead,
}

/// How long a row may be served after it was checked, in milliseconds.
#[derive(Clone, Copy)]
pub struct Freshness {
    pub recheck_ms: i64,
    /// Added while Postgres is down.
    pub grace_ms: i64,
}

impl<T: Clone> Entry<T> {
    pub fn new(id: Uuid) -> Self {
        let state = State {
            row: Row::Unknown,
            version: 0,
            checked_at: 0,
            recheck_queued: false,
            gate: None,
        };
        Self {
            id,
            state: Mutex::new(state),
        }
    }

    fn gate(&self) -> Gate {
        self.state.lock().gate.get_or_insert_default().clone()
    }

    pub async fn turn(&self) -> Turn<'_, T> {
        let held = Some(self.gate().lock_owned().await);
        Turn { entry: self, held }
    }

    pub fn turn_if_free(&self) -> Option<Turn<'_, T>> {
        let held = Some(self.gate().try_lock_owned().ok()?);
        Some(Turn { entry: self, held })
    }

    pub fn recall(
        &self,
        now: i64,
        freshness: Freshness,
        postgres_is_down: impl Fn() -> bool,
        usable: impl Fn(&T) -> bool,
    ) -> Recalled<T> {
        let state = self.state.lock();
        let age = now - state.checked_at;
        let in_grace = || age < freshness.recheck_ms + freshness.grace_ms && postgres_is_down();
        match &state.row {
            Row::Ended => Recalled::Ended,
            Row::Live(row) if age < freshness.recheck_ms && usable(row) => {
                Recalled::Live(row.clone())
            }
            Row::Live(row) | Row::Outdated(row) if in_grace() && usable(row) => {
                Recalled::Live(row.clone())
            }
            _ => Recalled::MustRead,
        }
    }

    /// Takes the result of a read that began at this version and time, and returns what to serve.
    /// A row that changed during the read is served to its reader, but not kept.
    pub fn store(&self, row: Option<T>, version: u32, checked_at: i64) -> Option<T> {
        let mut state = self.state.lock();
        match (&row, &state.row) {
            (None, _) => state.row = Row::Ended,
            (_, Row::Ended) => return None,
            (Some(row), _) if state.version == version => {
                state.row = Row::Live(row.clone());
                (state.checked_at, state.recheck_queued) = (checked_at, false);
            }
            _ => {}
        }
        row
    }

    /// True once per check, when the row is old enough to be rechecked ahead of time.
    pub fn claim_recheck(&self, now: i64, freshness: Freshness) -> bool {
        let mut state = self.state.lock();
        let is_due = !state.recheck_queued && now - state.checked_at > freshness.recheck_ms * 3 / 4;
        state.recheck_queued |= is_due;
        is_due
    }

    pub fn version(&self) -> u32 {
        self.state.lock().version
    }

    pub fn invalidate(&self) {
        let mut state = self.state.lock();
        state.version = state.version.wrapping_add(1);
        if !matches!(state.row, Row::Ended) {
            state.row = Row::Unknown;
        }
    }

    pub fn outdate(&self) {
        let mut state = self.state.lock();
        state.version = state.version.wrapping_add(1);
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
    pub fn confirm(&self, version: u32, checked_at: i64) {
        let mut state = self.state.lock();
        if state.version == version {
            (state.checked_at, state.recheck_queued) = (checked_at, false);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::Recalled::{Ended, Live, MustRead};
    use super::*;

    const FRESHNESS: Freshness = Freshness {
        recheck_ms: 60,
        grace_ms: 300,
    };

    type Step = fn(&Entry<u8>);

    fn checked_at_zero() -> Entry<u8> {
        let entry = Entry::new(Uuid::nil());
        entry.store(Some(7), 0, 0);
        entry
    }

    #[test]
    fn what_is_served_depends_on_state_age_and_postgres() {
        let nothing: Step = |_| {};
        // What happened to the row, its age, and what is served with Postgres up and with it down.
        let table: [(Step, i64, Recalled<u8>, Recalled<u8>); 8] = [
            (nothing, 59, Live(7), Live(7)),
            (nothing, 60, MustRead, Live(7)),
            (nothing, 360, MustRead, MustRead),
            (Entry::outdate, 0, MustRead, Live(7)),
            (Entry::outdate, 360, MustRead, MustRead),
            (Entry::invalidate, 0, MustRead, MustRead),
            (Entry::end, 0, Ended, Ended),
            (|entry| entry.confirm(0, 50), 100, Live(7), Live(7)),
        ];
        for (row, (step, now, when_up, when_down)) in table.into_iter().enumerate() {
            let entry = checked_at_zero();
            step(&entry);
            let served =
                [false, true].map(|is_down| entry.recall(now, FRESHNESS, || is_down, |_| true));
            assert_eq!(served, [when_up, when_down], "row {row}");
        }
    }

    #[test]
    fn a_slow_read_undoes_nothing_that_happened_meanwhile() {
        // What happened during the read, what its reader gets, and what the next request gets.
        let table: [(Step, Option<u8>, Recalled<u8>); 4] = [
            (|_| {}, Some(8), Live(8)),
            (Entry::outdate, Some(8), MustRead),
            (Entry::invalidate, Some(8), MustRead),
            (Entry::end, None, Ended),
        ];
        for (row, (step, for_reader, for_next)) in table.into_iter().enumerate() {
            let entry = checked_at_zero();
            let version = entry.version();
            step(&entry);
            assert_eq!(entry.store(Some(8), version, 1), for_reader, "row {row}");
            assert_eq!(
                entry.recall(1, FRESHNESS, || false, |_| true),
                for_next,
                "row {row}"
            );
        }
    }

    #[test]
    fn one_has_a_turn_at_a_time_and_an_idle_row_keeps_no_gate() {
        let entry = checked_at_zero();
        let first = entry.turn_if_free().unwrap();
        let mut second = Box::pin(entry.turn());
        assert!(second.as_mut().now_or_never().is_none());
        drop(first);
        assert!(entry.turn_if_free().is_none());
        drop(second.now_or_never().unwrap());
        assert!(entry.state.lock().gate.is_none());
    }

    #[test]
    fn a_recheck_is_claimed_once() {
        let entry = checked_at_zero();
        let claims = [45, 46, 47].map(|now| entry.claim_recheck(now, FRESHNESS));
        assert_eq!(claims, [false, true, false]);
    }
}
