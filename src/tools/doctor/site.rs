//! Checks what concerns browsers: the public URL, cookies, and how clients' IPs are found.

use url::{Host, Url};

use super::http::get;
use super::report::Report;
use crate::config::{self, Settings};
use crate::shared::secret::Secret;
use crate::state::app::App;

pub async fn examine(report: &mut Report, app: &App) {
    check_public_url(report, app).await;
    check_cookies(report, &app.settings);
    check_client_ips(report, &app.settings.server);
    check_ip_forwarding(report, &app.settings.supabase);
}

async fn check_public_url(report: &mut Report, app: &App) {
    let url = &app.settings.server.public_url;
    if config::is_loopback(url) && is_hosted(&app.settings.supabase) {
        let found = format!("{url} works only on this machine, but the Supabase project is hosted");
        report.warn(
            "public url",
            found,
            "In production, set server.public_url to the address that people use.",
        );
    }
    let remedy =
        "If Postern is running, check server.public_url, DNS, the certificate and the proxy.";
    match get(
        app,
        &format!("{url}/api/auth/session"),
        &Secret::from(String::new()),
        None,
    )
    .await
    {
        Ok(reply) if reply.body.get("session").is_some() => {
            report.ok("public url", format!("{url} leads to Postern"))
        }
        Ok(reply) => report.warn(
            "public url",
            format!(
                "{url} gives status {} and not Postern's reply",
                reply.status
            ),
            remedy,
        ),
        Err(cause) => report.warn(
            "public url",
            format!("{url} cannot be reached ({cause})"),
            remedy,
        ),
    }
}

fn check_cookies(report: &mut Report, settings: &Settings) {
    let (server, same_site) = (&settings.server, &settings.session.same_site);
    let cross_site: Vec<_> = server
        .allowed_origins
        .iter()
        .filter(|origin| site(origin) != site(&server.public_url))
        .cloned()
        .collect();
    if cross_site.is_empty() {
        let secure = if server.is_https() {
            "Secure"
        } else {
            "not Secure (http on loopback)"
        };
        report.ok(
            "cookies",
            format!("HttpOnly, SameSite={same_site}, {secure}"),
        );
    } else {
        report.warn(
            "cookies",
            format!("browsers will not send them with calls from another site: {}", cross_site.join(", ")),
            "Serve the app and Postern under one domain and scheme, such as app.example.com and api.example.com.",
        );
    }
}

/// Approximates an origin's site as its scheme and last two labels. Different sites under a suffix
/// such as co.uk therefore look the same.
fn site(origin: &str) -> Option<(String, Vec<String>)> {
    let url = Url::parse(origin).ok()?;
    let labels = match url.host()? {
        Host::Domain(name) => name.rsplit('.').take(2).map(str::to_owned).collect(),
        ip => vec![ip.to_string()],
    };
    Some((url.scheme().to_owned(), labels))
}

/// Whether Postern learns each client's real IP.
fn check_client_ips(report: &mut Report, server: &config::Server) {
    let (proxies, remedy) = (
        &server.trusted_proxies.0,
        "Set server.trusted_proxies to your proxy's addresses, and no others.",
    );
    if proxies.iter().any(|network| network.prefix_len() == 0) {
        report.fail(
            "client addresses",
            "every address is a trusted proxy, so a client can choose its own",
            remedy,
        );
    } else if !proxies.is_empty() {
        report.ok(
            "client addresses",
            "taken from the trusted proxies' X-Forwarded-For",
        );
    } else if server.is_https() && server.tls_cert_file.is_empty() {
        report.warn(
            "client addresses",
            "a proxy ends TLS but none is trusted, so all clients share its rate limits",
            remedy,
        );
    } else {
        report.ok("client addresses", "taken from the connection");
    }
}

/// Whether Auth learns each client's IP from Postern, for its own rate limits.
fn check_ip_forwarding(report: &mut Report, supabase: &config::Supabase) {
    if !is_hosted(supabase) {
        return report.check_manually("GOTRUE_SECURITY_SB_FORWARDED_FOR_ENABLED", "true");
    }
    report.check_manually("Rate limits, IP address forwarding", "on");
    if !supabase.secret_key.expose().starts_with("sb_secret_") {
        report.warn(
            "address forwarding",
            "Auth counts all your users as one address in its rate limits",
            "Put an sb_secret_ key in supabase.secret_key: hosted Auth takes a client's address with no other.",
        );
    } else if supabase.captcha_enabled {
        report.warn(
            "address forwarding",
            "Auth counts all signups, logins and mails as one address, since the secret key would skip its captcha",
            "If the project has no captcha, set supabase.captcha_enabled = false. If it has, raise Auth's rate limits.",
        );
    } else {
        report.ok(
            "address forwarding",
            "each client's address goes to Auth with the secret key",
        );
    }
}

fn is_hosted(supabase: &config::Supabase) -> bool {
    Url::parse(&supabase.auth_url).is_ok_and(|url| {
        url.domain()
            .is_some_and(|name| name.ends_with(".supabase.co"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hosted_auth_needs_a_new_secret_key_and_no_captcha_to_take_client_ips() {
        let defaults: toml::Table = include_str!("../../../config/default.toml")
            .parse()
            .unwrap();
        for (key, captcha_enabled, expected) in [
            ("eyJ", false, "Put an sb_secret_ key"),
            ("sb_secret_x", true, "captcha_enabled = false"),
            ("sb_secret_x", false, "ok   address forwarding"),
        ] {
            let supabase = config::Supabase {
                auth_url: "https://example.supabase.co/auth/v1".into(),
                secret_key: key.to_owned().into(),
                captcha_enabled,
                ..defaults["supabase"].clone().try_into().unwrap()
            };
            let mut report = Report::default();
            check_ip_forwarding(&mut report, &supabase);
            assert!(report.to_string().contains(expected), "{report}");
        }
    }
}
