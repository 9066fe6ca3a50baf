//! The languages of the pages and mails: Postern's own Fluent files, and a project's over them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::{Arc, LazyLock};

use anyhow::{Context, Result, anyhow, bail};
use fluent_bundle::concurrent::FluentBundle;
use fluent_bundle::{FluentArgs, FluentResource};
use include_dir::{Dir, File, include_dir};

use super::{terminal, text_file};

/// A folder for each language.
pub static BUILT_IN: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/locales");
const FALLBACK: &str = "en";

type Bundle = Arc<FluentBundle<FluentResource>>;

static BUILT_IN_ENGLISH: LazyLock<Bundle> = LazyLock::new(|| built_in(FALLBACK));

/// What the JSON API and the logs speak, which no project can reword.
pub static ENGLISH: LazyLock<Language> = LazyLock::new(|| Language {
    tag: FALLBACK.to_owned(),
    bundles: vec![BUILT_IN_ENGLISH.clone()],
});

#[derive(Clone)]
pub struct Language {
    /// In lower case, such as `fr` or `pt-br`.
    pub tag: String,
    /// The first that has a message words it.
    bundles: Vec<Bundle>,
}

pub struct Catalogue {
    /// For a reader who wants none of those on offer.
    pub usual: Language,
    pub offered: Vec<Language>,
}

impl Language {
    /// None if no file has this id.
    pub fn words(&self, id: &str, arguments: &FluentArgs<'_>) -> Option<String> {
        self.bundles.iter().find_map(|bundle| {
            let pattern = bundle.get_message(id)?.value()?;
            let mut faults = Vec::new();
            let words = bundle.format_pattern(pattern, Some(arguments), &mut faults);
            faults.is_empty().then(|| words.into_owned())
        })
    }
}

impl Catalogue {
    /// `folder` holds the project's files, if it is not empty. An empty `wanted` offers every language.
    pub fn load(folder: &str, wanted: &[String], usual: &str) -> Result<Self> {
        let own = project_bundles(folder)?;
        let folders = BUILT_IN.dirs().filter_map(|dir| dir.path().to_str());
        let ours: BTreeMap<_, _> = folders
            .map(|tag| match tag {
                FALLBACK => (tag.to_owned(), BUILT_IN_ENGLISH.clone()),
                _ => (tag.to_owned(), built_in(tag)),
            })
            .collect();
        let known: BTreeSet<_> = ours.keys().chain(own.keys()).cloned().collect();
        let wanted: Vec<_> = wanted.iter().map(|tag| tag.to_lowercase()).collect();
        if let Some(unknown) = wanted.iter().find(|tag| !known.contains(*tag)) {
            let known = Vec::from_iter(known).join(", ");
            bail!("pages.languages: there are no words for {unknown:?}, only for {known}");
        }
        let language = |tag: &String| {
            let sources = [tag, without_region(tag), FALLBACK].into_iter();
            let bundles = sources.flat_map(|source| [own.get(source), ours.get(source)]);
            Language {
                tag: tag.clone(),
                bundles: bundles.flatten().cloned().collect(),
            }
        };
        let (offered, last_resort) = match wanted.first() {
            Some(first) => (wanted.iter().map(language).collect(), language(first)),
            None => (
                known.iter().map(language).collect(),
                language(&FALLBACK.to_owned()),
            ),
        };
        let mut catalogue = Self {
            usual: last_resort,
            offered,
        };
        if let Some(usual) = catalogue.find(usual) {
            catalogue.usual = usual.clone();
        }
        Ok(catalogue)
    }

    /// The language with this tag, or else the same language of another region or of none.
    pub fn find(&self, tag: &str) -> Option<&Language> {
        let tag = tag.to_lowercase();
        let first = |fits: &dyn Fn(&str) -> bool| self.offered.iter().find(|own| fits(&own.tag));
        first(&|own| own == tag)
            .or_else(|| first(&|own| own == without_region(&tag)))
            .or_else(|| first(&|own| without_region(own) == without_region(&tag)))
    }

    /// The best of those that an `Accept-Language` header asks for.
    pub fn accepted(&self, header: &str) -> Option<&Language> {
        const MOST_TAGS: usize = 20;
        let weighed = header.split(',').take(MOST_TAGS).filter_map(|part| {
            let (tag, weight) = part.split_once(';').unwrap_or((part, "q=1"));
            let weight: f32 = weight.trim().strip_prefix("q=")?.parse().ok()?;
            (weight > 0.0).then_some((self.find(tag.trim())?, weight))
        });
        let best = weighed.reduce(|best, other| if other.1 > best.1 { other } else { best });
        best.map(|(language, _)| language)
    }
}

