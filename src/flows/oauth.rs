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
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::input::{self, Next, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::session::Terms;
use crate::state::session::provider_tokens::{self, ProviderTokens};
use crate::supabase::{AuthError, Grant};

/// In place of a provider's name, on a trip to a SAML identity provider.
pub(super) const SSO: &str = "sso";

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

/// What a link may tell a provider. Scopes come only from the settings, since anyone can make a link.
pub const HINTS: &[&str] = &[
    "login_hint",
    "prompt",
    "access_type",
    "hd",
    "domain_hint",
    "kc_idp_hint",
    "ui_locales",
    "connection",
    "organization",
    "workos_provider",
];

/// What signing in needs besides the scopes that Auth asks for by itself. Without these, Microsoft gives
/// no address or name, and Keycloak refuses to describe the user.
const NEEDED_SCOPES: [(&str, &str); 2] = [("azure", "email profile"), ("keycloak", "openid")];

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
    /// Kept here, since Strict cookies do not come back from the provider.
    linking_session: Option<Uuid>,
}

impl Trip {
    pub(super) fn new(
        visit: &Visit,
        verifier: String,
        provider: String,
        start: &Start,
        link_to: Option<&Owner>,
    ) -> Self {
        Self {
            verifier,
            provider,
            next: visit
                .next(given(&start.next))
                .map(|next| next.as_str().to_owned()),
            remember: start.remember_me == Some(true),
            linking_to: link_to.map(|owner| owner.id()),
            linking_session: link_to.map(|owner| owner.session.id),
        }
    }
}

pub struct Departure {
    pub provider_url: String,
    pub trip: Trip,
}

/// What the callback's query says.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    /// None where the provider or Auth reported an error.
    pub code: Option<&'a str>,
    pub error_description: Option<&'a str>,
}

pub struct Return {
    /// Which of the browser's trips has ended, if that is known.
    pub trip: Option<usize>,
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

    let scopes = scopes(visit, &provider, &input.parameters);
    query.extend((!scopes.is_empty()).then_some(("scopes", scopes.as_str())));
    let extra = input.parameters.iter().filter(|(name, _)| {
        name != "scopes" && !RESERVED_PARAMETERS.contains(&name.to_lowercase().as_str())
    });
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
            let message = if visit.app.has_local_stack() {
                Message::ProviderNotInDev
            } else {
                Message::ProviderNotEnabled
            };
            return Err(Error::field("provider", message));
        }
        answer => answer?,
    };
    let trip = Trip::new(visit, verifier, provider, &input, link_to);
    Ok(Departure { provider_url, trip })
}

/// Joined by spaces: Auth splits a custom provider's only at those, and passes them on for the rest.
fn scopes(visit: &Visit, provider: &str, parameters: &[(String, String)]) -> String {
    let needed = NEEDED_SCOPES.iter().filter(|(name, _)| *name == provider);
    let configured = visit.app.settings.auth.scopes.get(provider);
    let asked = parameters.iter().filter(|(name, _)| name == "scopes");
    let lists = needed
        .map(|(_, list)| *list)
        .chain(configured.map(String::as_str))
        .chain(asked.map(|(_, list)| list.as_str()));
    let mut scopes = Vec::new();
    for scope in lists.flat_map(|list| list.split([',', ' '])) {
        if !scope.is_empty() && !scopes.contains(&scope) {
            scopes.push(scope);
        }
    }
    scopes.join(" ")
}

/// `trips` are the browser's, newest first.
pub async fn finish(visit: &Visit, trips: &[Trip], arrival: Arrival<'_>) -> Return {
    let Some(newest) = trips.first() else {
        return Return {
            trip: None,
            next: None,
            was_linking: false,
            outcome: Err(Code::InvalidLink.because(Message::NoOAuthBegun)),
        };
    };
    let (ended, trip, outcome) = match exchange(visit, trips, arrival).await {
        Ok((index, trip, grant)) => (Some(index), trip, arrive(visit, trip, grant).await),
        // A failure does not say whose it is, and another tab's trip must go on.
        Err(error) => ((trips.len() == 1).then_some(0), newest, Err(error)),
    };
    if outcome.is_err() {
        visit
            .record(Event::new("oauth_failed", trip.linking_to).with("provider", &trip.provider))
            .await;
    }
    Return {
        trip: ended,
        next: visit.next(trip.next.as_deref()),
        was_linking: trip.linking_to.is_some(),
        outcome,
    }
}

/// Nothing in the callback names its trip, so each verifier is tried. A wrong one spends nothing.
async fn exchange<'a>(
    visit: &Visit,
    trips: &'a [Trip],
    arrival: Arrival<'_>,
) -> Result<(usize, &'a Trip, Grant)> {
    let refused = || {
        let cause = AuthError::describe_callback(arrival.error_description.unwrap_or_default());
        Code::InvalidLink
            .because(Message::ProviderRefused)
            .caused_by(cause)
    };
    let code = arrival.code.ok_or_else(refused)?;
    for (index, trip) in trips.iter().enumerate() {
        match visit
            .app
            .auth
            .pkce_grant(&visit.requester, code, &trip.verifier)
            .await
        {
            Ok(grant) => return Ok((index, trip, grant)),
            Err(error) if error.is(&["bad_code_verifier"]) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Err(Code::InvalidLink.because(Message::NoOAuthBegun))
}

async fn arrive(visit: &Visit, trip: &Trip, grant: Grant) -> Result<Outcome> {
    let (app, user) = (&visit.app, grant.user.id);
    let is_wanted = app
        .settings
        .routes
        .iter()
        .any(|route| route.provider_tokens);
    let tokens = grant
        .provider_token
        .as_ref()
        .filter(|_| is_wanted)
        .map(|token| ProviderTokens {
            provider: trip.provider.clone(),
            access_token: token.expose().to_owned(),
            refresh_token: grant
                .provider_refresh_token
                .as_ref()
                .map(|token| token.expose().to_owned()),
        });
    let (outcome, session) = if trip.linking_to.is_some() {
        // The browser keeps the session it had, which may have passed MFA as this one has not.
        sign_in::discard(visit, &grant).await;
        visit
            .record(Event::new("identity_linked", user).with("provider", &trip.provider))
            .await;
        let session = trip
            .linking_session
            .filter(|_| trip.linking_to == Some(user));
        best_effort(
            "renew a linking session's claims",
            renew_claims(visit, session).await,
        );
        app.sessions.user_changed(user).await;
        (Outcome::Linked, session)
    } else {
        let terms = Terms {
            remember: trip.remember,
            ..Terms::default()
        };
        let method = if trip.provider == SSO {
            Method::Other(SSO)
        } else {
            Method::OAuth
        };
        let signed_in = sign_in::complete(visit, grant, method, terms).await?;
        let session = signed_in.current.session.id;
        (Outcome::SignedIn(signed_in), Some(session))
    };
    if let Some((tokens, session)) = tokens.zip(session) {
        let kept = provider_tokens::keep(&app.db, &app.keys, session, &tokens).await;
        best_effort("keep a provider's tokens", kept);
    }
    Ok(outcome)
}

/// The token of a user who was anonymous until now still says so.
async fn renew_claims(visit: &Visit, session: Option<Uuid>) -> Result<()> {
    let (sessions, Some(id)) = (&visit.app.sessions, session) else {
        return Ok(());
    };
    match sessions.find(id).await? {
        Some(session) => sessions
            .renew_claims(&session, &visit.requester)
            .await
            .map(drop),
        None => Ok(()),
    }
}
