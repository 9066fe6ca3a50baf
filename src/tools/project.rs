//! A Supabase project folder.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::config::Settings;
use crate::shared::terminal::remark;
use crate::shared::text_file;
use crate::tools::bundled::{CONFIG, MIGRATIONS, RULES, SEED, unpack};
use crate::tools::mails::{KINDS, Mails, Template, stamp};
use crate::tools::migrate::files::{self, Migration};

/// The settings in `config.toml` that Postern relies on, by section.
const NEEDED_AUTH_SETTINGS: [(&str, &[&str]); 3] = [
    (
        "auth",
        &[
            "site_url",
            "additional_redirect_urls",
            "enable_manual_linking",
        ],
    ),
    ("auth.email", &["otp_expiry"]),
    ("auth.mfa.totp", &["enroll_enabled", "verify_enabled"]),
];

pub struct Project {
    /// The folder that holds `supabase/`.
    root: PathBuf,
    config: toml::Value,
}

impl Project {
    pub fn exists(root: &Path) -> bool {
        ["supabase/migrations", "supabase/config.toml"]
            .iter()
            .any(|path| root.join(path).exists())
    }

    pub fn open(root: &Path) -> Result<Self> {
        let path = root.join("supabase/config.toml");
        let config = if path.exists() {
            text_file::read_toml(&path)?
        } else {
            toml::Table::new()
        };
        Ok(Self {
            root: root.to_owned(),
            config: config.into(),
        })
    }

    /// Leaves out the sections on Edge Functions. App generators repeat them, which TOML forbids.
    pub fn open_without_functions(root: &Path) -> Result<Self> {
        let path = root.join("supabase/config.toml");
        let mut is_on_functions = false;
        let text = text_file::read(&path)?;
        // Blank lines keep the others' numbers for an error.
        let lines = text.lines().map(|line| {
            if line.trim_start().starts_with('[') {
                is_on_functions = line.trim_start().starts_with("[functions.");
            }
            if is_on_functions { "" } else { line }
        });
        let config: toml::Table =
            text_file::parse_toml(&path, &lines.collect::<Vec<_>>().join("\n"))?;
        Ok(Self {
            root: root.to_owned(),
            config: config.into(),
        })
    }

