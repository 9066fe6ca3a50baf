//! Choosing a new password, from a reset link or in a session that awaits one.

use poem_openapi::Object;

use super::confirm::{self, Evidence};
use super::sign_in::{self, SignedIn};
use super::switch;
use crate::flows::access::Entrant;
use crate::flows::visit::Visit;
use crate::shared::crypto;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::input::{NewPassword, all_valid, given};
use crate::state::accounts::events::Event;
use crate::state::accounts::{self, api_tokens, passwords, signups};
use crate::state::session::{Current, Session, State, Terms, Which};
use crate::supabase::Jwt;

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

pub async fn reset_password(visit: &Visit, input: ResetPassword) -> Result<SignedIn> {
    let app = &visit.app;
    switch(
        app.settings.auth.password_login,
        "Signing in with a password",
    )?;
    all_valid!(
        password = NewPassword::parse(
            "new_password",
            &input.new_password,
            &input.confirm_password,
            &app.settings.password
        ),
        bearer = sign_in::wants_bearer(&input.transport),
    );
    // A code is not counted as a guess, so no guess at a link may pass for one.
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
            Evidence::AuthCode(code.to_owned()),
            false,
        )),
        _ => None,
    };
    let Some((link_hash, evidence, bearer)) = link else {
        let missing = || Error::field("token", "Give the token from the reset link.");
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
    let (current, next) = match confirm::redeem(visit, &evidence, terms).await {
        Ok(redeemed) => redeemed
            .filter(|(current, _)| current.session.needs_password)
            .ok_or(Code::InvalidLink)?,
        // The same request again, after the MFA code that the first one asked for.
        Err(error) if error.code == Code::InvalidLink => {
            return in_waiting_session(visit, &password).await?.ok_or(error);
        }
        Err(error) => return Err(error),
    };
    if current.session.needs_mfa {
        // A browser has its cookie to enter the code with. A bearer client needs the tokens in a reply.
        let waiting = sign_in::hand_over(visit, current).await;
        return if bearer {
            Ok(waiting)
        } else {
            Err(Code::MfaRequired.into())
        };
    }
    let current = finish(visit, &current.session, &current.jwt, &password).await?;
    Ok(SignedIn {
        next,
        ..sign_in::hand_over(visit, current).await
    })
}

/// None if the caller has no session that awaits a password.
async fn in_waiting_session(visit: &Visit, password: &NewPassword) -> Result<Option<SignedIn>> {
    if !visit
        .identity()
        .await?
        .and_then(|identity| identity.session())
        .is_some_and(|session| session.needs_password)
    {
        return Ok(None);
    }
    let Entrant {
        identity, session, ..
    } = Entrant::of(visit).await?;
    if identity.state == State::AwaitingMfa {
        return Err(Code::MfaRequired.into());
    }
    let next = confirm::reset_destination(visit, session.user.id).await?;
    let current = finish(visit, &session, &identity.jwt, password).await?;
    Ok(Some(SignedIn {
        next,
        ..SignedIn::continued(visit, &identity, current)
    }))
}

async fn finish(
    visit: &Visit,
    session: &Session,
    jwt: &Jwt,
    password: &NewPassword,
) -> Result<Current> {
    replace_password(visit, session, jwt, password, None).await?;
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
    visit
        .app
        .sessions
        .password_was_set(session, &visit.client)
        .await
}

/// Sets a password that is not a recent one, and ends the user's other sessions.
pub(super) async fn replace_password(
    visit: &Visit,
    session: &Session,
    jwt: &Jwt,
    password: &NewPassword,
    current: Option<&str>,
) -> Result<()> {
    let (app, user) = (&visit.app, session.user.id);
    let history = app.settings.password.history;
    if app
        .hasher
        .matches_any(
            password.expose(),
            passwords::recent(&app.db, user, history).await?,
        )
        .await?
    {
        return Err(Error::from(Code::PasswordReused).at("new_password"));
    }
    let hash = app.hasher.hash(password.expose()).await?;
    app.auth
        .set_password(&visit.client, jwt, password, current)
        .await
        .map_err(|error| error.about_password("new_password"))?;

    app.sessions
        .end(Which::OfUser {
            user,
            except: Some(session.id),
        })
        .await?;
    accounts::note_new_password(&app.db, user).await?;
    best_effort(
        "forget old signups",
        signups::forget(&app.db, session.user.email.as_deref().unwrap_or_default()).await,
    );
    passwords::remember(&app.db, user, hash, history).await
}
