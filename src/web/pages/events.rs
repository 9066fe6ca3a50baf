//! Security events, in words.

use super::navigation::with_parameter;
use super::page::{Item, capitalised, moment};
use crate::state::accounts::events::Recorded;
use crate::web::devices;

/// With the administrators' `users_page`, it names the user and links there.
pub fn event_item(event: Recorded, users_page: Option<&str>) -> Item {
    let facts = event
        .detail
        .iter()
        .filter(|(name, _)| !name.ends_with("_id"))
        .filter_map(|(_, value)| Some(value.as_str()?.to_owned()));
    let device = event
        .user_agent
        .map(|agent| devices::describe(Some(&agent)));
    let details = [
        event.email.filter(|_| users_page.is_some()),
        Some(moment(event.at)),
        event.address,
        device,
    ];
    let href = users_page
        .zip(event.user_id)
        .map(|(page, id)| with_parameter(page, "user", &id.to_string()));
    Item {
        badges: facts.collect(),
        href,
        ..Item::new(title(&event.kind), details.into_iter().flatten())
    }
}

fn title(kind: &str) -> String {
    let words = match kind {
        "login" => "signed in",
        "logout" => "signed out",
        "login_failed" => "sign-in failed",
        "oauth_failed" => "sign-in with a provider failed",
        "lockout" => "locked after too many attempts",
        "stolen_cookie" => "session ended: its cookie was copied",
        "mfa_enrolled" => "authenticator added",
        "mfa_removed" => "authenticator removed",
        "mfa_passed" => "authenticator code accepted",
        "mfa_failed" => "authenticator code refused",
        other => &other
            .replace('_', " ")
            .replace("email", "e-mail")
            .replace("identity", "provider"),
    };
    capitalised(words)
}
