//! What a browser may keep of a reply that used its session, under `gateway.browser_cache`.

use std::path::Path;

use poem::http::{HeaderMap, HeaderValue, StatusCode, header};
use uuid::Uuid;

use crate::shared::crypto::Keyring;

/// Directives for shared caches, which must never store such a reply.
const FOR_SHARED_CACHES: [&str; 4] = ["public", "private", "s-maxage", "proxy-revalidate"];
const PUBLIC_STORAGE: [&str; 2] = [
    "/storage/v1/object/public/",
    "/storage/v1/render/image/public/",
];
/// Where build tools put the files that they name by content.
const BUILD_FOLDERS: [&str; 5] = ["assets", "static", "immutable", "_astro", "_nuxt"];

#[derive(Debug, PartialEq)]
pub enum Keeping {
    Nothing,
    /// The same for every user, so it outlasts a change of cookies.
    ForAnyUser(String),
    /// It may be personal, so the browser asks each time whether its copy is still right.
    AfterAsking,
}

impl Keeping {
    pub fn of(path: &str, status: StatusCode, headers: &HeaderMap) -> Self {
        let lines = headers.get_all(header::CACHE_CONTROL).iter();
        let said: Vec<_> = lines.filter_map(|line| line.to_str().ok()).collect();
        let said = said.join(",").to_lowercase();
        let directives = || said.split(',').map(str::trim);
        let says = |word| directives().any(|directive| name_of(directive) == word);
        let kind = headers.get(header::CONTENT_TYPE);
        let kind = kind.and_then(|kind| kind.to_str().ok()).unwrap_or_default();

        if says("no-store") {
            return Self::Nothing;
        }
        // A 304 has no type to judge by. The stored reply was judged when it came.
        let is_unchanged = status == StatusCode::NOT_MODIFIED;
        // The Back button shows a stored page without asking, even after a logout.
        if !is_unchanged && (said.is_empty() || !status.is_success() || kind.contains("html")) {
            return Self::Nothing;
        }
        let is_code = ["javascript", "text/css", "font", "wasm"]
            .iter()
            .any(|word| kind.contains(word));
        let is_for_anyone = if path.starts_with("/storage/") {
            PUBLIC_STORAGE.iter().any(|start| path.starts_with(start))
        } else if is_code {
            says("public") || (says("immutable") && !says("private"))
        } else {
            says("public") && says("immutable") && is_named_by_content(path)
        };
        if !is_for_anyone || said.is_empty() {
            return Self::AfterAsking;
        }
        // A quoted list of field names leaves pieces that are no directives.
        let kept = directives().filter(|directive| {
            !FOR_SHARED_CACHES.contains(&name_of(directive)) && !directive.contains('"')
        });
        let all: Vec<_> = ["private"].into_iter().chain(kept).collect();
        Self::ForAnyUser(all.join(", "))
    }

    /// Returns the Cache-Control that the reply may have, unless it comes to set a cookie.
    pub fn apply(self, headers: &mut HeaderMap, mark: &UserMark) -> Option<HeaderValue> {
        match self {
            Self::Nothing => None,
            Self::ForAnyUser(directives) => directives.parse().ok(),
            Self::AfterAsking => {
                // The Back button uses a stored reply without asking, unless this differs.
                vary_by_caller(headers);
                // Two users' data can have the same date, or the same ETag.
                headers.remove(header::LAST_MODIFIED);
                mark.add_to_etag(headers);
                Some(HeaderValue::from_static("private, no-cache"))
            }
        }
    }
}

/// Ends the ETag of a reply that may be personal, so that only its user's copy can be confirmed.
pub struct UserMark<'a> {
    pub keys: &'a Keyring,
    pub user: Option<Uuid>,
}

impl UserMark<'_> {
    const START: &'static str = "~postern-";

    fn text(&self) -> String {
        let pseudonym = self
            .keys
            .pseudonym(&format!("etag {}", self.user.unwrap_or_default()));
        format!("{:016x}\"", pseudonym.as_u64_pair().0)
    }

    fn add_to_etag(&self, headers: &mut HeaderMap) {
        let Some(etag) = headers.remove(header::ETAG) else {
            return;
        };
        let open = etag.to_str().ok().and_then(|etag| etag.strip_suffix('"'));
        let marked = open.and_then(|open| [open, Self::START, &self.text()].concat().parse().ok());
        headers.extend(marked.map(|etag| (header::ETAG, etag)));
    }

    /// Gives the upstream its own ETags back.
    pub fn remove_from_conditions(&self, headers: &mut HeaderMap) {
        for name in [header::IF_NONE_MATCH, header::IF_MATCH, header::IF_RANGE] {
            let given = headers.get(&name).and_then(|value| value.to_str().ok());
            let Some(given) = given.filter(|given| given.contains(Self::START)) else {
                continue;
            };
            // Another user's stays marked, and so matches nothing.
            let unmarked = given.replace(&[Self::START, &self.text()].concat(), "\"");
            if let Ok(unmarked) = unmarked.parse() {
                headers.insert(name, unmarked);
            }
        }
    }
}

