//! Refreshing, ending and revoking sessions.

use poem_openapi::Object;
use uuid::Uuid;

use super::SignedIn;
use crate::flows::access::Owner;
use crate::flows::visit::Visit;
use crate::shared::clock;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::input::{self, given};
use crate::state::accounts::{devices, events::Event};
use crate::state::limits::Spender;
use crate::state::session::{Current, Refresh, Resumed, State, Ticket, Which, api_tokens};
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

pub async fn refresh(visit: &Visit, input: RefreshRequest) -> Result<SignedIn> {
    let sessions = &visit.app.sessions;
    let Some(token) = given(&input.refresh_token) else {
        let identity = visit.resume(Refresh::Now).await?.ok_or(Code::NotSignedIn)?;
        let session = identity.session().ok_or(Code::NotSignedIn)?.clone();
        return Ok(SignedIn::continued(
            visit,
            &identity,
            Current {
                session,
                jwt: identity.jwt.clone(),
            },
        ));
    };
    let ticket = sessions
        .cookies
        .bearer_ticket(token)
        .ok_or(Code::InvalidToken)?;
    match sessions
        .resume(&ticket, &visit.client, Refresh::Now)
        .await?
    {
        Resumed::Live { session, jwt, .. } if session.bearer => {
            Ok(SignedIn::opened(visit, Current { session, jwt }))
        }
        _ => Err(Code::InvalidToken.into()),
    }
}

pub async fn logout(visit: &Visit, input: Logout) -> Result<&'static str> {
    let scope = input::choice(
        "scope",
        given(&input.scope).unwrap_or("local"),
        &["local", "others", "global"],
    )?;
    let app = &visit.app;
    // A global logout that fails keeps its cookies, so that it can be tried again.
    if scope == "local" && visit.bearer().is_none() {
        visit.clear_cookies();
    }
    let Some(ticket) = leaving_ticket(visit, &input).await? else {
        return already_out(scope);
    };

    // No refresh first: a logout must work while Auth is down.
    let (session, jwt) = match app
        .sessions
        .resume(&ticket, &visit.client, Refresh::Never)
        .await
    {
        Ok(Resumed::Live { session, jwt, .. }) => (session, jwt),
        Ok(Resumed::Ended { .. }) => return already_out(scope),
        Err(error) if scope == "local" => {
            return without_postgres(visit, ticket.session_id, ticket.jwt, error).await;
        }
        Err(error) => return Err(error),
    };
    let may_end_others = session.state() == State::Full && session.space.is_none();
    let (which, message) = match scope {
        "others" if !may_end_others => {
            return Err(Code::Forbidden.because("This session may end only itself."));
        }
        "others" => (
            Which::OfUser {
                user: session.user.id,
                except: Some(session.id),
            },
            "Your other sessions have ended.",
        ),
        "global" if may_end_others => (
            Which::OfUser {
                user: session.user.id,
                except: None,
            },
            "You are signed out everywhere.",
        ),
        _ => (Which::One(session.id), SIGNED_OUT),
    };
    // Any other logout ends its own session, and so cannot be repeated.
    if scope == "others" && !app.limits.exempts(visit.client.address) {
        app.limits.api_call(Spender::Session(session.id)).await?;
    }
    let scope = if matches!(which, Which::One(_)) {
        "local"
    } else {
        scope
    };
    match app.sessions.end(which).await {
        Err(error) if scope == "local" => {
            return without_postgres(visit, session.id, Some(jwt), error).await;
        }
        ended => ended?,
    };
    if scope != "others" && visit.bearer().is_none() {
        visit.clear_cookies();
    }
    visit
        .record(Event::new("logout", session.user.id).with("scope", scope))
        .await;

    // Auth's rows were deleted with ours. This is for a database role that may not delete them.
    if session.token_expires_at > clock::now() {
        let visit = visit.clone();
        app.tasks.spawn(async move {
            best_effort(
                "sign out at Auth",
                visit.app.auth.logout(&visit.client, &jwt, scope).await,
            )
        });
    }
    Ok(message)
}

const SIGNED_OUT: &str = "You are signed out.";

/// Without a session there is no telling whose others to end, and they must not be reported as ended.
fn already_out(scope: &str) -> Result<&'static str> {
    if scope == "local" {
        Ok(SIGNED_OUT)
    } else {
        Err(Code::NotSignedIn.into())
    }
}

async fn leaving_ticket(visit: &Visit, input: &Logout) -> Result<Option<Ticket>> {
    let sessions = &visit.app.sessions;
    if let Some(token) = given(&input.refresh_token) {
        return Ok(Some(
            sessions
                .cookies
                .bearer_ticket(token)
                .ok_or(Code::InvalidToken)?,
        ));
    }
    let Some(token) = visit.bearer() else {
        return Ok(visit.ticket());
    };
    if token.starts_with(api_tokens::PREFIX) {
        return Err(
            Code::Forbidden.because("An API token has no session to end. Revoke it instead.")
        );
    }
    // An expired token may still end its own session, but no other.
    let jwt = Jwt::from(token.to_owned());
    let claims = visit
        .app
        .limits
        .judge_token(
            visit.client.address,
            sessions.verifier.authentic(&visit.client, &jwt),
        )
        .await?;
    if given(&input.scope).is_some_and(|scope| !scope.eq_ignore_ascii_case("local")) {
        Owner::of(visit).await?;
    }
    let session = sessions.find(claims.session_id).await?;
    Ok(session
        .filter(|session| session.honours_token_from(claims.iat))
        .map(|session| session.ticket()))
}

/// The logout holds if Auth ends the session, which every replica checks. If not, the client is told.
async fn without_postgres(
    visit: &Visit,
    session: Uuid,
    jwt: Option<Jwt>,
    cause: Error,
) -> Result<&'static str> {
    visit.app.sessions.end_when_possible(session);
    let Some(jwt) = jwt else { return Err(cause) };
    visit
        .app
        .auth
        .logout(&visit.client, &jwt, "local")
        .await
        .map(|()| SIGNED_OUT)
        .map_err(|_| cause)
}

pub async fn revoke(owner: &Owner, id: Uuid) -> Result<&'static str> {
    let visit = &owner.visit;
    owner.recheck().await?;
    if !devices::belongs_to(&visit.app.db, id, owner.id()).await? {
        return Err(Code::NotFound.because("You have no such session."));
    }
    visit.app.sessions.end(Which::One(id)).await?;
    visit
        .record(Event::new("session_revoked", owner.id()).with("session_id", id))
        .await;
    if id == owner.session.id && visit.bearer().is_none() {
        visit.clear_cookies();
    }
    Ok("That session has ended.")
}
