//! Checks on the URLs in settings.

use anyhow::{Context, Result, ensure};
use url::{Host, Url};

/// An http(s) URL that paths are appended to, without its trailing slash.
pub(super) fn base_url(name: &str, text: &str) -> Result<String> {
    let url = Url::parse(text.trim())
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"));
    let url =
        url.with_context(|| format!("{name} must be a URL that starts with https:// or http://"))?;
    ensure!(
        url.username().is_empty()
            && url.password().is_none()
            && url.query().is_none()
            && url.fragment().is_none(),
        "{name} must have no user name, query or fragment"
    );
    Ok(url.as_str().trim_end_matches('/').to_owned())
}

pub(super) fn origin(name: &str, text: &str) -> Result<String> {
    ensure!(
        !text.contains('*'),
        "{name} takes no wildcard; list each origin"
    );
    let url = base_url(name, text)?;
    ensure!(
        Url::parse(&url)?.path() == "/",
        "{name} must be an origin with no path, like \"https://app.example.com\""
    );
    Ok(url)
}

pub(super) fn link(name: &str, text: &str) -> Result<()> {
    let absolute = Url::parse(text).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
    let path = text.starts_with('/') && !text.starts_with("//");
    ensure!(
        (absolute || path) && text.chars().all(|c| c.is_ascii_graphic()),
        "{name} must be a path that starts with / or a full URL, with special characters percent-encoded"
    );
    Ok(())
}

pub fn is_loopback(url: &str) -> bool {
    Url::parse(url).is_ok_and(|url| match url.host() {
        Some(Host::Domain(name)) => {
            name == "localhost"
                || name.ends_with(".localhost")
                || name
                    .parse()
                    .is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
        }
        Some(Host::Ipv4(ip)) => ip.is_loopback(),
        Some(Host::Ipv6(ip)) => ip.is_loopback(),
        None => false,
    })
}

pub(super) fn page_prefix(text: &str) -> Result<String> {
    const TAKEN: &[&str] = &[
        "/api",
        "/auth/v1",
        "/rest",
        "/storage",
        "/functions",
        "/graphql",
        "/realtime",
        "/healthz",
        "/readyz",
        "/dev",
    ];
    let prefix = text.trim_end_matches('/');
    let is_plain = |segment: &str| {
        !segment.is_empty()
            && segment
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    ensure!(
        prefix
            .strip_prefix('/')
            .is_some_and(|path| path.split('/').all(is_plain)),
        "pages.prefix must be a path of letters, digits, - and _, like \"/postern\""
    );
    match TAKEN
        .iter()
        .find(|taken| format!("{prefix}/").starts_with(&format!("{taken}/")))
    {
        Some(taken) => anyhow::bail!("pages.prefix cannot be under {taken}, which Postern serves"),
        None => Ok(prefix.to_owned()),
    }
}

/// Whether a host is this domain, or under it.
pub(super) fn is_within(host: &str, domain: &str) -> bool {
    host.strip_suffix(domain)
        .is_some_and(|start| start.is_empty() || start.ends_with('.'))
}

pub(super) fn cookie_domain(text: &str, public_url: &str) -> Result<String> {
    if text.is_empty() {
        return Ok(String::new());
    }
    let domain = Host::parse(text.trim_start_matches('.')).map(|host| host.to_string());
    let (domain, url) = (domain.unwrap_or_default(), Url::parse(public_url)?);
    ensure!(
        domain.contains('.') && url.domain().is_some_and(|host| is_within(host, &domain)),
        "session.cookie_domain must be a domain that server.public_url is under, like \"example.com\""
    );
    Ok(domain)
}
