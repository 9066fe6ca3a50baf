//! Requests from a service-role client. Postern never adds the secret key, and never lets a request
//! that brings one run as somebody else.

use std::borrow::Cow;

use poem::Request;
use poem::http::header;
use url::form_urlencoded;

use crate::config::{self, Settings};
use crate::flows::visit::Visit;
use crate::shared::crypto;
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::state::session::stand_ins;

/// The key that the request means to act with. As at Supabase, a user's token beats the `apikey`.
/// A WebSocket has its key in the query.
fn acting_key(request: &Request) -> Option<Cow<'_, str>> {
    let headers = request.headers();
    match (headers.get(header::AUTHORIZATION), headers.get("apikey")) {
        (Some(bearer), _) => Some(bearer.to_str().ok()?.split_once(' ')?.1.trim().into()),
        (None, Some(key)) => Some(key.to_str().ok()?.into()),
        (None, None) => form_urlencoded::parse(request.uri().query()?.as_bytes())
            .find_map(|(name, key)| (name == "apikey").then_some(key)),
    }
}

fn is_configured(key: &str, settings: &Settings) -> bool {
    settings.supabase.secret_key.get().is_some_and(|secret| {
        secret.len() == key.len() && crypto::same_secret(secret.as_bytes(), key.as_bytes())
    })
}

pub fn has_secret_key(request: &Request, settings: &Settings) -> bool {
    let key = acting_key(request).filter(|key| !stand_ins::is_stand_in(key));
    key.is_some_and(|key| {
        is_configured(&key, settings) || config::key_role(&key).as_deref() == Some("service_role")
    })
}

/// Whether to pass the request on as it is. Fails if it has a secret key and may not use it here.
pub fn is_service_call(visit: &Visit, request: &Request) -> Result<bool> {
    let settings = &visit.app.settings;
    if !has_secret_key(request, settings) {
        return Ok(false);
    }
    if !visit.requester.is_app_server {
        return Err(Code::Forbidden.because(Message::SecretKeyNeedsServer));
    }
    if !acting_key(request).is_some_and(|key| is_configured(&key, settings)) {
        return Err(Code::Forbidden.because(Message::WrongSecretKey));
    }
    Ok(true)
}
