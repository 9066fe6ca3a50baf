//! Stacks the sources of settings: compiled defaults, a file, then variables.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use config::{Config, File, FileFormat};
use toml::{Table, Value};

use super::{Database, Settings, dotenv};
use crate::shared::text_file;

const DEFAULTS: &str = include_str!("../../config/default.toml");
const DEFAULT_FILE: &str = "postern.toml";
static ANY_TEXT: Value = Value::String(String::new());

/// The first line of the settings that `postern dev` writes.
pub const DEV_HEADING: &str = "# Written by `postern dev` at each start. `postern serve --config` on this file is a second replica.";

const SECRETS: &[&str] = &[
    "supabase.publishable_key",
    "supabase.secret_key",
    "supabase.jwt_secret",
    "supabase.signing_key",
    "database.url",
    "session.keys",
    "limits.redis_url",
    "gateway.forward_auth_secret",
];

/// Later names win over earlier ones, and `POSTERN_` names over all of them.
const USUAL_NAMES: &[(&str, &str)] = &[
    ("PORT", "server.port"),
    ("DATABASE_URL", "database.url"),
    ("SUPABASE_URL", "supabase.url"),
    ("SUPABASE_ANON_KEY", "supabase.publishable_key"),
    ("SUPABASE_PUBLISHABLE_KEY", "supabase.publishable_key"),
    ("SUPABASE_SERVICE_ROLE_KEY", "supabase.secret_key"),
    ("SUPABASE_SECRET_KEY", "supabase.secret_key"),
    ("SUPABASE_JWT_SECRET", "supabase.jwt_secret"),
];

pub struct Layers {
    defaults: Table,
    layers: Vec<Table>,
    /// Settings that a later layer will replace, so that their `_file` need not exist.
    ignored: fn(&str) -> bool,
    /// Off for the file of `postern dev`: `.env` may name a real project, which that file is not for.
    reads_dotenv: bool,
}

impl Layers {
    pub fn new(ignored: fn(&str) -> bool) -> Result<Self> {
        Ok(Self {
            defaults: DEFAULTS.parse()?,
            layers: Vec::new(),
            ignored,
            reads_dotenv: true,
        })
    }

    /// Everything that `serve` needs, checked.
    pub fn load(file: Option<&Path>) -> Result<Settings> {
        Self::new(|_| false)?.file(file)?.environment()?.settings()
    }

    /// The `[database]` section alone, which is all that database commands need.
    pub fn load_database(file: Option<&Path>) -> Result<Database> {
        let database = Self::database(file)?;
        database.validate()?;
        Ok(database)
    }

    /// The sections that mails are made from. The others have their defaults.
    pub fn load_for_mail() -> Result<Settings> {
        let is_unused = |key: &str| {
            let sections = ["pages.", "auth.", "preferences."];
            !sections.iter().any(|section| key.starts_with(section))
        };
        let mut settings = Self::new(is_unused)?
            .file(None)?
            .environment()?
            .unchecked()?;
        settings.pages.normalise_and_validate()?;
        Ok(settings)
    }

    /// Whether the usual file and the variables can be read, and name no database.
    pub fn lack_database() -> bool {
        Self::database(None).is_ok_and(|database| database.url.get().is_none())
    }

    /// The settings that `postern dev` wrote, whatever the variables say.
    pub fn load_of_dev(file: &Path) -> Result<Settings> {
        Self::new(|_| false)?.file(Some(file))?.settings()
    }

    fn database(file: Option<&Path>) -> Result<Database> {
        let layers = Self::new(|key| !key.starts_with("database."))?
            .file(file)?
            .environment()?;
        Ok(layers.merge()?.get("database")?)
    }

    pub fn table(mut self, table: Table) -> Self {
        self.layers.push(table);
        self
    }

    /// Adds the given file, or `postern.toml` if there is one.
    pub fn file(mut self, file: Option<&Path>) -> Result<Self> {
        let Some(path) = text_file::given_or(file, DEFAULT_FILE) else {
            return Ok(self);
        };
        let text = text_file::read(path)?;
        self.reads_dotenv = !text.starts_with(DEV_HEADING);
        let absolute = std::path::absolute(path)?;
        let folder = absolute.parent().unwrap_or(&absolute);
        let mut layer = Table::new();
        self.add_table(&mut layer, "", text_file::parse_toml(path, &text)?, folder)
            .with_context(|| path.display().to_string())?;
        Ok(self.table(layer))
    }

