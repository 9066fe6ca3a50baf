//! A copy of the local Postgres that has no extension with which SQL could leave the database.
//!
//! Postgres looks for extensions beside its own program, so the programs are copied and the rest is
//! linked. A stand-in takes the place of each extension of Supabase's that is unsafe or missing.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use include_dir::{Dir, include_dir};

use super::install::{self, Installed};
use super::pgvector;

/// The version that every stand-in has in `pg_extension`.
pub const STAND_IN_VERSION: &str = "stand-in";

static STAND_INS: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/sql/audit/stand_ins");
const CRON: &str = include_str!("../../../sql/local/cron.sql");
const EXTENSIONS: &str = "share/postgresql/extension";

/// These only compute. Any role may create them here, as on Supabase.
const REAL: &str = "autoinc bloom btree_gin btree_gist citext cube dict_int fuzzystrmatch hstore insert_username \
    intarray isn ltree moddatetime pg_trgm pgcrypto plpgsql seg tablefunc tcn tsm_system_rows tsm_system_time \
    unaccent uuid-ossp vector";
/// Stand-ins that define nothing, so that `create extension` works and any use of them fails.
const EMPTY: &str = "address_standardizer dblink file_fdw hypopg index_advisor pg_graphql pg_hashids pg_repack \
    pg_stat_monitor pg_stat_statements pg_tle pgaudit pgjwt pgroonga pgrouting pgsodium pgtap plpgsql_check \
    postgis_raster postgis_topology postgres_fdw rum supabase_vault timescaledb wrappers";

/// Returns the folder of its programs.
pub async fn ensure_installed(installed: &Installed) -> Result<PathBuf> {
    let _lock = install::lock(&installed.folder).await?;
    let stand_ins = stand_ins(pgvector::is_installed(installed));
    let contents = stand_ins
        .iter()
        .flat_map(|(name, sql)| [name.as_bytes(), sql.as_bytes()]);
    let fingerprint = install::fingerprint(contents.chain([REAL.as_bytes()]));
    let folder = installed.folder.join(format!("confined-{fingerprint}"));
    if !folder.exists() {
        let draft = installed.folder.join("confined-new");
        let _ = fs::remove_dir_all(&draft);
        copy_without_extensions(&installed.postgres, &draft)?;
        add_real_extensions(
            &installed.postgres.join(EXTENSIONS),
            &draft.join(EXTENSIONS),
        )?;
        for (name, sql) in stand_ins {
            add_stand_in(&draft.join(EXTENSIONS), name, sql)?;
        }
        install::make_readable(&draft).await?;
        fs::rename(draft, &folder)?;
    }
    Ok(folder.join("bin"))
}

fn stand_ins(has_pgvector: bool) -> Vec<(&'static str, &'static str)> {
    let written = STAND_INS
        .files()
        .filter_map(|file| Some((file.path().file_stem()?.to_str()?, file.contents_utf8()?)))
        .filter(|(name, _)| !(has_pgvector && *name == "vector"));
    let empty = EMPTY.split_whitespace().map(|name| (name, ""));
    written.chain(empty).chain([("pg_cron", CRON)]).collect()
}

fn copy_without_extensions(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to.join("bin"))?;
    fs::create_dir_all(to.join(EXTENSIONS))?;
    for program in ["bin/initdb", "bin/postgres"] {
        fs::copy(from.join(program), to.join(program))?;
    }
    // Relative, so that the cache can be moved.
    let from_root = Path::new("..").join(from.strip_prefix(to.parent().unwrap_or(to))?);
    link(&from_root.join("lib"), &to.join("lib"))?;
    for entry in from.join("share/postgresql").read_dir()? {
        let shared = Path::new("share/postgresql").join(entry?.file_name());
        if shared != Path::new(EXTENSIONS) {
            link(
                &Path::new("../..").join(&from_root).join(&shared),
                &to.join(shared),
            )?;
        }
    }
    Ok(())
}

fn add_real_extensions(from: &Path, to: &Path) -> Result<()> {
    for entry in from.read_dir()? {
        let file_name = entry?.file_name().to_string_lossy().into_owned();
        let is_part_of = |name: &str| {
            file_name == format!("{name}.control") || file_name.starts_with(&format!("{name}--"))
        };
        if REAL.split_whitespace().any(is_part_of) {
            let mut text = fs::read_to_string(from.join(&file_name))?;
            if file_name.ends_with(".control") {
                text += "\ntrusted = true\n";
            }
            fs::write(to.join(file_name), text)?;
        }
    }
    Ok(())
}

fn add_stand_in(folder: &Path, name: &str, sql: &str) -> Result<()> {
    // Only a superuser can define a base type. Every other script runs as its caller.
    let rights = if sql.contains("language internal") {
        "trusted = true"
    } else {
        "superuser = false"
    };
    fs::write(
        folder.join(format!("{name}.control")),
        format!("default_version = '{STAND_IN_VERSION}'\nrelocatable = true\n{rights}\n"),
    )?;
    Ok(fs::write(
        folder.join(format!("{name}--{STAND_IN_VERSION}.sql")),
        sql,
    )?)
}

#[cfg(unix)]
fn link(target: &Path, name: &Path) -> Result<()> {
    Ok(std::os::unix::fs::symlink(target, name)?)
}

#[cfg(not(unix))]
fn link(_: &Path, _: &Path) -> Result<()> {
    anyhow::bail!("the local stack runs on Linux and macOS")
}
