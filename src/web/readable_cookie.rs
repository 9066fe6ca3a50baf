//! The script-readable cookie in which @supabase/ssr keeps a session: its names, chunks and encodings.

use std::borrow::Cow;
use std::collections::BTreeMap;

use memchr::memmem;
use percent_encoding::{
    AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_decode_str, utf8_percent_encode,
};
use poem::http::{HeaderMap, HeaderValue, header};
use serde_json::Value;

use crate::flows::visit::Visit;
use crate::shared::crypto;
use crate::shared::error::{Error, Result};
use crate::state::session::cookies;

/// Where the libraries split a cookie.
const CHUNK_CHARS: usize = 3180;
const BASE64_MARK: &str = "base64-";
const COOKIE_SECONDS: u32 = 400 * 86_400;
const IN_A_COOKIE: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
const KEY_START: &str = "sb-";
const KEY_END: &str = "-auth-token";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encoding {
    Base64,
    /// Percent-encoded, by auth-helpers and by @supabase/ssr before 0.4.
    Json,
}

/// One cookie, which may have been split into several.
#[derive(Default)]
pub struct Chunks {
    /// Also of those that are being removed.
    pub names: Vec<String>,
    values: BTreeMap<Option<u8>, String>,
    /// From Set-Cookie.
    pub attributes: String,
}

/// Tells session cookies from others.
pub struct Names {
    /// The storage key of a client that was given our URL, or `drop_in.storage_key`.
    pub own_key: String,
}

impl Names {
    pub fn of(visit: &Visit) -> Self {
        let chosen = &visit.app.settings.drop_in.storage_key;
        let first_label = visit.host().split(['.', ':']).next().unwrap_or_default();
        let own_key = if chosen.is_empty() {
            format!("{KEY_START}{first_label}{KEY_END}")
        } else {
            chosen.clone()
        };
        Self { own_key }
    }

    /// The session cookies that a request has, by storage key.
    pub fn sent(&self, headers: &HeaderMap) -> BTreeMap<String, Chunks> {
        let mut by_key = BTreeMap::new();
        for line in headers.get_all(header::COOKIE) {
            for pair in cookies::pairs(line.as_bytes()) {
                self.collect(pair, &mut by_key);
            }
        }
        by_key
    }

    /// Removes the session cookies from a reply, and returns them by storage key.
    pub fn take_written(&self, headers: &mut HeaderMap) -> BTreeMap<String, Chunks> {
        let mut by_key = BTreeMap::new();
        let all: Vec<_> = headers
            .get_all(header::SET_COOKIE)
            .iter()
            .cloned()
            .collect();
        headers.remove(header::SET_COOKIE);
        for cookie in all {
            if !self.collect(cookie.as_bytes(), &mut by_key) {
                headers.append(header::SET_COOKIE, cookie);
            }
        }
        by_key
    }

    /// Whether some server could read a session cookie out of this `name=value` pair. Parsers differ
    /// in what they trim, decode and split at, so the name is looked for anywhere in it.
    pub fn might_hold_session(&self, pair: &[u8]) -> bool {
        if self.name_and_key(pair).is_some() {
            return true;
        }
        let text = percent_decode(pair)
            .collect::<Vec<_>>()
            .to_ascii_lowercase();
        // A name that goes on with a hyphen is another cookie's, such as the PKCE verifier's.
        let ends_name = |text: &[u8]| {
            memmem::find_iter(text, KEY_END)
                .any(|start| text.get(start + KEY_END.len()) != Some(&b'-'))
        };
        let is_usual = memmem::find(&text, KEY_START.as_bytes())
            .is_some_and(|start| ends_name(&text[start..]));
        let own_key = self.own_key.to_ascii_lowercase();
        let is_own = text
            .split(|byte| !byte.is_ascii_alphanumeric() && !b"-_.".contains(byte))
            .filter_map(|word| word.strip_prefix(own_key.as_bytes()))
            .any(|rest| rest.is_empty() || rest.starts_with(b"."));
        is_usual || is_own
    }

    /// Takes a pair or a whole Set-Cookie. Returns false if it is no session cookie.
    fn collect(&self, cookie: &[u8], by_key: &mut BTreeMap<String, Chunks>) -> bool {
        let (pair, attributes) = split_at(b';', cookie);
        let Some((name, key, number)) = self.name_and_key(pair) else {
            return false;
        };
        let (value, attributes) = (text_of(split_at(b'=', pair).1), text_of(attributes));
        let value = value.trim().trim_matches('"');
        let chunks = by_key.entry(key).or_default();
        chunks.names.push(name);
        if value.is_empty() {
            chunks.values.remove(&number);
        } else {
            chunks.values.insert(number, value.to_owned());
        }
        if !value.is_empty() || chunks.is_empty() {
            chunks.attributes = attributes.trim().to_owned();
        }
        true
    }

    /// A session cookie's name, its storage key, and its number if it is a chunk.
    fn name_and_key(&self, pair: &[u8]) -> Option<(String, String, Option<u8>)> {
        let name = text_of(split_at(b'=', pair).0);
        let name = name.trim();
        let (key, number) = match name.rsplit_once('.') {
            Some((key, number)) if let Ok(number) = number.parse() => (key, Some(number)),
            _ => (name, None),
        };
        let is_usual = key.starts_with(KEY_START) && key.ends_with(KEY_END);
        (is_usual || key == self.own_key).then(|| (name.to_owned(), key.to_owned(), number))
    }
}

