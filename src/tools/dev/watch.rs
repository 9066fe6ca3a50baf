//! Notices changes to the project's files while `dev` runs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::data_folder::{RESET_FILE, is_locked};
use super::schema::Schema;
use crate::postgres::Connector;
use crate::shared::terminal::remark;
use crate::tools::mails::KINDS;
use crate::tools::project::Project;

const SEED: &str = "seed.sql";
const LOOK_EVERY: Duration = Duration::from_millis(250);

/// The size and time of each file that is there.
type Stamps = BTreeMap<PathBuf, (u64, Option<SystemTime>)>;

pub struct Watcher {
    migrations: PathBuf,
    /// The files that are read only at the start.
    settings: Vec<PathBuf>,
    reset_request: PathBuf,
    migrations_applied: Stamps,
    settings_seen: Stamps,
}

impl Watcher {
    pub fn new(project: &Project, settings_file: Option<&Path>, data_folder: &Path) -> Self {
        let templates = KINDS.iter().filter_map(|kind| {
            project
                .template_path(kind.name())
                .map(|path| project.root().join(path))
        });
        let of_project =
            ["config.toml", "roles.sql", SEED].map(|name| project.supabase_folder().join(name));
        let own = [
            settings_file.unwrap_or(Path::new("postern.toml")),
            Path::new(".env"),
        ]
        .map(Path::to_owned);
        let settings: Vec<_> = own.into_iter().chain(of_project).chain(templates).collect();
        Self {
            migrations_applied: stamps_in(&project.migrations()),
            settings_seen: stamps(settings.iter().cloned()),
            migrations: project.migrations(),
            settings,
            reset_request: data_folder.join(RESET_FILE),
        }
    }

    /// Applies migrations as they are saved. Returns when `postern db reset` asks.
    pub async fn follow_until_reset(mut self, schema: &mut Schema<'_>, database: &Connector) {
        schema.migrator.begin_watching();
        let mut last_look = self.migrations_applied.clone();
        while !(schema.is_ours() && is_locked(&self.reset_request)) {
            tokio::time::sleep(LOOK_EVERY).await;
            self.announce_changed_settings();
            let now = stamps_in(&self.migrations);
            // A file that is still changing may be half written.
            if now == last_look && now != self.migrations_applied {
                self.migrations_applied = now.clone();
                let migrated = async {
                    schema
                        .migrate(&database.connect_showing_warnings().await?)
                        .await
                };
                if let Err(error) = migrated.await {
                    remark!("error: {error:#}\n  It is tried again when you next save.");
                }
            }
            last_look = now;
        }
    }

    fn announce_changed_settings(&mut self) {
        let now = stamps(self.settings.iter().cloned());
        for path in self
            .settings
            .iter()
            .filter(|path| now.get(*path) != self.settings_seen.get(*path))
        {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let remedy = if name == SEED {
                "Run `postern db reset`"
            } else {
                "Restart `postern dev`"
            };
            remark!("{name} has changed. {remedy} for that to take effect.");
        }
        self.settings_seen = now;
    }
}

fn stamps_in(folder: &Path) -> Stamps {
    let paths = folder
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path());
    stamps(paths.filter(|path| {
        path.extension()
            .is_some_and(|kind| kind.eq_ignore_ascii_case("sql"))
    }))
}

fn stamps(paths: impl Iterator<Item = PathBuf>) -> Stamps {
    let stamp = |path: PathBuf| {
        let file = path.metadata().ok()?;
        Some((path, (file.len(), file.modified().ok())))
    };
    paths.filter_map(stamp).collect()
}
