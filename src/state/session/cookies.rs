//! Cookie names, attributes and contents. Nothing else builds a cookie.

use std::sync::Arc;

use bytes::{Buf, Bytes};
use cookie::{Cookie, SameSite};
use poem::http::HeaderValue;
use serde::Serialize;
use serde::de::DeserializeOwned;
use uuid::Uuid;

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

/// Cookies that hold no session. They must come back from another site, and so are Lax.
#[derive(Clone, Copy)]
pub enum FlowCookie {
    OAuth,
    Mail,
    /// A message for the page that a form redirects to.
    Notice,
    /// The mail that this browser last asked for.
    AskedMail,
    /// The users who have signed in from this browser.
    KnownUsers,
    /// The way back to the app that a sign-in has just allowed, in drop-in mode.
    WayBack,
}

pub struct Cookies {
    keys: Arc<Keyring>,
    secure: bool,
    same_site: SameSite,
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
        }
    }

    /// Whether a cookie's name is one of ours, with or without its prefix.
    pub fn is_ours(name: &[u8]) -> bool {
        let name = name.trim_ascii();
        matches!(
            name.strip_prefix(b"__Host-").unwrap_or(name),
            b"access_token"
                | b"refresh_token"
                | b"postern_oauth"
                | b"postern_mail"
                | b"postern_notice"
                | b"postern_asked"
                | b"postern_known"
                | b"postern_return"
        )
    }

    /// The access cookie's proof, or failing that the refresh cookie's.
    pub fn session_proof(&self, header: &[u8]) -> Option<SessionProof> {
        let find = |name, purpose| {
            self.values(header, name)
                .find_map(|value| self.open_proof(purpose, value))
        };
        find("access_token", SealedAs::AccessCookie)
            .or_else(|| find("refresh_token", SealedAs::RefreshCookie))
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
            self.header(name, sealed, self.same_site, max_age)
        };
        Ok([
            cookie(
                "access_token",
                SealedAs::AccessCookie,
                &tokens.access.0,
                MAX_ACCESS_BYTES,
            )?,
            cookie(
                "refresh_token",
                SealedAs::RefreshCookie,
                tokens.refresh.expose().as_bytes(),
                MAX_REFRESH_BYTES,
            )?,
        ])
    }

    pub fn clear(&self) -> Result<[HeaderValue; 2]> {
        let cookie = |name| self.header(name, String::new(), self.same_site, 0);
        Ok([cookie("access_token")?, cookie("refresh_token")?])
    }

    pub fn read_flow<T: DeserializeOwned>(&self, header: &[u8], kind: FlowCookie) -> Option<T> {
        self.values(header, kind.name()).find_map(|value| {
            let (name, expires_at, content): (String, i64, T) =
                serde_json::from_slice(&self.keys.open(SealedAs::FlowCookie, value)?.content)
                    .ok()?;
            (name == kind.name() && expires_at > clock::now()).then_some(content)
        })
    }

    pub fn set_flow<T: Serialize>(
        &self,
        kind: FlowCookie,
        content: &T,
        max_age: u32,
    ) -> Result<HeaderValue> {
        let json = serde_json::to_vec(&(kind.name(), clock::now() + i64::from(max_age), content))
            .map_err(Error::internal)?;
        self.header(
            kind.name(),
            self.keys.seal(SealedAs::FlowCookie, &json)?,
            SameSite::Lax,
            max_age,
        )
    }

    pub fn clear_flow(&self, kind: FlowCookie) -> Result<HeaderValue> {
        self.header(kind.name(), String::new(), SameSite::Lax, 0)
    }

    fn prefix(&self) -> &'static str {
        if self.secure { "__Host-" } else { "" }
    }

    /// The first few values under a name. Another app on the same host may use the name too.
    fn values<'a>(&self, header: &'a [u8], name: &'static str) -> impl Iterator<Item = &'a [u8]> {
        let prefix = self.prefix().as_bytes();
        pairs(header)
            .filter_map(move |pair| {
                pair.strip_prefix(prefix)?
                    .strip_prefix(name.as_bytes())?
                    .strip_prefix(b"=")
            })
            .take(3)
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
    fn header(
        &self,
        name: &str,
        value: String,
        same_site: SameSite,
        max_age: u32,
    ) -> Result<HeaderValue> {
        let cookie = Cookie::build((format!("{}{name}", self.prefix()), value))
            .http_only(true)
            .secure(self.secure)
            .same_site(same_site)
            .path("/")
            .max_age(cookie::time::Duration::seconds(max_age.into()));
        HeaderValue::try_from(cookie.to_string()).map_err(Error::internal)
    }
}

impl FlowCookie {
    fn name(self) -> &'static str {
        match self {
            Self::OAuth => "postern_oauth",
            Self::Mail => "postern_mail",
            Self::Notice => "postern_notice",
            Self::AskedMail => "postern_asked",
            Self::KnownUsers => "postern_known",
            Self::WayBack => "postern_return",
        }
    }
}

/// The `name=value` pairs of a Cookie header. Bytes, since other apps' cookies need not be ASCII.
pub fn pairs(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    let ends = memchr::memchr_iter(b';', header).chain([header.len()]);
    ends.map(move |end| header[std::mem::replace(&mut start, end + 1)..end].trim_ascii())
        .filter(|pair| !pair.is_empty())
}
