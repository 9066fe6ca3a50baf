//! Verifies access tokens: locally where a key is known, otherwise by asking Auth.

use std::collections::HashMap;
use std::sync::Arc;

use jsonwebtoken::jwk::{AlgorithmParameters, Jwk};
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use quick_cache::sync::Cache;
use serde::Deserialize;
use tokio::sync::{Mutex, Semaphore};
use uuid::Uuid;

use super::{Auth, AuthError, Jwt, Requester};
use crate::config;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::{clock, crypto};

/// How long keys, and verdicts reached with them, are kept. It matches the JWKS's own max-age.
const TRUST_MS: i64 = 600_000;
/// The least time between fetches of the JWKS, however many unknown key ids arrive.
const REFETCH_MS: i64 = 10_000;

#[derive(Deserialize)]
pub struct Claims {
    pub sub: Uuid,
    pub session_id: Uuid,
    pub iat: i64,
    pub exp: i64,
    pub role: Option<String>,
    nbf: Option<i64>,
    aud: serde_json::Value,
    iss: Option<String>,
    aal: Option<String>,
    #[serde(default)]
    amr: serde_json::Value,
}

impl Claims {
    pub fn passed_mfa(&self) -> bool {
        self.aal.as_deref() == Some("aal2")
    }

    /// How the session began, where Auth says so.
    pub fn method(&self) -> Option<&str> {
        self.amr.get(0)?.get("method")?.as_str()
    }
}

#[derive(Default)]
struct KeySet {
    keys: HashMap<String, (Algorithm, DecodingKey)>,
    fetched_at: i64,
}

#[derive(Clone)]
struct Verdict {
    claims: Result<Arc<Claims>>,
    reached_at: i64,
}

pub struct Verifier {
    auth: Arc<Auth>,
    settings: config::Supabase,
    secret: Option<DecodingKey>,
    published: parking_lot::RwLock<KeySet>,
    last_fetch: Mutex<i64>,
    verdicts: Cache<[u8; 32], Verdict>,
    /// Forged tokens must not turn into a flood on Auth.
    questions: Semaphore,
}

