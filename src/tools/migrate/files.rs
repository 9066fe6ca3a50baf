//! Finds migration files.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::shared::text_file;

pub struct Migration {
    pub version: String,
    pub name: String,
    pub path: PathBuf,
    pub sql: String,
}

impl Migration {
    pub fn file_name(&self) -> String {
        self.path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    }

    /// Its file name without `.sql`.
    pub fn stem(&self) -> String {
        self.file_name().trim_end_matches(".sql").to_owned()
    }

    /// Nothing sorts after a version such as 999, which is meant to stay last.
    pub fn stays_last(&self) -> bool {
        self.time().bytes().all(|digit| digit == b'9')
    }

    /// The digits that its name starts with.
    pub fn time(&self) -> &str {
        let digits = self.version.bytes().take_while(u8::is_ascii_digit).count();
        &self.version[..digits]
    }
}

/// Splits `<digits>_<name>.sql` into version and name. The Supabase CLI ignores other names.
pub fn parse_name(file_name: &str) -> Option<(&str, &str)> {
    let (version, name) = file_name.strip_suffix(".sql")?.split_once('_')?;
    (!version.is_empty() && version.bytes().all(|byte| byte.is_ascii_digit()))
        .then_some((version, name))
}

/// Which files count as migrations.
#[derive(Clone, Copy, PartialEq)]
pub enum Naming {
    /// As for the Supabase CLI.
    Strict,
    /// Also `<time>-<name>.sql` and `<time>.sql`, which app generators write.
    Generated,
    /// Also files that share a version.
    Any,
}

pub struct Folder {
    /// In the CLI's order, which is by file name.
    pub migrations: Vec<Migration>,
    /// SQL files that are skipped because of their names.
    pub misnamed: Vec<String>,
}

/// The name without `.sql`, if it starts with a time that no underscore follows.
pub fn generated_stem(file_name: &str) -> Option<&str> {
    let stem = file_name.strip_suffix(".sql")?;
    let rest = stem.trim_start_matches(|c: char| c.is_ascii_digit());
    (rest.len() < stem.len() && (rest.is_empty() || rest.starts_with('-'))).then_some(stem)
}

/// A file that the CLI would not take has its whole name as its version, so that it cannot be
/// mistaken for one that the CLI has applied.
pub fn read(dir: &Path, naming: Naming) -> Result<Folder> {
    let entries = std::fs::read_dir(dir).with_context(|| {
        format!(
            "cannot read {}; run this in your project's folder, or give --dir",
            dir.display()
        )
    })?;
    let mut paths = entries
        .map(|entry| Ok(entry?.path()))
        .collect::<Result<Vec<_>>>()?;
    paths.sort();

    let (mut migrations, mut misnamed) = (Vec::<Migration>::new(), Vec::new());
    for path in paths.into_iter().filter(|path| path.is_file()) {
        let file_name = path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let generated = generated_stem(&file_name).filter(|_| naming != Naming::Strict);
        let Some((version, name)) = parse_name(&file_name).or(generated.map(|stem| (stem, "")))
        else {
            if file_name.to_lowercase().ends_with(".sql") && !file_name.starts_with('.') {
                misnamed.push(file_name);
            }
            continue;
        };
        let mut version = version.to_owned();
        let is_twin = |other: &&mut Migration| {
            other.version == version || (other.time() == version && !other.name.is_empty())
        };
        if let Some(twin) = migrations.iter_mut().find(is_twin) {
            ensure!(
                naming == Naming::Any,
                "{} and {file_name} have the same version; give one a new timestamp",
                twin.file_name()
            );
            twin.version = twin.stem();
            version = file_name.trim_end_matches(".sql").to_owned();
        }
        migrations.push(Migration {
            version,
            name: name.into(),
            sql: text_file::read(&path)?,
            path,
        });
    }
    Ok(Folder {
        migrations,
        misnamed,
    })
}
