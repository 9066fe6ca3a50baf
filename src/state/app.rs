//! Everything that requests share, and the work that goes on between them.

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::config::Settings;
use crate::flows::{Features, Health, Pace};
use crate::postgres::{Db, Sql};
use crate::shared::clock;
use crate::shared::crypto::Keyring;
use crate::shared::error::{Result, best_effort};
use crate::shared::metrics::Metrics;
use crate::state::accounts::hasher::Hasher;
use crate::state::accounts::signups;
use crate::state::limits::Limits;
use crate::state::session::Sessions;
use crate::supabase::{self, Auth, Rest};

const SWEEP_EVERY: Duration = Duration::from_secs(300);
const SWEEP_BATCH: i64 = 5000;

pub struct App {
    pub settings: Settings,
    pub db: Db,
    pub http: reqwest::Client,
    pub auth: Arc<Auth>,
    pub rest: Rest,
    pub keys: Arc<Keyring>,
    pub sessions: Arc<Sessions>,
    pub limits: Limits,
    pub hasher: Hasher,
    pub features: Features,
    pub health: Health,
    pub signup_pace: Pace,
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
            limits: Limits::new(db.clone(), &settings.limits, metrics.clone())?,
            rest: Rest::new(http.clone(), &settings.supabase)?,
            hasher: Hasher::new(),
            features: Features::default(),
            health: Health::default(),
            signup_pace: Pace::default(),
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
        let sweeper = app.clone();
        tokio::spawn(async move {
            loop {
                best_effort("sweep expired rows", sweeper.sweep().await);
                tokio::time::sleep(SWEEP_EVERY).await;
            }
        });
        Ok(app)
    }

    /// Deletes in small batches, past rows that another replica is deleting.
    async fn sweep(&self) -> Result<()> {
        while self.sessions.sweep(SWEEP_BATCH).await? == SWEEP_BATCH {}
        let old_events = format!(
            "at < now() - interval '{} days'",
            self.settings.events.retention_days.min(365_000)
        );
        for (table, condition) in [
            ("rate_limits", "resets_at < now() and pending_until < now()"),
            ("changes", "at < now() - interval '1 hour'"),
            (
                "setup_codes",
                "created_at < now() - interval '7 days' or exists (select from postern.accounts where 'admin' = any (roles))",
            ),
            ("signups", signups::IS_SPENT),
            ("events", &old_events),
        ] {
            let sql = format!(
                "with swept as (
                   delete from postern.{table} where ctid = any (array(
                     select ctid from postern.{table} where {condition} limit {SWEEP_BATCH} for update skip locked)) returning 1)
                 select count(*) from swept"
            );
            while self.db.one::<i64>(&sql, &[]).await? == SWEEP_BATCH {}
        }
        Ok(())
    }
}
