//! Signing in with the ID token that a provider's own button or SDK gave the app.
//!
//! Auth takes the same token again and again until it expires, so Postern lets each be used once.

use poem_openapi::Object;
use serde::Deserialize;

use super::access::Proved;
use super::features::{require_enabled, require_method};
use super::sign_in::{self, Method, SignedIn};
use crate::flows::visit::Visit;
use crate::shared::clock;
use crate::shared::crypto::{self, SealedAs};
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::input::{self, all_valid, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::spent_secrets;
use crate::state::session::Terms;
use crate::supabase::{AuthError, Grant, IdToken, Jwt};

const NONCE_SECONDS: i64 = 600;
const LATEST_EXPIRY: i64 = 253_402_300_799;

#[derive(Object)]
pub struct Nonce {
    /// Send this back with the ID token. It works once, for ten minutes.
    pub nonce: String,
    /// Give this to the provider's button as its nonce. It is the SHA-256 of the other, in hex.
    pub hashed_nonce: String,
}

#[derive(Default, Object)]
#[oai(deny_unknown_fields)]
pub struct IdTokenSignIn {
    /// Such as `google` or `apple`.
    pub provider: String,
    pub id_token: String,
    /// From `/api/auth/id-token/nonce`.
    pub nonce: Option<String>,
    /// Needed if the ID token has an `at_hash`.
    pub access_token: Option<String>,
    pub remember_me: Option<bool>,
    /// `cookie` (the default) or `bearer`.
    pub transport: Option<String>,
    /// An unchanged app makes its own nonce, or has none.
    #[oai(skip)]
    pub takes_any_nonce: bool,
}

pub async fn nonce(visit: &Visit) -> Result<Nonce> {
    require_method(visit, |methods| methods.id_token).await?;
    let expires_at = clock::now() + NONCE_SECONDS;
    let nonce = visit
        .app
        .keys
        .seal(SealedAs::Nonce, &expires_at.to_be_bytes())?;
    Ok(Nonce {
        hashed_nonce: crypto::hex(&crypto::sha256(&nonce)),
        nonce,
    })
}

pub async fn sign_in(visit: &Visit, input: IdTokenSignIn) -> Result<SignedIn> {
    let bearer = sign_in::wants_bearer(&input.transport)?;
    let grant = exchange(visit, &input, None).await?;
    let terms = Terms {
        bearer,
        remember: input.remember_me == Some(true),
        ..Terms::default()
    };
    sign_in::complete(visit, grant, Method::OAuth, terms).await
}

/// Links the provider to the owner, which makes an anonymous user a full one.
pub async fn link(owner: &Proved, input: IdTokenSignIn) -> Result<SignedIn> {
    let visit = &owner.visit;
    super::identities::require_may_link(owner).await?;
    owner.recheck().await?;
    let grant = exchange(visit, &input, Some(&owner.identity.jwt)).await?;
    // The caller keeps the session that they have, which may have passed MFA as this one has not.
    sign_in::discard(visit, &grant).await;
    let provider = input::provider(&input.provider)?;
    visit
        .record(Event::new("identity_linked", owner.id()).with("provider", provider))
        .await;
    let current = visit
        .app
        .sessions
        .renew_claims(&owner.session, &visit.requester)
        .await?;
    Ok(SignedIn::continued(&owner.identity, current))
}

async fn exchange(visit: &Visit, input: &IdTokenSignIn, link_to: Option<&Jwt>) -> Result<Grant> {
    let app = &visit.app;
    require_method(visit, |methods| methods.id_token).await?;
    let id_token = input::trim(&input.id_token);
    all_valid!(
        provider = input::provider(&input.provider),
        claims = Claims::of(id_token)
    );
    require_enabled(
        app.settings.auth.providers.get(&provider) != Some(&false),
        Message::ProviderOff,
    )?;
    let nonce = input.nonce.as_deref().filter(|nonce| !nonce.is_empty());
    // Without the signature, of which there can be more than one spelling.
    let signed_part = id_token.rsplit_once('.').unwrap_or_default().0;
    let mut secrets = vec![(signed_part, claims.exp.clamp(0, LATEST_EXPIRY))];
    if !input.takes_any_nonce {
        secrets.insert(0, own_nonce(visit, nonce, &claims)?);
    }
    for (secret, expires_at) in &secrets {
        if !spent_secrets::spend(&app.db, secret, *expires_at).await? {
            return Err(refuse(visit, &provider, "it was used before").await);
        }
    }
    let token = IdToken {
        provider: &provider,
        id_token,
        access_token: given(&input.access_token),
        nonce,
    };
    let error = match app
        .auth
        .id_token_grant(&visit.requester, &token, link_to)
        .await
    {
        Ok(grant) => return Ok(grant),
        Err(error) => error,
    };
    // Made-up tokens must not fill the table, and a true one may be tried again.
    for (secret, _) in secrets {
        let given_back = spent_secrets::give_back(&app.db, secret).await;
        best_effort("give back an ID token", given_back);
    }
    Err(match error {
        AuthError::Refused { code, message, .. } if code.starts_with("invalid ") => {
            refuse(visit, &provider, &message).await
        }
        other => other.into(),
    })
}

/// The nonce and its expiry, if Postern issued it and the token was made for it. Auth can be told
/// to skip the second check.
fn own_nonce<'a>(visit: &Visit, nonce: Option<&'a str>, claims: &Claims) -> Result<(&'a str, i64)> {
    let checked = nonce.and_then(|nonce| {
        let opened = visit.app.keys.open(SealedAs::Nonce, nonce.as_bytes())?;
        let expires_at = i64::from_be_bytes(opened.content.as_ref().try_into().ok()?);
        let is_for_it = claims.nonce.as_deref() == Some(&crypto::hex(&crypto::sha256(nonce)));
        (is_for_it && expires_at >= clock::now()).then_some((nonce, expires_at))
    });
    checked.ok_or_else(|| Error::field("nonce", Message::BadIdTokenNonce))
}

async fn refuse(visit: &Visit, provider: &str, cause: &str) -> Error {
    visit
        .record(Event::new("oauth_failed", None).with("provider", provider))
        .await;
    Code::InvalidCredentials
        .because(Message::IdTokenRefused)
        .at("id_token")
        .caused_by(format!("{cause:.200}"))
}

/// Not verified. They are relied on only if Auth then accepts the token.
#[derive(Deserialize)]
struct Claims {
    exp: i64,
    nonce: Option<String>,
}

impl Claims {
    /// Only the one spelling of a token is taken, or each other spelling could be used once more.
    fn of(id_token: &str) -> Result<Self> {
        let is_exact = |part: &str| {
            crypto::from_base64url(part).is_some_and(|bytes| crypto::base64url(&bytes) == part)
        };
        let claims = match id_token.split('.').collect::<Vec<_>>()[..] {
            [header, payload, _] if is_exact(header) && is_exact(payload) => {
                crypto::from_base64url(payload).and_then(|json| serde_json::from_slice(&json).ok())
            }
            _ => None,
        };
        claims.ok_or_else(|| Error::field("id_token", Message::IdTokenRefused))
    }
}
