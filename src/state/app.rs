//! Everything that requests share, and the work that goes on between them.

use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::sweep;
use super::upstreams::Upstreams;
use crate::config::Settings;
use crate::postgres::{Db, Sql};
use crate::shared::catalogue::Catalogue;
use crate::shared::clock;
use crate::shared::crypto::Keyring;
use crate::shared::metrics::Metrics;
use crate::state::accounts::hasher::Hasher;
use crate::state::limits::Limits;
use crate::state::session::Sessions;
use crate::supabase::{self, Auth, Rest};

pub struct App {
    pub settings: Settings,
    pub catalogue: Catalogue,
    pub db: Db,
    pub http: reqwest::Client,
    pub auth: Arc<Auth>,
    pub rest: Rest,
    pub keys: Arc<Keyring>,
    pub sessions: Arc<Sessions>,
    pub limits: Limits,
    pub hasher: Hasher,
    pub upstreams: Upstreams,
    pub metrics: Arc<Metrics>,
    /// Work that a shutdown waits for.
    pub tasks: TaskTracker,
    /// Cancelled when a shutdown begins.
    pub stopping: CancellationToken,
    /// Set by `postern dev` alone. No setting can set it.
    pub dev_inbox_url: Option<String>,
}

impl App {
    /// Wires the parts together without contacting anything.
    pub fn new(settings: Settings, dev_inbox_url: Option<String>) -> anyhow::Result<Self> {
        let (metrics, tasks) = (Arc::new(Metrics::new()), TaskTracker::new());
        let (db, http) = (Db::new(&settings.database)?, supabase::http_client()?);
        let keys = Arc::new(Keyring::new(&settings.session.keys)?);
        let auth = Arc::new(Auth::new(
            http.clone(),
            &settings.supabase,
            metrics.clone(),
        )?);
        Ok(Self {
            sessions: Arc::new(Sessions::new(
                &settings, &db, &keys, &auth, &metrics, &tasks,
            )?),
            limits: Limits::new(
                db.clone(),
                &settings.limits,
                metrics.clone(),
                dev_inbox_url.is_some(),
            )?,
            rest: Rest::new(http.clone(), &settings.supabase)?,
            catalogue: settings.catalogue()?,
            hasher: Hasher::new(),
            upstreams: Upstreams::default(),
            stopping: CancellationToken::new(),
            settings,
            db,
            http,
            auth,
            keys,
            metrics,
            tasks,
            dev_inbox_url,
        })
    }

    /// Whether this is `postern dev`, on the Supabase that it starts itself.
    pub fn has_local_stack(&self) -> bool {
        self.dev_inbox_url.is_some()
    }

    /// Checks the database, and starts the background work.
    pub async fn start(
        settings: Settings,
        dev_inbox_url: Option<String>,
    ) -> anyhow::Result<Arc<Self>> {
        let app = Arc::new(Self::new(settings, dev_inbox_url)?);
        app.db.require_schema().await?;
        let sql =
            "update postern.settings set value = $1 where name = 'preferences' and value <> $1";
        app.db
            .run(sql, &[&serde_json::json!(app.settings.preferences)])
            .await?;
        app.sessions.catch_up().await?;

        tokio::spawn(
            app.sessions
                .clone()
                .follow_changes(app.settings.database.listen),
        );
        tokio::spawn(
            app.db
                .clone()
                .close_idle_connections(clock::duration(app.settings.database.idle_seconds)),
        );
        tokio::spawn(sweep::run(
            app.db.clone(),
            app.sessions.clone(),
            app.settings.events.retention_days,
        ));
        Ok(app)
    }
}
