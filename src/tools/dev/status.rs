//! What a running `dev` tells other commands about itself. `postern status --format json` prints this.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::data_folder::{self, DataFolder, SETTINGS_FILE, STATUS_FILE};
use crate::config::{Layers, Settings};
use crate::shared::text_file;
use crate::state::app::App;
use crate::tools::project::Project;

#[derive(Deserialize, Serialize)]
pub struct Status {
    pub url: String,
    sign_in_url: String,
    /// None with `--attach`, where the Supabase CLI has the mail.
    inbox_url: Option<String>,
    docs_url: String,
    auth_url: String,
    rest_url: String,
    storage_url: Option<String>,
    pub database_url: String,
    publishable_key: String,
    secret_key: String,
    pub attached: bool,
    /// The folder that holds `supabase/`.
    pub project: PathBuf,
    pub settings_file: PathBuf,
}

impl Status {
    pub(super) fn of(app: &App, project: &Project, folder: &DataFolder) -> Self {
        let settings = &app.settings;
        let (url, supabase) = (&settings.server.public_url, &settings.supabase);
        Self {
            url: url.clone(),
            sign_in_url: format!("{url}{}", settings.pages.path("/login")),
            inbox_url: app.has_local_stack().then(|| format!("{url}/dev/mail")),
            docs_url: format!("{url}/api/docs"),
            auth_url: supabase.auth_url.clone(),
            rest_url: supabase.rest_url.clone(),
            storage_url: Some(supabase.storage_url.clone()).filter(|url| !url.is_empty()),
            database_url: settings.database.url.expose().to_owned(),
            publishable_key: supabase.publishable_key.expose().to_owned(),
            secret_key: supabase.secret_key.expose().to_owned(),
            attached: !app.has_local_stack(),
            project: project.root().to_owned(),
            settings_file: folder.path.join(SETTINGS_FILE),
        }
    }

    pub(super) fn save(&self, folder: &DataFolder) -> Result<()> {
        folder.write_private(STATUS_FILE, &serde_json::to_string_pretty(self)?)
    }

    /// None unless a `dev` is running on this data folder, and is ready.
    pub fn find(folder: &Path) -> Option<Self> {
        let json = text_file::read(&folder.join(STATUS_FILE)).ok();
        serde_json::from_str(&json.filter(|_| data_folder::is_in_use(folder))?).ok()
    }

    pub fn require(folder: &Path) -> Result<Self> {
        Self::find(folder).with_context(|| {
            format!(
                "no `postern dev` is ready in {}; start it, or give its --data-dir",
                folder.display()
            )
        })
    }

    pub fn settings(&self) -> Result<Settings> {
        Layers::load_of_dev(&self.settings_file)
    }

    /// A line for each address that holds no secret.
    pub(super) fn addresses(&self) -> String {
        let postgres = url::Url::parse(&self.database_url)
            .ok()
            .and_then(|url| Some(format!("{}:{}", url.host_str()?, url.port()?)));
        let settings_file = self.settings_file.display().to_string();
        let all = [
            ("Sign in", Some(&self.sign_in_url)),
            ("Mail inbox", self.inbox_url.as_ref()),
            ("API docs", Some(&self.docs_url)),
            ("Auth", Some(&self.auth_url)),
            ("PostgREST", Some(&self.rest_url)),
            ("Storage", self.storage_url.as_ref()),
            ("Postgres", postgres.as_ref()),
            ("Settings", Some(&settings_file)),
        ];
        all.into_iter()
            .filter_map(|(name, url)| Some(line(name, url?)))
            .collect()
    }
}

impl fmt::Display for Status {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let on = if self.attached {
            ", on `supabase start`"
        } else {
            ""
        };
        write!(
            out,
            "Postern is running at {}{on}\n\n{}",
            self.url,
            self.addresses()
        )?;
        let rest = [
            ("Database", &self.database_url),
            ("Public key", &self.publishable_key),
            ("Secret key", &self.secret_key),
        ];
        rest.into_iter()
            .try_for_each(|(name, value)| out.write_str(&line(name, value)))
    }
}

fn line(name: &str, value: &str) -> String {
    format!("  {name:<12}{value}\n")
}
