//! Declares Postern's schema in a project that has declarative schemas.
//!
//! In such a project, the Supabase CLI generates migrations that drop whatever the schema files do
//! not declare. So each of Postern's migrations is copied in among those files.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::shared::text_file;
use crate::tools::bundled;
use crate::tools::project::Project;

const HEADING: &str = "-- A copy of Postern's migration, so that a diff does not drop what it makes. Leave it as it is.\n\n";
/// Ends every copy, because pg-delta refuses a declared schema that has rows, and may run the
/// files in any order.
const DELETE_ROWS: &str = "\ndelete from postern.schema_parts;\ndelete from postern.settings;\n";
/// Fails until the project's own table is there, which makes pg-delta try the file again later.
const AWAIT_OWN_TABLE: &str =
    "do $$ begin perform 'public.user_preferences'::regclass; end $$;\n\n";

/// A prefix that makes a file name sort after the project's own.
const LOAD_LAST: &str = "zzzz";

/// For each migration, an object that only it creates. Schema files that name the object already
/// include the migration.
const TELLTALE_OBJECTS: [(&str, &str); 4] = [
    ("postern_core", "postern.password_history"),
    ("postern_preferences", "postern.give_preferences"),
    ("postern_access", "postern.set_guard"),
    ("postern_methods", "postern.recovery_codes"),
];

#[derive(Default)]
pub struct Declarations {
    pub files: Vec<(PathBuf, String)>,
    pub advice: Option<String>,
}

/// The copies that the project lacks. Empty if it has no declarative schemas.
pub fn plan(project: &Project) -> Result<Declarations> {
    let (folder, listed) = (project.declarative_folder(), project.schema_paths());
    let declared = read_declared(project)?;
    if declared.is_empty() {
        return Ok(Declarations::default());
    }
    let declared = normalise(&declared);
    let makes_own_preferences = creates_preferences_table(&declared);
    let is_declared = |name: &str| {
        TELLTALE_OBJECTS
            .iter()
            .any(|(migration, object)| *migration == name && declared.contains(object))
    };
    let core_is_in_own_files =
        is_declared("postern_core") && !folder.join(copy_name("", 0, "postern_core")).exists();

    let mut files = Vec::new();
    for (position, (name, sql)) in bundled::own_migrations().into_iter().enumerate() {
        if is_declared(name) {
            continue;
        }
        // Files load in order of name. A copy goes first, since the project's files may use what it
        // creates, unless it depends on something in those files.
        let (order, start) = match name {
            "postern_preferences" if makes_own_preferences => (LOAD_LAST, AWAIT_OWN_TABLE),
            _ if core_is_in_own_files => (LOAD_LAST, ""),
            _ => ("", ""),
        };
        let end = if project.diffs_with_migra() {
            ""
        } else {
            DELETE_ROWS
        };
        files.push((
            folder.join(copy_name(order, position, name)),
            format!("{HEADING}{start}{sql}{end}"),
        ));
    }
    let needs_advice = !files.is_empty() && !listed.is_empty();
    let advice = needs_advice.then(|| schema_paths_advice(project, &files));
    Ok(Declarations { files, advice })
}

/// The text of all the project's schema files.
fn read_declared(project: &Project) -> Result<String> {
    let mut declared = String::new();
    for pattern in project.schema_paths() {
        let folder = folder_of(&project.supabase_folder().join(pattern));
        read_sql(&folder, &mut declared)?;
    }
    read_sql(&project.declarative_folder(), &mut declared)?;
    Ok(declared)
}

/// Makes SQL searchable: lower case, single spaces, and none of the quotes that an export adds.
fn normalise(sql: &str) -> String {
    let unquoted = sql.to_lowercase().replace('"', "");
    unquoted.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn creates_preferences_table(normalised_sql: &str) -> bool {
    for create in ["create table", "create table if not exists"] {
        for name in ["user_preferences", "public.user_preferences"] {
            if normalised_sql.contains(&format!("{create} {name} "))
                || normalised_sql.contains(&format!("{create} {name}("))
            {
                return true;
            }
        }
    }
    false
}

fn schema_paths_advice(project: &Project, files: &[(PathBuf, String)]) -> String {
    let mut advice = String::from(
        "[db.migrations] schema_paths must take in these files, or `supabase db diff` drops Postern. \
         One that starts with zzzz goes after your own, and the others before:",
    );
    for (path, _) in files {
        let relative = path.strip_prefix(project.supabase_folder()).unwrap_or(path);
        advice += &format!("\n  \"./{}\",", relative.display());
    }
    advice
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

/// Appends every SQL file at or under `path`. Like the CLI, it does not follow symbolic links.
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
