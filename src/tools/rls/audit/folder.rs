//! Finds the Supabase project in a repository.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

use crate::tools::project::Project;
use crate::tools::rls::wording::listed;

const DEEPEST: usize = 4;

/// `given` may be the project, its `supabase` or `migrations` folder, or a repository that has one
/// project somewhere below.
pub fn find(given: &Path) -> Result<Project> {
    ensure!(given.is_dir(), "{} is not a folder", given.display());
    if has_sql(given) {
        return open(given);
    }
    let whole = given.canonicalize()?;
    let is_inside =
        |root: &&Path| [root.join("supabase"), root.join("supabase/migrations")].contains(&whole);
    if let Some(root) = whole.ancestors().find(is_inside) {
        return open(root);
    }
    match &projects_below(given, DEEPEST)[..] {
        [only] => open(only),
        [] => bail!(
            "{} has no supabase/migrations; give the folder of a Supabase project",
            given.display()
        ),
        several => bail!(
            "there are several projects; give one of {}",
            listed(several.iter().map(|root| root.display().to_string()))
        ),
    }
}

fn has_sql(root: &Path) -> bool {
    ["supabase/migrations", "supabase/schemas"]
        .iter()
        .any(|folder| root.join(folder).is_dir())
}

fn projects_below(folder: &Path, depth: usize) -> Vec<PathBuf> {
    if has_sql(folder) {
        return vec![folder.to_owned()];
    }
    let entries = folder
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .filter(|_| depth > 0);
    let is_source =
        |name: &str| !name.starts_with('.') && !["node_modules", "target"].contains(&name);
    let mut folders: Vec<_> = entries
        .filter(|entry| {
            entry.file_type().is_ok_and(|kind| kind.is_dir())
                && is_source(&entry.file_name().to_string_lossy())
        })
        .map(|entry| entry.path())
        .collect();
    folders.sort();
    folders
        .iter()
        .flat_map(|inner| projects_below(inner, depth - 1))
        .collect()
}

/// A repository may be a stranger's. Its links must not lead the audit to files of the machine.
fn open(root: &Path) -> Result<Project> {
    let inside = root.canonicalize()?;
    for name in [
        "supabase",
        "supabase/migrations",
        "supabase/config.toml",
        "supabase/rls.toml",
    ] {
        let path = root.join(name);
        let stays_inside = path
            .canonicalize()
            .is_ok_and(|real| real.starts_with(&inside) && real.extension() == path.extension());
        ensure!(
            !path.is_symlink() || stays_inside,
            "{} is a link that leads out of the project, or to another kind of file",
            path.display()
        );
    }
    Project::open(root).or_else(|_| Project::open_without_functions(root))
}
