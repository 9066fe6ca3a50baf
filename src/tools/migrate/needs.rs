//! The extensions that a project's SQL needs.

use std::collections::BTreeSet;

use super::split::tokens;

/// Two tokens in a row that show an extension to be in use. An empty one stands for any.
const SIGNS: [(&str, &str, &str); 11] = [
    ("vector", "(", "vector"),
    ("halfvec", "(", "vector"),
    ("geography", "(", "postgis"),
    ("geometry", "(", "postgis"),
    ("net", ".", "pg_net"),
    ("cron", ".", "pg_cron"),
    ("gin_trgm_ops", "", "pg_trgm"),
    ("moddatetime", "(", "moddatetime"),
    ("citext", "", "citext"),
    ("unaccent", "(", "unaccent"),
    ("jsonb_matches_schema", "(", "pg_jsonschema"),
];

#[derive(Default)]
pub struct Needs {
    created: BTreeSet<String>,
    used: BTreeSet<&'static str>,
}

impl Needs {
    pub fn of<'a>(files: impl IntoIterator<Item = &'a str>) -> Self {
        let mut needs = Self::default();
        for sql in files {
            // Without its dollar signs, a function's body is read like the rest.
            let sql = sql.replace('$', " ").replace('"', "").to_lowercase();
            let all: Vec<_> = tokens(&sql).map(|(_, token)| token).collect();
            for (place, pair) in all.windows(2).enumerate() {
                if pair == ["create", "extension"] {
                    let name = all[place + 2..]
                        .iter()
                        .find(|word| !["if", "not", "exists"].contains(word));
                    needs.created.extend(name.map(|name| (*name).to_owned()));
                }
                let shown = SIGNS.iter().filter(|(first, second, _)| {
                    pair[0] == *first && (second.is_empty() || pair[1] == *second)
                });
                needs.used.extend(shown.map(|(.., name)| *name));
            }
        }
        needs
    }

    pub fn has(&self, name: &str) -> bool {
        self.created.contains(name) || self.used.contains(name)
    }

    /// Those that it uses and never creates.
    pub fn assumed(&self) -> impl Iterator<Item = &'static str> {
        self.used
            .iter()
            .copied()
            .filter(|name| !self.created.contains(*name))
    }
}
