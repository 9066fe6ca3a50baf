//! The files of `supabase/` that are compiled in.

use std::path::Path;

use anyhow::{Context, Result};
use include_dir::{Dir, File, include_dir};

use crate::tools::migrate::files::parse_name;

pub static MIGRATIONS: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/supabase/migrations");
pub static TEMPLATES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/supabase/templates");
pub const CONFIG: &str = include_str!("../../supabase/config.toml");
pub const RULES: &str = include_str!("../../supabase/rls.toml");
pub const SEED: &str = include_str!("../../supabase/seed.sql");

/// The name and SQL of each migration that Postern itself needs, in order.
pub fn own_migrations() -> Vec<(&'static str, &'static str)> {
    let mut files: Vec<_> = MIGRATIONS.files().collect();
    files.sort_by_key(|file| file.path());
    let named = files
        .into_iter()
        .filter_map(|file| Some((parse_name(file.path().to_str()?)?.1, file.contents_utf8()?)));
    named
        .filter(|(name, _)| name.starts_with("postern_"))
        .collect()
}

/// The mail's name in `config.toml`.
pub fn mail_name(template: &File<'_>) -> String {
    template.path().with_extension("").display().to_string()
}

/// One of Postern's mail templates, for pages under this `pages.prefix`.
pub fn mail_html(template: &File<'_>, prefix: &str) -> String {
    let html = template.contents_utf8().unwrap_or_default();
    html.replace(
        "{{ .SiteURL }}/auth/",
        &["{{ .SiteURL }}", prefix, "/"].concat(),
    )
}

/// Where the button of one of Postern's mail templates leads.
pub fn mail_link(template: &File<'_>, prefix: &str) -> String {
    let html = mail_html(template, prefix);
    html.split("href=\"")
        .nth(1)
        .and_then(|rest| rest.split('"').next())
        .unwrap_or_default()
        .to_owned()
}

/// Writes a compiled-in folder to disk, over what is there.
pub fn unpack(dir: &Dir<'_>, to: &Path) -> Result<()> {
    std::fs::create_dir_all(to)
        .and_then(|()| dir.extract(to))
        .with_context(|| format!("cannot write {}", to.display()))
}
