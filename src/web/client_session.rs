//! A session as supabase-js stores it.

use serde_json::{Value, json};

use crate::flows::visit::Visit;
use crate::shared::clock;
use crate::shared::error::{Error, Result};
use crate::state::session::stand_ins::{self, StandInPair, Ticket};
use crate::state::session::{Current, Session};

pub fn new_ticket(visit: &Visit, session: &Session) -> Ticket {
    Ticket::new(session, visit.app.settings.drop_in.ticket_seconds)
}

pub fn stand_ins_for(
    visit: &Visit,
    current: &Current,
    ticket: Option<Ticket>,
) -> Result<StandInPair> {
    let life = visit.app.settings.drop_in.placeholder_seconds;
    stand_ins::mint(
        &visit.app.keys,
        current.session.id,
        stand_ins::claims_of(current)?,
        ticket,
        life,
    )
}

pub fn json(pair: &StandInPair, user: &Value) -> Value {
    json!({
        "access_token": pair.access_token,
        "token_type": "bearer",
        "expires_in": pair.expires_at - clock::now(),
        "expires_at": pair.expires_at,
        "refresh_token": pair.refresh_token,
        "user": user,
    })
}

/// With a placeholder unless a ticket is given, and the user object from memory.
pub async fn of(visit: &Visit, current: &Current, ticket: Option<Ticket>) -> Result<Value> {
    let sessions = &visit.app.sessions;
    let user = sessions
        .auth_user(current.session.id, &current.jwt, &visit.requester)
        .await?;
    with_user(visit, current, ticket, &user)
}

/// `user` is Auth's user object, as JSON.
pub fn with_user(
    visit: &Visit,
    current: &Current,
    ticket: Option<Ticket>,
    user: &[u8],
) -> Result<Value> {
    let user = serde_json::from_slice(user).map_err(Error::internal)?;
    Ok(json(&stand_ins_for(visit, current, ticket)?, &user))
}
