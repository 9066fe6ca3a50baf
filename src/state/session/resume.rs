//! Turns what a request shows into a session. A warm one costs no I/O.

use std::sync::Arc;
use std::time::Duration;

use poem::http::HeaderValue;
use uuid::Uuid;

use super::cache::Slot;
use super::store::Known;
use super::{Credential, Identity, Session, Sessions, State, Ticket, Which, refresh};
use crate::shared::clock;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::state::accounts::events::{self, Event};
use crate::supabase::{Client, Jwt};

/// How long a request whose token is still good waits for a refresh before going on without it.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
pub enum Refresh {
    Never,
    WhenDue,
    Now,
}

pub enum Resumed {
    Live {
        session: Arc<Session>,
        jwt: Jwt,
        reissue: bool,
    },
    /// The ticket is dead. It is not to be cleared where the browser may hold a newer one by now:
    /// after a gain in privilege, a new sign-in, or a logout that overtook a refresh.
    Ended { clear: bool },
}

impl Sessions {
    pub async fn resume(
        self: &Arc<Self>,
        ticket: &Ticket,
        client: &Client,
        refresh: Refresh,
    ) -> Result<Resumed> {
        let now = clock::now_ms();
        let slot = self.cache.slot(ticket.session_id);
        let usable = |known: &Known| match known.tokens {
            Some(_) => known.session.generation >= ticket.generation,
            None => known.session.generation == ticket.generation && ticket.jwt.is_some(),
        };
        let Some(mut known) = self.known(&slot, now, usable).await? else {
            return Ok(Resumed::Ended { clear: true });
        };

        if (ticket.generation != known.session.sightings.newest()
            || ticket.generation < known.session.oldest_generation)
            && let Some(refused) =
                Box::pin(self.judge(&slot, &known.session, ticket, client)).await?
        {
            return Ok(refused);
        }
        let forced = refresh == Refresh::Now && ticket.generation == known.session.generation;
        if forced || (refresh != Refresh::Never && now >= self.refresh_due_ms(&known.session)) {
            match Box::pin(self.refreshed(&slot, known, client, forced)).await {
                Ok(Some(newer)) if ticket.generation >= newer.session.oldest_generation => {
                    known = newer
                }
                Ok(_) => return Ok(Resumed::Ended { clear: false }),
                Err(error) if error.code == Code::NotSignedIn => {
                    return Ok(Resumed::Ended { clear: true });
                }
                Err(error) => return Err(error),
            }
        }

        let Known {
            session, tokens, ..
        } = known;
        let current = ticket.generation == session.generation;
        let renew_after = i64::from(self.lifetime(&session) / 10).clamp(1, 3600);
        let reissue = !current || ticket.old_key || now / 1000 - ticket.issued_at >= renew_after;
        let jwt = match (ticket.jwt.clone().filter(|_| current), tokens) {
            (Some(jwt), Some(_)) if !reissue => {
                slot.edit(|cached| {
                    drop(
                        cached
                            .tokens
                            .take_if(|_| cached.session.generation == ticket.generation),
                    )
                });
                jwt
            }
            (Some(jwt), _) => jwt,
            (None, tokens) => tokens
                .ok_or_else(|| Error::internal("a session has no token"))?
                .access
                .clone(),
        };
        Ok(Resumed::Live {
            session,
            jwt,
            reissue,
        })
    }

    /// The caller behind a Supabase access token. Only sessions that Postern began are honoured.
    pub async fn bearer(&self, jwt: Jwt, client: &Client) -> Result<Identity> {
        let claims = self.verifier.authentic(client, &jwt).await?;
        if claims.exp <= clock::now() {
            return Err(Code::InvalidToken.into());
        }
        let session = self
            .find(claims.session_id)
            .await?
            .filter(|session| {
                session.user.id == claims.sub && session.honours_token_from(claims.iat)
            })
            .ok_or(Code::InvalidToken)?;
        // A token from before the code was entered does not share in it.
        let state = if session.passed_mfa && !claims.passed_mfa() {
            State::AwaitingMfa
        } else {
            session.state()
        };
        Ok(Identity {
            credential: Credential::Bearer(session),
            state,
            jwt,
            token_expires_at: claims.exp,
        })
    }

    pub async fn find(&self, id: Uuid) -> Result<Option<Arc<Session>>> {
        let known = self
            .known(&self.cache.slot(id), clock::now_ms(), |_| true)
            .await?;
        Ok(known
            .map(|known| known.session)
            .filter(|session| session.generation >= session.oldest_generation))
    }

