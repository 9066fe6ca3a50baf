//! Signing in with no address, password or provider. Adding one of those later keeps the user's id.

use poem_openapi::Object;

use super::features::require_method;
use super::metadata;
use super::sign_in::{self, Method, SignedIn};
use crate::flows::visit::Visit;
use crate::shared::error::Result;
use crate::shared::input::{all_valid, given};
use crate::state::session::Terms;

#[derive(Default, Object)]
#[oai(deny_unknown_fields)]
pub struct AnonymousSignIn {
    /// `cookie` (the default) or `bearer`.
    pub transport: Option<String>,
    pub captcha_token: Option<String>,
    /// An object for the user's metadata, as for registering.
    pub data: Option<serde_json::Value>,
}

pub async fn sign_in(visit: &Visit, input: AnonymousSignIn) -> Result<SignedIn> {
    let app = &visit.app;
    require_method(visit, |methods| methods.anonymous).await?;
    all_valid!(
        bearer = sign_in::wants_bearer(&input.transport),
        data = metadata::parse(visit, input.data)
    );
    let mut data = data;
    super::mail_hints::add(visit, &mut data, None);
    let used = app.limits.anonymous_sign_in(&visit.requester).await?;
    let grant = match app
        .auth
        .anonymous_grant(&visit.requester, &data, given(&input.captcha_token))
        .await
    {
        Ok(grant) => grant,
        Err(error) => {
            app.limits.give_back(used).await;
            return Err(error.into());
        }
    };
    // The session is the only way back to the account, so it gets the longer life.
    let terms = Terms {
        bearer,
        remember: true,
        ..Terms::default()
    };
    sign_in::complete(visit, grant, Method::Other("anonymous"), terms).await
}
