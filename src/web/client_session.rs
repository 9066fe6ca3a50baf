//! A session as supabase-js stores it, and the script-readable cookie in which @supabase/ssr keeps it.

use poem::http::{HeaderMap, HeaderValue, header};
use serde_json::{Value, json};

use crate::flows::visit::Visit;
use crate::shared::error::{Error, Result};
use crate::shared::{clock, crypto};
use crate::state::session::stand_ins::{self, StandInPair, Ticket};
use crate::state::session::{Current, cookies};

/// Where @supabase/ssr splits a cookie.
const CHUNK_CHARS: usize = 3180;
const ENCODED: &str = "base64-";
const COOKIE_SECONDS: u32 = 400 * 86_400;

pub fn stand_ins_for(
    visit: &Visit,
    current: &Current,
    ticket: Option<Ticket>,
) -> Result<StandInPair> {
    let life = visit.app.settings.drop_in.placeholder_seconds;
    stand_ins::mint(
        &visit.app.keys,
        current.session.id,
        &current.jwt,
        ticket,
        life,
    )
}

pub fn json(pair: &StandInPair, user: &Value) -> Value {
    json!({
        "access_token": pair.access_token,
        "token_type": "bearer",
        "expires_in": pair.expires_at - clock::now(),
        "expires_at": pair.expires_at,
        "refresh_token": pair.refresh_token,
        "user": user,
    })
}

/// With a placeholder unless a ticket is given, and the user object from memory.
pub async fn of(visit: &Visit, current: &Current, ticket: Option<Ticket>) -> Result<Value> {
    let sessions = &visit.app.sessions;
    let user = sessions
        .auth_user(current.session.id, &current.jwt, &visit.requester)
        .await?;
    Ok(json(&stand_ins_for(visit, current, ticket)?, &user))
}

/// The name under which a client that was given our URL keeps its session.
pub fn storage_key(visit: &Visit) -> String {
    let host = visit
        .origin()
        .split_once("://")
        .map_or("", |(_, host)| host);
    format!(
        "sb-{}-auth-token",
        host.split(['.', ':']).next().unwrap_or_default()
    )
}

/// For `sb-*-auth-token` or one of its chunks: the storage key, and the chunk's number.
pub fn parse_cookie_name(name: &str) -> Option<(&str, Option<u8>)> {
    let (key, chunk) = match name
        .rsplit_once('.')
        .map(|(key, number)| (key, number.parse()))
    {
        Some((key, Ok(number))) => (key, Some(number)),
        _ => (name, None),
    };
    (key.starts_with("sb-") && key.ends_with("-auth-token")).then_some((key, chunk))
}

pub fn encode(session: &Value) -> String {
    format!(
        "{ENCODED}{}",
        crypto::base64url(session.to_string().as_bytes())
    )
}

/// Older versions of the library store percent-encoded JSON.
pub fn decode(value: &str) -> Option<Value> {
    let bytes = match value.strip_prefix(ENCODED) {
        Some(encoded) => crypto::from_base64url(encoded)?,
        None => percent_encoding::percent_decode_str(value).collect(),
    };
    serde_json::from_slice(&bytes).ok()
}

/// The names and values of the cookies that hold this session.
pub fn chunks(key: &str, session: &Value) -> Vec<(String, String)> {
    let value = encode(session);
    if value.len() <= CHUNK_CHARS {
        return vec![(key.to_owned(), value)];
    }
    let parts = value
        .as_bytes()
        .chunks(CHUNK_CHARS)
        .map(String::from_utf8_lossy);
    parts
        .enumerate()
        .map(|(number, part)| (format!("{key}.{number}"), part.into_owned()))
        .collect()
}

/// The attributes that the library gives its cookies.
pub fn usual_attributes(visit: &Visit) -> String {
    let secure = if visit.app.settings.server.is_https() {
        "; Secure"
    } else {
        ""
    };
    format!("Path=/; Max-Age={COOKIE_SECONDS}; SameSite=Lax{secure}")
}

pub fn set_cookie(name: &str, value: &str, attributes: &str) -> Result<HeaderValue> {
    HeaderValue::try_from(format!("{name}={value}; {attributes}")).map_err(Error::internal)
}

/// Keeps the path and domain in `attributes`, which must match those of the cookie.
pub fn expire_cookie(name: &str, attributes: &str) -> Result<HeaderValue> {
    let is_lifetime = |attribute: &&str| {
        ["max-age", "expires"]
            .iter()
            .any(|word| attribute.to_lowercase().starts_with(word))
    };
    let kept = attributes
        .split(';')
        .map(str::trim)
        .filter(|attribute| !is_lifetime(attribute));
    set_cookie(
        name,
        "",
        &kept.chain(["Max-Age=0"]).collect::<Vec<_>>().join("; "),
    )
}

/// The names of the readable session cookies that a request has.
pub fn names_sent(headers: &HeaderMap) -> Vec<String> {
    let lines = headers.get_all(header::COOKIE).iter();
    let pairs = lines.flat_map(|line| cookies::pairs(line.as_bytes()));
    pairs
        .filter_map(session_cookie_name)
        .map(str::to_owned)
        .collect()
}

/// Takes a `name=value` pair or a whole Set-Cookie.
pub fn session_cookie_name(cookie: &[u8]) -> Option<&str> {
    let name = std::str::from_utf8(cookie.split(|byte| *byte == b'=').next()?)
        .ok()?
        .trim();
    parse_cookie_name(name).map(|_| name)
}
