//! `postern dev` exempts loopback from the per-IP and per-minute limits. This counts its requests all
//! the same, and says when production would have refused one.

use std::collections::HashMap;

use parking_lot::Mutex;

use super::Spender;
use crate::shared::clock;

/// A limit, by the name of its setting.
#[derive(Clone, Copy)]
pub struct Rule {
    pub setting: &'static str,
    pub most: u32,
    pub seconds: u32,
}

#[derive(Default)]
struct Window {
    count: u32,
    ends_at: i64,
}

#[derive(Default)]
pub struct Rehearsal(Mutex<HashMap<(&'static str, Spender), Window>>);

impl Rehearsal {
    /// Warns once in each window.
    pub fn count(&self, rule: Rule, spender: Spender) {
        let (
            Rule {
                setting,
                most,
                seconds,
            },
            now,
        ) = (rule, clock::now());
        let mut windows = self.0.lock();
        windows.retain(|_, window| window.ends_at > now);
        let window = windows.entry((setting, spender)).or_insert(Window {
            count: 0,
            ends_at: now + i64::from(seconds),
        });
        window.count = window.count.saturating_add(1);
        if window.count == most.saturating_add(1) {
            tracing::warn!(
                "production would have refused this request with 429: it is over {setting} = {most}"
            );
        }
    }
}
