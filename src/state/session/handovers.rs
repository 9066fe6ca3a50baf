//! Sessions that an app's server has begun or renewed, waiting for the gateway to give the browser
//! their cookies. A ticket that has a row here is a claim.

use uuid::Uuid;

use super::Session;
use crate::postgres::{Db, Sql};
use crate::shared::error::Result;

pub async fn offer(db: &Db, ticket: Uuid, session: &Session) -> Result<()> {
    let sql = "insert into postern.handovers (id, session_id, generation) values ($1, $2, $3)
               on conflict (id) do update set generation = $3, redeemed = false";
    db.run(sql, &[&ticket, &session.id, &session.generation])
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
pub async fn redeem(db: &Db, ticket: Uuid) -> Result<Option<i64>> {
    let sql = "update postern.handovers set redeemed = true where id = $1 and not redeemed returning generation";
    db.optional(sql, &[&ticket]).await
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
