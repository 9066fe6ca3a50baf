//! How the pages name and order OAuth providers.

use super::navigation::{url, with_parameter};
use super::request::PageRequest;
use super::view::{Icon, Link, Phrase, Words};
use crate::flows::features;
use crate::flows::visit::Visit;

/// The most used come first. While Auth is down there are none.
pub async fn offered(visit: &Visit) -> Vec<String> {
    const FIRST: [&str; 4] = ["google", "apple", "azure", "github"];
    let mut all = features::providers(visit).await.unwrap_or_default();
    all.sort_by_key(|name| {
        FIRST
            .iter()
            .position(|first| first == name)
            .unwrap_or(FIRST.len())
    });
    all
}

pub async fn buttons(request: &PageRequest) -> Vec<Link> {
    let button = |name: &String| {
        let start = url(&format!("/api/auth/oauth/{name}"), request.next.as_ref());
        let with_hint = |url: String, hint| with_parameter(&url, hint, request.text(hint));
        let provider = brand(name);
        Link::new(
            Phrase::ContinueWith { provider },
            ["login_hint", "prompt"].into_iter().fold(start, with_hint),
        )
        .icon(Icon::named(name))
    };
    offered(&request.visit).await.iter().map(button).collect()
}

/// For an OAuth provider, and for the other kinds of identity that Auth lists beside them.
pub fn name(provider: &str) -> Words {
    match provider {
        "email" => Phrase::Email.into(),
        "phone" => Phrase::Phone.into(),
        _ if provider.split(':').next() == Some("sso") => Phrase::SingleSignOn.into(),
        _ => brand(provider).into(),
    }
}

pub fn brand(provider: &str) -> String {
    match provider
        .trim_start_matches("custom:")
        .trim_end_matches("_oidc")
    {
        "github" => "GitHub".into(),
        "gitlab" => "GitLab".into(),
        "linkedin" => "LinkedIn".into(),
        "workos" => "WorkOS".into(),
        "vercel_marketplace" => "Vercel".into(),
        "azure" => "Microsoft".into(),
        other => {
            let initial = other.chars().take(1).flat_map(char::to_uppercase);
            initial.chain(other.chars().skip(1)).collect()
        }
    }
}
