//! The end of every way in: from Auth's token pair to a Postern session.

use serde_json::Value;

use super::features::require_enabled;
use super::{features, pkce};
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::input::{self, Next};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::{self, devices, passwords, signups, spaces};
use crate::state::session::{Credential, Current, Identity, State, Terms, Verified, Which};
use crate::supabase::{AuthUser, Contact, Grant, Jwt};

/// How someone signed in. Only the ways that `admit` treats specially have a variant of their own.
#[derive(Clone, Copy)]
pub enum Method<'a> {
    Password(&'a str),
    /// Signup where confirmation is off, or its confirmation.
    Signup,
    OAuth,
    /// With its name in the audit trail.
    Other(&'static str),
}

impl Method<'_> {
    fn name(self) -> &'static str {
        match self {
            Self::Password(_) => "password",
            Self::Signup => "signup",
            Self::OAuth => "oauth",
            Self::Other(name) => name,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Transport {
    Cookie,
    Bearer,
}

/// A session that has begun, or has moved on a step. The skin must hand it to the client.
#[must_use]
pub struct SignedIn {
    pub current: Current,
    /// How the client may be given the session. None if it may not: a cookie is never exchanged for
    /// tokens, nor a token for cookies.
    pub transport: Option<Transport>,
    /// Whether the person has just passed every check, so that their browser can count as known.
    pub proved_identity: bool,
    pub next: Option<Next>,
    /// Auth's user object, if Auth sent one during this step.
    pub auth_user: Option<Box<AuthUser>>,
}

impl SignedIn {
    /// For a session that this request opened with a password, a link or a refresh token.
    pub(super) fn opened(current: Current) -> Self {
        let transport = if current.session.bearer {
            Transport::Bearer
        } else {
            Transport::Cookie
        };
        let proved_identity = current.session.state() == State::Full;
        Self {
            current,
            transport: Some(transport),
            proved_identity,
            next: None,
            auth_user: None,
        }
    }

    /// For a session that `identity` was already in.
    pub(super) fn continued(identity: &Identity, current: Current) -> Self {
        let transport = match identity.credential {
            Credential::Cookie(_) => Some(Transport::Cookie),
            _ => current.session.bearer.then_some(Transport::Bearer),
        };
        let proved_identity =
            identity.state != State::Full && current.session.state() == State::Full;
        Self {
            current,
            transport,
            proved_identity,
            next: None,
            auth_user: None,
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

/// Turns Auth's grant into a session for the caller.
pub async fn complete(
    visit: &Visit,
    grant: Grant,
    method: Method<'_>,
    terms: Terms,
) -> Result<SignedIn> {
    let tokens = visit.app.sessions.verify(grant, &visit.requester).await?;
    let signed_in = begin(visit, tokens, method, terms).await?;
    end_replaced_session(visit, &signed_in).await;
    Ok(signed_in)
}

/// Ends the session that the browser had before, since the new one's cookies will overwrite it.
pub async fn end_replaced_session(visit: &Visit, signed_in: &SignedIn) {
    let new = &signed_in.current.session;
    if let Some(replaced) = visit
        .session_proof()
        .filter(|proof| !new.bearer && proof.session_id != new.id)
    {
        visit.app.sessions.replace(&replaced).await;
    }
}

/// Like `complete`, but the browser's earlier session goes on for now.
pub async fn begin(
    visit: &Visit,
    tokens: Verified,
    method: Method<'_>,
    terms: Terms,
) -> Result<SignedIn> {
    match admit(visit, &tokens, &tokens.grant.jwt(), method, terms).await {
        Ok(current) => Ok(SignedIn {
            auth_user: Some(Box::new(tokens.grant.user)),
            ..SignedIn::opened(current)
        }),
        Err(error) => {
            discard(visit, &tokens.grant).await;
            Err(error)
        }
    }
}

/// Ends an Auth session that Postern will not be using.
pub async fn discard(visit: &Visit, grant: &Grant) {
    best_effort(
        "end an unused Auth session",
        visit
            .app
            .auth
            .logout(&visit.requester, &grant.jwt(), "local")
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
    let contact = tokens.grant.user.contact();
    // With OAuth, Auth makes the user before Postern hears of it. So where registration is off here
    // but on in Auth, a new user is turned away afterwards.
    if !app.settings.auth.registration
        && !features::project(visit)
            .await
            .is_ok_and(|project| project.disable_signup)
    {
        require_enabled(
            !accounts::turn_away_stranger(&app.db, user).await?,
            Message::RegistrationOff,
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
        && !is_member(visit, space, contact).await?
    {
        return Err(Code::InvalidLink.into());
    }
    if arrival.was_anonymous {
        let lacks_password = Box::pin(settle_conversion(visit, tokens, method)).await?;
        terms.needs_password |= lacks_password && !terms.password_is_optional;
    }
    if arrival.has_signups
        && let Contact::Email(email) = contact
    {
        let lost_password = Box::pin(settle_signups(visit, jwt, user, email, method)).await?;
        terms.needs_password |= lost_password && !terms.password_is_optional;
    } else if !arrival.has_history
        && let Method::Password(password) = method
    {
        start_history(visit, user, password);
    }

    let event = Event::new("login", user)
        .with("method", method.name())
        .with("session_id", tokens.claims.session_id);
    let current = app.sessions.begin(tokens, &terms, &visit.requester).await?;
    visit.record(event).await;
    app.metrics.login("ok");
    Ok(current)
}

/// Members are known by their e-mail address.
async fn is_member(visit: &Visit, space: &str, contact: Contact<'_>) -> Result<bool> {
    match contact {
        Contact::Email(email) => spaces::is_member(&visit.app.db, space, email).await,
        Contact::Phone(_) | Contact::Nothing => Ok(false),
    }
}

/// A link has made an anonymous user a full one. Whoever followed it may not be who asked for it,
/// and then must not be left with their password or sessions. Returns whether to ask for a password.
async fn settle_conversion(visit: &Visit, tokens: &Verified, method: Method<'_>) -> Result<bool> {
    let (app, user) = (&visit.app, tokens.claims.sub);
    // The link went to Auth alone, and its user may have chosen a password since.
    if !matches!(method, Method::Other("email_change")) {
        accounts::forget_anonymity(&app.db, user).await?;
        return Ok(false);
    }
    let is_who_asked = match visit.session_proof() {
        Some(proof) => devices::belongs_to(&app.db, proof.session_id, user).await?,
        None => false,
    };
    if !is_who_asked && accounts::drop_password(&app.db, user).await? {
        visit
            .record(Event::new("contested_password_removed", user))
            .await;
    }
    let except = Some(tokens.claims.session_id);
    app.sessions.end(Which::OfUser { user, except }).await?;
    accounts::forget_anonymity(&app.db, user).await?;
    let lacks_password = !accounts::get(&app.db, user).await?.has_password;
    Ok(lacks_password && app.settings.auth.password_login)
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
    let Some(settlement) = signups::settlement(&app.db, email, browser.as_deref()).await? else {
        return Ok(false);
    };
    let has_password = accounts::get(&app.db, user).await?.has_password;
    // Auth drops an unconfirmed password when a provider vouches for the address.
    if matches!(method, Method::OAuth) && !has_password {
        signups::forget(&app.db, email).await?;
        return Ok(false);
    }
    if !settlement.metadata_changes.is_empty() {
        let changes = Value::Object(settlement.metadata_changes.clone());
        let replaced = app.auth.set_metadata(&visit.requester, jwt, changes).await;
        best_effort(
            "remove a rival's values from the user's metadata",
            replaced.map_err(Error::from),
        );
    }
    let must_choose = settlement.contested && !has_password && matches!(method, Method::Signup);
    signups::settle(
        &app.db,
        user,
        email,
        settlement,
        app.settings.password.history,
    )
    .await?;
    Ok(must_choose && app.settings.auth.password_login)
}

/// A user who predates Postern has no history, and a login is the only sight of their password.
fn start_history(visit: &Visit, user: uuid::Uuid, password: &str) {
    if visit.app.settings.password.history == 0 || !visit.app.hasher.is_idle() {
        return;
    }
    let (app, password) = (
        visit.app.clone(),
        crate::shared::secret::Secret::from(password.to_owned()),
    );
    visit.app.tasks.spawn(async move {
        let stored = async {
            passwords::remember_first(&app.db, user, app.hasher.hash(password.expose()).await?)
                .await
        };
        best_effort("start a password history", stored.await);
    });
}
