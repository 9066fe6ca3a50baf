//! The session cookies that were lately made for an app's server. Making one costs several times
//! what forwarding the request does, and a visitor's reads share a ticket.

use std::sync::Arc;

use bytes::Bytes;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use uuid::Uuid;

use crate::shared::error::Result;
use crate::state::session::Current;
use crate::web::readable_cookie::Encoding;

const MOST_BYTES: u64 = 16 << 20;
const USUAL_BYTES: u64 = 4096;

/// All that a cookie is made from, besides its ticket.
pub struct Ingredients {
    pub current: Current,
    /// Auth's user object, as JSON.
    pub user: Bytes,
    pub encoding: Encoding,
}

impl Ingredients {
    fn is_same_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.current.session, &other.current.session)
            && self.current.jwt.0 == other.current.jwt.0
            && self.user == other.user
            && self.encoding == other.encoding
    }
}

struct Made {
    from: Ingredients,
    value: Bytes,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Uuid, Arc<Made>> for BySize {
    fn weight(&self, _: &Uuid, made: &Arc<Made>) -> u64 {
        (made.value.len() + made.from.user.len() + made.from.current.jwt.0.len()) as u64
    }
}

pub struct TicketCookies(Cache<Uuid, Arc<Made>, BySize>);

impl TicketCookies {
    pub fn new() -> Self {
        let usual_count = (MOST_BYTES / USUAL_BYTES) as usize;
        Self(Cache::with_weighter(usual_count, MOST_BYTES, BySize))
    }

    pub fn get_or_make(
        &self,
        ticket: Uuid,
        from: Ingredients,
        make: impl FnOnce(&Ingredients) -> Result<Bytes>,
    ) -> Result<Bytes> {
        if let Some(made) = self
            .0
            .get(&ticket)
            .filter(|made| made.from.is_same_as(&from))
        {
            return Ok(made.value.clone());
        }
        let made = Arc::new(Made {
            value: make(&from)?,
            from,
        });
        self.0.insert(ticket, made.clone());
        Ok(made.value.clone())
    }
}
