//! The SQL files from which a project's database is built.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::shared::text_file;
use crate::tools::project::Project;

pub struct Source {
    /// Its path as reports show it: from the current folder if it is inside that, else from the project.
    pub name: String,
    /// Or why it cannot be read.
    pub sql: Result<String, String>,
}

/// `roles.sql`, and then the migrations or, if there are none, the declarative schemas. Unlike the
/// Supabase CLI, it takes every SQL file whatever its name.
pub fn schema(project: &Project) -> Result<Vec<Source>> {
    let mut paths = sql_files(&project.migrations(), 0)?;
    if paths.is_empty() {
        paths = sql_files(&project.declarative_folder(), 4)?;
    }
    if !paths.is_empty() {
        paths.splice(..0, project.roles_file());
    }
    Ok(read(project, &paths))
}

pub fn seeds(project: &Project) -> Vec<Source> {
    let (inside, outside): (Vec<_>, Vec<_>) = project.seed_files().into_iter().partition(|path| {
        path.parent()
            .is_some_and(|folder| is_inside(project, folder))
    });
    // Not even their names are shown.
    let refused = (!outside.is_empty()).then(|| Source {
        name: "supabase/config.toml".into(),
        sql: Err("[db.seed] names files outside the project".into()),
    });
    read(project, &inside).into_iter().chain(refused).collect()
}

/// In order of name, where `2_a` comes before `10_b`.
fn sql_files(folder: &Path, depth: usize) -> Result<Vec<PathBuf>> {
    if !folder.is_dir() {
        return Ok(Vec::new());
    }
    let entries = folder
        .read_dir()
        .with_context(|| format!("cannot read {}", folder.display()))?;
    let mut names = entries
        .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
        .collect::<Result<Vec<_>>>()?;
    names.retain(|name| !name.starts_with('.'));
    names.sort_by_key(|name| {
        // A date or time sorts as text, since some are given to the day and some to the second.
        let digits = name.bytes().take_while(u8::is_ascii_digit).count();
        let padding = if (1..6).contains(&digits) {
            6 - digits
        } else {
            0
        };
        "0".repeat(padding) + name
    });
    let mut paths = Vec::new();
    for name in names {
        let path = folder.join(&name);
        if path.is_dir() && depth > 0 {
            paths.extend(sql_files(&path, depth - 1)?);
        } else if !path.is_dir() && name.to_lowercase().ends_with(".sql") {
            paths.push(path);
        }
    }
    Ok(paths)
}

fn read(project: &Project, paths: &[PathBuf]) -> Vec<Source> {
    let here = std::env::current_dir().unwrap_or_default();
    let each = paths.iter().map(|path| {
        let whole = std::path::absolute(path).unwrap_or_else(|_| path.clone());
        let shown = whole
            .strip_prefix(&here)
            .or(path.strip_prefix(project.root()))
            .unwrap_or(path);
        Source {
            name: shown.display().to_string(),
            sql: read_inside(project, path).map_err(|error| error.root_cause().to_string()),
        }
    });
    each.collect()
}

/// A link could lead to any file of the machine, whose text errors would then show.
fn read_inside(project: &Project, path: &Path) -> Result<String> {
    let real = path.canonicalize()?;
    let is_sql = real
        .extension()
        .is_some_and(|kind| kind.eq_ignore_ascii_case("sql"));
    ensure!(
        is_inside(project, &real) && real.is_file() && is_sql,
        "it is not a SQL file inside the project"
    );
    text_file::read(&real)
}

fn is_inside(project: &Project, path: &Path) -> bool {
    let real = |path: &Path| {
        path.join(".")
            .canonicalize()
            .or_else(|_| path.canonicalize())
            .ok()
    };
    real(path)
        .zip(real(project.root()))
        .is_some_and(|(path, root)| path.starts_with(root))
}
