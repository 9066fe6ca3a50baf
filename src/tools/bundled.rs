//! The files of `supabase/` that are compiled in.

use std::path::Path;

use anyhow::{Context, Result};
use include_dir::{Dir, include_dir};

use crate::tools::migrate::files::parse_name;

pub static MIGRATIONS: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/supabase/migrations");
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

/// Writes a compiled-in folder to disk, over what is there.
pub fn unpack(dir: &Dir<'_>, to: &Path) -> Result<()> {
    std::fs::create_dir_all(to)
        .and_then(|()| dir.extract(to))
        .with_context(|| format!("cannot write {}", to.display()))
}
