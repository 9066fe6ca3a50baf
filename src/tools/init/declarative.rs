//! Declares Postern's schema in a project that has declarative schemas.
//!
//! There the Supabase CLI writes migrations that drop whatever the declared files lack. So each of
//! Postern's migrations gets a copy among them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::shared::text_file;
use crate::tools::bundled;
use crate::tools::project::Project;

const HEADING: &str = "-- A copy of Postern's migration, so that a diff does not drop what it makes. Leave it as it is.\n\n";
/// pg-delta refuses a declared schema that has rows. It may run files in any order, so each ends with this.
const NO_ROWS: &str = "\ndelete from postern.schema_parts;\ndelete from postern.settings;\n";
/// Fails until the project's own table is there, which makes pg-delta try the file again later.
const AWAIT_OWN_TABLE: &str =
    "do $$ begin perform 'public.user_preferences'::regclass; end $$;\n\n";

/// Something that only this migration makes, by which an export of the database shows that it has it.
const MARKS: [(&str, &str); 3] = [
    ("postern_core", "postern.password_history"),
    ("postern_preferences", "postern.give_preferences"),
    ("postern_access", "postern.set_guard"),
];

#[derive(Default)]
pub struct Declarations {
    pub files: Vec<(PathBuf, String)>,
    pub advice: Option<String>,
}

/// The copies that the project lacks. None, if it declares no schema.
pub fn plan(project: &Project) -> Result<Declarations> {
    let (folder, listed) = (project.declarative_folder(), project.schema_paths());
    let mut declared = String::new();
    let listed_folders = listed
        .iter()
        .map(|pattern| folder_of(&project.supabase_folder().join(pattern)));
    for place in listed_folders.chain([folder.clone()]) {
        read_sql(&place, &mut declared)?;
    }
    if declared.is_empty() {
        return Ok(Declarations::default());
    }
    // An export quotes every name.
    let declared = declared
        .to_lowercase()
        .replace('"', "")
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    let makes_own_preferences = ["table ", "table if not exists "]
        .iter()
        .flat_map(|start| {
            ["", "public."].map(|schema| format!("create {start}{schema}user_preferences"))
        })
        .any(|statement| {
            [" ", "("]
                .iter()
                .any(|end| declared.contains(&format!("{statement}{end}")))
        });

    let is_declared = |name: &str| {
        MARKS
            .iter()
            .any(|(migration, mark)| *migration == name && declared.contains(mark))
    };
    let core_is_in_own_files =
        is_declared("postern_core") && !folder.join(copy_name("", 0, "postern_core")).exists();

    let mut files = Vec::new();
    for (position, (name, sql)) in bundled::own_migrations().into_iter().enumerate() {
        if is_declared(name) {
            continue;
        }
        // Files load in order of name. The project's may use Postern's functions and its table of preferences.
        let (order, start) = match name {
            "postern_preferences" if makes_own_preferences => ("zzzz", AWAIT_OWN_TABLE),
            _ if core_is_in_own_files => ("zzzz", ""),
            _ => ("", ""),
        };
        let end = if project.diffs_with_migra() {
            ""
        } else {
            NO_ROWS
        };
        files.push((
            folder.join(copy_name(order, position, name)),
            format!("{HEADING}{start}{sql}{end}"),
        ));
    }
    let advice = (!files.is_empty() && !listed.is_empty()).then(|| {
        let names =
            files.iter().map(|(path, _)| path.strip_prefix(project.supabase_folder()).unwrap_or(path).display());
        format!(
            "[db.migrations] schema_paths must take in these files, or `supabase db diff` drops Postern. \
             One that starts with zzzz goes after your own, and the others before:\n{}",
            names.map(|name| format!("  \"./{name}\",")).collect::<Vec<_>>().join("\n")
        )
    });
    Ok(Declarations { files, advice })
}

fn copy_name(order: &str, position: usize, migration: &str) -> String {
    format!("{order}{position:014}_{migration}.sql")
}

/// The part of a pattern before its first wildcard.
fn folder_of(pattern: &Path) -> PathBuf {
    pattern
        .iter()
        .take_while(|part| !part.to_string_lossy().contains(['*', '?', '[']))
        .collect()
}

/// Appends every SQL file at or under `path`. Like the CLI, it follows no link.
fn read_sql(path: &Path, text: &mut String) -> Result<()> {
    let Ok(metadata) = path.symlink_metadata() else {
        return Ok(());
    };
    if metadata.is_dir() && !path.ends_with("migrations") {
        for entry in path
            .read_dir()
            .with_context(|| format!("cannot read {}", path.display()))?
        {
            read_sql(&entry?.path(), text)?;
        }
    } else if metadata.is_file() && path.extension().is_some_and(|kind| kind == "sql") {
        *text += &text_file::read(path)?;
        text.push('\n');
    }
    Ok(())
}
