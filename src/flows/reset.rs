//! Choosing a new password, from a reset link or in a session that awaits one.

use poem_openapi::Object;

use super::confirm::{self, Evidence};
use super::features::require_enabled;
use super::sign_in::{self, SignedIn};
use crate::flows::access::AnySession;
use crate::flows::visit::Visit;
use crate::shared::crypto;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::input::{NewPassword, all_valid, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::{self, api_tokens, passwords, signups};
use crate::state::session::{Current, Session, State, Terms, Which};
use crate::supabase::{AuthUser, CurrentPassword, Jwt};

#[derive(Object)]
pub struct ResetPassword {
    /// The link's `token_hash`. Leave it out in a session whose state is `awaiting_password`.
    pub token: Option<String>,
    /// Another name for `token`.
    pub token_hash: Option<String>,
    /// In place of `token`: the `code` that Supabase's stock template comes back with.
    pub code: Option<String>,
    /// Needed only after the error `email_required`.
    pub email: Option<String>,
    pub new_password: String,
    /// If given, it must equal `new_password`.
    pub confirm_password: Option<String>,
    /// `cookie` (the default) or `bearer`.
    pub transport: Option<String>,
}

/// Where the account has MFA, the first call gives a session that awaits its code, and sets no password.
pub async fn reset_password(visit: &Visit, input: ResetPassword) -> Result<SignedIn> {
    let app = &visit.app;
    require_enabled(app.settings.auth.password_login, Message::PasswordLoginOff)?;
    all_valid!(
        password = NewPassword::parse(
            "new_password",
            &input.new_password,
            &input.confirm_password,
            &app.settings.password
        ),
        bearer = sign_in::wants_bearer(&input.transport),
    );
    // A `code` is not rate-limited, so it is hashed with a prefix. Otherwise it could be used to guess
    // at a link's hash without limit.
    let link = match (
        given(&input.token).or(given(&input.token_hash)),
        given(&input.code),
    ) {
        (Some(token), _) => Some((
            crypto::sha256(token),
            Evidence::link("recovery", token, &input.email)?,
            bearer,
        )),
        (_, Some(code)) => Some((
            crypto::sha256(format!("code {code}")),
            Evidence::AuthCode {
                code: code.to_owned(),
                verifier: None,
            },
            false,
        )),
        _ => None,
    };
    let Some((link_hash, evidence, bearer)) = link else {
        let missing = || Error::field("token", Message::GiveResetToken);
        return in_waiting_session(visit, &password)
            .await?
            .ok_or_else(missing);
    };

    // The link is spent on a limited session, which the same link reopens until a password is accepted.
    let terms = Terms {
        bearer,
        link_hash: Some(link_hash),
        ..Terms::default()
    };
    let waiting = match confirm::redeem(visit, &evidence, terms).await {
        Ok(redeemed) => redeemed
            .filter(|redeemed| redeemed.current.session.needs_password)
            .ok_or(Code::InvalidLink)?,
        // The same request again, after the MFA code that the first one asked for.
        Err(error) if error.code == Code::InvalidLink => {
            return in_waiting_session(visit, &password).await?.ok_or(error);
        }
        Err(error) => return Err(error),
    };
    let signed_in = if waiting.current.session.needs_mfa {
        SignedIn {
            next: None,
            ..waiting
        }
    } else {
        let Current { session, jwt } = &waiting.current;
        SignedIn {
            next: waiting.next,
            ..finish(visit, session, jwt, &password).await?
        }
    };
    sign_in::end_replaced_session(visit, &signed_in).await;
    Ok(signed_in)
}

/// None if the caller has no session that awaits a password.
pub(super) async fn in_waiting_session(
    visit: &Visit,
    password: &NewPassword,
) -> Result<Option<SignedIn>> {
    if !visit
        .identity()
        .await?
        .and_then(|identity| identity.session())
        .is_some_and(|session| session.needs_password)
    {
        return Ok(None);
    }
    let AnySession {
        identity, session, ..
    } = AnySession::of(visit).await?;
    if identity.state == State::AwaitingMfa {
        return Err(Code::MfaRequired.into());
    }
    let next = confirm::reset_destination(visit, session.user.id).await?;
    let SignedIn {
        current, auth_user, ..
    } = finish(visit, &session, &identity.jwt, password).await?;
    Ok(Some(SignedIn {
        next,
        auth_user,
        ..SignedIn::continued(&identity, current)
    }))
}

async fn finish(
    visit: &Visit,
    session: &Session,
    jwt: &Jwt,
    password: &NewPassword,
) -> Result<SignedIn> {
    let auth_user =
        replace_password(visit, session, jwt, password, CurrentPassword::default()).await?;
    // Whoever had the account may have left one behind.
    api_tokens::delete_all(&visit.app.db, session.user.id).await?;
    visit.app.sessions.changed().await;
    let names = [&session.user.email, &session.user.username]
        .into_iter()
        .flatten()
        .map(|name| name.to_lowercase());
    visit
        .app
        .limits
        .lift_lockout(session.user.id, names.collect())
        .await?;
    visit
        .record(Event::new("password_reset", session.user.id))
        .await;
    let current = visit
        .app
        .sessions
        .password_was_set(session, &visit.requester)
        .await?;
    Ok(SignedIn {
        auth_user: Some(Box::new(auth_user)),
        ..SignedIn::opened(current)
    })
}

/// Sets a password that is not a recent one, and ends the user's other sessions.
pub(super) async fn replace_password(
    visit: &Visit,
    session: &Session,
    jwt: &Jwt,
    password: &NewPassword,
    current: CurrentPassword<'_>,
) -> Result<AuthUser> {
    let (app, user) = (&visit.app, session.user.id);
    let history = app.settings.password.history;
    if app
        .hasher
        .matches_any(
            password.expose(),
            passwords::recent(&app.db, user, password.history).await?,
        )
        .await?
    {
        return Err(Error::from(Code::PasswordReused).at("new_password"));
    }
    let hash = app.hasher.hash(password.expose()).await?;
    let auth_user = app
        .auth
        .set_password(&visit.requester, jwt, password, current)
        .await
        .map_err(|error| error.about_password("new_password"))?;

    app.sessions
        .end(Which::OfUser {
            user,
            except: Some(session.id),
        })
        .await?;
    accounts::note_new_password(&app.db, user).await?;
    if let Some(email) = &session.user.email {
        best_effort("forget old signups", signups::forget(&app.db, email).await);
    }
    passwords::remember(&app.db, user, hash, history).await?;
    Ok(auth_user)
}
