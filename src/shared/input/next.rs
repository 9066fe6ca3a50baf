//! Where a person goes after signing in.

use url::{Position, Url};

/// It must fit a cookie, and a proxy's 8 KB request line once it is percent-encoded.
const MAX_BYTES: usize = 2048;

/// One of our own paths, or a URL on an allowed origin.
#[derive(Clone, Debug)]
pub struct Next(String);

impl Next {
    /// Resolves the text as a browser would, and judges where it really leads.
    pub fn parse(text: &str, public_url: &str, is_allowed: impl Fn(&Url) -> bool) -> Option<Self> {
        let text = text.trim();
        let url = if text.starts_with('/') {
            Url::parse(public_url).ok()?.join(text)
        } else {
            Url::parse(text)
        }
        .ok()?;
        if !matches!(url.scheme(), "http" | "https")
            || !url.username().is_empty()
            || url.password().is_some()
        {
            return None;
        }
        let origin = url.origin().ascii_serialization();
        let target = if origin == public_url {
            Some(&url[Position::BeforePath..]).filter(|path| !path.starts_with("//"))?
        } else {
            is_allowed(&url).then_some(url.as_str())?
        };
        // The same page without its query is nearer than home.
        let page = target.split(['?', '#']).next().unwrap_or_default();
        let fitting = [target, page]
            .into_iter()
            .find(|text| text.len() <= MAX_BYTES);
        fitting.map(|text| Self(text.to_owned()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const OURS: &str = "https://app.test";
    const ALLOWED: &str = "https://spa.test";

    fn next(text: &str) -> Option<String> {
        Next::parse(text, OURS, |url| {
            url.origin().ascii_serialization() == ALLOWED
        })
        .map(|next| next.0)
    }

    #[test]
    fn own_paths_and_allowed_origins_are_kept() {
        assert_eq!(next("/decks?é=1#top").unwrap(), "/decks?%C3%A9=1#top");
        assert_eq!(next("https://APP.test:443/a").unwrap(), "/a");
        assert_eq!(next("https://spa.test/a").unwrap(), "https://spa.test/a");
    }

    proptest! {
        #![proptest_config(crate::shared::input::seeded())]

        #[test]
        fn a_browser_never_ends_up_elsewhere(
            text in r"(https?:|javascript:|blob:|/|/|\\|\t|\n| |\.|\.\.|%2e|%2f|@|:|#|\?|app\.test|spa\.test|evil\.test){1,8}"
        ) {
            if let Some(target) = next(&text) {
                let landed = Url::parse(OURS).unwrap().join("/auth/login").unwrap().join(&target).unwrap();
                prop_assert!([OURS, ALLOWED].contains(&landed.origin().ascii_serialization().as_str()), "{target}");
                prop_assert!(landed.scheme() == "https" && target.bytes().all(|byte| byte.is_ascii_graphic()));
            }
        }
    }
}
