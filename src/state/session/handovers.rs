//! Sessions that an app's server has begun or renewed, waiting for the gateway to give the browser
//! their cookies. A ticket with a row here can be exchanged for them, once.

use uuid::Uuid;

use super::Session;
use super::stand_ins::Ticket;
use crate::postgres::{Db, Sql};
use crate::shared::error::Result;

/// For a session that the server has just signed in.
pub async fn offer(db: &Db, ticket: Uuid, session: &Session) -> Result<()> {
    let sql = "insert into postern.handovers (id, session_id, generation) values ($1, $2, $3)";
    db.run(sql, &[&ticket, &session.id, &session.generation])
        .await
}

/// For a session that got a new password or MFA code by way of this ticket. Its cookies go only to a
/// browser that has the old ones, so that a leaked ticket never earns any. The exception is a
/// sign-in that has not been handed over yet.
pub async fn offer_renewal(db: &Db, ticket: Ticket, session: &Session) -> Result<()> {
    if ticket.is_shared {
        return Ok(());
    }
    let sql = "insert into postern.handovers as h (id, session_id, generation, needs_cookie)
               values ($1, $2, $3, true)
               on conflict (id) do update
               set generation = $3, redeemed = false, needs_cookie = h.needs_cookie or h.redeemed";
    db.run(sql, &[&ticket.id, &session.id, &session.generation])
        .await
}

/// The generation that the ticket has moved on to, redeemed or not.
pub async fn generation(db: &Db, ticket: Uuid) -> Result<Option<i64>> {
    db.optional(
        "select generation from postern.handovers where id = $1",
        &[&ticket],
    )
    .await
}

/// The generation to issue cookies for. Of all requests on all replicas, one gets it.
/// `held` is the session whose cookie the browser has.
pub async fn redeem(db: &Db, ticket: Uuid, held: Option<Uuid>) -> Result<Option<i64>> {
    let sql = "update postern.handovers set redeemed = true
               where id = $1 and not redeemed and (not needs_cookie or session_id = $2)
               returning generation";
    db.optional(sql, &[&ticket, &held]).await
}

/// True the first time that a return code is spent.
pub async fn spend_code(db: &Db, code: Uuid, session: &Session) -> Result<bool> {
    let sql = "insert into postern.handovers (id, session_id, generation, redeemed) values ($1, $2, $3, true)
               on conflict do nothing returning true";
    Ok(db
        .optional::<bool>(sql, &[&code, &session.id, &session.generation])
        .await?
        .is_some())
}
