//! A Supabase project folder, and the example project that is compiled in.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use include_dir::{Dir, File, include_dir};
use serde::Serialize;

use crate::migrate::files::{self, Migration, parse_name};
use crate::text_file;

pub static MIGRATIONS: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/supabase/migrations");
pub static TEMPLATES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/supabase/templates");
pub const CONFIG: &str = include_str!("../supabase/config.toml");
const SEED: &str = include_str!("../supabase/seed.sql");

pub struct Project {
    /// The folder that holds `supabase/`.
    root: PathBuf,
    config: toml::Value,
}

#[derive(Serialize)]
pub struct MailTemplate {
    subject: String,
    html: String,
}

impl Project {
    pub fn exists(root: &Path) -> bool {
        ["supabase/migrations", "supabase/config.toml"].iter().any(|path| root.join(path).exists())
    }

    pub fn open(root: &Path) -> Result<Self> {
        let path = root.join("supabase/config.toml");
        let config = if path.exists() { text_file::read_toml(&path)? } else { toml::Table::new() };
        Ok(Self { root: root.to_owned(), config: config.into() })
    }

    /// Writes the example project into `root` and opens it.
    pub fn example(root: &Path) -> Result<Self> {
        let folder = root.join("supabase");
        unpack(&MIGRATIONS, &folder.join("migrations"))?;
        unpack(&TEMPLATES, &folder.join("templates"))?;
        std::fs::write(folder.join("config.toml"), CONFIG)?;
        std::fs::write(folder.join("seed.sql"), SEED)?;
        Self::open(root)
    }

    pub fn migrations(&self) -> PathBuf {
        self.root.join("supabase/migrations")
    }

    /// Empty if there is no such folder.
    pub fn read_migrations(&self) -> Result<Vec<Migration>> {
        Ok(if self.migrations().exists() { files::read(&self.migrations())?.migrations } else { Vec::new() })
    }

    /// On unless `config.toml` turns it off.
    pub fn confirms_email(&self) -> bool {
        setting(&self.config, "auth.email.enable_confirmations").and_then(toml::Value::as_bool).unwrap_or(true)
    }

    /// The schemas that the data API exposes.
    pub fn schemas(&self) -> Vec<String> {
        self.list("api.schemas").unwrap_or_else(|| vec!["public".into()])
    }

    /// The files that `[db.seed] sql_paths` names. A file name there may hold one `*`.
    pub fn seed_files(&self) -> Vec<PathBuf> {
        if setting(&self.config, "db.seed.enabled").and_then(toml::Value::as_bool) == Some(false) {
            return Vec::new();
        }
        let patterns = self.list("db.seed.sql_paths").unwrap_or_else(|| vec!["seed.sql".into()]);
        patterns.iter().flat_map(|pattern| matching(&self.root.join("supabase").join(pattern))).collect()
    }

    /// Postern's templates, each replaced by the project's own where `config.toml` names one.
    pub fn mail_templates(&self) -> Result<BTreeMap<String, MailTemplate>> {
        let built_in: toml::Value = CONFIG.parse::<toml::Table>()?.into();
        let mut templates = BTreeMap::new();
        for file in TEMPLATES.files() {
            let name = file.path().with_extension("").display().to_string();
            let text = |config, field| setting(config, &format!("auth.email.template.{name}.{field}"))?.as_str();
            let subject = text(&self.config, "subject").or(text(&built_in, "subject")).unwrap_or_default().to_owned();
            let html = match text(&self.config, "content_path") {
                Some(path) => text_file::read(&self.root.join(path)).context("a template in supabase/config.toml")?,
                None => file.contents_utf8().unwrap_or_default().to_owned(),
            };
            templates.insert(name, MailTemplate { subject, html });
        }
        Ok(templates)
    }

    /// The Auth settings that Postern's own `config.toml` has and this one does not match, as TOML.
    pub fn lacking_config(&self) -> Result<String> {
        let built_in: toml::Value = CONFIG.parse::<toml::Table>()?.into();
        let mut sections = Vec::new();
        if self.list("auth.additional_redirect_urls").unwrap_or_default().iter().all(|url| !url.ends_with("/**")) {
            sections.push(("auth".to_owned(), &["site_url", "additional_redirect_urls"][..]));
        }
        for file in TEMPLATES.files() {
            let section = format!("auth.email.template.{}", file.path().with_extension("").display());
            if setting(&self.config, &format!("{section}.content_path")).is_none() {
                sections.push((section, &["subject", "content_path"]));
            }
        }
        let texts = sections.iter().map(|(section, keys)| {
            let line = |key: &&str| Some(format!("{key} = {}\n", setting(&built_in, &format!("{section}.{key}"))?));
            format!("[{section}]\n{}", keys.iter().filter_map(line).collect::<String>())
        });
        Ok(texts.collect::<Vec<_>>().join("\n"))
    }

    fn list(&self, path: &str) -> Option<Vec<String>> {
        setting(&self.config, path)?.clone().try_into().ok()
    }
}

/// The name and SQL of each migration that Postern itself needs, in order.
pub fn own_migrations() -> Vec<(&'static str, &'static str)> {
    let mut files: Vec<_> = MIGRATIONS.files().collect();
    files.sort_by_key(|file| file.path());
    let named =
        files.into_iter().filter_map(|file| Some((parse_name(file.path().to_str()?)?.1, file.contents_utf8()?)));
    named.filter(|(name, _)| name.starts_with("postern_")).collect()
}

/// Where the button of one of Postern's mail templates leads.
pub fn mail_link(template: &File<'_>) -> String {
    let html = template.contents_utf8().unwrap_or_default();
    html.split("href=\"").nth(1).and_then(|rest| rest.split('"').next()).unwrap_or_default().to_owned()
}

fn setting<'a>(config: &'a toml::Value, path: &str) -> Option<&'a toml::Value> {
    path.split('.').try_fold(config, |value, name| value.get(name))
}

fn matching(pattern: &Path) -> Vec<PathBuf> {
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let wanted = name(pattern);
    let fits = |name: String| match wanted.split_once('*') {
        Some((start, end)) => name.starts_with(start) && name.ends_with(end),
        None => name == wanted,
    };
    let entries = pattern.parent().and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).filter(|path| fits(name(path))).collect();
    paths.sort();
    paths
}

/// Writes a compiled-in folder to disk, over what is there.
pub fn unpack(dir: &Dir<'_>, to: &Path) -> Result<()> {
    std::fs::create_dir_all(to).and_then(|()| dir.extract(to)).with_context(|| format!("cannot write {}", to.display()))
}
