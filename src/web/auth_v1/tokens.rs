//! Checking, renewing and ending the session that a client holds.

use poem::Response;
use poem::http::StatusCode;

use super::call::{Call, reply};
use crate::flows::access::AnySession;
use crate::flows::sessions::Logout;
use crate::flows::visit::Visit;
use crate::shared::clock;
use crate::shared::error::{Code, Result};

use crate::state::session::{Current, Refresh, stand_ins};
use crate::web::{client_session, json_text, with_cookies};

/// `getClaims` trusts any token for which `/user` answers, so the cookie alone must never do.
pub async fn token_holder(visit: &Visit) -> Result<AnySession> {
    let is_unexpired = match visit.stand_in()? {
        Some(stand_in) => stand_in.exp.is_some_and(|expiry| expiry > clock::now()),
        None => visit.bearer().is_some(),
    };
    if !is_unexpired {
        return Err(Code::InvalidToken.into());
    }
    AnySession::of(visit).await
}

pub async fn user(visit: &Visit) -> Result<Response> {
    let AnySession {
        visit,
        identity,
        session,
    } = token_holder(visit).await?;
    let user = visit
        .app
        .sessions
        .auth_user(session.id, &identity.jwt, &visit.requester)
        .await?;
    Ok(json_text::reply(user))
}

pub async fn refresh(call: &Call) -> Result<Response> {
    let (visit, app) = (call.visit(), &call.visit().app);
    let stand_in =
        stand_ins::open_refresh_value(&app.keys, &call.text("refresh_token").unwrap_or_default())?;
    let resumed = visit.resume_stand_in(&stand_in, Refresh::WhenDue).await;
    let can_refresh = resumed.is_ok();
    let mut identity = match resumed {
        // A client that cannot renew its placeholder sends its data calls as nobody. With a new one, they get 503.
        Err(error) if error.code == Code::Unavailable => {
            visit.resume_stand_in(&stand_in, Refresh::Never).await?
        }
        resumed => resumed?,
    };
    // Apps refresh to get new claims, so Auth is asked. A 429 or an outage would sign older clients
    // out, so past the session's allowance, or if Auth fails, the current claims are served.
    if can_refresh && app.limits.allows_forced_refresh(stand_in.session_id) {
        match visit.resume_stand_in(&stand_in, Refresh::Now).await {
            Ok(refreshed) => identity = refreshed,
            Err(error) if error.code == Code::NotSignedIn => return Err(error),
            Err(_) => {}
        }
    }
    let session = identity.session().ok_or(Code::NotSignedIn)?.clone();
    let current = Current {
        session,
        jwt: identity.jwt,
    };
    // The same ticket, so that refreshing cannot make it last longer.
    Ok(reply(
        client_session::of(visit, &current, visit.ticket_in(&stand_in)).await?,
    ))
}

pub async fn logout(call: &Call) -> Result<Response> {
    let visit = call.visit();
    match visit.stand_in()? {
        // Checked first, so that an old tab's sign-out cannot clear a newer session's cookies.
        Some(stand_in) => {
            visit.proof_behind(&stand_in).await?;
        }
        None if visit.bearer().is_none() => return Err(Code::InvalidToken.into()),
        None => {}
    }
    let scope = Some(call.query("scope").unwrap_or("global").to_owned());
    with_cookies::logout(
        &call.jar,
        Logout {
            scope,
            refresh_token: None,
        },
    )
    .await?;
    Ok(StatusCode::NO_CONTENT.into())
}
