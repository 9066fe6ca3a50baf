//! The attributes and contents of cookies. Nothing else builds a cookie.

use std::sync::Arc;

use bytes::{Buf, Bytes};
use cookie::{Cookie, SameSite};
use poem::http::HeaderValue;
use serde::Serialize;
use serde::de::DeserializeOwned;
use uuid::Uuid;

use super::cookie_names::{ACCESS, FlowCookie, Prefixes, REFRESH, after_prefix};
use super::{Session, SessionProof, TokenPair};
use crate::config::Settings;
use crate::shared::clock;
use crate::shared::crypto::{Keyring, SealedAs};
use crate::shared::error::{Error, Result};
use crate::supabase::Jwt;

/// A longer token stays in the session's row alone, so that both cookies and the other headers
/// fit nginx's 4 KB buffer.
const MAX_ACCESS_BYTES: usize = 1450;
const MAX_REFRESH_BYTES: usize = 128;

pub struct Cookies {
    keys: Arc<Keyring>,
    secure: bool,
    same_site: SameSite,
    prefixes: Prefixes,
    domain: Option<String>,
}

/// One of several flow cookies of a kind.
pub struct Tagged<T> {
    /// What follows the kind's name.
    pub tag: String,
    pub content: T,
    pub expires_at: i64,
    pub bytes: usize,
}

impl Cookies {
    pub fn new(keys: Arc<Keyring>, settings: &Settings) -> Self {
        let same_site = if settings.session.same_site == "lax" {
            SameSite::Lax
        } else {
            SameSite::Strict
        };
        Self {
            keys,
            secure: settings.server.is_https(),
            same_site,
            prefixes: Prefixes::new(settings),
            domain: Some(settings.session.cookie_domain.clone())
                .filter(|domain| !domain.is_empty()),
        }
    }

    /// Takes a `name=value` pair or a whole Set-Cookie. Browsers send a nameless cookie back as its bare
    /// value, so `=access_token=x` counts too. A former name may be another app's by now.
    pub fn is_ours(&self, cookie: &[u8]) -> bool {
        let mut parts = cookie
            .split(|byte| matches!(byte, b'=' | b';'))
            .map(<[u8]>::trim_ascii)
            .filter(|part| !part.is_empty());
        let name = parts.next().unwrap_or_default();
        self.prefixes.is_current(name)
            || (!self.prefixes.former.is_empty()
                && parts.next().is_some_and(|value| {
                    self.former_proof(&[name, b"=", value].concat()).is_some()
                }))
    }

    pub fn session_proof(&self, header: &[u8]) -> Option<SessionProof> {
        self.proof_under(&self.prefixes.session, header)
            .or_else(|| self.former_proof(header))
    }

    fn former_proof(&self, header: &[u8]) -> Option<SessionProof> {
        let mut prefixes = self.prefixes.former.iter();
        let proof = prefixes.find_map(|prefix| self.proof_under(prefix, header))?;
        // With no time of issue, it is due new cookies.
        Some(SessionProof {
            issued_at: None,
            ..proof
        })
    }

    /// The access cookie's proof, or failing that the refresh cookie's.
    fn proof_under(&self, prefix: &str, header: &[u8]) -> Option<SessionProof> {
        let find = |name, purpose| {
            values(header, prefix, name).find_map(|value| self.open_proof(purpose, value))
        };
        find(ACCESS, SealedAs::AccessCookie).or_else(|| find(REFRESH, SealedAs::RefreshCookie))
    }

    pub fn bearer_proof(&self, refresh_token: &str) -> Option<SessionProof> {
        self.open_proof(SealedAs::BearerRefreshToken, refresh_token.as_bytes())
    }

    /// What bearer clients get in place of Auth's refresh token, which only the row may spend.
    pub fn bearer_refresh_token(&self, session: &Session) -> Result<String> {
        self.seal_proof(SealedAs::BearerRefreshToken, session, b"")
    }

    pub fn issue(
        &self,
        session: &Session,
        tokens: &TokenPair,
        max_age: u32,
    ) -> Result<[HeaderValue; 2]> {
        let cookie = |name, purpose, token: &[u8], most: usize| {
            let sealed = self.seal_proof(
                purpose,
                session,
                if token.len() <= most { token } else { b"" },
            )?;
            self.session_cookie(name, sealed, max_age)
        };
        Ok([
            cookie(
                ACCESS,
                SealedAs::AccessCookie,
                &tokens.access.0,
                MAX_ACCESS_BYTES,
            )?,
            cookie(
                REFRESH,
                SealedAs::RefreshCookie,
                tokens.refresh.expose().as_bytes(),
                MAX_REFRESH_BYTES,
            )?,
        ])
    }

    pub fn clear(&self) -> Result<[HeaderValue; 2]> {
        let cookie = |name| self.session_cookie(name, String::new(), 0);
        Ok([cookie(ACCESS)?, cookie(REFRESH)?])
    }

    /// Removes the request's session cookies that have a former name.
    pub fn clear_former(&self, header: &[u8]) -> Result<Vec<HeaderValue>> {
        let former = self.prefixes.former.iter();
        let mut cleared = Vec::new();
        for prefix in former.filter(|prefix| self.proof_under(prefix, header).is_some()) {
            for name in [ACCESS, REFRESH] {
                let mut cookie =
                    self.cookie(format!("{prefix}{name}"), String::new(), self.same_site, 0);
                if let Some(domain) = self
                    .domain
                    .as_ref()
                    .filter(|_| prefix == self.prefixes.for_domain)
                {
                    cookie.set_domain(domain.clone());
                }
                cleared.push(into_header(cookie)?);
            }
        }
        Ok(cleared)
    }