fn without_region(tag: &str) -> &str {
    tag.split('-').next().unwrap_or(tag)
}

fn bundle(tag: &str, resources: impl IntoIterator<Item = FluentResource>) -> Bundle {
    let mut bundle = FluentBundle::new_concurrent(vec![tag.parse().unwrap_or_default()]);
    // Fluent would wrap each argument in invisible direction marks, which programs do not expect.
    bundle.set_use_isolating(false);
    for resource in resources {
        bundle.add_resource_overriding(resource);
    }
    Arc::new(bundle)
}

/// Tests make sure that these files are sound.
fn built_in(tag: &str) -> Bundle {
    let files = BUILT_IN.get_dir(tag).into_iter().flat_map(Dir::files);
    let resources = files.filter_map(File::contents_utf8).map(|source| {
        FluentResource::try_new(source.to_owned()).unwrap_or_else(|(readable, _)| readable)
    });
    bundle(tag, resources)
}

/// By the language that each file is named for.
fn project_bundles(folder: &str) -> Result<BTreeMap<String, Bundle>> {
    let mut bundles = BTreeMap::new();
    if folder.is_empty() {
        return Ok(bundles);
    }
    let unreadable = || format!("pages.locales_dir: cannot read {folder}");
    for entry in std::fs::read_dir(folder).with_context(unreadable)? {
        let path = entry.with_context(unreadable)?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let name = name.to_lowercase().replace('_', "-");
        if let Some(tag) = name
            .strip_suffix(".ftl")
            .filter(|tag| !tag.starts_with('.'))
        {
            let source = text_file::read(&path)?;
            let own =
                project_bundle(tag, &path, &source).with_context(|| path.display().to_string())?;
            bundles.insert(tag.to_owned(), own);
        }
    }
    Ok(bundles)
}

fn project_bundle(tag: &str, path: &Path, source: &str) -> Result<Bundle> {
    let is_plain = |part: &str| !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric());
    if !(2..=3).contains(&without_region(tag).len()) || !tag.split('-').all(is_plain) {
        bail!("name the file for its language, like it.ftl or pt-BR.ftl");
    }
    let resource = FluentResource::try_new(source.to_owned()).map_err(|(_, faults)| {
        let Some(fault) = faults.first() else {
            return anyhow!("this is not a Fluent file");
        };
        let before = source.bytes().take(fault.pos.start);
        let line = 1 + before.filter(|byte| *byte == b'\n').count();
        anyhow!(
            "line {line}: {}",
            fault.to_string().replace(['\r', '\n'], "")
        )
    })?;
    // Not an error, or a message that a later version drops would keep it from starting.
    for id in ids_in(source).filter(|id| !BUILT_IN_ENGLISH.has_message(id)) {
        terminal::remark!("warning: {}: Postern has no message {id}", path.display());
    }
    Ok(bundle(tag, [resource]))
}

pub fn ids_in(source: &str) -> impl Iterator<Item = &str> {
    let starts = source
        .lines()
        .filter(|line| line.starts_with(|c: char| c.is_ascii_alphabetic()));
    starts.filter_map(|line| Some(line.split_once('=')?.0.trim()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_heaviest_language_on_offer_is_chosen() {
        let catalogue = Catalogue::load("", &[], "en").unwrap();
        for (header, expected) in [
            ("fr-CH, fr;q=0.9, en;q=0.8", Some("fr")),
            ("it, en;q=0.5, DE;q=0.7", Some("de")),
            ("es-419,en", Some("es")),
            ("fr;q=0, de;q=nan, en;q=0.1", Some("en")),
            ("it, *;q=0.5", None),
            (";;,,=", None),
        ] {
            let found = catalogue.accepted(header);
            assert_eq!(found.map(|own| own.tag.as_str()), expected, "{header}");
        }
    }

    #[test]
    fn the_usual_language_is_one_on_offer() {
        let usual = |wanted: &[&str], usual| {
            let wanted: Vec<_> = wanted.iter().map(|tag| (*tag).to_owned()).collect();
            Catalogue::load("", &wanted, usual).unwrap().usual.tag
        };
        assert_eq!(usual(&[], "de-AT"), "de");
        assert_eq!(usual(&[], "ja"), "en");
        assert_eq!(usual(&["fr", "es"], "en"), "fr");
    }
}
