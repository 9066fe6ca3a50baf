//! Access tokens and project keys, as they are presented to Supabase.

use bytes::Bytes;
use poem::http::{HeaderMap, HeaderValue};

use crate::shared::clock;
use crate::shared::error::{Error, Result};

/// An access token. It has no `Debug` or `Display`, so it cannot slip into a log.
#[derive(Clone)]
pub struct Jwt(pub Bytes);

impl Jwt {
    pub fn expose(&self) -> &str {
        std::str::from_utf8(&self.0).unwrap_or_default()
    }

    /// Only for a token that has been verified.
    pub fn began_with_password(&self) -> bool {
        let claims = jsonwebtoken::dangerous::insecure_decode_claims::<serde_json::Value>(&self.0);
        claims.is_ok_and(|claims| {
            let mut methods = claims["amr"].as_array().into_iter().flatten();
            methods.any(|entry| entry["method"] == "password")
        })
    }

    /// Only for a token that has been verified. The margin allows for Auth's clock.
    pub fn is_about_to_expire(&self) -> bool {
        const MARGIN_SECONDS: i64 = 2;
        let claims = jsonwebtoken::dangerous::insecure_decode_claims::<serde_json::Value>(&self.0);
        let expiry = claims.ok().and_then(|claims| claims["exp"].as_i64());
        expiry.is_some_and(|expiry| expiry <= clock::now() + MARGIN_SECONDS)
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
    pub(super) bearer: Option<HeaderValue>,
}

impl ApiKey {
    pub fn new(key: &crate::shared::secret::Secret) -> Result<Option<Self>> {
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