    pub fn read_flow<T: DeserializeOwned>(&self, header: &[u8], kind: FlowCookie) -> Option<T> {
        values(header, &self.prefixes.flow, kind.name())
            .find_map(|value| Some(self.open_flow(kind, value)?.1))
    }

    /// All of a kind, newest first.
    pub fn read_tagged<T: DeserializeOwned>(
        &self,
        header: &[u8],
        kind: FlowCookie,
    ) -> Vec<Tagged<T>> {
        let start = format!("{}{}", self.prefixes.flow, kind.name());
        let read = |pair: &[u8]| {
            let rest = std::str::from_utf8(pair.strip_prefix(start.as_bytes())?).ok()?;
            let (tag, value) = rest.split_once('=')?;
            let (expires_at, content) = self.open_flow(kind, value.as_bytes())?;
            Some(Tagged {
                tag: tag.to_owned(),
                content,
                expires_at,
                bytes: pair.len(),
            })
        };
        // Browsers list cookies oldest first, which decides between those of the same second.
        let mut all: Vec<_> = pairs(header).filter_map(read).collect();
        all.sort_by_key(|cookie| cookie.expires_at);
        all.reverse();
        all
    }

    fn open_flow<T: DeserializeOwned>(&self, kind: FlowCookie, value: &[u8]) -> Option<(i64, T)> {
        let json = self.keys.open(SealedAs::FlowCookie, value)?.content;
        let (name, expires_at, content): (String, i64, T) = serde_json::from_slice(&json).ok()?;
        (name == kind.name() && expires_at > clock::now()).then_some((expires_at, content))
    }

    /// `tag` is empty, unless a browser may have several of this kind.
    pub fn set_flow<T: Serialize>(
        &self,
        kind: FlowCookie,
        tag: &str,
        content: &T,
        max_age: u32,
    ) -> Result<HeaderValue> {
        let json = serde_json::to_vec(&(kind.name(), clock::now() + i64::from(max_age), content))
            .map_err(Error::internal)?;
        self.flow_cookie(
            kind,
            tag,
            self.keys.seal(SealedAs::FlowCookie, &json)?,
            max_age,
        )
    }

    pub fn clear_flow(&self, kind: FlowCookie, tag: &str) -> Result<HeaderValue> {
        self.flow_cookie(kind, tag, String::new(), 0)
    }

    fn flow_cookie(
        &self,
        kind: FlowCookie,
        tag: &str,
        value: String,
        max_age: u32,
    ) -> Result<HeaderValue> {
        let name = format!("{}{}{tag}", self.prefixes.flow, kind.name());
        into_header(self.cookie(name, value, SameSite::Lax, max_age))
    }

    fn session_cookie(&self, name: &str, value: String, max_age: u32) -> Result<HeaderValue> {
        let name = format!("{}{name}", self.prefixes.session);
        let mut cookie = self.cookie(name, value, self.same_site, max_age);
        if let Some(domain) = &self.domain {
            cookie.set_domain(domain.clone());
        }
        into_header(cookie)
    }

    fn seal_proof(&self, purpose: SealedAs, session: &Session, token: &[u8]) -> Result<String> {
        let content = [
            &session.id.as_bytes()[..],
            &session.generation.to_be_bytes(),
            &clock::now().to_be_bytes(),
            token,
        ]
        .concat();
        self.keys.seal(purpose, &content)
    }

    fn open_proof(&self, purpose: SealedAs, sealed: &[u8]) -> Option<SessionProof> {
        let opened = self.keys.open(purpose, sealed)?;
        let mut content: Bytes = opened.content;
        let session_id = Uuid::from_u128(content.try_get_u128().ok()?);
        let (generation, issued_at) = (content.try_get_i64().ok()?, content.try_get_i64().ok()?);
        let jwt = (matches!(purpose, SealedAs::AccessCookie) && !content.is_empty())
            .then_some(Jwt(content));
        // A browser that shows only its refresh cookie has lost the other, so it is due new ones.
        let issued_at = (!matches!(purpose, SealedAs::RefreshCookie)).then_some(issued_at);
        Some(SessionProof {
            session_id,
            generation,
            issued_at,
            jwt,
            old_key: opened.old_key,
            is_indirect: false,
        })
    }

    #[expect(clippy::disallowed_methods)]
    fn cookie(
        &self,
        name: String,
        value: String,
        same_site: SameSite,
        max_age: u32,
    ) -> Cookie<'static> {
        Cookie::build((name, value))
            .http_only(true)
            .secure(self.secure)
            .same_site(same_site)
            .path("/")
            .max_age(cookie::time::Duration::seconds(max_age.into()))
            .build()
    }
}

fn into_header(cookie: Cookie<'_>) -> Result<HeaderValue> {
    HeaderValue::try_from(cookie.to_string()).map_err(Error::internal)
}

/// The first few values under a name. Another app on the same host may use the name too.
fn values<'a>(header: &'a [u8], prefix: &'a str, name: &'a str) -> impl Iterator<Item = &'a [u8]> {
    pairs(header)
        .filter_map(move |pair| {
            after_prefix(pair, prefix)?
                .strip_prefix(name.as_bytes())?
                .strip_prefix(b"=")
        })
        .take(3)
}

/// The `name=value` pairs of a Cookie header. Bytes, since other apps' cookies need not be ASCII.
pub fn pairs(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    let ends = memchr::memchr_iter(b';', header).chain([header.len()]);
    ends.map(move |end| header[std::mem::replace(&mut start, end + 1)..end].trim_ascii())
        .filter(|pair| !pair.is_empty())
}
