//! Sign-ins that need no secret of Auth's: by an ID token, by SAML, or as nobody.

use serde::Deserialize;
use serde_json::{Map, Value, json};
use uuid::Uuid;

use super::{Auth, Authority, Result};
use crate::supabase::{Grant, Jwt, Requester};

/// What a provider's own button or SDK gave the app.
pub struct IdToken<'a> {
    pub provider: &'a str,
    pub id_token: &'a str,
    pub access_token: Option<&'a str>,
    pub nonce: Option<&'a str>,
}

pub enum SsoProvider {
    Domain(String),
    Id(Uuid),
}

impl Auth {
    /// With a user's token, the identity is linked to that user.
    pub async fn id_token_grant(
        &self,
        requester: &Requester,
        token: &IdToken<'_>,
        user: Option<&Jwt>,
    ) -> Result<Grant> {
        let body = json!({
            "provider": token.provider, "id_token": token.id_token, "access_token": token.access_token,
            "nonce": token.nonce, "link_identity": user.is_some(),
        });
        let who = user.map_or(Authority::Anyone, Authority::User);
        self.post(requester, "/token?grant_type=id_token", who, body)
            .await
    }

    /// The identity provider's URL. The browser comes back to `redirect_to` with a PKCE code.
    pub async fn sso_url(
        &self,
        requester: &Requester,
        provider: &SsoProvider,
        (redirect_to, code_challenge): (&str, &str),
        captcha_token: Option<&str>,
    ) -> Result<String> {
        #[derive(Deserialize)]
        struct Reply {
            url: String,
        }
        let mut body = json!({
            "redirect_to": redirect_to, "skip_http_redirect": true,
            "code_challenge": code_challenge, "code_challenge_method": "s256",
            "gotrue_meta_security": { "captcha_token": captcha_token },
        });
        match provider {
            SsoProvider::Domain(domain) => body["domain"] = json!(domain),
            SsoProvider::Id(id) => body["provider_id"] = json!(id),
        }
        let reply: Reply = self
            .post(requester, "/sso", Authority::BehindCaptcha, body)
            .await?;
        Ok(reply.url)
    }

    pub async fn anonymous_grant(
        &self,
        requester: &Requester,
        data: &Map<String, Value>,
        captcha_token: Option<&str>,
    ) -> Result<Grant> {
        let body =
            json!({ "data": data, "gotrue_meta_security": { "captcha_token": captcha_token } });
        self.post(requester, "/signup", Authority::BehindCaptcha, body)
            .await
    }
}
