//! Writes the mail templates, and keeps those that nobody has edited in step with the settings.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::files::{USUAL_MODE, create, replace};
use crate::config::{Layers, Settings};
use crate::shared::terminal::{remark, say};
use crate::shared::text_file;
use crate::tools::mails::{KINDS, Kind, Mails, stamp};
use crate::tools::project::Project;

/// Returns whether it wrote any.
pub fn write_templates(project: &Project) -> Result<bool> {
    let loaded = Layers::load_for_mail().and_then(|settings| {
        settings.catalogue()?;
        Ok(settings)
    });
    let settings = match loaded {
        Ok(settings) => settings,
        Err(error) => {
            remark!(
                "warning: wrote no mail templates. Mend this, and run `init` again.\n  {error:#}"
            );
            return Ok(false);
        }
    };
    let (mails, mut wrote) = (Mails::new(&settings)?, false);
    for kind in KINDS {
        let html = stamp::add(&mails.template(kind)?.html);
        let path = path_of(project, kind);
        wrote |= create(&path, &html, USUAL_MODE)? || update(&path, &html, kind, &settings)?;
    }
    Ok(wrote)
}

fn path_of(project: &Project, kind: Kind) -> PathBuf {
    let named = project.template_path(kind.name());
    named
        .map(|path| PathBuf::from(path.trim_start_matches("./")))
        .filter(|path| path.exists())
        .unwrap_or_else(|| format!("supabase/templates/{}.html", kind.name()).into())
}

fn update(path: &Path, html: &str, kind: Kind, settings: &Settings) -> Result<bool> {
    let present = text_file::read(path).unwrap_or_default();
    if stamp::is_unedited(&present) && present.replace("\r\n", "\n") != html {
        replace(path, html)?;
        say!("Updated {} from the settings", path.display());
        return Ok(true);
    }
    if let Some(link) = kind.link(settings)
        && !present.contains("token_hash=")
    {
        say!("Kept {}. Its link should be\n  {link}", path.display());
    }
    Ok(false)
}