/// What stands before the first `separator`, and what after.
fn split_at(separator: u8, bytes: &[u8]) -> (&[u8], &[u8]) {
    match memchr::memchr(separator, bytes) {
        Some(at) => (&bytes[..at], &bytes[at + 1..]),
        None => (bytes, &[]),
    }
}

/// The strict reading is tried first, because it is many times faster.
fn text_of(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::from)
}

impl Chunks {
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn encoding(&self) -> Encoding {
        match self.values.values().next() {
            Some(first) if !first.starts_with(BASE64_MARK) => Encoding::Json,
            _ => Encoding::Base64,
        }
    }

    pub fn decode(&self) -> Option<Value> {
        let whole: String = self.values.values().map(String::as_str).collect();
        let bytes = match whole.strip_prefix(BASE64_MARK) {
            Some(encoded) => crypto::from_base64url(encoded)?,
            None => percent_decode_str(&whole).collect(),
        };
        serde_json::from_slice(&bytes).ok()
    }
}

impl Encoding {
    pub fn encode(self, session: &Value) -> String {
        let text = self.text(session);
        utf8_percent_encode(&text, IN_A_COOKIE).collect()
    }

    fn text(self, session: &Value) -> String {
        match self {
            Self::Base64 => {
                BASE64_MARK.to_owned() + &crypto::base64url(session.to_string().as_bytes())
            }
            Self::Json => session.to_string(),
        }
    }

    /// Servers percent-decode each chunk by itself, so none ends within a character.
    fn chunks(self, session: &Value) -> Vec<String> {
        let (mut chunks, mut chunk) = (Vec::new(), String::new());
        for character in self.text(session).split_inclusive(|_| true) {
            let encoded = Cow::from(utf8_percent_encode(character, IN_A_COOKIE));
            if chunk.len() + encoded.len() > CHUNK_CHARS {
                chunks.push(std::mem::take(&mut chunk));
            }
            chunk += &encoded;
        }
        chunks.push(chunk);
        chunks
    }

    /// The names and values of the cookies that hold this session.
    pub fn cookies(self, key: &str, session: &Value) -> Vec<(String, String)> {
        let chunks = self.chunks(session);
        let is_split = chunks.len() > 1;
        let name = |number| {
            if is_split {
                format!("{key}.{number}")
            } else {
                key.to_owned()
            }
        };
        (0..).map(name).zip(chunks).collect()
    }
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

/// Sets the `new` cookies, and removes those of the `old` names that are not among them.
pub fn replace(
    headers: &mut HeaderMap,
    old: &[String],
    new: &[(String, String)],
    attributes: &str,
) -> Result<()> {
    let mut set = |cookie: String| {
        // As bytes, since an app's names and attributes need not be ASCII.
        let cookie = HeaderValue::from_bytes(cookie.as_bytes()).map_err(Error::internal)?;
        headers.append(header::SET_COOKIE, cookie);
        Ok::<_, Error>(())
    };
    let mut removed: Vec<_> = old.iter().collect();
    removed.retain(|name| new.iter().all(|(new, _)| new != *name));
    removed.sort();
    removed.dedup();
    for name in removed {
        set(format!("{name}=; {}", expiring(attributes)))?;
    }
    for (name, value) in new {
        set(format!("{name}={value}; {attributes}"))?;
    }
    Ok(())
}

/// Keeps the path and domain, which must match those of the cookie to be removed.
fn expiring(attributes: &str) -> String {
    let is_lifetime = |attribute: &str| {
        let attribute = attribute.to_lowercase();
        attribute.starts_with("max-age") || attribute.starts_with("expires")
    };
    let mut kept: Vec<_> = attributes.split(';').map(str::trim).collect();
    kept.retain(|attribute| !is_lifetime(attribute));
    kept.push("Max-Age=0");
    kept.join("; ")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn names() -> Names {
        let own_key = "Shop-session".into();
        Names { own_key }
    }

    #[test]
    fn no_spelling_of_a_session_cookie_passes_for_another_cookie() {
        for (pair, expected) in [
            (&b"sb-a-auth-token=x"[..], true),
            (b"sb-a-auth-token.1=x", true),
            (b"\xA0sb-a-auth-token=x", true),
            (b"a=b sb-a-auth-token =x", true),
            (b"sb-a-auth-token-code-verifier=v,sb-a-auth-token=x", true),
            (b"SB%2Da-auth-token=x", true),
            (b"\tShop-session.0=x", true),
            (b"Shop-session-code-verifier=v", false),
            (b"sb-a-auth-token-code-verifier=v", false),
            (b"my-auth-token=x", false),
            (b"my_shop-session=x", false),
        ] {
            let text = String::from_utf8_lossy(pair);
            assert_eq!(names().might_hold_session(pair), expected, "{text}");
        }
    }

    #[test]
    fn a_long_session_is_split_into_whole_characters_and_read_back() {
        let session = json!({ "name": "Zoë; 山田".repeat(400) });
        for encoding in [Encoding::Base64, Encoding::Json] {
            let mut headers = HeaderMap::new();
            let cookies = encoding.cookies("Shop-session", &session);
            assert!(cookies.len() > 1);
            for (_, value) in &cookies {
                assert!(value.len() <= CHUNK_CHARS);
                assert!(percent_decode_str(value).decode_utf8().is_ok());
            }
            replace(&mut headers, &["Shop-session".into()], &cookies, "Path=/").unwrap();
            let written = &names().take_written(&mut headers)["Shop-session"];
            assert_eq!(written.decode().as_ref(), Some(&session));
            assert_eq!(written.encoding(), encoding);
        }
    }
}
