//! All that a replica holds about sessions. `lifecycle`, `resume`, `refresh`, `feed` and `api_tokens`
//! each add the methods for one job.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;
use uuid::Uuid;

use super::cache::Cache;
use super::cache_entry::Entry;
use super::cookies::Cookies;
use super::model::Minted;
use super::store::{CachedSession, Store};
use super::watchers::Watchers;
use crate::config::{self, Settings};
use crate::postgres::Db;
use crate::shared::crypto::Keyring;
use crate::shared::error::Result;
use crate::shared::metrics::Metrics;
use crate::supabase::{Auth, Signer, Verifier};

/// After an outage, thousands of sessions are due together. Unbounded, their queries would delay each
/// other until every lease lapsed, and none would finish.
const REFRESHES_AT_ONCE: usize = 32;

/// A refresh under way. It succeeds once the row has moved past the generation asked about, and
/// fails with `NotSignedIn` if Auth ended the session.
pub type Flight = Shared<BoxFuture<'static, Result<()>>>;

pub struct Sessions {
    pub cookies: Cookies,
    pub verifier: Verifier,
    pub watchers: Watchers,
    pub(super) store: Store,
    pub(super) cache: Cache<CachedSession>,
    pub(super) api_tokens: Cache<Minted>,
    /// By session and generation.
    pub(super) flights: Mutex<HashMap<(Uuid, i64), Flight>>,
    pub(super) refresh_slots: Semaphore,
    /// Sessions in use whose next check is near.
    pub(super) due: Mutex<Vec<Arc<Entry<CachedSession>>>>,
    /// The Postgres snapshot up to which changes have been applied.
    pub(super) snapshot: Mutex<Option<String>>,
    /// Auth's user object as JSON, by session, so that the change feed clears it.
    pub(super) users: Cache<Bytes>,
    /// An app's server shows no cookie, so in drop-in mode tokens stay in memory.
    pub(super) keeps_tokens: bool,
    pub(super) auth: Arc<Auth>,
    pub(super) signer: Option<Signer>,
    /// `schema.function`, or empty.
    pub(super) token_hook: String,
    pub(super) settings: config::Session,
    pub(super) metrics: Arc<Metrics>,
    pub(super) tasks: TaskTracker,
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
            users: Cache::new(db.clone(), metrics.clone(), &settings.session),
            keeps_tokens: settings.drop_in.enabled,
            watchers: Watchers::new(),
            flights: Default::default(),
            refresh_slots: Semaphore::new(REFRESHES_AT_ONCE),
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
}