    /// Adds the process's variables, and below them those in `.env`.
    pub fn environment(mut self) -> Result<Self> {
        let mut variables: BTreeMap<String, String> = std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .collect();
        if self.reads_dotenv && Path::new(".env").is_file() {
            dotenv::merge(
                &text_file::read(Path::new(".env"))?,
                is_ours,
                &mut variables,
            )?;
        }

        let mut named = Vec::new();
        for (name, key) in USUAL_NAMES {
            named.push((format!("{name}_FILE"), format!("{key}_file")));
            named.push((name.to_string(), key.to_string()));
        }
        named.retain(|(name, _)| {
            variables
                .get(name)
                .is_some_and(|value| !value.trim().is_empty())
        });
        for name in variables.keys() {
            let Some(key) = name
                .strip_prefix("POSTERN_")
                .map(|rest| rest.to_lowercase().replace("__", "."))
            else {
                continue;
            };
            if key.contains('.') {
                named.push((name.clone(), key));
            } else if let Some(meant) = self
                .keys()
                .into_iter()
                .find(|known| known.replace('.', "_") == key)
            {
                bail!(
                    "{name} is not a setting; write POSTERN_{}",
                    meant.replace('.', "__").to_uppercase()
                );
            }
        }
        for (name, key) in named {
            let value = Value::String(
                variables
                    .get(&name)
                    .map(|value| value.trim().to_owned())
                    .unwrap_or_default(),
            );
            let mut layer = Table::new();
            self.add(&mut layer, &key, value, &std::env::current_dir()?)
                .context(name)?;
            self.layers.push(layer);
        }
        Ok(self)
    }

    pub fn settings(&self) -> Result<Settings> {
        let mut settings = self.unchecked()?;
        settings.normalise_and_validate()?;
        Ok(settings)
    }

    pub fn unchecked(&self) -> Result<Settings> {
        serde_path_to_error::deserialize(Value::Table(self.merged()?))
            .map_err(|error| anyhow!("{}: {}", error.path(), error.inner().message()))
    }

    pub fn merged(&self) -> Result<Table> {
        Ok(self.merge()?.try_deserialize()?)
    }

    fn merge(&self) -> Result<Config> {
        let mut builder = Config::builder();
        for layer in std::iter::once(&self.defaults).chain(&self.layers) {
            builder = builder.add_source(File::from_str(&layer.to_string(), FileFormat::Toml));
        }
        Ok(builder.build()?)
    }

    fn add_table(
        &self,
        layer: &mut Table,
        prefix: &str,
        table: Table,
        folder: &Path,
    ) -> Result<()> {
        for (name, value) in table {
            let key = format!("{prefix}{name}");
            match value {
                Value::Array(routes) if key == "routes" => {
                    layer.insert(
                        key,
                        routes
                            .into_iter()
                            .map(|route| anchor_dir(route, folder))
                            .collect::<Vec<_>>()
                            .into(),
                    );
                }
                _ if key == "routes" => {
                    bail!("routes: start each route with [[routes]], in double brackets")
                }
                Value::Table(section) => {
                    self.add_table(layer, &format!("{key}."), section, folder)?
                }
                value => self.add(layer, &key, value, folder)?,
            }
        }
        Ok(())
    }

    fn add(&self, layer: &mut Table, key: &str, value: Value, folder: &Path) -> Result<()> {
        let secret = key
            .strip_suffix("_file")
            .filter(|name| SECRETS.contains(name));
        let name = secret.unwrap_or(key);
        let default = self.default_of(name).ok_or_else(|| self.unknown(key))?;
        if (self.ignored)(name) {
            return Ok(());
        }
        let value = match value
            .as_str()
            .filter(|path| (key.ends_with("_file") || key.ends_with("_dir")) && !path.is_empty())
        {
            Some(path) if secret.is_some() => text_file::read(&folder.join(path))
                .context(key.to_owned())?
                .trim()
                .into(),
            Some(path) => folder.join(path).display().to_string().into(),
            None if secret.is_some() => bail!("{key} must be the path of a file"),
            None => value,
        };
        let value = coerce(value, default)
            .with_context(|| format!("{name} must be {}", expectation(default)))?;
        let (sections, leaf) = name.rsplit_once('.').unwrap_or(("", name));
        let mut table = layer;
        for section in sections.split('.') {
            table = table
                .entry(section)
                .or_insert(Table::new().into())
                .as_table_mut()
                .context("not a section")?;
        }
        // Only a provider's name can have capitals here, and Auth knows each in lower case.
        ensure!(
            table.insert(leaf.to_lowercase(), value).is_none(),
            "set {name} or {name}_file, not both"
        );
        Ok(())
    }

