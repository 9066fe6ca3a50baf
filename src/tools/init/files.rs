//! How `init` writes files.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::Path;

use anyhow::{Context, Result};

use crate::shared::terminal::say;

/// File modes, before the umask.
pub const OWNER_ONLY: u32 = 0o600;
pub const USUAL_MODE: u32 = 0o666;

/// Returns false if the file is there already.
pub fn create(path: &Path, content: &str, mode: u32) -> Result<bool> {
    let mut options = fs::File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    let unwritable = || format!("cannot write {}", path.display());
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .with_context(unwritable)?;
    match options.write(true).create_new(true).open(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => return Ok(false),
        opened => opened
            .and_then(|mut file| file.write_all(content.as_bytes()))
            .with_context(unwritable)?,
    }
    say!("Added {}", path.display());
    Ok(true)
}

/// Only for a file that `init` wrote, and nobody has edited.
pub fn replace(path: &Path, content: &str) -> Result<()> {
    fs::write(path, content).with_context(|| format!("cannot write {}", path.display()))
}
