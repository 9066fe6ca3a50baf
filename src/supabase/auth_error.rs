//! Auth's failures, and what each means to Postern's clients.

use serde_json::Value;

use crate::error::{Code, Error};

#[derive(Debug)]
pub enum AuthError {
    /// Auth understood, and said no.
    Refused { status: u16, code: String, message: String },
    /// This Auth server has no such route.
    Unsupported,
    /// No usable answer. Nothing can be concluded about the request.
    Unavailable(String),
}

impl AuthError {
    /// Reads any of Auth's three error shapes.
    pub(super) fn from_reply(status: u16, body: &[u8]) -> Self {
        let body: Value = serde_json::from_slice(body).unwrap_or_default();
        let text = |names: &[&str]| names.iter().find_map(|name| body.get(name)?.as_str()).map(str::to_owned);
        let message = text(&["msg", "message", "error_description"]).unwrap_or_default();
        match (status, text(&["error_code", "code", "error"])) {
            (400..=499, Some(code)) => Self::Refused { status, code, message },
            (404 | 405 | 501, None) => Self::Unsupported,
            (429, None) => Self::Refused { status, code: "over_request_rate_limit".into(), message },
            (401 | 403, None) => Self::Unavailable(format!("status {status}; is the Supabase key right?")),
            (_, code) => Self::Unavailable(format!("status {status} {}", code.unwrap_or_default())),
        }
    }

    pub fn is(&self, codes: &[&str]) -> bool {
        matches!(self, Self::Refused { code, .. } if codes.contains(&code.as_str()))
    }

    /// Whether a refresh failed for good. Anything else keeps the session.
    pub fn ends_session(&self) -> bool {
        matches!(self, Self::Refused { status: 400, .. })
            && self.is(&[
                "refresh_token_not_found",
                "refresh_token_already_used",
                "session_not_found",
                "session_expired",
                "user_banned",
                "validation_failed",
            ])
    }

    /// Names the password field of the form that this error answers.
    pub fn about_password(self, field: &str) -> Error {
        let about_password = self.is(&["weak_password", "same_password"]);
        let error = Error::from(self);
        if about_password { error.at(field) } else { error }
    }
}

impl From<AuthError> for Error {
    fn from(error: AuthError) -> Self {
        let (status, code, message) = match error {
            AuthError::Refused { status, code, message } => (status, code, message),
            AuthError::Unsupported => return Code::NotSupported.into(),
            AuthError::Unavailable(cause) => return Error::unavailable(format!("Auth: {cause}")),
        };
        match code.as_str() {
            "invalid_credentials" | "invalid_grant" => Code::InvalidCredentials.into(),
            "email_not_confirmed" => Code::EmailNotConfirmed.into(),
            "user_banned" => Code::AccountDisabled.into(),
            "captcha_failed" => Error::from(Code::CaptchaFailed).at("captcha_token"),
            "otp_expired" | "flow_state_not_found" | "flow_state_expired" | "bad_code_verifier" => {
                Code::InvalidLink.into()
            }
            "mfa_verification_failed" | "mfa_challenge_expired" => Error::from(Code::WrongDigits).at("code"),
            "bad_jwt" | "session_not_found" | "session_expired" | "user_not_found" => Code::NotSignedIn.into(),
            "insufficient_aal" => Code::MfaRequired.into(),
            "reauthentication_needed" => Code::RecentSignInRequired.into(),
            "same_password" => Code::PasswordReused.into(),
            "email_exists" | "user_already_exists" => Error::from(Code::EmailTaken).at("email"),
            "email_address_invalid" => crate::input::Email::invalid(),
            "validation_failed" if message.to_lowercase().contains("email") => crate::input::Email::invalid(),
            "mfa_factor_not_found" | "identity_not_found" => Code::NotFound.into(),
            "signup_disabled" | "email_provider_disabled" | "provider_disabled" | "otp_disabled" => {
                Code::Disabled.into()
            }
            "manual_linking_disabled" | "mfa_totp_enroll_not_enabled" | "mfa_totp_verify_not_enabled" => {
                Code::NotSupported.into()
            }
            "mfa_factor_name_conflict" | "single_identity_not_deletable" | "email_conflict_identity_not_deletable" => {
                Code::Conflict.because(message)
            }
            _ if status == 429 => Error::rate_limited(60).caused_by(format!("Auth: {code}")),
            // Such as weak_password, or a project's own hook: Auth words these for people.
            _ if matches!(status, 400 | 422) => Code::InvalidInput.because(message),
            _ => Error::unavailable(format!("Auth: status {status} {code}")),
        }
    }
}
