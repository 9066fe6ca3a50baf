//! What supabase-js is given in place of tokens. Each is shaped like a JWT and has the real claims,
//! but is signed with a key that only Postern has.
//!
//! A placeholder counts only beside its session's cookie. A ticket also counts by itself,
//! briefly and from the app's own servers.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use uuid::Uuid;

use super::{Current, Session};
use crate::shared::clock;
use crate::shared::crypto::{self, Keyring};
use crate::shared::error::{Code, Error, Result};

/// `{"alg":"HS256","typ":"JWT","postern":1}`. With HS256, clients ask `/user` to verify a token.
const HEADER: &str = "eyJhbGciOiJIUzI1NiIsInR5cCI6IkpXVCIsInBvc3Rlcm4iOjF9.";
const TICKET_CLAIM: &str = "postern_ticket";
const PAGE_REFRESH_PREFIX: &str = "postern-";

#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Ticket {
    pub id: Uuid,
    pub generation: i64,
    /// Several requests have it, so it is not carried past a new password or MFA code.
    pub is_shared: bool,
    issued_at: i64,
    /// The token's `exp` is later, since clients will not use a token with under 90 seconds left.
    expires_at: i64,
}

/// What a placeholder, a ticket or a refresh value says.
#[derive(Clone, Copy, Deserialize)]
pub struct StandIn {
    pub session_id: Uuid,
    /// None in a refresh value.
    pub exp: Option<i64>,
    #[serde(rename = "postern_ticket")]
    pub ticket: Option<Ticket>,
}

pub struct StandInPair {
    pub access_token: String,
    pub refresh_token: String,
    pub expires_at: i64,
}

impl Ticket {
    pub fn new(session: &Session, life_seconds: u32) -> Self {
        let now = clock::now();
        Self {
            id: Uuid::new_v4(),
            generation: session.generation,
            is_shared: false,
            issued_at: now,
            expires_at: now + i64::from(life_seconds),
        }
    }

    /// The same for a visitor's reads over a quarter of its life. Some apps reload for as long as
    /// their server's token keeps changing.
    pub fn shared(keys: &Keyring, session: &Session, ip: IpAddr, life_seconds: u32) -> Self {
        let (now, period) = (clock::now(), i64::from(life_seconds.div_ceil(4)));
        let (issued_at, generation) = (now - now % period, session.generation);
        Self {
            id: keys.pseudonym(&format!(
                "ticket {} {generation} {ip} {issued_at}",
                session.id
            )),
            generation,
            is_shared: true,
            issued_at,
            expires_at: issued_at + period + i64::from(life_seconds),
        }
    }

    pub fn is_fresh(&self) -> bool {
        clock::now() < self.stale_at()
    }

    /// The first Unix second in which it is no longer fresh.
    pub fn stale_at(&self) -> i64 {
        self.expires_at.saturating_add(1)
    }
}

pub fn is_stand_in(token: &str) -> bool {
    token.starts_with(HEADER)
}

pub fn open(keys: &Keyring, token: &str) -> Result<StandIn> {
    serde_json::from_slice(&verified_payload(keys, token)?).map_err(|_| Code::InvalidToken.into())
}

/// A page's refresh value only names its session, so it stays the same for the session's life.
pub fn open_refresh_value(keys: &Keyring, value: &str) -> Result<StandIn> {
    match value.strip_prefix(PAGE_REFRESH_PREFIX).map(str::parse) {
        Some(Ok(session_id)) => Ok(StandIn {
            session_id,
            exp: None,
            ticket: None,
        }),
        _ => open(keys, value),
    }
}

/// The claims of the session's real token.
pub fn claims_of(current: &Current) -> Result<Map<String, Value>> {
    let mut claims: Map<String, Value> =
        jsonwebtoken::dangerous::insecure_decode_claims(&current.jwt.0).map_err(Error::internal)?;
    // Apps look for this before they take a new password. Auth says `otp` if Postern spent the link.
    if current.session.needs_password
        && let Some(Value::Array(methods)) = claims.get_mut("amr")
        && methods.iter().all(|entry| entry["method"] != "recovery")
    {
        methods.push(json!({ "method": "recovery", "timestamp": current.session.created_at }));
    }
    Ok(claims)
}

