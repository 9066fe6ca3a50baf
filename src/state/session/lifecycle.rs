//! Beginning a session, moving it on a step, and ending it.

use std::sync::Arc;
use std::time::Duration;

use uuid::Uuid;

use super::store::CachedSession;
use super::{
    Credential, Current, Identity, Refresh, Resumed, Session, SessionProof, Sessions, Terms,
    Verified, Which,
};
use crate::shared::error::{Code, Result, best_effort};
use crate::supabase::{Grant, Requester};

impl Sessions {
    pub async fn verify(&self, grant: Grant, requester: &Requester) -> Result<Verified> {
        let claims = self.verifier.issued(requester, &grant.jwt()).await?;
        Ok(Verified { grant, claims })
    }

    pub async fn begin(
        &self,
        tokens: &Verified,
        terms: &Terms,
        requester: &Requester,
    ) -> Result<Current> {
        self.store.insert(tokens, terms, requester).await?;
        self.current(tokens.claims.session_id).await
    }

    /// Takes the pair that Auth gives for a right TOTP code.
    pub async fn pass_mfa(&self, tokens: &Verified) -> Result<Current> {
        self.store.save_tokens(tokens, None, None).await?;
        self.store.extend(tokens.claims.session_id).await?;
        self.current(tokens.claims.session_id).await
    }

    /// For a session that awaited a code, once its user has no factor left.
    pub async fn waive_mfa(&self, id: Uuid) -> Result<Current> {
        self.store.waive_mfa(id).await?;
        self.store.extend(id).await?;
        self.current(id).await
    }

    /// Gives the session a token with the user's present claims, if Auth can be asked.
    pub async fn renew_claims(
        self: &Arc<Self>,
        session: &Session,
        requester: &Requester,
    ) -> Result<Current> {
        self.user_changed(session.user.id).await;
        let proof = session.session_proof();
        best_effort(
            "renew a token's claims",
            self.resume(&proof, requester, Refresh::Now).await,
        );
        self.current(session.id).await
    }

    pub async fn mfa_was_removed(&self, user: Uuid, has_another: bool) -> Result<()> {
        self.store.forget_mfa(user, has_another).await?;
        self.catch_up().await
    }

    /// Replaces the session's cookies or tokens, so that a stolen copy dies with the old password.
    pub async fn password_was_set(
        self: &Arc<Self>,
        session: &Session,
        requester: &Requester,
    ) -> Result<Current> {
        let id = session.id;
        // Only an access token that has never left Postern is safe to keep.
        let may_be_copied = session.bearer || session.generation > 1;
        self.store.password_was_set(id, may_be_copied).await?;
        self.store.extend(id).await?;
        // If this fails, the session's next request tries again.
        best_effort(
            "replace an access token",
            self.replace_refused_token(id, requester).await,
        );
        self.current(id).await
    }

    /// Old tokens are refused by their issue time, in whole seconds. A new one from the same second
    /// is refused too, so this may take two tries.
    async fn replace_refused_token(
        self: &Arc<Self>,
        id: Uuid,
        requester: &Requester,
    ) -> Result<()> {
        for pause in [Duration::ZERO, Duration::from_secs(1)] {
            let session = self.current(id).await?.session;
            if session.honours_token_from(session.token_issued_at) {
                break;
            }
            tokio::time::sleep(pause).await;
            self.refresh(id, session.generation, requester).await?;
        }
        Ok(())
    }

    /// The session that a reset link opened, if its password is still to be chosen.
    pub async fn opened_by(
        self: &Arc<Self>,
        link_hash: [u8; 32],
        email: Option<&str>,
        bearer: bool,
        requester: &Requester,
    ) -> Result<Option<Current>> {
        let Some(id) = self.store.take_over(link_hash, email, bearer).await? else {
            return Ok(None);
        };
        self.cache.invalidate(&id);
        let Some(session) = self.find(id).await? else {
            return Ok(None);
        };
        Ok(
            match self
                .resume(&session.session_proof(), requester, Refresh::WhenDue)
                .await?
            {
                Resumed::Live { session, jwt, .. } => Some(Current { session, jwt }),
                _ => None,
            },
        )
    }

    /// Returns the ids of the sessions that were there to end.
    pub async fn end(&self, which: Which<'_>) -> Result<Vec<Uuid>> {
        let ended = self.store.end(which).await?;
        ended.iter().for_each(|id| self.note_end(*id));
        Ok(ended)
    }

    /// Removes expired sessions, here and at Auth. Returns how many, up to `most`.
    pub async fn sweep(&self, most: i64) -> Result<i64> {
        Ok(self
            .store
            .end(Which::These(&self.store.expired(most).await?))
            .await?
            .len() as i64)
    }

    /// Ends the session whose cookies a new sign-in replaces.
    pub async fn replace(&self, proof: &SessionProof) {
        best_effort("end a replaced session", self.store.retire(proof).await);
        self.cache.invalidate(&proof.session_id);
    }

    /// For a logout while Postgres is away: ends the session here now, and in its row when it can.
    pub fn end_when_possible(self: &Arc<Self>, id: Uuid) {
        self.note_end(id);
        let sessions = self.clone();
        tokio::spawn(async move {
            for _ in 0..3600 {
                if !sessions.store.db.is_down() && sessions.store.end(Which::One(id)).await.is_ok()
                {
                    return;
                }
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        });
    }

    /// Makes a change that was just committed take effect on this replica before the reply.
    pub async fn changed(&self) {
        best_effort("read the change feed", self.catch_up().await);
    }

    /// Looks the caller up again, for a request that lasts. None if their credential no longer works.
    pub async fn current_identity(&self, identity: &Identity) -> Result<Option<Identity>> {
        let newer = async |old: &Session| {
            self.find(old.id)
                .await
                .map(|new| new.filter(|new| old.generation >= new.oldest_generation))
        };
        let credential = match &identity.credential {
            Credential::Cookie(session) => newer(session).await?.map(Credential::Cookie),
            Credential::Bearer(session) => newer(session).await?.map(Credential::Bearer),
            Credential::ApiToken(token) => self
                .current_api_token(token)
                .await?
                .map(Credential::ApiToken),
        };
        Ok(credential.map(|credential| {
            let now = Identity {
                credential,
                ..identity.clone()
            };
            Identity {
                state: now.session().map_or(now.state, |session| session.state()),
                ..now
            }
        }))
    }

    fn note_end(&self, id: Uuid) {
        self.cache.entry(id).end();
        self.watchers.wake(&id);
    }

    /// Reads a row that this replica has just written.
    async fn current(&self, id: Uuid) -> Result<Current> {
        let entry = self.cache.entry(id);
        match self
            .cache
            .get(
                &entry,
                crate::shared::clock::now_ms(),
                |_| false,
                || self.store.read(id),
            )
            .await?
        {
            Some(CachedSession {
                session,
                tokens: Some(tokens),
                ..
            }) => Ok(Current {
                session: session.unpack(id)?,
                jwt: tokens.access.clone(),
            }),
            _ => Err(
                crate::shared::error::Error::from(Code::NotSignedIn).caused_by(
                    "a new session is not live; is database.url the database of this Auth server?",
                ),
            ),
        }
    }
}