    pub fn without_config(root: &Path) -> Self {
        Self {
            root: root.to_owned(),
            config: toml::Table::new().into(),
        }
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// `supabase/roles.sql`, if there is one. It runs before the migrations.
    pub fn roles_file(&self) -> Option<PathBuf> {
        Some(self.supabase_folder().join("roles.sql")).filter(|path| path.exists())
    }

    /// The Postgres function that is the access token hook, as `schema.name`.
    pub fn access_token_hook(&self) -> Option<String> {
        let uri = self
            .setting("auth.hook.custom_access_token.uri")?
            .as_str()?;
        let (_database, name) = uri.strip_prefix("pg-functions://")?.split_once('/')?;
        (self.switch("auth.hook.custom_access_token.enabled") == Some(true))
            .then(|| name.replace('/', "."))
    }

    /// The buckets that `config.toml` declares, and whether each is public.
    pub fn public_buckets(&self) -> BTreeMap<String, bool> {
        let buckets = self
            .setting("storage.buckets")
            .and_then(toml::Value::as_table)
            .into_iter()
            .flatten();
        buckets
            .map(|(name, bucket)| {
                (
                    name.clone(),
                    bucket.get("public").and_then(toml::Value::as_bool) == Some(true),
                )
            })
            .collect()
    }

    /// Writes the example project into `root` and opens it.
    pub fn example(root: &Path) -> Result<Self> {
        let folder = root.join("supabase");
        unpack(&MIGRATIONS, &folder.join("migrations"))?;
        std::fs::write(folder.join("config.toml"), CONFIG)?;
        std::fs::write(folder.join("seed.sql"), SEED)?;
        std::fs::write(folder.join("rls.toml"), RULES)?;
        Self::open(root)
    }

    /// A value of `config.toml`, by its dotted path.
    pub fn setting(&self, path: &str) -> Option<&toml::Value> {
        setting(&self.config, path)
    }

    /// Everything at the top of `config.toml`, by name.
    pub fn sections(&self) -> impl Iterator<Item = (&String, &toml::Value)> {
        self.config.as_table().into_iter().flatten()
    }

    /// A switch of `config.toml`, if it is set.
    pub fn switch(&self, path: &str) -> Option<bool> {
        self.setting(path)?.as_bool()
    }

    pub fn migrations(&self) -> PathBuf {
        self.root.join("supabase/migrations")
    }

    pub fn supabase_folder(&self) -> PathBuf {
        self.root.join("supabase")
    }

    /// Where declarative schemas are kept, whether or not there are any.
    pub fn declarative_folder(&self) -> PathBuf {
        let chosen = setting(&self.config, "experimental.pgdelta.declarative_schema_path")
            .and_then(toml::Value::as_str);
        self.supabase_folder()
            .join(chosen.unwrap_or("schemas").trim_start_matches("./"))
    }

    /// The patterns in `[db.migrations] schema_paths`.
    pub fn schema_paths(&self) -> Vec<String> {
        self.list("db.migrations.schema_paths").unwrap_or_default()
    }

    /// Whether the CLI compares schemas with migra, its older engine, instead of pg-delta.
    pub fn diffs_with_migra(&self) -> bool {
        self.switch("experimental.pgdelta.enabled") == Some(false)
    }

    /// Empty if there is no such folder.
    pub fn read_migrations(&self) -> Result<Vec<Migration>> {
        Ok(if self.migrations().exists() {
            files::read(&self.migrations(), files::Naming::Any)?.migrations
        } else {
            Vec::new()
        })
    }

    pub fn has_anonymous_users(&self) -> bool {
        self.switch("auth.enable_anonymous_sign_ins") == Some(true)
    }

    /// On unless `config.toml` turns it off.
    pub fn confirms_email(&self) -> bool {
        self.switch("auth.email.enable_confirmations")
            .unwrap_or(true)
    }

    /// The schemas that the data API exposes.
    pub fn schemas(&self) -> Vec<String> {
        self.list("api.schemas")
            .unwrap_or_else(|| vec!["public".into()])
    }

    /// Like `schemas`, for a verdict, which must not pass over a setting that it cannot read.
    pub fn checked_schemas(&self) -> Result<Vec<String>> {
        let is_name =
            |item: &toml::Value| item.as_str().is_some_and(|name| !name.contains([',', '(']));
        let is_usable = setting(&self.config, "api.schemas").is_none_or(|value| {
            value
                .as_array()
                .is_some_and(|items| items.iter().all(is_name))
        });
        anyhow::ensure!(
            is_usable,
            "supabase/config.toml: [api] schemas must be a list of names, like [\"public\", \"api\"]; or name them with --schema"
        );
        Ok(self.schemas())
    }

    /// The files that `[db.seed] sql_paths` names. A file name there may hold one `*`.
    pub fn seed_files(&self) -> Vec<PathBuf> {
        if self.switch("db.seed.enabled") == Some(false) {
            return Vec::new();
        }
        let mut files = Vec::new();
        for pattern in self
            .list("db.seed.sql_paths")
            .unwrap_or_else(|| vec!["seed.sql".into()])
        {
            let mut found = matching_files(&self.root.join("supabase").join(&pattern));
            // The CLI's stock settings name a seed.sql whether or not there is one.
            if found.is_empty() && pattern.trim_start_matches("./") != "seed.sql" {
                remark!(
                    "warning: no seed file matches {pattern} (a * works in a file's name only)"
                );
            }
            found.retain(|path| !files.contains(path));
            files.extend(found);
        }
        files
    }

    /// Postern's templates by name, each replaced by the project's own where `config.toml` names one.
    pub fn mail_templates(&self, settings: &Settings) -> Result<BTreeMap<&'static str, Template>> {
        let (mails, mut templates) = (Mails::new(settings)?, BTreeMap::new());
        for kind in KINDS {
            let (name, ours) = (kind.name(), mails.template(kind)?);
            let subject = setting(&self.config, &format!("auth.email.template.{name}.subject"));
            let subject = subject.and_then(toml::Value::as_str).map(str::to_owned);
            let html = self
                .template_path(name)
                .map(|path| text_file::read(&self.root.join(path)))
                .transpose()
                .context("a template in supabase/config.toml")?;
            // An unedited copy of ours follows the settings too.
            let html = html.filter(|own| !stamp::is_unedited(own));
            let template = Template {
                subject: subject.unwrap_or(ours.subject),
                html: html.unwrap_or(ours.html),
            };
            templates.insert(name, template);
        }
        Ok(templates)
    }