/// A ticket if one is given, and otherwise a placeholder.
pub fn mint(
    keys: &Keyring,
    session: Uuid,
    mut claims: Map<String, Value>,
    ticket: Option<Ticket>,
    life_seconds: u32,
) -> Result<StandInPair> {
    let issued_at = ticket.map_or_else(clock::now, |ticket| ticket.issued_at);
    let counted_from = ticket.map_or(issued_at, |ticket| ticket.expires_at);
    claims.insert("iat".into(), issued_at.into());
    claims.insert(
        "exp".into(),
        (counted_from + i64::from(life_seconds)).into(),
    );
    pair(keys, session, claims, ticket)
}

/// The placeholder with the same claims and expiry as a ticket.
pub fn demote(keys: &Keyring, token: &str) -> Result<StandInPair> {
    let claims =
        serde_json::from_slice(&verified_payload(keys, token)?).map_err(Error::internal)?;
    pair(keys, open(keys, token)?.session_id, claims, None)
}

fn pair(
    keys: &Keyring,
    session: Uuid,
    mut claims: Map<String, Value>,
    ticket: Option<Ticket>,
) -> Result<StandInPair> {
    // Set outright, since a project's token hook could put anything under these names.
    let mut own = Map::from_iter([("session_id".to_owned(), session.to_string().into())]);
    claims.remove(TICKET_CLAIM);
    let refresh_token = match ticket {
        Some(ticket) => {
            own.insert(TICKET_CLAIM.into(), json!(ticket));
            sign(keys, &own)?
        }
        None => format!("{PAGE_REFRESH_PREFIX}{}", session.simple()),
    };
    claims.extend(own);
    let expires_at = claims
        .get("exp")
        .and_then(Value::as_i64)
        .unwrap_or_default();
    Ok(StandInPair {
        access_token: sign(keys, &claims)?,
        refresh_token,
        expires_at,
    })
}

fn sign(keys: &Keyring, claims: &Map<String, Value>) -> Result<String> {
    let payload = serde_json::to_vec(claims).map_err(Error::internal)?;
    let content = format!("{HEADER}{}", crypto::base64url(&payload));
    Ok(format!("{content}.{}", keys.sign_stand_in(&content)?))
}

fn verified_payload(keys: &Keyring, token: &str) -> Result<Vec<u8>> {
    let signed = token
        .rsplit_once('.')
        .filter(|(content, signature)| keys.signed_stand_in(content, signature));
    let payload =
        signed.and_then(|(content, _)| crypto::from_base64url(content.strip_prefix(HEADER)?));
    payload.ok_or(Code::InvalidToken.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(names: &[&str]) -> Keyring {
        Keyring::new(
            &names
                .iter()
                .map(|name| name.to_string().into())
                .collect::<Vec<_>>(),
        )
        .unwrap()
    }

    #[test]
    fn only_an_unedited_stand_in_under_a_listed_key_opens() {
        let token = mint(&keys(&["old"]), Uuid::max(), Map::new(), None, 300)
            .unwrap()
            .access_token;
        assert_eq!(
            open(&keys(&["new", "old"]), &token).unwrap().session_id,
            Uuid::max()
        );
        assert!(open(&keys(&["new"]), &token).is_err());
        for at in 0..token.len() {
            let swapped = if &token[at..=at] == "A" { "B" } else { "A" };
            let edited = format!("{}{swapped}{}", &token[..at], &token[at + 1..]);
            assert!(open(&keys(&["old"]), &edited).is_err(), "{at}");
        }
    }

    #[test]
    fn neither_a_hooks_claims_nor_a_demoted_ticket_make_a_ticket() {
        let (keys, ticket) = (
            keys(&["key"]),
            Ticket {
                id: Uuid::nil(),
                generation: 1,
                is_shared: false,
                issued_at: 0,
                expires_at: 0,
            },
        );
        let hooked = Map::from_iter([
            (TICKET_CLAIM.into(), json!(ticket)),
            ("session_id".into(), json!(Uuid::nil())),
        ]);
        let placeholder = mint(&keys, Uuid::max(), hooked.clone(), None, 300).unwrap();
        let for_server = mint(&keys, Uuid::max(), hooked, Some(ticket), 300).unwrap();
        assert!(
            open(&keys, &for_server.access_token)
                .unwrap()
                .ticket
                .is_some()
                && !ticket.is_fresh()
        );
        for pair in [
            placeholder,
            demote(&keys, &for_server.access_token).unwrap(),
        ] {
            for value in [pair.access_token, pair.refresh_token] {
                let opened = open_refresh_value(&keys, &value).unwrap();
                assert!(opened.ticket.is_none() && opened.session_id == Uuid::max());
            }
        }
    }
}
