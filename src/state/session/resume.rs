//! Turns what a request shows into a session. A warm one costs no I/O.

use std::sync::Arc;
use std::time::Duration;

use poem::http::HeaderValue;
use uuid::Uuid;

use super::cache_entry::Entry;
use super::store::CachedSession;
use super::{Credential, Identity, Session, SessionProof, Sessions, State, Which, refresh};
use crate::shared::clock;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::message::Message;
use crate::state::accounts::events::{self, Event};
use crate::supabase::{Jwt, Requester};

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
    /// What was shown no longer opens the session. `clear` is false where the browser may have newer
    /// cookies by now: after a gain in privilege, a new sign-in, or a logout that overtook a refresh.
    Ended { clear: bool },
}

impl Sessions {
    pub async fn resume(
        self: &Arc<Self>,
        proof: &SessionProof,
        requester: &Requester,
        refresh: Refresh,
    ) -> Result<Resumed> {
        let now = clock::now_ms();
        let entry = self.cache.entry(proof.session_id);
        let usable = |cached: &CachedSession| match cached.tokens {
            Some(_) => cached.session.generation() >= proof.generation,
            None => cached.session.generation() == proof.generation && proof.jwt.is_some(),
        };
        let Some(mut cached) = self.cached(&entry, now, usable).await? else {
            return Ok(Resumed::Ended { clear: true });
        };
        let mut session = cached.session.unpack(entry.id)?;

        if (proof.generation != session.sightings.newest()
            || proof.generation < session.oldest_generation)
            && let Some(refused) =
                Box::pin(self.refusal_of(&entry, &session, proof, requester)).await?
        {
            return Ok(refused);
        }
        let forced = refresh == Refresh::Now
            && (proof.is_indirect || proof.generation == session.generation);
        if forced || (refresh != Refresh::Never && now >= self.refresh_due_ms(&session)) {
            cached = match Box::pin(self.refreshed(&entry, cached, requester, forced)).await {
                Ok(Some(newer)) => newer,
                Ok(None) => return Ok(Resumed::Ended { clear: false }),
                Err(error) if error.code == Code::NotSignedIn => {
                    return Ok(Resumed::Ended { clear: true });
                }
                Err(error) => return Err(error),
            };
            session = cached.session.unpack(entry.id)?;
            if proof.generation < session.oldest_generation {
                return Ok(Resumed::Ended { clear: false });
            }
        }

        let current = proof.generation == session.generation;
        let renew_after = i64::from(self.lifetime(&session) / 10).clamp(1, 3600);
        let reissue = !current
            || proof.old_key
            || proof
                .issued_at
                .is_none_or(|issued_at| now / 1000 - issued_at >= renew_after);
        let jwt = match (proof.jwt.clone().filter(|_| current), cached.tokens) {
            (Some(jwt), Some(_)) if !reissue && !self.keeps_tokens => {
                // The cookie carries the token, so memory need not.
                entry.edit(|cached| {
                    if cached.session.generation() == proof.generation {
                        cached.tokens = None;
                    }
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
    pub async fn bearer(&self, jwt: Jwt, requester: &Requester) -> Result<Identity> {
        let claims = self.verifier.authentic(requester, &jwt).await?;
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
        // A token issued before the MFA code was entered has not passed MFA, even though its session has.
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
        let cached = self
            .cached(&self.cache.entry(id), clock::now_ms(), |_| true)
            .await?;
        Ok(cached
            .map(|cached| cached.session.unpack(id))
            .transpose()?
            .filter(|session| session.generation >= session.oldest_generation))
    }

    /// The newest cookies for the holder of `generation`, or none if the session has ended for them.
    /// Called as the reply leaves, so that a slow request cannot undo a logout or a later refresh.
    pub async fn cookies_for(&self, id: Uuid, generation: i64) -> Result<Option<[HeaderValue; 2]>> {
        let usable = |cached: &CachedSession| {
            cached.tokens.is_some() && cached.session.generation() >= generation
        };
        let Some(CachedSession {
            session,
            tokens: Some(tokens),
            ..
        }) = self
            .cached(&self.cache.entry(id), clock::now_ms(), usable)
            .await?
        else {
            return Ok(None);
        };
        let session = session.unpack(id)?;
        (generation >= session.oldest_generation)
            .then(|| {
                self.cookies
                    .issue(&session, &tokens, self.lifetime(&session))
            })
            .transpose()
    }

    async fn cached(
        &self,
        entry: &Arc<Entry<CachedSession>>,
        now: i64,
        usable: impl Fn(&CachedSession) -> bool,
    ) -> Result<Option<CachedSession>> {
        let cached = self
            .cache
            .get(
                entry,
                now,
                |cached| cached.expires_at_ms > now && usable(cached),
                || self.store.read(entry.id),
            )
            .await?;
        if cached.is_some() && self.cache.is_due(entry, now) {
            self.due.lock().push(entry.clone());
        }
        Ok(cached)
    }

    /// Deals with a proof that is not the newest one seen so far. None if it is accepted.
    async fn refusal_of(
        &self,
        entry: &Entry<CachedSession>,
        session: &Session,
        proof: &SessionProof,
        requester: &Requester,
    ) -> Result<Option<Resumed>> {
        let (now, window) = (
            clock::now_ms(),
            clock::ms(self.settings.reuse_window_seconds),
        );
        if proof.generation < session.oldest_generation {
            return Ok(Some(Resumed::Ended { clear: false }));
        }
        if proof.is_indirect {
            return Ok(None);
        }
        if session.sightings.shows_theft(proof.generation, now, window) {
            if requester.is_uploading {
                // A proxy may have buffered this upload since before the renewal, so it proves no theft.
                return Err(Code::Conflict.because(Message::RenewedDuringUpload));
            }
            if !self.end(Which::One(session.id)).await?.is_empty() {
                let event =
                    Event::new("stolen_cookie", session.user.id).with("session_id", session.id);
                events::record(&self.store.db, requester, event).await;
            }
            return Ok(Some(Resumed::Ended { clear: true }));
        }
        let is_news =
            (session.sightings.newest() + 1..=session.generation).contains(&proof.generation);
        // One request records it for all. While Postgres is away it can wait.
        if is_news
            && !self.store.db.is_down()
            && let Some(_turn) = entry.turn_if_free()
        {
            let sightings = session.sightings.with(proof.generation, now, window);
            if best_effort(
                "record a new cookie",
                self.store
                    .save_sightings(session.id, &sightings, requester)
                    .await,
            )
            .is_some()
            {
                entry.outdate();
            }
        }
        Ok(None)
    }

    /// The session after a refresh, or as it was if that fails and its token will still do.
    async fn refreshed(
        self: &Arc<Self>,
        entry: &Arc<Entry<CachedSession>>,
        cached: CachedSession,
        requester: &Requester,
        forced: bool,
    ) -> Result<Option<CachedSession>> {
        let session = cached.session.unpack(entry.id)?;
        let (now, generation) = (clock::now_ms(), session.generation);
        let expires_at = session.token_expires_at.saturating_mul(1000);
        let can_do_without = |by: i64| !forced && by < expires_at;

        let outcome = if now < cached.retry_refresh_at_ms {
            Err(refresh::retry_in(
                cached.retry_refresh_at_ms - now,
                "backing off after a failed refresh",
            ))
        } else if can_do_without(now) && self.store.db.is_down() {
            return Ok(Some(cached));
        } else {
            let flight = self.refresh(entry.id, generation, requester);
            match tokio::time::timeout(PATIENCE, flight.clone()).await {
                Ok(outcome) => outcome,
                Err(_) if can_do_without(clock::now_ms() + 1000) => {
                    Err(Error::unavailable("the refresh is slow"))
                }
                Err(_) => flight.await,
            }
        };
        let newer = |cached: &CachedSession| {
            cached.session.generation() > generation && cached.tokens.is_some()
        };
        let now = clock::now_ms();
        match outcome {
            Ok(()) => self.cached(entry, now, newer).await,
            Err(error) if error.code != Code::NotSignedIn && can_do_without(now) => {
                Ok(self.find(entry.id).await?.map(|_| cached))
            }
            Err(error) => Err(error),
        }
    }

    /// For how long nothing but an announced change can end this session, or make its refresh due.
    pub fn quiet_time(&self, id: Uuid, refresh: Refresh) -> Duration {
        const LEAST_MS: i64 = 250;
        const MOST_MS: i64 = 10_000;
        let now = clock::now_ms();
        let known = self.cache.last_known(&self.cache.entry(id), now);
        let next_event = known.and_then(|known| {
            let refresh_due = match refresh {
                Refresh::Never => i64::MAX,
                _ => self.refresh_due_ms(&*known.session.unpack(id).ok()?),
            };
            Some(known.expires_at_ms.min(refresh_due))
        });
        let quiet = (next_event.unwrap_or(now) - now).min(self.cache.recheck_window_ms());
        Duration::from_millis(quiet.clamp(LEAST_MS, MOST_MS).unsigned_abs())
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
