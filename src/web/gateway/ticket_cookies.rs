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
        self.current.session == other.current.session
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::supabase::Jwt;

    fn ingredients(needs_password: bool, jwt: &'static str, user: &'static str) -> Ingredients {
        let row = json!({
            "id": Uuid::nil(), "user": { "id": Uuid::nil(), "roles": [] }, "spaces": [], "sightings": [],
            "bearer": false, "remember": false, "needs_mfa": false, "needs_password": needs_password, "passed_mfa": false,
            "generation": 1, "oldest_generation": 1, "created_at": 0,
            "token_issued_at": 0, "token_expires_at": 60, "oldest_token_issued_at": 0,
        });
        Ingredients {
            current: Current {
                session: Arc::new(serde_json::from_value(row).unwrap()),
                jwt: Jwt(jwt.into()),
            },
            user: user.into(),
            encoding: Encoding::Base64,
        }
    }

    #[test]
    fn a_cookie_is_reused_only_while_its_ingredients_are_equal() {
        for (next, expected) in [
            (ingredients(false, "jwt", "user"), "first"),
            (ingredients(true, "jwt", "user"), "second"),
            (ingredients(false, "newer jwt", "user"), "second"),
            (ingredients(false, "jwt", "renamed user"), "second"),
        ] {
            let (cookies, ticket) = (TicketCookies::new(), Uuid::new_v4());
            let first = ingredients(false, "jwt", "user");
            let made = cookies.get_or_make(ticket, first, |_| Ok("first".into()));
            assert_eq!(made.unwrap(), "first");
            let again = cookies.get_or_make(ticket, next, |_| Ok("second".into()));
            assert_eq!(again.unwrap(), expected);
        }
    }
}