    /// The newest cookies for the holder of `generation`, or none if the session has ended for them.
    /// Called as the reply leaves, so that a slow request cannot undo a logout or a later refresh.
    pub async fn cookies_for(&self, id: Uuid, generation: i64) -> Result<Option<[HeaderValue; 2]>> {
        let usable =
            |known: &Known| known.tokens.is_some() && known.session.generation >= generation;
        match self
            .known(&self.cache.slot(id), clock::now_ms(), usable)
            .await?
        {
            Some(Known {
                session,
                tokens: Some(tokens),
                ..
            }) if generation >= session.oldest_generation => self
                .cookies
                .issue(&session, &tokens, self.lifetime(&session))
                .map(Some),
            _ => Ok(None),
        }
    }

    async fn known(
        &self,
        slot: &Arc<Slot<Known>>,
        now: i64,
        usable: impl Fn(&Known) -> bool,
    ) -> Result<Option<Known>> {
        let known = self
            .cache
            .get(
                slot,
                now,
                |known| known.expires_at_ms > now && usable(known),
                || self.store.read(slot.id),
            )
            .await?;
        if known.is_some() && self.cache.is_due(slot, now) {
            self.due.lock().push(slot.clone());
        }
        Ok(known)
    }

    /// Deals with a ticket that is not the newest one seen so far. Some, if it is refused.
    async fn judge(
        &self,
        slot: &Slot<Known>,
        session: &Session,
        ticket: &Ticket,
        client: &Client,
    ) -> Result<Option<Resumed>> {
        let (now, window) = (
            clock::now_ms(),
            clock::ms(self.settings.reuse_window_seconds),
        );
        if ticket.generation < session.oldest_generation {
            return Ok(Some(Resumed::Ended { clear: false }));
        }
        if session.sightings.expose(ticket.generation, now, window) {
            if client.is_uploading {
                // A proxy may have held it that long. Refusing it gives a thief nothing either.
                return Err(Code::Conflict
                    .because("The session was renewed during this upload. Send it again."));
            }
            if !self.end(Which::One(session.id)).await?.is_empty() {
                let event =
                    Event::new("stolen_cookie", session.user.id).with("session_id", session.id);
                events::record(&self.store.db, client, event).await;
            }
            return Ok(Some(Resumed::Ended { clear: true }));
        }
        let is_news =
            (session.sightings.newest() + 1..=session.generation).contains(&ticket.generation);
        // One request records it for all. While Postgres is away it can wait.
        if is_news
            && !self.store.db.is_down()
            && let Ok(_turn) = slot.gate.try_lock()
        {
            let sightings = session.sightings.with(ticket.generation, now, window);
            if best_effort(
                "record a new cookie",
                self.store
                    .save_sightings(session.id, &sightings, client)
                    .await,
            )
            .is_some()
            {
                slot.outdate();
            }
        }
        Ok(None)
    }

    /// The session after a refresh, or as it was if that fails and its token will still do.
    async fn refreshed(
        self: &Arc<Self>,
        slot: &Arc<Slot<Known>>,
        known: Known,
        client: &Client,
        forced: bool,
    ) -> Result<Option<Known>> {
        let (now, generation) = (clock::now_ms(), known.session.generation);
        let expires_at = known.session.token_expires_at.saturating_mul(1000);
        let can_do_without = |by: i64| !forced && by < expires_at;

        let outcome = if now < known.retry_refresh_at_ms {
            Err(refresh::retry_in(
                known.retry_refresh_at_ms - now,
                "backing off after a failed refresh",
            ))
        } else if can_do_without(now) && self.store.db.is_down() {
            return Ok(Some(known));
        } else {
            let flight = self.refresh(slot.id, generation, client);
            match tokio::time::timeout(PATIENCE, flight.clone()).await {
                Ok(outcome) => outcome,
                Err(_) if can_do_without(clock::now_ms() + 1000) => {
                    Err(Error::unavailable("the refresh is slow"))
                }
                Err(_) => flight.await,
            }
        };
        let newer = |known: &Known| known.session.generation > generation && known.tokens.is_some();
        let now = clock::now_ms();
        match outcome {
            Ok(()) => self.known(slot, now, newer).await,
            Err(error) if error.code != Code::NotSignedIn && can_do_without(now) => {
                Ok(self.find(slot.id).await?.map(|_| known))
            }
            Err(error) => Err(error),
        }
    }

    fn refresh_due_ms(&self, session: &Session) -> i64 {
        let life = session
            .token_expires_at
            .saturating_sub(session.token_issued_at)
            .saturating_mul(1000);
        session
            .token_expires_at
            .saturating_mul(1000)
            .saturating_sub(clock::ms(self.settings.refresh_margin_seconds).min(life / 2))
    }

    fn lifetime(&self, session: &Session) -> u32 {
        if session.remember {
            self.settings.remember_seconds
        } else {
            self.settings.idle_seconds
        }
    }
}
