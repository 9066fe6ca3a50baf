//! The PKCE round trip through an OAuth provider, to sign in or to link one.

use poem_openapi::Object;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::features::require_enabled;
use super::pkce;
use super::sign_in::{self, Method, SignedIn};
use crate::flows::access::Owner;
use crate::flows::visit::Visit;
use crate::shared::crypto;
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{self, Next, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::session::Terms;

/// Those that decide where the code goes, and who can spend it.
const RESERVED_PARAMETERS: &[&str] = &[
    "provider",
    "redirect_to",
    "redirect_uri",
    "code_challenge",
    "code_challenge_method",
    "skip_http_redirect",
    "invite_token",
    "client_id",
    "response_type",
    "state",
];

#[derive(Default, Object)]
pub struct Start {
    /// Where to land afterwards: one of our paths, or a URL on an allowed origin.
    pub next: Option<String>,
    pub remember_me: Option<bool>,
    /// `scopes`, and what the app passes to the provider.
    #[oai(skip)]
    pub parameters: Vec<(String, String)>,
}

/// What the browser carries there and back.
#[derive(Deserialize, Serialize)]
pub struct Trip {
    verifier: String,
    provider: String,
    next: Option<String>,
    remember: bool,
    linking_to: Option<Uuid>,
}

pub struct Departure {
    pub provider_url: String,
    pub trip: Trip,
}

pub struct Return {
    pub next: Option<Next>,
    pub was_linking: bool,
    pub outcome: Result<Outcome>,
}

pub enum Outcome {
    SignedIn(SignedIn),
    Linked,
}

pub async fn start(
    visit: &Visit,
    provider: &str,
    input: Start,
    callback_url: &str,
    link_to: Option<&Owner>,
) -> Result<Departure> {
    let provider = input::provider(provider)?;
    require_enabled(
        visit.app.settings.auth.providers.get(&provider) != Some(&false),
        Message::ProviderOff,
    )?;
    let verifier = crypto::random_token()?;
    let challenge = pkce::challenge(&verifier);
    let mut query = vec![
        ("provider", provider.as_str()),
        ("redirect_to", callback_url),
        ("code_challenge", &challenge),
        ("code_challenge_method", "s256"),
    ];

    let extra = input
        .parameters
        .iter()
        .filter(|(name, _)| !RESERVED_PARAMETERS.contains(&name.to_lowercase().as_str()));
    query.extend(extra.map(|(name, value)| (name.as_str(), value.as_str())));

    let provider_url = match visit
        .app
        .auth
        .authorize(
            &visit.requester,
            link_to.map(|owner| &owner.identity.jwt),
            &query,
        )
        .await
    {
        Err(error)
            if error.is(&[
                "validation_failed",
                "oauth_provider_not_supported",
                "provider_disabled",
            ]) =>
        {
            return Err(Error::field("provider", Message::ProviderNotEnabled));
        }
        answer => answer?,
    };
    let next = visit
        .next(given(&input.next))
        .map(|next| next.as_str().to_owned());
    let trip = Trip {
        verifier,
        provider,
        next,
        remember: input.remember_me == Some(true),
        linking_to: link_to.map(|owner| owner.id()),
    };
    Ok(Departure { provider_url, trip })
}

/// `code` is None where the provider or Auth reported an error.
pub async fn finish(visit: &Visit, trip: Option<Trip>, code: Option<&str>) -> Return {
    let Some(trip) = trip else {
        return Return {
            next: None,
            was_linking: false,
            outcome: Err(Code::InvalidLink.because(Message::NoOAuthBegun)),
        };
    };
    let outcome = exchange(visit, &trip, code).await;
    if outcome.is_err() {
        visit
            .record(Event::new("oauth_failed", trip.linking_to).with("provider", &trip.provider))
            .await;
    }
    Return {
        next: visit.next(trip.next.as_deref()),
        was_linking: trip.linking_to.is_some(),
        outcome,
    }
}

async fn exchange(visit: &Visit, trip: &Trip, code: Option<&str>) -> Result<Outcome> {
    let app = &visit.app;

    let code = code.ok_or_else(|| Code::InvalidLink.because(Message::ProviderRefused))?;
    let grant = app
        .auth
        .pkce_grant(&visit.requester, code, &trip.verifier)
        .await?;
    if trip.linking_to.is_some() {
        // The browser keeps the session it had, which may have passed MFA as this one has not.
        sign_in::discard(visit, &grant).await;
        visit
            .record(Event::new("identity_linked", grant.user.id).with("provider", &trip.provider))
            .await;
        app.sessions.user_changed(grant.user.id).await;
        return Ok(Outcome::Linked);
    }
    let signed_in = sign_in::complete(
        visit,
        grant,
        Method::OAuth,
        Terms {
            remember: trip.remember,
            ..Terms::default()
        },
    )
    .await?;
    Ok(Outcome::SignedIn(signed_in))
}
