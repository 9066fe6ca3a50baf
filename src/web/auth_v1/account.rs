//! `updateUser`, identities and `mfa.*`.

use poem::Response;
use serde_json::json;
use uuid::Uuid;

use super::call::{Call, reply, unsupported};
use super::tokens::token_holder;
use crate::flows::access::Owner;
use crate::flows::update_user::{self, UserUpdate};
use crate::flows::{SignedIn, identities, mfa};
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::shared::{clock, input};
use crate::state::session::handovers;

const CHALLENGE_SECONDS: i64 = 300;

async fn owner(call: &Call) -> Result<Owner> {
    token_holder(call.visit()).await?;
    Owner::of(call.visit()).await
}

pub async fn update(call: &Call) -> Result<Response> {
    let holder = token_holder(call.visit()).await?;
    if call.text("phone").is_some() {
        return Err(unsupported("phone numbers"));
    }
    let mut update: UserUpdate = call.body()?;
    let (metadata, way_back) = (update.take_metadata(), call.way_back(Some("email_change"))?);
    let links = call.mail_links(&way_back)?;
    let mut outcome = update_user::update(&holder, update, &links).await;
    if call.text("email").is_some() {
        outcome = call.keep_verifier(&links, outcome);
    }
    let renewed = outcome?;
    if let Some(renewed) = &renewed {
        renew_credentials(call, renewed).await?;
    }
    if let Some(metadata) = metadata {
        update_user::set_metadata(&holder, renewed.as_ref(), metadata).await?;
    }

    let (sessions, requester) = (&holder.visit.app.sessions, &holder.visit.requester);
    sessions.user_changed(holder.id()).await;
    let jwt = renewed
        .as_ref()
        .map_or(&holder.identity.jwt, |renewed| &renewed.current.jwt);
    Ok(reply(
        (*sessions
            .auth_user(holder.session.id, jwt, requester)
            .await?)
            .clone(),
    ))
}

async fn renew_credentials(call: &Call, renewed: &SignedIn) -> Result<()> {
    call.jar.keep_session(renewed);
    let (db, session) = (&call.visit().app.db, &renewed.current.session);
    match call.ticket()? {
        Some(ticket) => handovers::offer_renewal(db, ticket, session).await,
        None => Ok(()),
    }
}

pub async fn reauthenticate(call: &Call) -> Result<Response> {
    update_user::reauthenticate(&owner(call).await?).await?;
    Ok(reply(json!({})))
}

pub async fn unlink(call: &Call, id: &str) -> Result<Response> {
    identities::unlink(&owner(call).await?, input::id(id)?).await?;
    Ok(reply(json!({})))
}

pub async fn enrol(call: &Call) -> Result<Response> {
    let owner = owner(call).await?;
    if call.text("factor_type").as_deref() != Some("totp") {
        return Err(unsupported("factors other than TOTP"));
    }
    let enrolment = mfa::enrol(
        &owner,
        mfa::Enrol {
            name: call.text("friendly_name"),
            issuer: call.text("issuer"),
        },
    )
    .await?;
    Ok(reply(json!({
        "id": enrolment.id,
        "type": "totp",
        "friendly_name": enrolment.name,
        "totp": { "qr_code": enrolment.svg, "secret": enrolment.secret, "uri": enrolment.uri },
    })))
}

/// Auth's own challenge is made with the answer, in `verify`, so this one's id is not looked at.
pub async fn challenge(call: &Call, factor: &str) -> Result<Response> {
    let (holder, factor) = (token_holder(call.visit()).await?, input::id(factor)?);
    let user = holder
        .visit
        .app
        .sessions
        .auth_user(
            holder.session.id,
            &holder.identity.jwt,
            &holder.visit.requester,
        )
        .await?;
    let mut factors = user["factors"].as_array().into_iter().flatten();
    if !factors.any(|own| own["id"] == json!(factor)) {
        return Err(Code::NotFound.because(Message::NoSuchAuthenticator));
    }
    Ok(reply(
        json!({ "id": Uuid::new_v4(), "type": "totp", "expires_at": clock::now() + CHALLENGE_SECONDS }),
    ))
}

pub async fn verify(call: &Call, factor: &str) -> Result<Response> {
    let holder = token_holder(call.visit()).await?;
    let input = mfa::VerifyCode {
        code: call.text("code").unwrap_or_default(),
        factor_id: Some(factor.to_owned()),
        may_repeat: true,
    };
    call.renewal_reply(&mfa::verify(&holder, input).await?)
        .await
}

pub async fn remove_factor(call: &Call, factor: &str) -> Result<Response> {
    let id = input::id(factor)?;
    mfa::remove(&owner(call).await?, id).await?;
    Ok(reply(json!({ "id": id })))
}
