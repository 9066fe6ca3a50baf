//! The only caller of Supabase Auth and, for Postern's own needs, of PostgREST.

mod auth;
mod auth_error;
mod jwt;
mod preferences;
mod signer;
mod wire;

use std::net::IpAddr;
use std::time::Duration;

use bytes::Bytes;
use poem::http::{HeaderMap, HeaderName, HeaderValue};

pub use auth::{Auth, Captcha, MailOptions, Proof};
pub use auth_error::AuthError;
pub use jwt::{Claims, Verifier};
pub use preferences::{Preferences, Rest};
pub use signer::Signer;
pub use wire::*;

use crate::shared::error::{Error, Result};

pub static X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
pub static X_REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
pub static TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Under the five seconds after which Node and uvicorn close an idle connection.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(4);

/// The one client for Postern's own calls. Callers set their overall time limit.
#[expect(clippy::disallowed_methods)]
pub fn http_client() -> anyhow::Result<reqwest::Client> {
    let builder = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .retry(reqwest::retry::never())
        .no_proxy()
        .http1_only()
        .connect_timeout(CONNECT_TIMEOUT)
        .pool_idle_timeout(IDLE_TIMEOUT);
    Ok(builder.build()?)
}

/// The client on whose behalf an upstream is called.
#[derive(Clone)]
pub struct Client {
    pub address: IpAddr,
    pub user_agent: Option<HeaderValue>,
    pub request_id: HeaderValue,
    pub traceparent: Option<HeaderValue>,
    /// The request has a body that may have been minutes on its way.
    pub is_uploading: bool,
}

impl Client {
    /// Postern itself, outside any request.
    pub fn postern() -> Self {
        Self {
            address: [127, 0, 0, 1].into(),
            user_agent: None,
            request_id: new_request_id(),
            traceparent: None,
            is_uploading: false,
        }
    }

    /// The user agent as storable text.
    pub fn user_agent(&self) -> Option<String> {
        let text = String::from_utf8_lossy(self.user_agent.as_ref()?.as_bytes());
        Some(text.chars().filter(|c| !c.is_control()).take(300).collect())
    }

    /// Sets the client's address, the request id and the trace, over any already there.
    pub fn introduce(&self, headers: &mut HeaderMap) {
        if let Ok(address) = HeaderValue::try_from(self.address.to_string()) {
            headers.insert(&X_FORWARDED_FOR, address);
        }
        headers.insert(&X_REQUEST_ID, self.request_id.clone());
        if let Some(traceparent) = self.traceparent.clone().or_else(|| self.new_trace()) {
            headers.insert(&TRACEPARENT, traceparent);
        }
    }

    /// A trace whose id is the request id, where that has a trace id's form.
    fn new_trace(&self) -> Option<HeaderValue> {
        let id = self.request_id.as_bytes();
        let is_trace_id = id.len() == 32
            && id
                .iter()
                .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
        let fresh = (!is_trace_id).then(new_request_id);
        let id = fresh.as_ref().map_or(id, HeaderValue::as_bytes);
        HeaderValue::from_maybe_shared(Bytes::from(
            [b"00-", id, b"-", id.get(16..)?, b"-01"].concat(),
        ))
        .ok()
    }
}

pub fn new_request_id() -> HeaderValue {
    let id = uuid::Uuid::new_v4();
    HeaderValue::from_str(id.simple().encode_lower(&mut [0; 32]))
        .unwrap_or(HeaderValue::from_static("-"))
}

/// An access token. It has no `Debug` or `Display`, so it cannot slip into a log.
#[derive(Clone)]
pub struct Jwt(pub Bytes);

impl Jwt {
    pub fn expose(&self) -> &str {
        std::str::from_utf8(&self.0).unwrap_or_default()
    }

    pub fn header(&self) -> Result<HeaderValue> {
        secret_header(&[b"Bearer ", &self.0])
    }
}

impl From<String> for Jwt {
    fn from(token: String) -> Self {
        Self(token.into_bytes().into_boxed_slice().into())
    }
}

/// A project key, as Supabase's gateway wants it.
#[derive(Clone)]
pub struct ApiKey {
    apikey: HeaderValue,
    /// Only the legacy keys are JWTs, and so can stand in for a user's.
    bearer: Option<HeaderValue>,
}

impl ApiKey {
    pub fn new(key: &crate::config::Secret) -> Result<Option<Self>> {
        let Some(key) = key.get() else {
            return Ok(None);
        };
        let bearer = key
            .starts_with("eyJ")
            .then(|| Jwt::from(key.to_owned()).header())
            .transpose()?;
        Ok(Some(Self {
            apikey: secret_header(&[key.as_bytes()])?,
            bearer,
        }))
    }

    /// Presents the key. An `Authorization` that is already set stays.
    pub fn present(&self, headers: &mut HeaderMap) {
        headers.insert("apikey", self.apikey.clone());
        if let Some(bearer) = &self.bearer {
            headers
                .entry("authorization")
                .or_insert_with(|| bearer.clone());
        }
    }
}

fn secret_header(parts: &[&[u8]]) -> Result<HeaderValue> {
    let mut value =
        HeaderValue::from_maybe_shared(Bytes::from(parts.concat())).map_err(Error::internal)?;
    value.set_sensitive(true);
    Ok(value)
}

/// Why a call failed, without its URL, whose query may hold a secret.
pub fn describe(error: reqwest::Error) -> String {
    crate::shared::error::chain(&error.without_url())
}
