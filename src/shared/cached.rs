//! A value from an upstream, kept for a while.

use parking_lot::Mutex;

use crate::shared::clock;
use crate::shared::error::Result;

pub struct Cached<T, const KEEP_MS: i64 = 60_000>(Mutex<Option<(T, i64)>>);

impl<T, const KEEP_MS: i64> Default for Cached<T, KEEP_MS> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T: Clone, const KEEP_MS: i64> Cached<T, KEEP_MS> {
    /// One request asks again when the answer is old. The old one serves meanwhile, and in an outage.
    pub async fn get(&self, ask: impl Future<Output = Result<T>>) -> Result<T> {
        let now = clock::now_ms();
        let last = match self.0.lock().as_mut() {
            Some((answer, asked_at)) if now - *asked_at < KEEP_MS => return Ok(answer.clone()),
            Some((answer, asked_at)) => {
                *asked_at = now;
                Some(answer.clone())
            }
            None => None,
        };
        let answer = ask.await.or_else(|error| last.ok_or(error))?;
        *self.0.lock() = Some((answer.clone(), now));
        Ok(answer)
    }
}
