//! Calls that send a code to a phone, or spend one.

use poem::http::Method;
use serde::de::IgnoredAny;
use serde_json::{Map, Value, json};

use super::{Auth, Authority, Result};
use crate::shared::input::Phone;
use crate::supabase::{Grant, Jwt, Requester};

impl Auth {
    /// With `new_user`'s metadata, an unknown number gets an account.
    pub async fn send_phone_code(
        &self,
        requester: &Requester,
        phone: &Phone,
        channel: Option<&str>,
        new_user: Option<&Map<String, Value>>,
        captcha_token: Option<&str>,
    ) -> Result<IgnoredAny> {
        let body = json!({
            "phone": phone.as_str(), "channel": channel, "create_user": new_user.is_some(), "data": new_user,
            "gotrue_meta_security": { "captcha_token": captcha_token },
        });
        self.post(requester, "/otp", Authority::BehindCaptcha, body)
            .await
    }

    /// `kind` is `sms` or `phone_change`.
    pub async fn phone_grant(
        &self,
        requester: &Requester,
        kind: &str,
        phone: &Phone,
        code: &str,
    ) -> Result<Grant> {
        let body = json!({ "type": kind, "phone": phone.as_str(), "token": code });
        self.post(requester, "/verify", Authority::Anyone, body)
            .await
    }

    pub async fn set_phone(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        phone: &Phone,
    ) -> Result<IgnoredAny> {
        let request = self.request(requester, Method::PUT, "/user", Authority::User(jwt))?;
        self.send(request.json(&json!({ "phone": phone.as_str() })))
            .await
    }
}
