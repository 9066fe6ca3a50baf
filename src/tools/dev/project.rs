//! The project that `dev` runs: the one in the current folder, or else the bundled example.

use anyhow::{Result, ensure};

use super::data_folder::DataFolder;
use crate::tools::bundled;
use crate::tools::project::Project;

const EXAMPLE_MIGRATION: &str = "example_deck_builder";

/// Also returns whether it has the example app's tables.
pub fn open(folder: &mut DataFolder, is_attached: bool) -> Result<(Project, bool)> {
    let here = std::env::current_dir()?;
    ensure!(
        Project::exists(&here) || !is_attached,
        "--attach needs the folder in which `supabase start` was run"
    );
    let example = folder.path.join("project");
    let ran_example = !is_attached
        && folder
            .state
            .holds_example
            .unwrap_or_else(|| example.exists());
    let project = if Project::exists(&here) {
        Project::open(&here)?
    } else {
        ensure!(
            ran_example || !folder.path.join("postgres").exists(),
            "{} holds a project's database, and this folder has no supabase/migrations",
            folder.path.display()
        );
        folder.state.holds_example = Some(true);
        folder.save()?;
        Project::example(&example)?
    };
    let migrations = project.read_migrations()?;
    let has_migration = |name: &str| migrations.iter().any(|migration| migration.name == name);
    let is_complete = bundled::own_migrations()
        .iter()
        .all(|(name, _)| has_migration(name));
    ensure!(
        is_complete,
        "supabase/migrations lacks Postern's migrations; run `postern init` first"
    );
    ensure!(
        !ran_example || has_migration(EXAMPLE_MIGRATION),
        "{} holds the example app's database, not this project's; run `postern db reset`, or give --data-dir",
        folder.path.display()
    );

    Ok((project, has_migration(EXAMPLE_MIGRATION)))
}
