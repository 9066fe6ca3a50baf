//! Sessions. Cookies carry the tokens; Postgres carries the truth.

pub mod api_tokens;
mod cache;
pub mod cookies;
mod feed;
mod model;
mod reader;
mod refresh;
mod resume;
mod sightings;
mod store;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio_util::task::TaskTracker;
use uuid::Uuid;

pub use cookies::{Cookies, FlowCookie, Ticket};
pub use model::*;
pub use resume::{Refresh, Resumed};
pub use store::{Terms, Verified, Which};

use crate::config::{self, Settings};
use crate::postgres::Db;
use crate::shared::crypto::Keyring;
use crate::shared::error::{Code, Result, best_effort};
use crate::shared::metrics::Metrics;
use crate::supabase::{Auth, Client, Grant, Jwt, Signer, Verifier};
use cache::{Cache, Slot};
use store::{Known, Store};

pub struct Sessions {
    pub cookies: Cookies,
    pub verifier: Verifier,
    store: Store,
    cache: Cache<Known>,
    api_tokens: Cache<api_tokens::Minted>,
    flights: refresh::Flights,
    /// Sessions in use whose next check is near.
    due: Mutex<Vec<Arc<Slot<Known>>>>,
    /// The Postgres snapshot up to which changes have been applied.
    snapshot: Mutex<Option<String>>,
    auth: Arc<Auth>,
    signer: Option<Signer>,
    /// `schema.function`, or empty.
    token_hook: String,
    settings: config::Session,
    metrics: Arc<Metrics>,
    tasks: TaskTracker,
}

/// A session with its newest access token.
pub struct Current {
    pub session: Arc<Session>,
    pub jwt: Jwt,
}

impl Sessions {
    pub fn new(
        settings: &Settings,
        db: &Db,
        keys: &Arc<Keyring>,
        auth: &Arc<Auth>,
        metrics: &Arc<Metrics>,
        tasks: &TaskTracker,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            cookies: Cookies::new(keys.clone(), settings),
            verifier: Verifier::new(
                auth.clone(),
                &settings.supabase,
                settings.session.cache_size,
            )?,
            store: Store::new(db.clone(), keys.clone(), &settings.session),
            cache: Cache::new(db.clone(), metrics.clone(), &settings.session),
            api_tokens: Cache::new(db.clone(), metrics.clone(), &settings.session),
            flights: Default::default(),
            due: Default::default(),
            snapshot: Default::default(),
            auth: auth.clone(),
            signer: Signer::new(&settings.supabase)?,
            token_hook: settings.supabase.access_token_hook.clone(),
            settings: settings.session.clone(),
            metrics: metrics.clone(),
            tasks: tasks.clone(),
        })
    }

    pub async fn verify(&self, grant: Grant, client: &Client) -> Result<Verified> {
        let claims = self.verifier.issued(client, &grant.jwt()).await?;
        Ok(Verified { grant, claims })
    }

    pub async fn begin(
        &self,
        tokens: &Verified,
        terms: &Terms,
        client: &Client,
    ) -> Result<Current> {
        self.store.insert(tokens, terms, client).await?;
        self.current(tokens.claims.session_id).await
    }

    /// Takes the pair that Auth gives for a right TOTP code.
    pub async fn pass_mfa(&self, tokens: &Verified) -> Result<Current> {
        self.store.save_tokens(tokens, None, None).await?;
        self.store.extend(tokens.claims.session_id).await?;
        self.current(tokens.claims.session_id).await
    }

    pub async fn mfa_was_removed(&self, user: Uuid, has_another: bool) -> Result<()> {
        self.store.forget_mfa(user, has_another).await?;
        self.catch_up().await
    }

    /// Replaces all that the session's holders have, so that no copy shares in the new password.
    pub async fn password_was_set(
        self: &Arc<Self>,
        session: &Session,
        client: &Client,
    ) -> Result<Current> {
        let id = session.id;
        // A browser's first access token has been shown to no client.
        let may_be_copied = session.bearer || session.generation > 1;
        self.store.password_was_set(id, may_be_copied).await?;
        self.store.extend(id).await?;
        // If this fails, the session's next request tries again.
        best_effort(
            "replace an access token",
            self.replace_refused_token(id, client).await,
        );
        self.current(id).await
    }

    /// The second in which a token was issued is all that tells it from an old one, so this may take two tries.
    async fn replace_refused_token(self: &Arc<Self>, id: Uuid, client: &Client) -> Result<()> {
        for pause in [Duration::ZERO, Duration::from_secs(1)] {
            let session = self.current(id).await?.session;
            if session.honours_token_from(session.token_issued_at) {
                break;
            }
            tokio::time::sleep(pause).await;
            self.refresh(id, session.generation, client).await?;
        }
        Ok(())
    }

    /// The session that a reset link opened, if its password is still to be chosen.
    pub async fn opened_by(
        self: &Arc<Self>,
        link_hash: [u8; 32],
        email: Option<&str>,
        bearer: bool,
        client: &Client,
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
                .resume(&session.ticket(), client, Refresh::WhenDue)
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
        ended.iter().for_each(|id| self.cache.slot(*id).end());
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
    pub async fn replace(&self, ticket: &Ticket) {
        best_effort("end a replaced session", self.store.retire(ticket).await);
        self.cache.invalidate(&ticket.session_id);
    }

    /// For a logout while Postgres is away: ends the session here now, and in its row when it can.
    pub fn end_when_possible(self: &Arc<Self>, id: Uuid) {
        self.cache.slot(id).end();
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

    /// The same caller as they stand now, or None if what they showed would no longer let them in.
    pub async fn again(&self, identity: &Identity) -> Result<Option<Identity>> {
        let newer = async |old: &Session| {
            self.find(old.id)
                .await
                .map(|new| new.filter(|new| old.generation >= new.oldest_generation))
        };
        let credential = match &identity.credential {
            Credential::Cookie(session) => newer(session).await?.map(Credential::Cookie),
            Credential::Bearer(session) => newer(session).await?.map(Credential::Bearer),
            Credential::ApiToken(token) => {
                self.api_token_again(token).await?.map(Credential::ApiToken)
            }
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

    /// Reads a row that this replica has just written.
    async fn current(&self, id: Uuid) -> Result<Current> {
        let slot = self.cache.slot(id);
        match self
            .cache
            .get(
                &slot,
                crate::shared::clock::now_ms(),
                |_| false,
                || self.store.read(id),
            )
            .await?
        {
            Some(Known {
                session,
                tokens: Some(tokens),
                ..
            }) => Ok(Current {
                session,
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
