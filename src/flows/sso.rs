//! Leaving for a company's own identity provider, by SAML. The way back is that of OAuth.

use poem_openapi::Object;

use super::features::require_method;
use super::oauth::{self, Departure, Trip};
use super::pkce;
use crate::flows::visit::Visit;
use crate::shared::crypto;
use crate::shared::error::Result;
use crate::shared::input::{self, Email, given, looks_like_email};
use crate::supabase::SsoProvider;

#[derive(Default, Object)]
#[oai(deny_unknown_fields)]
pub struct SsoStart {
    /// An address, or its domain alone.
    pub email: Option<String>,
    /// In place of `email`: the id under which the provider is registered.
    pub provider_id: Option<String>,
    /// Where to land afterwards.
    pub next: Option<String>,
    pub remember_me: Option<bool>,
    pub captcha_token: Option<String>,
}

pub async fn start(visit: &Visit, input: SsoStart, callback_url: &str) -> Result<Departure> {
    require_method(visit, |methods| methods.sso).await?;
    let provider = match (given(&input.provider_id), given(&input.email)) {
        (Some(id), _) => SsoProvider::Id(input::id_in("provider_id", id)?),
        (None, text) => SsoProvider::Domain(domain_of(text.unwrap_or_default())?),
    };
    let verifier = crypto::random_token()?;
    let way_back = (callback_url, &*pkce::challenge(&verifier));
    let captcha_token = given(&input.captcha_token);
    let provider_url = visit
        .app
        .auth
        .sso_url(&visit.requester, &provider, way_back, captcha_token)
        .await?;
    let start = oauth::Start {
        next: input.next,
        remember_me: input.remember_me,
        parameters: Vec::new(),
    };
    let trip = Trip::new(visit, verifier, oauth::SSO.into(), &start, None);
    Ok(Departure { provider_url, trip })
}

fn domain_of(text: &str) -> Result<String> {
    let text = text.trim_start_matches('@');
    let email = if looks_like_email(text) {
        Email::parse(text)
    } else {
        Email::parse(&format!("someone@{text}"))
    }?;
    Ok(email
        .as_str()
        .rsplit('@')
        .next()
        .unwrap_or_default()
        .to_owned())
}
