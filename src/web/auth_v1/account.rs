//! `updateUser`, identities and `mfa.*`.

use poem::Response;
use serde_json::json;

use super::call::{Call, reply};
use super::tokens::token_holder;
use crate::flows::access::{Owner, Proved};
use crate::flows::update_user::{self, UserUpdate};
use crate::flows::{SignedIn, identities, phone, reauthenticate};
use crate::shared::error::Result;
use crate::shared::input;
use crate::state::session::handovers;
use crate::web::json_text;

pub async fn owner(call: &Call) -> Result<Owner> {
    token_holder(call.visit()).await?;
    Owner::of(call.visit()).await
}

/// For what makes an anonymous user a full one.
pub async fn any_owner(call: &Call) -> Result<Owner> {
    token_holder(call.visit()).await?;
    Owner::even_if_anonymous(call.visit()).await
}

pub async fn update(call: &Call) -> Result<Response> {
    let holder = token_holder(call.visit()).await?;
    let mut update: UserUpdate = call.body()?;
    let (metadata, way_back) = (update.take_metadata(), call.way_back(Some("email_change"))?);
    let links = call.mail_links(&way_back)?;
    if let Some(phone) = call.text("phone") {
        let owner = Proved::lately(&any_owner(call).await?).await?;
        phone::change(&owner, phone::NewPhone { phone }).await?;
    }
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
    let user = sessions.auth_user(holder.session.id, jwt, requester);
    Ok(json_text::reply(user.await?))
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
    reauthenticate::send_code(&owner(call).await?).await?;
    Ok(reply(json!({})))
}

pub async fn unlink(call: &Call, id: &str) -> Result<Response> {
    identities::unlink(&owner(call).await?, input::id(id)?).await?;
    Ok(reply(json!({})))
}
