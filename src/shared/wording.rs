//! Enums whose variants are the ids of a Fluent file, so that the compiler checks each use.

use chrono::{DateTime, Datelike, Utc};
use fluent_bundle::{FluentArgs, FluentValue};

use super::catalogue::Language;

/// Declares such an enum, and a test that every language words exactly its variants.
macro_rules! worded {
    ($set:ident in $file:literal; $($name:ident $({ $($argument:ident: $kind:ty),* })?,)*) => {
        #[derive(Clone, Debug, PartialEq)]
        pub enum $set { $($name $({ $($argument: $kind),* })?),* }

        impl $set {
            pub fn id(&self) -> &'static str {
                match self { $(Self::$name { .. } => stringify!($name)),* }
            }

            pub fn in_language(&self, language: &$crate::shared::catalogue::Language) -> String {
                use $crate::shared::wording::Argument;
                let mut arguments = fluent_bundle::FluentArgs::new();
                match self {
                    $(Self::$name $({ $($argument),* })? => {
                        $($(arguments.set(stringify!($argument), $argument.value(language));)*)?
                    })*
                }
                language.words(self.id(), &arguments).unwrap_or_else(|| self.id().to_owned())
            }
        }

        #[test]
        fn every_language_words_each_with_its_arguments() {
            $crate::shared::wording::assert_worded(
                $file,
                &[$((stringify!($name), &[$($(stringify!($argument)),*)?])),*],
            );
        }
    };
}
pub(crate) use worded;

pub trait Argument {
    fn value(&self, language: &Language) -> FluentValue<'_>;
}

macro_rules! plain_arguments {
    ($($kind:ty),*) => {$(
        impl Argument for $kind {
            fn value(&self, _: &Language) -> FluentValue<'_> {
                (*self).into()
            }
        }
    )*};
}

plain_arguments!(&'static str, u32, u64, i64, usize);

impl Argument for String {
    fn value(&self, _: &Language) -> FluentValue<'_> {
        self.as_str().into()
    }
}

impl Argument for DateTime<Utc> {
    fn value(&self, language: &Language) -> FluentValue<'_> {
        moment(*self, language).into()
    }
}

pub fn moment(at: DateTime<Utc>, language: &Language) -> String {
    let mut parts = FluentArgs::new();
    parts.set("day", at.day());
    parts.set("month", at.month());
    parts.set("year", at.year());
    parts.set("time", at.format("%H:%M").to_string());
    language
        .words("Moment", &parts)
        .unwrap_or_else(|| at.to_rfc3339())
}

#[cfg(test)]
pub fn assert_worded(file: &str, declared: &[(&str, &[&str])]) {
    use std::collections::{BTreeMap, BTreeSet};

    use super::catalogue::{BUILT_IN, ids_in};

    let declared: BTreeMap<_, BTreeSet<_>> = declared
        .iter()
        .map(|(id, arguments)| (*id, arguments.iter().copied().collect()))
        .collect();
    assert_eq!(BUILT_IN.dirs().count(), 4);
    for folder in BUILT_IN.dirs() {
        let path = folder.path().join(file);
        let source = BUILT_IN.get_file(&path).unwrap().contents_utf8().unwrap();
        let parsed = fluent_bundle::FluentResource::try_new(source.to_owned());
        assert_eq!(parsed.err().map(|(_, faults)| faults), None, "{path:?}");
        let (mut worded, mut id) = (BTreeMap::<_, BTreeSet<_>>::new(), "");
        for line in source.lines().filter(|line| !line.starts_with('#')) {
            id = ids_in(line).next().unwrap_or(id);
            let variables = line.split('$').skip(1);
            let names = variables.filter_map(|rest| rest.split([' ', '}']).next());
            if !id.is_empty() {
                worded.entry(id).or_default().extend(names);
            }
        }
        let ids: BTreeSet<_> = worded.keys().chain(declared.keys()).collect();
        for id in ids {
            assert_eq!(worded.get(id), declared.get(id), "{id} in {path:?}");
            let files = folder.files().filter_map(|file| file.contents_utf8());
            let uses = files.flat_map(ids_in).filter(|other| other == id);
            assert_eq!(uses.count(), 1, "{id} is worded twice in {path:?}");
        }
    }
}

#[test]
fn every_language_has_dates() {
    assert_worded(
        "dates.ftl",
        &[("Moment", &["day", "month", "year", "time"])],
    );
    let at = DateTime::from_timestamp(1_767_312_300, 0).unwrap();
    assert_eq!(
        moment(at, &super::catalogue::ENGLISH),
        "2 Jan 2026, 00:05 UTC"
    );
}
