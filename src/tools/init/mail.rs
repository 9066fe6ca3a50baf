//! Writes the mail templates, and on request remakes those that nobody has edited.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::files::{USUAL_MODE, create, replace};
use crate::config::{Layers, Settings};
use crate::shared::terminal::{remark, say};
use crate::shared::text_file;
use crate::tools::mails::{KINDS, Kind, Mails, stamp};
use crate::tools::project::Project;

/// Returns whether it wrote any. Remaking must be asked for: the templates are in git and the settings
/// are not, so in a fresh clone it would undo the branding.
pub fn write_templates(project: &Project, remakes: bool) -> Result<bool> {
    let loaded = Layers::load_for_mail().and_then(|settings| {
        settings.catalogue()?;
        Ok(settings)
    });
    let settings = match loaded {
        Ok(settings) => settings,
        Err(error) if remakes => return Err(error.context("cannot remake the mail templates")),
        Err(error) => {
            remark!(
                "warning: wrote no mail templates. Mend this, and run `init` again.\n  {error:#}"
            );
            return Ok(false);
        }
    };
    if settings.pages.app_name.trim().is_empty() {
        remark!(
            "warning: pages.app_name is empty, so the mails have gaps where they name the app."
        );
    }
    let (mails, mut wrote, mut are_outdated) = (Mails::new(&settings)?, false, false);
    for kind in KINDS {
        let html = stamp::add(&mails.template(kind)?.html);
        let path = path_of(project, kind);
        wrote |= create(&path, &html, USUAL_MODE)?;
        match unedited(project, kind) {
            Some(present) if present == html => {}
            Some(_) if remakes => {
                replace(&path, &html)?;
                say!("Remade {}", path.display());
                wrote = true;
            }
            Some(_) => are_outdated = true,
            None => advise_on_link(&path, kind, &settings),
        }
    }
    if are_outdated {
        say!(
            "The mail templates differ from your settings. `postern init --remake-mails` writes them again."
        );
    }
    Ok(wrote)
}

/// Whether the present settings make every unedited template, so that remaking them would lose nothing.
pub fn match_settings(project: &Project) -> Result<bool> {
    let settings = Layers::load_for_mail()?;
    let mails = Mails::new(&settings)?;
    for kind in KINDS {
        let html = stamp::add(&mails.template(kind)?.html);
        if unedited(project, kind).is_some_and(|present| present != html) {
            return Ok(false);
        }
    }
    Ok(true)
}

fn path_of(project: &Project, kind: Kind) -> PathBuf {
    let named = project.template_path(kind.name());
    named
        .map(|path| PathBuf::from(path.trim_start_matches("./")))
        .filter(|path| path.exists())
        .unwrap_or_else(|| format!("supabase/templates/{}.html", kind.name()).into())
}

/// The file, if `init` wrote it for this kind alone and nobody has edited it.
fn unedited(project: &Project, kind: Kind) -> Option<String> {
    let path = path_of(project, kind);
    let users = KINDS
        .iter()
        .filter(|other| path_of(project, **other) == path);
    let present = text_file::read(&path).ok().filter(|_| users.count() == 1)?;
    stamp::is_unedited(&present).then(|| present.replace("\r\n", "\n"))
}

fn advise_on_link(path: &Path, kind: Kind, settings: &Settings) {
    if let Some(link) = kind.link(settings)
        && !text_file::read(path).is_ok_and(|html| html.contains("token_hash="))
    {
        say!("Kept {}. Its link should be\n  {link}", path.display());
    }
}
