//! Refreshing, ending and revoking sessions.

use poem_openapi::Object;
use uuid::Uuid;

use super::SignedIn;
use crate::flows::access::Owner;
use crate::flows::visit::Visit;
use crate::shared::clock;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::input::{self, given};
use crate::shared::message::Message;
use crate::state::accounts::{devices, events::Event};
use crate::state::limits::{Calls, Spender};
use crate::state::session::{Current, Refresh, Resumed, SessionProof, State, Which, api_tokens};
use crate::supabase::Jwt;

#[derive(Object)]
pub struct RefreshRequest {
    /// For the bearer transport. Browsers send their cookies instead.
    pub refresh_token: Option<String>,
}

#[derive(Object)]
pub struct Logout {
    /// `local` (this session, the default), `others` or `global`.
    pub scope: Option<String>,
    /// For a bearer client whose access token has expired.
    pub refresh_token: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum LogoutScope {
    Local,
    Others,
    Global,
}

impl LogoutScope {
    /// As Auth and the audit trail spell it.
    fn name(self) -> &'static str {
        match self {
            Self::Local => "local",
            Self::Others => "others",
            Self::Global => "global",
        }
    }
}

impl Logout {
    pub fn scope(&self) -> Result<LogoutScope> {
        let name = given(&self.scope).unwrap_or("local");
        Ok(
            match input::choice("scope", name, &["local", "others", "global"])? {
                "others" => LogoutScope::Others,
                "global" => LogoutScope::Global,
                _ => LogoutScope::Local,
            },
        )
    }
}

pub async fn refresh(visit: &Visit, input: RefreshRequest) -> Result<SignedIn> {
    let sessions = &visit.app.sessions;
    let Some(token) = given(&input.refresh_token) else {
        let identity = visit.resume(Refresh::Now).await?.ok_or(Code::NotSignedIn)?;
        let session = identity.session().ok_or(Code::NotSignedIn)?.clone();
        return Ok(SignedIn::continued(
            &identity,
            Current {
                session,
                jwt: identity.jwt.clone(),
            },
        ));
    };
    let proof = sessions
        .cookies
        .bearer_proof(token)
        .ok_or(Code::InvalidToken)?;
    match sessions
        .resume(&proof, &visit.requester, Refresh::Now)
        .await?
    {
        Resumed::Live { session, jwt, .. } if session.bearer => {
            Ok(SignedIn::opened(Current { session, jwt }))
        }
        _ => Err(Code::InvalidToken.into()),
    }
}

pub async fn logout(visit: &Visit, input: Logout) -> Result<Message> {
    let (app, scope) = (&visit.app, input.scope()?);
    let Some(proof) = session_to_end(visit, &input).await? else {
        return already_out(scope);
    };

    // No refresh first: a logout must work while Auth is down.
    let (session, jwt) = match app
        .sessions
        .resume(&proof, &visit.requester, Refresh::Never)
        .await
    {
        Ok(Resumed::Live { session, jwt, .. }) => (session, jwt),
        Ok(Resumed::Ended { .. }) => return already_out(scope),
        Err(error) if scope == LogoutScope::Local => {
            return without_postgres(visit, proof.session_id, proof.jwt, error).await;
        }
        Err(error) => return Err(error),
    };
    let may_end_others = session.state() == State::Full && session.space.is_none();
    let (which, message) = match scope {
        LogoutScope::Others if !may_end_others => {
            return Err(Code::Forbidden.because(Message::MayEndOnlyItself));
        }
        LogoutScope::Others => (
            Which::OfUser {
                user: session.user.id,
                except: Some(session.id),
            },
            Message::OtherSessionsEnded,
        ),
        LogoutScope::Global if may_end_others => (
            Which::OfUser {
                user: session.user.id,
                except: None,
            },
            Message::SignedOutEverywhere,
        ),
        _ => (Which::One(session.id), Message::SignedOut),
    };
    // Any other logout ends its own session, and so cannot be repeated.
    if scope == LogoutScope::Others && !app.limits.exempts(&visit.requester) {
        app.limits
            .call(Calls::Api, Spender::Session(session.id))
            .await?;
    }
    let scope = if matches!(which, Which::One(_)) {
        LogoutScope::Local
    } else {
        scope
    };
    match app.sessions.end(which).await {
        Err(error) if scope == LogoutScope::Local => {
            return without_postgres(visit, session.id, Some(jwt), error).await;
        }
        ended => ended?,
    };

    visit
        .record(Event::new("logout", session.user.id).with("scope", scope.name()))
        .await;

    // Auth's rows were deleted with ours. This is for a database role that may not delete them.
    if session.token_expires_at > clock::now() {
        let visit = visit.clone();
        app.tasks.spawn(async move {
            best_effort(
                "sign out at Auth",
                visit
                    .app
                    .auth
                    .logout(&visit.requester, &jwt, scope.name())
                    .await,
            )
        });
    }
    Ok(message)
}

/// A caller with no session is signed out already. We cannot tell which user's other sessions they
/// meant, so those scopes fail rather than report success.
fn already_out(scope: LogoutScope) -> Result<Message> {
    if scope == LogoutScope::Local {
        Ok(Message::SignedOut)
    } else {
        Err(Code::NotSignedIn.into())
    }
}

async fn session_to_end(visit: &Visit, input: &Logout) -> Result<Option<SessionProof>> {
    let sessions = &visit.app.sessions;
    if let Some(token) = given(&input.refresh_token) {
        return Ok(Some(
            sessions
                .cookies
                .bearer_proof(token)
                .ok_or(Code::InvalidToken)?,
        ));
    }
    if let Some(stand_in) = visit.stand_in()? {
        return visit.proof_behind(&stand_in).await.map(Some);
    }
    let Some(token) = visit.bearer() else {
        return Ok(visit.session_proof());
    };
    if token.starts_with(api_tokens::PREFIX) {
        return Err(Code::Forbidden.because(Message::TokenHasNoSession));
    }
    // An expired token may still end its own session, but no other.
    let jwt = Jwt::from(token.to_owned());
    let claims = visit
        .app
        .limits
        .judge_token(
            &visit.requester,
            sessions.verifier.authentic(&visit.requester, &jwt),
        )
        .await?;
    if input.scope()? != LogoutScope::Local {
        Owner::of(visit).await?;
    }
    let session = sessions.find(claims.session_id).await?;
    Ok(session
        .filter(|session| session.honours_token_from(claims.iat))
        .map(|session| session.session_proof()))
}

/// Logs out while Postgres is unreachable, by ending the session at Auth, which every replica checks.
/// If that fails too, so does the logout.
async fn without_postgres(
    visit: &Visit,
    session: Uuid,
    jwt: Option<Jwt>,
    cause: Error,
) -> Result<Message> {
    visit.app.sessions.end_when_possible(session);
    let Some(jwt) = jwt else { return Err(cause) };
    visit
        .app
        .auth
        .logout(&visit.requester, &jwt, "local")
        .await
        .map(|()| Message::SignedOut)
        .map_err(|_| cause)
}

pub async fn revoke(owner: &Owner, id: Uuid) -> Result<Message> {
    let visit = &owner.visit;
    owner.recheck().await?;
    if !devices::belongs_to(&visit.app.db, id, owner.id()).await? {
        return Err(Code::NotFound.because(Message::NoSuchSession));
    }
    visit.app.sessions.end(Which::One(id)).await?;
    visit
        .record(Event::new("session_revoked", owner.id()).with("session_id", id))
        .await;

    Ok(Message::SessionEnded)
}
