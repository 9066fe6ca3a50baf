//! Leaving for a provider, and coming back to the app from there or from a link.

use poem::{Request, Response};
use serde::{Deserialize, Serialize};
use serde_json::json;
use uuid::Uuid;

use super::call::{Call, reply};
use super::sign_in;
use crate::flows::access::Proved;
use crate::flows::confirm::Confirm;
use crate::flows::identities::LinkProvider;
use crate::flows::visit::Visit;
use crate::flows::{oauth, pkce};
use crate::shared::clock;
use crate::shared::crypto::{self, SealedAs};
use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;
use crate::state::session::stand_ins::StandIn;
use crate::state::session::{Current, Refresh, Resumed, SessionProof, handovers};
use crate::web::readable_cookie::{self, Encoding, Names};
use crate::web::trips;
use crate::web::way_back::{ReturnMode, WayBack};
use crate::web::{client_session, pages};

const CODE_PREFIX: &str = "postern_";
/// At the app's server a code is worth a ticket, so it lasts no longer than one.
const CODE_SECONDS: i64 = 60;

/// The `?code=` for a browser that has its cookies already.
#[derive(Deserialize, Serialize)]
struct ReturnCode {
    id: Uuid,
    session_id: Uuid,
    generation: i64,
    challenge: String,
    issued_at: i64,
}

pub async fn authorize(call: &Call) -> Result<Response> {
    let start = oauth::Start {
        next: Some(call.way_back(None)?.url()),
        remember_me: Some(true),
        parameters: provider_parameters(call),
    };
    let provider = call.query("provider").unwrap_or_default();
    Ok(pages::redirect(
        &trips::start(&call.jar, provider, start).await?,
    ))
}

pub async fn link(call: &Call) -> Result<Response> {
    // The trip is kept in a cookie, which a reply to a server would lose.
    if call.is_from_server() {
        return Err(Code::NotSupported.because(Message::NeedsBrowser));
    }
    let owner = Proved::for_drop_in(&super::account::any_owner(call).await?).await?;
    let input = LinkProvider {
        provider: call.query("provider").unwrap_or_default().to_owned(),
        next: Some(call.way_back(None)?.url()),
        parameters: provider_parameters(call),
    };
    Ok(reply(
        json!({ "url": trips::link(&call.jar, &owner, input).await? }),
    ))
}

fn provider_parameters(call: &Call) -> Vec<(String, String)> {
    call.query
        .iter()
        .filter_map(|(name, value)| Some((name.clone(), value.as_str()?.to_owned())))
        .collect()
}

/// Sends a browser that has just signed in on to the app, with its session in the client's form.
pub async fn return_to_app(call: &Call, request: &Request) -> Result<Response> {
    let visit = call.visit();
    let mut way_back = WayBack::from_query(visit, request.uri().query().unwrap_or_default());
    if !way_back.take_permit(&call.jar)? {
        way_back.mode = ReturnMode::Storage;
    }
    let identity = visit.resume(Refresh::WhenDue).await?;
    let Some((session, jwt)) =
        identity.and_then(|identity| Some((identity.session()?.clone(), identity.jwt)))
    else {
        return Ok(pages::redirect(&way_back.to));
    };
    let current = Current { session, jwt };
    match &way_back.mode {
        ReturnMode::Code(challenge) => Ok(pages::redirect(
            &way_back.with(&[("code", &return_code(visit, &current, challenge)?)]),
        )),
        ReturnMode::Fragment => in_fragment(visit, &current, &way_back),
        ReturnMode::Storage => in_storage(visit, &current, &way_back, request).await,
    }
}

fn return_code(visit: &Visit, current: &Current, challenge: &str) -> Result<String> {
    let code = ReturnCode {
        id: Uuid::new_v4(),
        session_id: current.session.id,
        generation: current.session.generation,
        challenge: challenge.to_owned(),
        issued_at: clock::now(),
    };
    let content = serde_json::to_vec(&code).map_err(Error::internal)?;
    Ok(format!(
        "{CODE_PREFIX}{}",
        visit.app.keys.seal(SealedAs::ReturnCode, &content)?
    ))
}

