//! `postern init`: adds Postern to a Supabase project, and replaces nothing that people wrote.

mod declarative;
mod drop_in;
mod files;
mod mail;
pub mod versions;

use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};

use crate::config::Layers;
use crate::shared::terminal::say;
use crate::shared::{clock, crypto};
use crate::tools::bundled;
use crate::tools::mails::KINDS;
use crate::tools::project::Project;
use files::{OWNER_ONLY, USUAL_MODE, create, replace};

const SETTINGS_FILE: &str = "postern.toml";

pub fn run(is_drop_in: bool, mut remakes_mails: bool) -> Result<()> {
    let root = Path::new("");
    // Read everything before writing anything, so that an error leaves the folder unchanged.
    let project = Project::open(root)?;
    let migrations = new_migrations(&project)?;
    let declarations = declarative::plan(&project)?;

    let app = drop_in::App::inspect(root);
    let is_new = !Path::new(SETTINGS_FILE).exists();

    let mut added = keep_out_of_git(Path::new(".gitignore"))?;
    let settings = usual_settings(&crypto::random_token()?);
    added |= create(Path::new(SETTINGS_FILE), &settings, OWNER_ONLY)?;
    if is_drop_in && let Some(settings) = unedited_settings() {
        // The pages move from where an earlier `init` made the mails lead. Branded ones are left alone.
        remakes_mails |= !is_new && mail::match_settings(&project).unwrap_or(false);
        replace(Path::new(SETTINGS_FILE), &app.add_settings(&settings))?;
        say!("Turned on drop-in mode in {SETTINGS_FILE}");
        added = true;
    }
    added |= create(
        Path::new("supabase/rls.toml"),
        include_str!("rls.toml"),
        USUAL_MODE,
    )?;
    for (file_name, sql) in migrations {
        added |= create(&project.migrations().join(file_name), sql, USUAL_MODE)?;
    }
    for (path, sql) in &declarations.files {
        added |= create(path, sql, USUAL_MODE)?;
    }
    if let Some(advice) = declarations.advice {
        say!("{advice}");
    }
    added |= mail::write_templates(&project, remakes_mails)?;
    if !added {
        say!("Nothing to add: this project has all of Postern's files.");
    }
    print_config_advice(&project, is_drop_in)?;
    if is_drop_in {
        app.print_missing_settings(SETTINGS_FILE);
        app.print_url_change();
    } else if is_new {
        app.suggest();
    }
    say!(
        "\nNext:\n  \
     1. postern dev                 run it on a local Supabase\n  \
     2. postern migration new NAME  add a table and its policies; it is applied as you save\n  \
     3. postern rls audit           see whether a stranger can get in"
    );
    Ok(())
}

/// Prints what `supabase/config.toml` lacks for the Supabase CLI's own stack, and changes nothing.
pub fn print_config() -> Result<()> {
    let project = Project::open(Path::new(""))?;
    let templates = project.lacking_templates(&Layers::load_for_mail()?)?;
    let lacking = [project.lacking_config()?, templates].join("\n");
    let lacking = lacking.trim();
    if lacking.is_empty() {
        say!("# supabase/config.toml has all that Postern needs.");
    } else {
        say!("# Merge this into supabase/config.toml.\n\n{lacking}");
    }
    Ok(())
}

fn usual_settings(key: &str) -> String {
    include_str!("postern.toml")
        .replace("{key}", key)
        .replace("{cookie_prefix}", &cookie_prefix())
        .replace("{app_name}", &toml::Value::from(app_name()).to_string())
}

fn folder_name() -> String {
    let folder = std::env::current_dir().unwrap_or_default();
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    name.into_owned()
}

/// `my-shop` becomes "My shop".
fn app_name() -> String {
    let spaced = folder_name().replace(|c: char| !c.is_alphanumeric(), " ");
    let mut letters = spaced.trim().chars();
    match letters.next() {
        Some(initial) => initial.to_uppercase().chain(letters).collect(),
        None => "My app".into(),
    }
}

/// From the folder's name, which everyone who works on the project is likely to share.
fn cookie_prefix() -> String {
    let plain: String = folder_name()
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .take(24)
        .collect();
    if plain.is_empty() {
        "app_".into()
    } else {
        plain.to_lowercase() + "_"
    }
}

/// The settings file's text, if it is still as a plain `init` wrote it.
fn unedited_settings() -> Option<String> {
    let text = fs::read_to_string(SETTINGS_FILE).ok()?;
    let settings: toml::Table = text.parse().ok()?;
    let key = settings.get("session")?.get("keys")?.get(0)?.as_str()?;
    (text == usual_settings(key)).then_some(text)
}

/// Postern's migrations that the folder lacks, under the names to give them.
fn new_migrations(project: &Project) -> Result<Vec<(String, &'static str)>> {
    let present = project.read_migrations()?;
    let mut wanted = bundled::own_migrations();
    wanted.retain(|(name, _)| !present.iter().any(|migration| migration.name == *name));
    if wanted.is_empty() {
        return Ok(Vec::new());
    }

    let (last, others): (Vec<_>, Vec<_>) =
        present.iter().partition(|migration| migration.stays_last());
    for migration in last {
        say!(
            "{} stays last. If it is applied already, `supabase db push` needs --include-all.",
            migration.file_name()
        );
    }
    let taken: Vec<_> = others.iter().map(|migration| migration.time()).collect();
    let versions = versions::after(&taken, clock::now(), wanted.len())?;
    Ok(versions
        .into_iter()
        .zip(wanted)
        .map(|(version, (name, sql))| (format!("{version}_{name}.sql"), sql))
        .collect())
}

/// Adds the settings file to `.gitignore` if `init` is about to create it, since it will hold a
/// key. Returns whether `.gitignore` changed.
fn keep_out_of_git(path: &Path) -> Result<bool> {
    let text = if path.exists() {
        fs::read(path).context("cannot read .gitignore")?
    } else {
        Vec::new()
    };
    let text = String::from_utf8_lossy(&text);
    let is_ignored = text
        .lines()
        .any(|line| line.trim_end().trim_start_matches('/') == SETTINGS_FILE);
    if is_ignored || Path::new(SETTINGS_FILE).exists() {
        return Ok(false);
    }
    let end = if text.contains("\r\n") { "\r\n" } else { "\n" };
    let start = if text.is_empty() || text.ends_with('\n') {
        ""
    } else {
        end
    };
    let appended = fs::File::options().create(true).append(true).open(path);
    appended
        .and_then(|mut file| write!(file, "{start}/{SETTINGS_FILE}{end}"))
        .context("cannot write .gitignore")?;
    say!("Added /{SETTINGS_FILE} to .gitignore");
    Ok(true)
}

fn print_config_advice(project: &Project, is_drop_in: bool) -> Result<()> {
    if !project.schemas().iter().any(|schema| schema == "public") {
        say!(
            "\nAdd \"public\" to [api] schemas in supabase/config.toml: user_preferences is there."
        );
    }
    // An existing app has its Auth settings already.
    let lacks_template = KINDS
        .iter()
        .any(|kind| project.template_path(kind.name()).is_none());
    if (lacks_template || !project.lacking_config()?.is_empty()) && !is_drop_in {
        say!(
            "\nTo use `supabase start` or `supabase config push` too, see `postern init --print-config`."
        );
    }
    Ok(())
}
