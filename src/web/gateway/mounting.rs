//! An upstream names its own address and paths in replies. These keep them leading through its route.

use poem::http::{HeaderMap, HeaderName, HeaderValue, header};

use super::path::is_under;
use super::table::{Match, Target};
use crate::flows::visit::Visit;

static FORWARDED_PREFIX: HeaderName = HeaderName::from_static("x-forwarded-prefix");

pub struct Mount<'a> {
    visit: &'a Visit,
    found: &'a Match<'a>,
    /// What was stripped from the path on the way there.
    prefix: &'a str,
    /// Whether the upstream's bare paths get the prefix too.
    keeps_under_prefix: bool,
}

impl<'a> Mount<'a> {
    pub fn of(visit: &'a Visit, found: &'a Match<'a>) -> Self {
        let route = &found.entry.route;
        let is_stripped = route.strip_prefix || route.dir.is_some();
        let prefix = if is_stripped { found.prefix } else { "" };
        Self {
            visit,
            found,
            prefix,
            keeps_under_prefix: visit.app.settings.gateway.keep_under_prefix
                && !prefix.is_empty()
                && !found.entry.is_supabase(),
        }
    }

    /// At `/app`, a page's relative links would lead outside `/app/`.
    pub fn lacks_its_slash(&self) -> bool {
        self.keeps_under_prefix && self.found.rest.is_empty()
    }

    pub fn tell_upstream(&self, headers: &mut HeaderMap) {
        if self.keeps_under_prefix
            && let Ok(prefix) = self.prefix.parse()
        {
            headers.insert(FORWARDED_PREFIX.clone(), prefix);
        }
    }

    pub fn rewrite_reply(&self, headers: &mut HeaderMap) {
        rewrite(headers, header::LOCATION, |url| self.public_url(url));
        if !self.keeps_under_prefix {
            return;
        }
        rewrite(headers, header::CONTENT_LOCATION, |url| {
            self.public_url(url)
        });
        rewrite(headers, header::REFRESH, |refresh| {
            let (start, url) = refresh.split_once('=')?;
            Some(format!("{start}={}", self.public_url(url)?))
        });
        rewrite(headers, header::SET_COOKIE, |cookie| {
            Some(self.public_cookie(cookie))
        });
    }

    /// None if the URL is right as it is.
    fn public_url(&self, url: &str) -> Option<String> {
        let origin = self.visit.origin();
        let on_our_origin = url.strip_prefix(origin).filter(|_| is_under(url, origin));
        let own = self.found.entry.route.path_within_upstream(url);
        let path = match (on_our_origin, own) {
            (None, Some(path)) => path,
            _ if !self.keeps_under_prefix => return None,
            (Some(path), _) => self.without_base_path(path),
            (None, None) if url.starts_with('/') && !url.starts_with("//") => {
                self.without_base_path(url)
            }
            (None, None) => return None,
        };
        // Without its leading slashes, so that the result cannot name another host.
        let path = format!("/{}", path.trim_start_matches(['/', '\\', '\t']));
        Some(self.with_prefix(&path))
    }

    /// The path in the route's `upstream` is added on the way there.
    fn without_base_path<'p>(&self, path: &'p str) -> &'p str {
        match &self.found.entry.target {
            Target::Upstream(upstream)
                if is_under(path, &upstream.base_path) && !is_under(path, self.prefix) =>
            {
                &path[upstream.base_path.len()..]
            }
            _ => path,
        }
    }

    /// An app that knows its prefix adds it itself, and any may send people to sign in or out.
    fn with_prefix(&self, path: &str) -> String {
        let pages = &self.visit.app.settings.pages;
        let mut posterns = ["/login", "/logout", "/mfa", "/account"]
            .map(|page| pages.path(page))
            .into_iter();
        let is_whole = is_under(path, self.prefix)
            || is_under(path, "/api/auth/oauth")
            || posterns.any(|page| is_under(path, &page));
        if is_whole && self.keeps_under_prefix {
            path.to_owned()
        } else {
            format!("{}{path}", self.prefix)
        }
    }

    /// A path of `/` stays, since it covers the prefix and a `__Host-` cookie must have it.
    fn public_cookie(&self, cookie: &str) -> String {
        let mut parts = cookie.split(';');
        let mut kept = vec![parts.next().unwrap_or_default().to_owned()];
        for attribute in parts.map(str::trim) {
            let (name, value) = attribute.split_once('=').unwrap_or_default();
            match name.to_ascii_lowercase().as_str() {
                "path" if value.len() > 1 && value.starts_with('/') => {
                    kept.push(format!(
                        "{name}={}",
                        self.with_prefix(self.without_base_path(value))
                    ));
                }
                "domain" if !self.covers_our_host(value) => {}
                _ => kept.push(attribute.to_owned()),
            }
        }
        kept.join("; ")
    }

    /// A browser would refuse a cookie for any other domain, such as the upstream's own.
    fn covers_our_host(&self, domain: &str) -> bool {
        let host = self.visit.host().split(':').next().unwrap_or_default();
        let domain = domain.trim_start_matches('.').to_ascii_lowercase();
        format!(".{host}").ends_with(&format!(".{domain}"))
    }
}

fn rewrite(headers: &mut HeaderMap, name: HeaderName, new: impl Fn(&str) -> Option<String>) {
    let header::Entry::Occupied(mut values) = headers.entry(name) else {
        return;
    };
    for value in values.iter_mut() {
        let text = std::str::from_utf8(value.as_bytes()).ok().and_then(&new);
        if let Some(rewritten) = text.and_then(|text| HeaderValue::try_from(text).ok()) {
            *value = rewritten;
        }
    }
}
