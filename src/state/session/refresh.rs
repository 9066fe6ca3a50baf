//! Refreshes a session once, however many requests and replicas want it.
//!
//! Requests on one replica share a task, which outlives them. Replicas take turns through a short
//! lease on the row, renewed while Auth is answering. So no connection is held, and a dead replica's
//! turn passes quickly.
//!
//! Repeating a lost refresh is safe, because Auth answers a spent token with its successor. A token
//! that is two behind revokes the session, though. So after taking over from a dead replica, the row
//! rests until that replica's request can no longer be waiting inside Auth.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use futures_util::FutureExt;
use serde::Deserialize;
use tokio::time::{Instant, sleep, timeout_at};
use uuid::Uuid;

use super::sessions::Flight;
use super::{Sessions, Which};
use crate::postgres::Sql;
use crate::postgres::sql;
use crate::shared::clock;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::supabase::Requester;

const LEASE: &str = "interval '4 s'";
/// With the lease, longer than the ten seconds after which Auth gives up on a request.
const LATE_ARRIVAL: &str = "interval '8 s'";
const RENEW_EVERY: Duration = Duration::from_secs(1);
/// Between looks at another replica's lease.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_millis(400);
const LONGEST_WAIT: Duration = Duration::from_secs(30);

#[derive(Deserialize)]
struct Lease {
    /// The sealed tokens, if the turn is ours.
    claimed: Option<String>,
    /// How long retries must still wait after a failure.
    backoff_ms: Option<i64>,
    /// After a takeover: until when the previous owner's request may still land.
    doubtful_until: Option<DateTime<Utc>>,
}

impl Sessions {
    pub(super) fn refresh(
        self: &Arc<Self>,
        id: Uuid,
        generation: i64,
        requester: &Requester,
    ) -> Flight {
        let mut flights = self.flights.lock();
        let flight = flights.entry((id, generation)).or_insert_with(|| {
            let (sessions, requester) = (self.clone(), requester.clone());
            let task = self.tasks.spawn(async move {
                let result = sessions.take_turn(id, generation, &requester).await;
                match &result {
                    Ok(()) => sessions.cache.outdate(&id),
                    Err(error) if error.code == Code::NotSignedIn => {}
                    Err(error) => {
                        tracing::warn!(session = %id, cause = ?error.to_string(), "refresh failed; the session is kept")
                    }
                }
                sessions.flights.lock().remove(&(id, generation));
                result
            });
            task.map(|joined| joined.map_err(Error::internal)?).boxed().shared()
        });
        flight.clone()
    }

    async fn take_turn(&self, id: Uuid, generation: i64, requester: &Requester) -> Result<()> {
        let owner = Uuid::new_v4();
        let claim = format!(
            sql!("sessions/claim_lease"),
            lease = LEASE,
            late_arrival = LATE_ARRIVAL
        );
        let deadline = Instant::now() + LONGEST_WAIT;
        let mut pause = FIRST_PAUSE;
        while Instant::now() < deadline
            && let Ok(Ok(slot)) = timeout_at(deadline, self.refresh_slots.acquire()).await
        {
            match self
                .store
                .db
                .optional(&claim, &[&id, &generation, &owner])
                .await?
            {
                None => return Ok(()),
                Some(Lease {
                    claimed: Some(sealed),
                    doubtful_until,
                    ..
                }) => {
                    let spent = tokio::select! {
                        spent = self.spend(id, generation, &sealed, doubtful_until, requester) => spent,
                        never = self.keep_lease(id, owner) => match never {},
                    };
                    let cause = match spent {
                        Err(cause) if cause.code != Code::NotSignedIn => cause,
                        settled => return settled,
                    };
                    self.metrics.refresh("failed");
                    // If the lease is gone, the row has changed or ended meanwhile, so look again.
                    if let Some(wait) = self.back_off(id, owner).await? {
                        return Err(self.hold_off(id, wait, &cause.to_string()));
                    }
                }
                Some(Lease {
                    backoff_ms: Some(wait),
                    ..
                }) => {
                    return Err(self.hold_off(id, wait, "backing off after a failed refresh"));
                }
                Some(_) => {
                    drop(slot);
                    sleep(pause).await;
                    pause = LONGEST_PAUSE.min(pause * 2);
                }
            }
        }
        Err(Error::unavailable(
            "the refresh is still waiting for another replica, or behind other refreshes",
        ))
    }

    async fn spend(
        &self,
        id: Uuid,
        generation: i64,
        sealed: &str,
        rest_until: Option<DateTime<Utc>>,
        requester: &Requester,
    ) -> Result<()> {
        let (tokens, _) = self.store.open(sealed)?;
        match self
            .auth
            .refresh_grant(requester, tokens.refresh.expose())
            .await
        {
            Ok(grant) => {
                let verified = self.verify(grant, requester).await?;
                if verified.claims.session_id != id {
                    return Err(Error::unavailable(
                        "Auth answered a refresh with another session",
                    ));
                }
                self.store
                    .save_tokens(&verified, Some(generation), rest_until)
                    .await?;
                self.metrics.refresh("ok");
            }
            Err(error) if error.ends_session() => {
                self.metrics.refresh("rejected");
                if !self
                    .end(Which::Generation(id, generation))
                    .await?
                    .is_empty()
                {
                    tracing::info!(session = %id, ?error, "Auth ended a session");
                    return Err(Code::NotSignedIn.into());
                }
            }
            Err(error) => return Err(Error::unavailable(Error::from(error))),
        }
        Ok(())
    }

    async fn keep_lease(&self, id: Uuid, owner: Uuid) -> std::convert::Infallible {
        let renew = format!(
            "update postern.sessions set lease_until = now() + {LEASE} where id = $1 and lease_owner = $2"
        );
        loop {
            sleep(RENEW_EVERY).await;
            best_effort(
                "renew a refresh lease",
                self.store.db.run(&renew, &[&id, &owner]).await,
            );
        }
    }

    /// Gives up the turn, and makes every replica wait: half a second, doubling to eight.
    async fn back_off(&self, id: Uuid, owner: Uuid) -> Result<Option<i64>> {
        let sql = "update postern.sessions
                   set lease_owner = null, refresh_failures = refresh_failures + 1,
                       lease_until = now() + interval '500 ms' * 2 ^ least(refresh_failures, 4)
                   where id = $1 and lease_owner = $2
                   returning (extract(epoch from lease_until - now()) * 1000)::bigint";
        self.store.db.optional(sql, &[&id, &owner]).await
    }

    /// Notes the wait in the cache, so that requests do not ask the database until it is over.
    fn hold_off(&self, id: Uuid, wait_ms: i64, cause: &str) -> Error {
        self.cache
            .entry(id)
            .edit(|known| known.retry_refresh_at_ms = clock::now_ms() + wait_ms);
        retry_in(wait_ms, cause)
    }
}

pub(super) fn retry_in(wait_ms: i64, cause: &str) -> Error {
    Error {
        retry_after: Some((wait_ms / 1000 + 1).clamp(1, 60) as u32),
        ..Error::unavailable(cause)
    }
}
