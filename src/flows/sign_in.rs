//! The end of every way in: from Auth's token pair to a Postern session.

use serde_json::{Value, json};

use super::{allowances, features, pkce};
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::input::{self, Next};
use crate::state::accounts::events::Event;
use crate::state::accounts::{self, passwords, signups, spaces};
use crate::state::session::{Credential, Current, Identity, State, Terms, Verified};
use crate::supabase::{Grant, Jwt};

#[derive(Clone, Copy)]
pub enum Method<'a> {
    Password(&'a str),
    /// Signup where confirmation is off, or its confirmation.
    Signup,
    Invite,
    MagicLink,
    Recovery,
    EmailChange,
    OAuth,
}

impl Method<'_> {
    fn name(self) -> &'static str {
        match self {
            Self::Password(_) => "password",
            Self::Signup => "signup",
            Self::Invite => "invite",
            Self::MagicLink => "magic_link",
            Self::Recovery => "recovery",
            Self::EmailChange => "email_change",
            Self::OAuth => "oauth",
        }
    }
}

/// A session that has begun, or has moved on a step.
pub struct SignedIn {
    pub current: Current,
    /// Whether the reply may hold the tokens. Never, if a cookie led here.
    pub reveal_tokens: bool,
    pub next: Option<Next>,
}

impl SignedIn {
    /// For a session that this request opened with a password or a link.
    pub(super) fn opened(visit: &Visit, current: Current) -> Self {
        if !current.session.bearer {
            visit.issue_cookies(&current.session);
            if current.session.state() == State::Full {
                allowances::remember_user(visit, current.session.user.id);
            }
        }
        Self {
            reveal_tokens: current.session.bearer,
            current,
            next: None,
        }
    }

    /// For a session that `identity` was already in.
    pub(super) fn continued(visit: &Visit, identity: &Identity, current: Current) -> Self {
        let by_cookie = matches!(identity.credential, Credential::Cookie(_));
        if by_cookie {
            visit.issue_cookies(&current.session);
            if identity.state != State::Full && current.session.state() == State::Full {
                allowances::remember_user(visit, current.session.user.id);
            }
        }
        Self {
            reveal_tokens: current.session.bearer && !by_cookie,
            current,
            next: None,
        }
    }
}

pub fn wants_bearer(transport: &Option<String>) -> Result<bool> {
    Ok(input::choice(
        "transport",
        input::given(transport).unwrap_or("cookie"),
        &["cookie", "bearer"],
    )? == "bearer")
}

/// Begins the session and gives it to the client.
pub async fn complete(
    visit: &Visit,
    grant: Grant,
    method: Method<'_>,
    terms: Terms,
) -> Result<SignedIn> {
    let tokens = visit.app.sessions.verify(grant, &visit.client).await?;
    Ok(hand_over(visit, begin(visit, tokens, method, terms).await?).await)
}

pub async fn hand_over(visit: &Visit, current: Current) -> SignedIn {
    if let Some(replaced) = visit
        .ticket()
        .filter(|ticket| !current.session.bearer && ticket.session_id != current.session.id)
    {
        visit.app.sessions.replace(&replaced).await;
    }
    SignedIn::opened(visit, current)
}

pub async fn begin(
    visit: &Visit,
    tokens: Verified,
    method: Method<'_>,
    terms: Terms,
) -> Result<Current> {
    let jwt = tokens.grant.jwt();
    let begun = admit(visit, &tokens, &jwt, method, terms).await;
    if begun.is_err() {
        discard(visit, &tokens.grant).await;
    }
    begun
}

/// Ends an Auth session that Postern will not be using.
pub async fn discard(visit: &Visit, grant: &Grant) {
    best_effort(
        "end an unused Auth session",
        visit
            .app
            .auth
            .logout(&visit.client, &grant.jwt(), "local")
            .await,
    );
}

async fn admit(
    visit: &Visit,
    tokens: &Verified,
    jwt: &Jwt,
    method: Method<'_>,
    mut terms: Terms,
) -> Result<Current> {
    let (app, user) = (&visit.app, tokens.claims.sub);
    let email = tokens.grant.user.email.as_deref().unwrap_or_default();
    // With OAuth, Auth makes the user before Postern hears of it, so the switch can only undo that.
    // Where Auth itself takes no signups, it has made no strangers.
    if !app.settings.auth.registration
        && !features::project(visit)
            .await
            .is_ok_and(|project| project.disable_signup)
    {
        super::switch(
            !accounts::turn_away_stranger(&app.db, user).await?,
            "Registration",
        )?;
    }
    let arrival = accounts::arrive(
        &app.db,
        user,
        matches!(method, Method::Password(_)),
        tokens.role_is_hooked(),
    )
    .await?;
    if !arrival.active {
        visit
            .record(Event::new("login_failed", user).with("reason", "deactivated"))
            .await;
        return Err(Code::AccountDisabled.into());
    }
    if let Some(space) = &terms.space
        && !spaces::is_member(&app.db, space, email).await?
    {
        return Err(Code::InvalidLink.into());
    }
    if arrival.has_signups {
        terms.needs_password |= Box::pin(settle_signups(visit, jwt, user, email, method)).await?;
    } else if let (Method::Password(password), false) = (method, arrival.has_history) {
        start_history(visit, user, password);
    }

    let event = Event::new("login", user)
        .with("method", method.name())
        .with("session_id", tokens.claims.session_id);
    let current = app.sessions.begin(tokens, &terms, &visit.client).await?;
    visit.record(event).await;
    app.metrics.login("ok");
    Ok(current)
}

/// Deals with the attempts to claim the address. Returns whether its owner must choose a password.
async fn settle_signups(
    visit: &Visit,
    jwt: &Jwt,
    user: uuid::Uuid,
    email: &str,
    method: Method<'_>,
) -> Result<bool> {
    let app = &visit.app;
    let browser = pkce::mail_verifier(visit);
    let Some(claims) = signups::claims(&app.db, email, browser.as_deref()).await? else {
        return Ok(false);
    };
    let has_password = accounts::get(&app.db, user).await?.has_password;
    // Auth drops an unconfirmed password when a provider vouches for the address.
    if matches!(method, Method::OAuth) && !has_password {
        signups::forget(&app.db, email).await?;
        return Ok(false);
    }
    if claims.contested && claims.profile != claims.first_profile {
        let changed = claims
            .profile
            .fields()
            .into_iter()
            .zip(claims.first_profile.fields());
        let changed = changed
            .filter(|(own, first)| own != first)
            .map(|((name, own), _)| (name.to_owned(), json!(own)));
        let replaced = app
            .auth
            .set_metadata(&visit.client, jwt, Value::Object(changed.collect()))
            .await;
        best_effort(
            "remove a rival's names from the user's metadata",
            replaced.map_err(Error::from),
        );
    }
    let must_choose = claims.contested && !has_password && matches!(method, Method::Signup);
    signups::settle(&app.db, user, email, claims, app.settings.password.history).await?;
    Ok(must_choose && app.settings.auth.password_login)
}

/// A user who predates Postern has no history, and a login is the only sight of their password.
fn start_history(visit: &Visit, user: uuid::Uuid, password: &str) {
    if visit.app.settings.password.history == 0 || !visit.app.hasher.is_idle() {
        return;
    }
    let (app, password) = (
        visit.app.clone(),
        crate::config::Secret::from(password.to_owned()),
    );
    visit.app.tasks.spawn(async move {
        let stored = async {
            passwords::remember_first(&app.db, user, app.hasher.hash(password.expose()).await?)
                .await
        };
        best_effort("start a password history", stored.await);
    });
}