fn in_fragment(visit: &Visit, current: &Current, way_back: &WayBack) -> Result<Response> {
    let pair = client_session::stand_ins_for(visit, current, None)?;
    let (expires_at, expires_in) = (
        pair.expires_at.to_string(),
        (pair.expires_at - clock::now()).to_string(),
    );
    let mut parameters = vec![
        ("access_token", pair.access_token.as_str()),
        ("expires_at", &expires_at),
        ("expires_in", &expires_in),
        ("refresh_token", &pair.refresh_token),
        ("token_type", "bearer"),
    ];
    parameters.extend(way_back.kind.as_deref().map(|kind| ("type", kind)));
    Ok(pages::redirect(&way_back.with(&parameters)))
}

async fn in_storage(
    visit: &Visit,
    current: &Current,
    way_back: &WayBack,
    request: &Request,
) -> Result<Response> {
    let (names, session) = (
        Names::of(visit),
        client_session::of(visit, current, None).await?,
    );
    let key = &names.own_key;
    let mut response =
        pages::store_and_move_on(visit, key.clone(), session.to_string(), &way_back.to);
    let old = names
        .sent(request.headers())
        .remove(key)
        .unwrap_or_default();
    readable_cookie::replace(
        response.headers_mut(),
        &old.names,
        &Encoding::Base64.cookies(key, &session),
        &readable_cookie::usual_attributes(visit),
    )?;
    Ok(response)
}

/// `exchangeCodeForSession`, with one of our codes or one that Auth gave for a stock template's link.
pub async fn exchange(call: &Call) -> Result<Response> {
    let (visit, code) = (call.visit(), call.text("auth_code").unwrap_or_default());
    let challenge = pkce::challenge(&call.text("code_verifier").unwrap_or_default());
    let Some(sealed) = code.strip_prefix(CODE_PREFIX) else {
        let browser = pkce::mail_verifier(visit).unwrap_or_default();
        let verifier = Some(call.verifier_for(&challenge, &browser));
        return sign_in::confirmed(
            call,
            Confirm {
                code: Some(code),
                verifier,
                remember_me: Some(true),
                ..Confirm::default()
            },
        )
        .await;
    };
    let opened = visit.app.keys.open(SealedAs::ReturnCode, sealed.as_bytes());
    let code = opened.and_then(|opened| serde_json::from_slice::<ReturnCode>(&opened.content).ok());
    let is_good = |code: &ReturnCode| {
        clock::now() - code.issued_at <= CODE_SECONDS
            && crypto::same_secret(code.challenge.as_bytes(), challenge.as_bytes())
    };
    let code = code.filter(is_good).ok_or(Code::InvalidLink)?;

    let current = session_behind(visit, &code).await?;
    if !handovers::spend_code(&visit.app.db, code.id, &current.session).await? {
        return Err(Code::InvalidLink.into());
    }
    // No handover is offered: a script can read a code, so one must never be worth cookies.
    let ticket = visit
        .requester
        .is_app_server
        .then(|| client_session::new_ticket(visit, &current.session));
    Ok(reply(client_session::of(visit, &current, ticket).await?))
}

async fn session_behind(visit: &Visit, code: &ReturnCode) -> Result<Current> {
    if visit.requester.is_app_server {
        let proof = SessionProof::indirect(code.session_id, code.generation);
        return match visit
            .app
            .sessions
            .resume(&proof, &visit.requester, Refresh::WhenDue)
            .await?
        {
            Resumed::Live { session, jwt, .. } => Ok(Current { session, jwt }),
            Resumed::Ended { .. } => Err(Code::InvalidLink.into()),
        };
    }
    let placeholder = StandIn {
        session_id: code.session_id,
        exp: None,
        ticket: None,
    };
    let identity = visit
        .resume_stand_in(&placeholder, Refresh::WhenDue)
        .await?;
    Ok(Current {
        session: identity.session().ok_or(Code::NotSignedIn)?.clone(),
        jwt: identity.jwt,
    })
}