pub fn vary_by_caller(headers: &mut HeaderMap) {
    let credentials = HeaderValue::from_static("cookie, authorization");
    headers.append(header::VARY, credentials);
}

fn name_of(directive: &str) -> &str {
    directive.split('=').next().unwrap_or_default()
}

/// Whether this is a build's file with a hash in its name. A name that is missed costs only a 304.
pub fn is_named_by_content(path: &str) -> bool {
    let (folders, _) = path.rsplit_once('/').unwrap_or_default();
    let stem = Path::new(path).file_stem().and_then(|stem| stem.to_str());
    let stem = stem.unwrap_or_default().trim_end_matches(".chunk");
    let last_word = stem.rsplit(['.', '-']).next().unwrap_or_default();
    let count = |text: &str, is: fn(&u8) -> bool| text.bytes().filter(is).count();
    let is_hex = last_word.len() >= 8
        && count(last_word, u8::is_ascii_hexdigit) == last_word.len()
        && (1..last_word.len()).contains(&count(last_word, u8::is_ascii_digit));
    // Vite's eight characters, which may hold a hyphen themselves.
    let is_base64 = stem
        .split_at_checked(stem.len().saturating_sub(8))
        .is_some_and(|(name, hash)| {
            let capitals = count(hash, u8::is_ascii_uppercase);
            hash.len() == 8
                && (name.is_empty() || name.ends_with(['-', '.']))
                && (capitals >= 3 || (capitals >= 2 && count(hash, u8::is_ascii_digit) >= 1))
                && count(hash, u8::is_ascii_lowercase) >= 1
        });
    let is_built = folders.split('/').any(|name| BUILD_FOLDERS.contains(&name));
    // An upload's id looks like a hash, but its content can change.
    let start_of_uuid = stem.len().saturating_sub(36);
    let is_uuid = stem
        .get(start_of_uuid..)
        .is_some_and(|end| end.len() == 36 && Uuid::try_parse(end).is_ok());
    is_built && (is_hex || is_base64) && !is_uuid
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_plainly_everyones_is_kept_without_asking() {
        let for_anyone = |directives: &str| Keeping::ForAnyUser(directives.into());
        let (script, image, json) = ("text/javascript", "image/png", "application/json");
        for (path, status, kind, said, expected) in [
            (
                "/a.js",
                200,
                script,
                "Public, s-maxage=9, max-age=60",
                for_anyone("private, max-age=60"),
            ),
            (
                "/a.js",
                200,
                script,
                "max-age=60, immutable",
                for_anyone("private, max-age=60, immutable"),
            ),
            (
                "/me.js",
                200,
                script,
                "private, max-age=60, immutable",
                Keeping::AfterAsking,
            ),
            ("/me.js", 200, script, "max-age=60", Keeping::AfterAsking),
            (
                "/storage/v1/object/public/a/b",
                200,
                image,
                "max-age=9",
                for_anyone("private, max-age=9"),
            ),
            (
                "/storage/v1/object/authenticated/a/b",
                200,
                image,
                "max-age=9",
                Keeping::AfterAsking,
            ),
            (
                "/scan.png",
                200,
                image,
                "public, max-age=9, immutable",
                Keeping::AfterAsking,
            ),
            ("/me", 200, json, "public, max-age=60", Keeping::AfterAsking),
            ("/me", 304, "", "", Keeping::AfterAsking),
            ("/me", 200, json, "", Keeping::Nothing),
            ("/a.js", 200, script, "public, no-store", Keeping::Nothing),
            (
                "/",
                200,
                "text/html",
                "public, max-age=60",
                Keeping::Nothing,
            ),
            ("/me", 302, "", "max-age=60", Keeping::Nothing),
        ] {
            let headers = HeaderMap::from_iter([
                (header::CONTENT_TYPE, HeaderValue::from_static(kind)),
                (header::CACHE_CONTROL, HeaderValue::from_static(said)),
            ]);
            let status = StatusCode::from_u16(status).unwrap();
            assert_eq!(
                Keeping::of(path, status, &headers),
                expected,
                "{path} {said}"
            );
        }
    }

    #[test]
    fn a_persons_file_name_is_not_taken_for_a_hash() {
        for (path, expected) in [
            ("/assets/index-BxK3a9_f.js", true),
            ("/assets/index-C-9aQz1x.css", true),
            ("/static/js/787.3f2a9c1b.chunk.js", true),
            ("/_next/static/chunks/main-0f1e2d3c4b5a6978.js", true),
            ("/_app/immutable/chunks/DkP3aZ_q.js", true),
            ("/index-BxK3a9_f.js", false),
            (
                "/api/assets/0b5e55ed-0000-4000-8000-00000000cafe.pdf",
                false,
            ),
            ("/assets/app-settings.js", false),
            ("/assets/banner-1200x630.png", false),
            ("/assets/report-20240101.pdf", false),
            ("/assets/logo-DarkMode.svg", false),
            ("/assets/logo-Version2.svg", false),
            ("/assets/LICENSES.txt", false),
            ("/assets/ééééé.js", false),
        ] {
            assert_eq!(is_named_by_content(path), expected, "{path}");
        }
    }
}
