//! `postern migration new`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::init::versions;
use super::project::Project;
use crate::shared::clock;

/// Makes an empty file that sorts after the project's other migrations, and returns its path.
pub fn create(name: &str) -> Result<PathBuf> {
    let name = name.trim().trim_end_matches(".sql").replace(' ', "_");
    ensure!(
        (1..=100).contains(&name.len())
            && name
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-'),
        "a migration's name is up to 100 letters, digits, hyphens and underscores, such as add_notes"
    );
    // `init` takes a migration of such a name for one of Postern's own.
    ensure!(
        !name.starts_with("postern_"),
        "names that start with postern_ are Postern's own"
    );
    ensure!(
        Project::exists(Path::new("")),
        "this folder has no supabase/migrations; run `postern init` first"
    );
    let project = Project::open(Path::new(""))?;
    let present = project.read_migrations()?;
    let taken: Vec<_> = present
        .iter()
        .filter(|migration| !migration.stays_last())
        .map(|migration| migration.time())
        .collect();
    let version = versions::after(&taken, clock::now(), 1)?.concat();
    let path = project.migrations().join(format!("{version}_{name}.sql"));
    std::fs::create_dir_all(project.migrations())
        .and_then(|()| std::fs::File::create_new(&path))
        .with_context(|| format!("cannot write {}", path.display()))?;
    Ok(path)
}
