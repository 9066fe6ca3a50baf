//! Calls about the passkeys that users sign in with.

use poem::http::Method;
use serde::de::IgnoredAny;
use serde_json::{Value, json};
use uuid::Uuid;

use super::{Auth, Authority, Result};
use crate::supabase::{Ceremony, Grant, Jwt, Passkey, Requester};

impl Auth {
    pub async fn begin_passkey_sign_in(
        &self,
        requester: &Requester,
        captcha_token: Option<&str>,
    ) -> Result<Ceremony> {
        let body = json!({ "gotrue_meta_security": { "captcha_token": captcha_token } });
        self.post(
            requester,
            "/passkeys/authentication/options",
            Authority::BehindCaptcha,
            body,
        )
        .await
    }

    pub async fn passkey_grant(
        &self,
        requester: &Requester,
        challenge: Uuid,
        credential: &Value,
    ) -> Result<Grant> {
        let body = json!({ "challenge_id": challenge, "credential": credential });
        self.post(
            requester,
            "/passkeys/authentication/verify",
            Authority::Anyone,
            body,
        )
        .await
    }

    pub async fn begin_adding_passkey(&self, requester: &Requester, jwt: &Jwt) -> Result<Ceremony> {
        self.post(
            requester,
            "/passkeys/registration/options",
            Authority::User(jwt),
            json!({}),
        )
        .await
    }

    pub async fn add_passkey(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        challenge: Uuid,
        credential: &Value,
    ) -> Result<Passkey> {
        let body = json!({ "challenge_id": challenge, "credential": credential });
        self.post(
            requester,
            "/passkeys/registration/verify",
            Authority::User(jwt),
            body,
        )
        .await
    }

    pub async fn passkeys(&self, requester: &Requester, jwt: &Jwt) -> Result<Vec<Passkey>> {
        let request = self.request(requester, Method::GET, "/passkeys", Authority::User(jwt))?;
        Ok(self.send::<Option<_>>(request).await?.unwrap_or_default())
    }

    pub async fn rename_passkey(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        id: Uuid,
        name: &str,
    ) -> Result<Passkey> {
        let request = self.request(
            requester,
            Method::PATCH,
            &format!("/passkeys/{id}"),
            Authority::User(jwt),
        )?;
        self.send(request.json(&json!({ "friendly_name": name })))
            .await
    }

    pub async fn remove_passkey(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        id: Uuid,
    ) -> Result<IgnoredAny> {
        self.send(self.request(
            requester,
            Method::DELETE,
            &format!("/passkeys/{id}"),
            Authority::User(jwt),
        )?)
        .await
    }
}
