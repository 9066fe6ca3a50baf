//! The PKCE round trip through an OAuth provider, to sign in or to link one.

use poem_openapi::Object;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::sign_in::{self, Method};
use super::{pkce, switch};
use crate::flows::access::Owner;
use crate::flows::visit::Visit;
use crate::shared::crypto;
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{self, Next, given};
use crate::state::accounts::events::Event;
use crate::state::session::{FlowCookie, State, Terms};

const ROUND_TRIP_SECONDS: u32 = 600;

#[derive(Default, Object)]
pub struct Start {
    /// Where to land afterwards: one of our paths, or a URL on an allowed origin.
    pub next: Option<String>,
    pub remember_me: Option<bool>,
}

/// What the browser carries there and back.
#[derive(Deserialize, Serialize)]
struct Trip {
    verifier: String,
    provider: String,
    next: Option<String>,
    remember: bool,
    linking_to: Option<Uuid>,
}

pub struct Return {
    pub next: Option<Next>,
    pub was_linking: bool,
    pub state: Result<State>,
}

/// Returns the provider's URL.
pub async fn start(
    visit: &Visit,
    provider: &str,
    input: Start,
    link_to: Option<&Owner>,
) -> Result<String> {
    let provider = input::provider(provider)?;
    switch(
        visit.app.settings.auth.providers.get(&provider) != Some(&false),
        "That provider",
    )?;
    let verifier = crypto::random_token()?;
    let (challenge, callback) = (
        pkce::challenge(&verifier),
        format!("{}/api/auth/callback", visit.origin()),
    );
    let query = [
        ("provider", provider.as_str()),
        ("redirect_to", &callback),
        ("code_challenge", &challenge),
        ("code_challenge_method", "s256"),
    ];

    let url = match visit
        .app
        .auth
        .authorize(
            &visit.client,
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
            return Err(Error::field(
                "provider",
                "That provider is not enabled in this project.",
            ));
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
    visit.set_flow_cookie(FlowCookie::OAuth, &trip, ROUND_TRIP_SECONDS)?;
    Ok(url)
}

/// `code` is None where the provider or Auth reported an error.
pub async fn finish(visit: &Visit, code: Option<&str>) -> Return {
    let Some(trip) = visit.flow_cookie::<Trip>(FlowCookie::OAuth) else {
        return Return {
            next: None,
            was_linking: false,
            state: Err(Code::InvalidLink.because("This browser began no OAuth sign-in.")),
        };
    };
    let state = exchange(visit, &trip, code).await;
    if state.is_err() {
        visit
            .record(Event::new("oauth_failed", trip.linking_to).with("provider", &trip.provider))
            .await;
    }
    Return {
        next: visit.next(trip.next.as_deref()),
        was_linking: trip.linking_to.is_some(),
        state,
    }
}

async fn exchange(visit: &Visit, trip: &Trip, code: Option<&str>) -> Result<State> {
    let app = &visit.app;
    visit.clear_flow_cookie(FlowCookie::OAuth)?;
    let code =
        code.ok_or_else(|| Code::InvalidLink.because("The provider did not sign the person in."))?;
    let grant = app
        .auth
        .pkce_grant(&visit.client, code, &trip.verifier)
        .await?;
    if trip.linking_to.is_some() {
        // The browser keeps the session it had, which may have passed MFA as this one has not.
        sign_in::discard(visit, &grant).await;
        visit
            .record(Event::new("identity_linked", grant.user.id).with("provider", &trip.provider))
            .await;
        return Ok(State::Full);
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
    Ok(signed_in.current.session.state())
}
