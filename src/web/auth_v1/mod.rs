//! `/auth/v1`: the skin that an unchanged `supabase.auth` talks to, in Auth's own wire format.
//! It lists what it serves, and passes nothing through.

mod account;
mod call;
mod errors;
mod factors;
mod methods;
mod passkeys;
mod redirects;
mod sign_in;
mod tokens;

use poem::http::Method;
use poem::{Request, Response};
use serde_json::json;

pub use errors::error_reply;
pub use tokens::user;

use crate::flows::features;
use crate::shared::error::Result;
use call::{Call, reply, unsupported};

pub const PREFIX: &str = "/auth/v1";

/// Whether this is one of the paths that `auth.admin` calls with the secret key.
pub fn is_administration(path: &str) -> bool {
    path.strip_prefix(PREFIX)
        .is_some_and(|rest| rest.starts_with("/admin/") || rest == "/invite")
}

/// `getUser`, which an app's server calls for each page. `user` answers it.
pub fn asks_for_user(method: &Method, path: &str) -> bool {
    matches!(*method, Method::GET | Method::HEAD) && path.trim_end_matches('/') == "/auth/v1/user"
}

pub async fn handle(request: Request) -> Result<Response> {
    let call = Call::read(&request)?;
    let path = request
        .uri()
        .path()
        .strip_prefix(PREFIX)
        .unwrap_or_default();
    let segments: Vec<_> = path.split('/').skip(1).collect();
    match (request.method().as_str(), segments.as_slice()) {
        ("POST", ["token"]) => match call.query("grant_type").unwrap_or_default() {
            "refresh_token" => tokens::refresh(&call).await,
            "password" => sign_in::password(&call).await,
            "pkce" => redirects::exchange(&call).await,
            "id_token" => methods::id_token(&call).await,
            other => Err(unsupported(&format!("the grant type \"{other:.40}\""))),
        },
        ("POST", ["logout"]) => tokens::logout(&call).await,
        ("POST", ["signup"]) => sign_in::sign_up(&call).await,
        ("POST", ["otp"]) => sign_in::otp(&call).await,
        ("POST", ["recover"]) => sign_in::recover(&call).await,
        ("POST", ["resend"]) => sign_in::resend(&call).await,
        ("POST", ["verify"]) => sign_in::verify(&call).await,
        ("GET", ["authorize"]) => redirects::authorize(&call).await,
        ("GET", ["return"]) => redirects::return_to_app(&call, &request).await,
        ("GET", ["user", "identities", "authorize"]) => redirects::link(&call).await,
        ("DELETE", ["user", "identities", id]) => account::unlink(&call, id).await,
        ("PUT", ["user"]) => account::update(&call).await,
        ("GET", ["reauthenticate"]) => account::reauthenticate(&call).await,
        ("POST", ["factors"]) => factors::enrol(&call).await,
        ("POST", ["factors", id, "challenge"]) => factors::challenge(&call, id).await,
        ("POST", ["factors", id, "verify"]) => factors::verify(&call, id).await,
        ("DELETE", ["factors", id]) => factors::remove(&call, id).await,
        ("POST", ["sso"]) => methods::sso(&call).await,
        ("POST", ["passkeys", "authentication", "options"]) => passkeys::begin_sign_in(&call).await,
        ("POST", ["passkeys", "authentication", "verify"]) => passkeys::sign_in(&call).await,
        ("POST", ["passkeys", "registration", "options"]) => passkeys::begin_adding(&call).await,
        ("POST", ["passkeys", "registration", "verify"]) => passkeys::add(&call).await,
        ("GET", ["passkeys"]) => passkeys::list(&call).await,
        ("PATCH", ["passkeys", id]) => passkeys::rename(&call, id).await,
        ("DELETE", ["passkeys", id]) => passkeys::remove(&call, id).await,
        ("GET", ["settings"]) => settings(&call).await,
        // A published key would make a placeholder a credential at the app's server.
        ("GET", [".well-known", "jwks.json"]) => Ok(reply(json!({ "keys": [] }))),
        (method, _) => Err(unsupported(&format!("{method} {PREFIX}{path:.100}"))),
    }
}

async fn settings(call: &Call) -> Result<Response> {
    let settings = features::public_settings(call.visit()).await?;
    let providers = settings
        .providers
        .iter()
        .map(String::as_str)
        .chain(["email"])
        .chain(settings.methods.phone.then_some("phone"))
        .chain(settings.methods.anonymous.then_some("anonymous_users"));
    let external: serde_json::Map<_, _> = providers
        .map(|name| (name.to_owned(), true.into()))
        .collect();
    Ok(reply(json!({
        "external": external,
        "saml_enabled": settings.methods.sso,
        "passkeys_enabled": settings.methods.passkeys,
        "disable_signup": !settings.registration,
        "mailer_autoconfirm": !settings.email_confirmation,
    })))
}
