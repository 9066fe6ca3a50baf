//! Counts each caller's open Realtime sockets on this replica.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::minute::Spender;

#[derive(Clone, Default)]
pub struct Sockets(Arc<Mutex<HashMap<Spender, usize>>>);

/// Counted until it is dropped.
pub struct OpenSocket(Sockets, Spender);

impl Sockets {
    /// None if the caller has `most` open already.
    pub fn open(&self, caller: Spender, most: usize) -> Option<OpenSocket> {
        let mut counts = self.0.lock();
        let count = counts.entry(caller).or_default();
        if *count >= most {
            return None;
        }
        *count += 1;
        Some(OpenSocket(self.clone(), caller))
    }
}

impl Drop for OpenSocket {
    fn drop(&mut self) {
        let Self(Sockets(counts), caller) = self;
        let mut counts = counts.lock();
        match counts.get_mut(caller) {
            Some(count) if *count > 1 => *count -= 1,
            _ => {
                counts.remove(caller);
            }
        }
    }
}
