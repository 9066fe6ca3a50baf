//! Keeps the local database up with the project's migrations.

use anyhow::Result;
use tokio_postgres::Client;

use crate::shared::terminal::remark;
use crate::tools::local::install::Installed;
use crate::tools::local::pgvector;
use crate::tools::migrate::local::Migrator;
use crate::tools::migrate::needs::Needs;
use crate::tools::project::Project;

pub struct Schema<'a> {
    pub project: &'a Project,
    pub migrator: Migrator,
    /// None when the database is the Supabase CLI's.
    installed: Option<&'a Installed>,
}

impl<'a> Schema<'a> {
    pub fn new(project: &'a Project, installed: Option<&'a Installed>, keeps_going: bool) -> Self {
        Self {
            project,
            migrator: Migrator::new(installed.is_none(), keeps_going),
            installed,
        }
    }

    /// Whether the database is in our own data folder.
    pub fn is_ours(&self) -> bool {
        self.installed.is_some()
    }

    pub async fn migrate(&mut self, client: &Client) -> Result<()> {
        if let Some(installed) = self
            .installed
            .filter(|installed| !pgvector::is_installed(installed))
        {
            let migrations = self.project.read_migrations()?;
            if Needs::of(migrations.iter().map(|migration| migration.sql.as_str())).has("vector") {
                remark!("Fetching pgvector through pip (once, about 80 MB)...");
                if let Err(error) = pgvector::ensure_installed(installed).await {
                    remark!("warning: {error:#}");
                }
            }
        }
        self.migrator
            .migrate(client, &self.project.migrations())
            .await
    }
}