    fn default_of(&self, key: &str) -> Option<&Value> {
        if key.starts_with("auth.providers.") {
            return Some(&Value::Boolean(true));
        }
        if key.starts_with("auth.scopes.") {
            return Some(&ANY_TEXT);
        }
        let (section, names) = key.split_once('.')?;
        names
            .split('.')
            .try_fold(self.defaults.get(section)?, |table, name| table.get(name))
            .filter(|value| !value.is_table())
    }

    fn keys(&self) -> Vec<String> {
        leaves("", &self.defaults)
    }

    fn unknown(&self, key: &str) -> anyhow::Error {
        let leaf = |key: &str| key.rsplit('.').next().unwrap_or_default().to_owned();
        let distance = |known: &String| {
            let misplaced = if leaf(known) == leaf(key) {
                3
            } else {
                usize::MAX
            };
            strsim::damerau_levenshtein(known, &key.to_lowercase()).min(misplaced)
        };
        match self
            .keys()
            .into_iter()
            .min_by_key(distance)
            .filter(|known| distance(known) <= 4)
        {
            Some(known) => anyhow!("{key} is not a setting; did you mean {known}?"),
            None => anyhow!("{key} is not a setting; config/default.toml lists them"),
        }
    }
}

fn is_ours(name: &str) -> bool {
    let plain = name.strip_suffix("_FILE").unwrap_or(name);
    name.starts_with("POSTERN_") || USUAL_NAMES.iter().any(|(usual, _)| *usual == plain)
}

/// The dotted names of a table's values.
fn leaves(prefix: &str, table: &Table) -> Vec<String> {
    let names = table.iter().flat_map(|(name, value)| match value {
        Value::Table(inner) if !inner.is_empty() => leaves(&format!("{prefix}{name}."), inner),
        _ => vec![format!("{prefix}{name}")],
    });
    names.collect()
}

/// A route's `dir` is relative to the file that names it.
fn anchor_dir(mut route: Value, folder: &Path) -> Value {
    if let Some(Value::String(dir)) = route.get_mut("dir") {
        *dir = folder.join(&dir).display().to_string();
    }
    route
}

/// Gives a value the type of its default. Variables are always text, and people quote numbers.
fn coerce(value: Value, default: &Value) -> Option<Value> {
    match (default, value) {
        (Value::Integer(_), Value::String(text)) => {
            coerce(text.trim().parse::<i64>().ok()?.into(), default)
        }
        (Value::Integer(_), Value::Integer(number)) => (number >= 0).then_some(number.into()),
        (Value::Boolean(_), Value::String(text)) => {
            crate::shared::input::parse_bool(&text).map(Value::from)
        }
        (Value::String(_), Value::String(text)) => Some(text.trim().into()),
        // People write scopes as a list.
        (Value::String(_), Value::Array(items)) if std::ptr::eq(default, &ANY_TEXT) => {
            let words: Option<Vec<_>> = items.iter().map(Value::as_str).collect();
            Some(words?.join(" ").into())
        }
        (Value::Array(_), Value::String(text)) => {
            let items = text
                .trim_start_matches('[')
                .trim_end_matches(']')
                .split([',', '\n', ' ']);
            Some(
                items
                    .map(|item| item.trim_matches(['"', '\'']))
                    .filter(|item| !item.is_empty())
                    .collect::<Vec<_>>()
                    .into(),
            )
        }
        (Value::Array(_), Value::Array(items)) => items
            .iter()
            .map(|item| item.as_str().map(str::trim))
            .collect::<Option<Vec<_>>>()
            .map(Value::from),
        (default, value) => default.same_type(&value).then_some(value),
    }
}

fn expectation(default: &Value) -> &'static str {
    match default {
        Value::Integer(_) => "a whole number, zero or more",
        Value::Boolean(_) => "true or false",
        Value::Array(_) => "a list of quoted texts",
        _ => "text in quotes",
    }
}
