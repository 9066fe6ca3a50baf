//! What `supabase/config.toml` asks of the local services, and which of its settings they ignore.

mod auth;
mod ignored;
mod reader;
mod storage;

use crate::shared::terminal::{self, remark};
use crate::tools::project::Project;
pub use auth::AuthServer;
use reader::Reader;

pub struct ServiceConfig {
    pub auth: auth::Auth,
    pub api: Api,
    /// `None` if it is turned off.
    pub storage: Option<storage::Storage>,
    ignored: Vec<String>,
}

pub struct Api {
    pub max_rows: Option<u32>,
    pub extra_search_path: Vec<String>,
    pub exposes_new_tables: bool,
}

impl ServiceConfig {
    pub fn read(project: &Project, server: AuthServer) -> Self {
        let mut reader = Reader::new(project);
        Self {
            auth: auth::read(&mut reader, server),
            api: read_api(&mut reader),
            storage: storage::read(&mut reader, &project.supabase_folder()),
            ignored: ignored::names(&reader),
        }
    }

    /// Names settings only, since their values may be secrets.
    pub fn warn_of_ignored(&self) {
        if self.ignored.is_empty() {
            return;
        }
        remark!(
            "warning: `dev` ignores these in supabase/config.toml: {}",
            terminal::inert_line(&self.ignored.join(", "))
        );
    }
}

fn read_api(reader: &mut Reader<'_>) -> Api {
    let mut extra_search_path = reader
        .take::<Vec<String>>("api.extra_search_path")
        .unwrap_or_else(|| vec!["extensions".into()]);
    // As under the Supabase CLI, `public` is always there.
    if !extra_search_path.iter().any(|schema| schema == "public") {
        extra_search_path.insert(0, "public".into());
    }
    Api {
        max_rows: reader.take("api.max_rows"),
        extra_search_path,
        exposes_new_tables: reader.take("api.auto_expose_new_tables").unwrap_or(true),
    }
}

/// The function of the access token hook, if the project has one in Postgres.
pub fn token_hook(project: &Project) -> Option<String> {
    auth::hook_function(&mut Reader::new(project), auth::TOKEN_HOOK)
}
