//! Looks up words in the Fluent catalogue.

use std::sync::LazyLock;

use fluent_bundle::concurrent::FluentBundle;
use fluent_bundle::{FluentArgs, FluentResource};

pub const ENGLISH_SOURCE: &str = include_str!("../../locales/en.ftl");

static ENGLISH: LazyLock<FluentBundle<FluentResource>> = LazyLock::new(|| {
    let mut bundle = FluentBundle::new_concurrent(vec!["en".parse().unwrap_or_default()]);
    // Fluent would wrap each argument in invisible direction marks, which programs do not expect.
    bundle.set_use_isolating(false);
    let parsed = FluentResource::try_new(ENGLISH_SOURCE.to_owned());
    bundle.add_resource_overriding(parsed.unwrap_or_else(|(readable_part, _)| readable_part));
    bundle
});

/// Gives the id itself if the catalogue lacks it. A test makes sure that it lacks none.
pub fn english(id: &str, arguments: &FluentArgs<'_>) -> String {
    match ENGLISH.get_message(id).and_then(|message| message.value()) {
        Some(pattern) => ENGLISH
            .format_pattern(pattern, Some(arguments), &mut Vec::new())
            .into_owned(),
        None => id.to_owned(),
    }
}
