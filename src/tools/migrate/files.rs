//! Finds migration files.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::shared::text_file;

pub struct Migration {
    pub version: String,
    pub name: String,
    pub path: PathBuf,
    pub sql: String,
}

impl Migration {
    pub fn file_name(&self) -> String {
        format!("{}_{}.sql", self.version, self.name)
    }
}

/// Splits `<digits>_<name>.sql` into version and name. The Supabase CLI ignores other names.
pub fn parse_name(file_name: &str) -> Option<(&str, &str)> {
    let (version, name) = file_name.strip_suffix(".sql")?.split_once('_')?;
    (!version.is_empty() && version.bytes().all(|byte| byte.is_ascii_digit()))
        .then_some((version, name))
}

pub struct Folder {
    /// In the CLI's order, which is by file name.
    pub migrations: Vec<Migration>,
    /// SQL files that are skipped because of their names.
    pub misnamed: Vec<String>,
}

pub fn read(dir: &Path) -> Result<Folder> {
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
        let Some((version, name)) = parse_name(&file_name) else {
            if file_name.to_lowercase().ends_with(".sql") && !file_name.starts_with('.') {
                misnamed.push(file_name);
            }
            continue;
        };
        if let Some(twin) = migrations
            .iter()
            .find(|migration| migration.version == version)
        {
            bail!(
                "{} and {file_name} have the same version; give one a new timestamp",
                twin.file_name()
            );
        }
        migrations.push(Migration {
            version: version.into(),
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