    /// Where `config.toml` says that a mail's template is.
    pub fn template_path(&self, name: &str) -> Option<&str> {
        setting(
            &self.config,
            &format!("auth.email.template.{name}.content_path"),
        )?
        .as_str()
    }

    /// The Auth settings that Postern's own `config.toml` has and this one lacks, as TOML.
    pub fn lacking_config(&self) -> Result<String> {
        let built_in: toml::Value = CONFIG.parse::<toml::Table>()?.into();
        let mut sections = Vec::new();
        for (section, keys) in NEEDED_AUTH_SETTINGS {
            let mut lacking = keys.to_vec();
            lacking.retain(|key| self.lacks(&built_in, &format!("{section}.{key}")));
            if !lacking.is_empty() {
                sections.push(section_text(&built_in, section, &lacking));
            }
        }
        Ok(sections.join("\n"))
    }

    /// The sections for the mails that `config.toml` names no template for, as TOML.
    pub fn lacking_templates(&self, settings: &Settings) -> Result<String> {
        let (mails, mut sections) = (Mails::new(settings)?, Vec::new());
        for kind in KINDS {
            let (name, subject) = (kind.name(), mails.template(kind)?.subject);
            if self.template_path(name).is_none() {
                sections.push(format!(
                    "[auth.email.template.{name}]\nsubject = {}\ncontent_path = \"./supabase/templates/{name}.html\"\n",
                    toml::Value::from(subject)
                ));
            }
        }
        Ok(sections.join("\n"))
    }

    /// Whether the project's value for a setting falls short of the built-in one.
    fn lacks(&self, built_in: &toml::Value, path: &str) -> bool {
        let is_wildcard = |url: &toml::Value| url.as_str().is_some_and(|url| url.ends_with("/**"));
        match (setting(&self.config, path), setting(built_in, path)) {
            (Some(toml::Value::Boolean(on)), _) => !on,
            (Some(toml::Value::Integer(own)), Some(toml::Value::Integer(wanted))) => own < wanted,
            (Some(toml::Value::Array(urls)), _) => !urls.iter().any(is_wildcard),
            // `site_url` must be equal: mail links start with it, and must lead to `postern dev`.
            (own, wanted) => own != wanted,
        }
    }

    fn list(&self, path: &str) -> Option<Vec<String>> {
        setting(&self.config, path)?.clone().try_into().ok()
    }
}

fn setting<'a>(config: &'a toml::Value, path: &str) -> Option<&'a toml::Value> {
    path.split('.')
        .try_fold(config, |value, name| value.get(name))
}

/// Some keys of a section, as TOML.
fn section_text(config: &toml::Value, section: &str, keys: &[&str]) -> String {
    let mut text = format!("[{section}]\n");
    for key in keys {
        if let Some(value) = setting(config, &format!("{section}.{key}")) {
            text += &format!("{key} = {value}\n");
        }
    }
    text
}

/// The files that match a path whose last part may hold one `*`, sorted.
fn matching_files(pattern: &Path) -> Vec<PathBuf> {
    let name = |path: &Path| {
        path.file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    };
    let wanted = name(pattern);
    let fits = |name: String| match wanted.split_once('*') {
        Some((start, end)) => name.starts_with(start) && name.ends_with(end),
        None => name == wanted,
    };
    let Some(Ok(entries)) = pattern.parent().map(Path::read_dir) else {
        return Vec::new();
    };
    let mut paths: Vec<_> = entries
        .flatten()
        .map(|entry| entry.path())
        .filter(|path| fits(name(path)))
        .collect();
    paths.sort();
    paths
}
