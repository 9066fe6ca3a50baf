//! Signs the short-lived JWTs through which API tokens act as their owners.

use anyhow::Context;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64_simd::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::Value;

use super::Jwt;
use crate::config;
use crate::shared::error::{Error, Result};

pub struct Signer {
    header: Header,
    key: EncodingKey,
    audience: String,
    issuer: String,
}

impl Signer {
    /// None where the settings hold no key to sign with.
    pub fn new(settings: &config::Supabase) -> anyhow::Result<Option<Self>> {
        let (header, key) = match (settings.signing_key.get(), settings.jwt_secret.get()) {
            (Some(jwk), _) => imported(jwk).context(
                "supabase.signing_key must be a private ES256 JWK with kid, x, y and d, as `supabase gen signing-key` prints",
            )?,
            (None, Some(secret)) => (Header::default(), EncodingKey::from_secret(secret.as_bytes())?),
            (None, None) => return Ok(None),
        };
        let issuer = if settings.jwt_issuer.is_empty() {
            &settings.auth_url
        } else {
            &settings.jwt_issuer
        };
        Ok(Some(Self {
            header,
            key,
            audience: settings.jwt_audience.clone(),
            issuer: issuer.clone(),
        }))
    }

    /// Adds the audience and issuer to an object of claims.
    pub fn addressed(&self, mut claims: Value) -> Value {
        claims["aud"] = self.audience.as_str().into();
        claims["iss"] = self.issuer.as_str().into();
        claims
    }

    pub fn sign(&self, claims: Value) -> Result<Jwt> {
        Ok(
            jsonwebtoken::encode(&self.header, &self.addressed(claims), &self.key)
                .map_err(Error::internal)?
                .into(),
        )
    }
}

fn imported(text: &str) -> Option<(Header, EncodingKey)> {
    let json: Value = serde_json::from_str(text).ok()?;
    // The Supabase CLI keeps its keys in a list, the current one first.
    let jwk = json.get(0).unwrap_or(&json);
    let part = |name: &str| URL_SAFE_NO_PAD.decode_to_vec(jwk.get(name)?.as_str()?).ok();
    let point = [vec![4], part("x")?, part("y")?].concat();
    let pair = EcdsaKeyPair::from_private_key_and_public_key(
        &ECDSA_P256_SHA256_FIXED_SIGNING,
        &part("d")?,
        &point,
    )
    .ok()?;
    let mut header = Header::new(Algorithm::ES256);
    header.kid = Some(jwk.get("kid")?.as_str()?.to_owned());
    Some((
        header,
        EncodingKey::from_ec_der(pair.to_pkcs8v1().ok()?.as_ref()),
    ))
}