impl Verifier {
    pub fn new(
        auth: Arc<Auth>,
        settings: &config::Supabase,
        cache_size: usize,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            auth,
            secret: settings
                .jwt_secret
                .get()
                .map(|secret| DecodingKey::from_secret(secret.as_bytes()))
                .transpose()?,
            settings: settings.clone(),
            published: Default::default(),
            last_fetch: Mutex::new(0),
            verdicts: Cache::new(cache_size),
            questions: Semaphore::new(8),
        })
    }

    /// Checks a token that Auth has just handed over. A failure here is a wrong setting.
    pub async fn issued(&self, requester: &Requester, jwt: &Jwt) -> Result<Claims> {
        let checked = async {
            let claims = self.claims(jwt)?;
            self.signature_is_known(requester, jwt).await?;
            Ok(claims)
        };
        checked.await.map_err(|error: Error| {
            Error::unavailable(format!("Auth issued a token that Postern refuses: {error}"))
        })
    }

    /// Checks a client's bearer token, except for its expiry.
    pub async fn authentic(&self, requester: &Requester, jwt: &Jwt) -> Result<Arc<Claims>> {
        let digest = crypto::sha256(&jwt.0);
        let now = clock::now_ms();
        if let Some(verdict) = self
            .verdicts
            .get(&digest)
            .filter(|verdict| now - verdict.reached_at < TRUST_MS)
        {
            return verdict.claims;
        }
        let claims = self.claims(jwt)?;
        if claims.nbf.is_some_and(|not_before| not_before > now / 1000) {
            return Err(invalid("it is not valid yet"));
        }
        let vouched = self.signature_is_known(requester, jwt).await?
            || self.auth_accepts(requester, jwt, &claims).await?;
        let claims = if vouched {
            Ok(Arc::new(claims))
        } else {
            Err(invalid("Auth refused it"))
        };
        self.verdicts.insert(
            digest,
            Verdict {
                claims: claims.clone(),
                reached_at: now,
            },
        );
        claims
    }

    fn claims(&self, jwt: &Jwt) -> Result<Claims> {
        let claims: Claims = jsonwebtoken::dangerous::insecure_decode_claims(&jwt.0)
            .map_err(|_| invalid("it is not a user's access token"))?;
        let config::Supabase {
            jwt_audience,
            jwt_issuer,
            auth_url,
            ..
        } = &self.settings;
        let audiences = claims
            .aud
            .as_array()
            .map_or(std::slice::from_ref(&claims.aud), Vec::as_slice);
        if !audiences.iter().any(|audience| audience == jwt_audience) {
            return Err(invalid("its audience is not supabase.jwt_audience"));
        }
        match (
            claims.iss.as_deref().unwrap_or_default(),
            jwt_issuer.as_str(),
        ) {
            (issuer, "") if issuer == auth_url => Ok(claims),
            (issuer, pinned) if issuer == pinned => Ok(claims),
            (issuer, _) => Err(invalid(&format!(
                "its issuer is {issuer:.200?}; if that is right, set supabase.jwt_issuer to it"
            ))),
        }
    }

    /// True if a known key signed the token, false if no key is known for it, an error if it is forged.
    async fn signature_is_known(&self, requester: &Requester, jwt: &Jwt) -> Result<bool> {
        let header =
            jsonwebtoken::decode_header(&jwt.0).map_err(|_| invalid("its header is malformed"))?;
        let key = match (header.alg, header.kid) {
            (Algorithm::HS256, _) => self.secret.clone().map(|secret| (Algorithm::HS256, secret)),
            (Algorithm::ES256 | Algorithm::RS256, Some(id)) => {
                self.published_key(requester, &id).await
            }
            _ => return Err(invalid("it is not HS256, or ES256 or RS256 with a key id")),
        };
        let Some((algorithm, key)) = key else {
            return Ok(false);
        };
        // The key's algorithm is pinned, not the token's. Claims are checked in `claims`.
        let mut validation = Validation::new(algorithm);
        (validation.validate_exp, validation.validate_aud) = (false, false);
        match jsonwebtoken::decode::<serde::de::IgnoredAny>(&jwt.0, &key, &validation) {
            Ok(_) => Ok(true),
            Err(_) if algorithm == Algorithm::HS256 => {
                Err(invalid("supabase.jwt_secret did not sign it"))
            }
            Err(_) => Err(invalid("its signature is wrong")),
        }
    }

    async fn published_key(
        &self,
        requester: &Requester,
        id: &str,
    ) -> Option<(Algorithm, DecodingKey)> {
        let lookup = |oldest: i64| {
            let published = self.published.read();
            published
                .keys
                .get(id)
                .filter(|_| published.fetched_at >= oldest)
                .cloned()
        };
        if let Some(key) = lookup(clock::now_ms() - TRUST_MS) {
            return Some(key);
        }
        let mut last_fetch = self.last_fetch.lock().await;
        if clock::now_ms() - *last_fetch >= REFETCH_MS {
            // Stamped before and after: neither a cancelled nor a slow fetch allows another at once.
            *last_fetch = clock::now_ms();
            let fetched = best_effort(
                "fetch the JWKS",
                self.auth.jwks(requester).await.map_err(Error::from),
            );
            *last_fetch = clock::now_ms();
            if let Some(keys) = fetched
                .as_ref()
                .and_then(|jwks| jwks.get("keys")?.as_array())
            {
                *self.published.write() = KeySet {
                    keys: keys.iter().filter_map(usable_key).collect(),
                    fetched_at: *last_fetch,
                };
            }
        }
        // While Auth is unreachable, the last keys seen go on serving.
        lookup(0)
    }

    async fn auth_accepts(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        claims: &Claims,
    ) -> Result<bool> {
        let _turn = self.questions.acquire().await.map_err(Error::internal)?;
        match self.auth.user(requester, jwt).await {
            Ok(user) => Ok(user.id == claims.sub),
            Err(AuthError::Refused {
                status: 401 | 403, ..
            }) => Ok(false),
            Err(error) => Err(Error::unavailable(Error::from(error))),
        }
    }
}

fn usable_key(json: &serde_json::Value) -> Option<(String, (Algorithm, DecodingKey))> {
    let jwk: Jwk = serde_json::from_value(json.clone()).ok()?;
    let algorithm = match jwk.algorithm {
        AlgorithmParameters::EllipticCurve(_) => Algorithm::ES256,
        AlgorithmParameters::RSA(_) => Algorithm::RS256,
        _ => return None,
    };
    Some((
        jwk.common.key_id.clone()?,
        (algorithm, DecodingKey::from_jwk(&jwk).ok()?),
    ))
}

fn invalid(why: &str) -> Error {
    Error::from(Code::InvalidToken).caused_by(why)
}
