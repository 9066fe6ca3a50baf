//! Calls about second factors.

use poem::http::Method;
use serde::de::IgnoredAny;
use serde_json::{Value, json};
use uuid::Uuid;

use super::{Auth, Authority, Result};
use crate::shared::input::Phone;
use crate::supabase::{AuthError, Enrolment, FactorChallenge, Grant, Jwt, NewFactor, Requester};

impl Auth {
    pub async fn enrol_totp(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        name: &str,
        issuer: &str,
    ) -> Result<Enrolment> {
        let body = json!({ "factor_type": "totp", "friendly_name": name, "issuer": issuer });
        self.post(requester, "/factors", Authority::User(jwt), body)
            .await
    }

    pub async fn enrol_phone(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        name: &str,
        phone: &Phone,
    ) -> Result<NewFactor> {
        let body =
            json!({ "factor_type": "phone", "friendly_name": name, "phone": phone.as_str() });
        self.post(requester, "/factors", Authority::User(jwt), body)
            .await
    }

    pub async fn enrol_passkey(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        name: &str,
    ) -> Result<NewFactor> {
        let body = json!({ "factor_type": "webauthn", "friendly_name": name });
        self.post(requester, "/factors", Authority::User(jwt), body)
            .await
    }

    /// Asks to add a phone with no number. Auth minds the number only if it offers such factors.
    pub async fn has_phone_factors(&self, requester: &Requester, jwt: &Jwt) -> Result<bool> {
        let body = json!({ "factor_type": "phone" });
        let answer = self.post::<IgnoredAny>(requester, "/factors", Authority::User(jwt), body);
        match answer.await {
            Err(error) if error.is(&["validation_failed"]) => Ok(true),
            Err(error) if error.is(&["mfa_phone_enroll_not_enabled"]) => Ok(false),
            Err(AuthError::Unsupported) => Ok(false),
            answer => answer.map(|_| true),
        }
    }

    /// For a phone this sends its code, by `channel` if one is given.
    pub async fn challenge_factor(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        factor: Uuid,
        channel: Option<&str>,
    ) -> Result<FactorChallenge> {
        let path = format!("/factors/{factor}/challenge");
        self.post(
            requester,
            &path,
            Authority::User(jwt),
            json!({ "channel": channel }),
        )
        .await
    }

    /// Challenge and answer in one go, so that both come from the same IP.
    pub async fn verify_totp(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        factor: Uuid,
        code: &str,
    ) -> Result<Grant> {
        let challenge = self.challenge_factor(requester, jwt, factor, None).await?;
        self.verify_factor_code(requester, jwt, (factor, challenge.id), code)
            .await
    }

    pub async fn verify_factor_code(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        (factor, challenge): (Uuid, Uuid),
        code: &str,
    ) -> Result<Grant> {
        let body = json!({ "challenge_id": challenge, "code": code });
        self.post(
            requester,
            &format!("/factors/{factor}/verify"),
            Authority::User(jwt),
            body,
        )
        .await
    }

    /// `is_new` for the credential of a factor that is being enrolled.
    pub async fn verify_factor_passkey(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        (factor, challenge): (Uuid, Uuid),
        is_new: bool,
        credential: &Value,
    ) -> Result<Grant> {
        let kind = if is_new { "create" } else { "request" };
        let body = json!({ "challenge_id": challenge, "webauthn": { "type": kind, "credential_response": credential } });
        self.post(
            requester,
            &format!("/factors/{factor}/verify"),
            Authority::User(jwt),
            body,
        )
        .await
    }

    pub async fn remove_factor(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        factor: Uuid,
    ) -> Result<IgnoredAny> {
        self.send(self.request(
            requester,
            Method::DELETE,
            &format!("/factors/{factor}"),
            Authority::User(jwt),
        )?)
        .await
    }
}
