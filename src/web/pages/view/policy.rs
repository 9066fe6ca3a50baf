//! The pages' Content-Security-Policy.

use super::captcha::Captcha;
use crate::config::Settings;

/// No inline script or style. A form's redirect counts as its action, so `next`'s origins are listed.
pub fn policy(settings: &Settings, may_fetch: bool, captcha: Option<&Captcha>) -> String {
    let pages = &settings.pages;
    let [logo, favicon, styles, home] = [
        &pages.logo_url,
        &pages.favicon_url,
        &pages.stylesheet_url,
        &settings.auth.home,
    ]
    .map(|url| origin_of(url));
    let vendor = captcha.map_or("", |captcha| captcha.origins);
    let allowed = settings.server.allowed_origins.join(" ");
    let siblings = sibling_origins(settings);
    let directives: [(&str, &[&str]); 10] = [
        ("default-src", &["'none'"]),
        ("script-src", &["'self'", vendor]),
        ("style-src", &["'self'", &styles, vendor]),
        ("font-src", &["'self'", &styles]),
        ("img-src", &["'self' data:", &logo, &favicon, &styles]),
        (
            "connect-src",
            &[if may_fetch { "'self'" } else { "" }, vendor],
        ),
        ("frame-src", &[vendor]),
        ("form-action", &["'self'", &home, &allowed, &siblings]),
        ("frame-ancestors", &["'none'"]),
        ("base-uri", &["'none'"]),
    ];
    let written = directives.into_iter().filter_map(|(name, sources)| {
        let mut sources = sources.to_vec();
        sources.retain(|source| !source.is_empty());
        (!sources.is_empty()).then(|| format!("{name} {}", sources.join(" ")))
    });
    written.collect::<Vec<_>>().join("; ")
}

/// Empty for a path.
fn origin_of(url: &str) -> String {
    url::Url::parse(url)
        .map(|url| url.origin().ascii_serialization())
        .unwrap_or_default()
}

fn sibling_origins(settings: &Settings) -> String {
    let scheme = if settings.server.is_https() {
        "https"
    } else {
        "http"
    };
    match settings.session.cookie_domain.as_str() {
        "" => String::new(),
        domain => format!("{scheme}://{domain}:* {scheme}://*.{domain}:*"),
    }
}
