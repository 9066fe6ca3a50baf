//! Auth's failures, and what each means to Postern's clients.

use std::time::Duration;

use serde_json::Value;

use crate::shared::error::{Code, Error};
use crate::shared::message::Message;

const UNREADABLE_ROW: &str = ". Auth cannot read a row of auth.users that has NULL in a token column, as imports and \
                              seeds often leave: set those to ''. `postern doctor` gives the SQL. \
                              Otherwise, see Auth's log for a failing trigger";

const FAILING_TRIGGER: &str =
    ". Most likely a trigger or a hook failed: Postgres's log has its error";

fn is_about_new_user(message: &str) -> bool {
    ["saving new user", "creating new user"]
        .iter()
        .any(|words| message.contains(words))
}

#[derive(Debug)]
pub enum AuthError {
    /// Auth understood, and said no.
    Refused {
        status: u16,
        code: String,
        message: String,
    },
    /// This Auth server has no such route.
    Unsupported,
    /// No usable answer. Nothing can be concluded about the request.
    Unavailable(String),
}

impl AuthError {
    /// Reads any of Auth's three error shapes.
    pub(super) fn from_reply(status: u16, body: &[u8]) -> Self {
        let body: Value = serde_json::from_slice(body).unwrap_or_default();
        let text = |names: &[&str]| {
            names
                .iter()
                .find_map(|name| body.get(name)?.as_str())
                .map(str::to_owned)
        };
        let message = text(&["msg", "message", "error_description"]).unwrap_or_default();
        match (status, text(&["error_code", "code", "error"])) {
            (400..=499, Some(code)) => Self::Refused {
                status,
                code,
                message,
            },
            (404 | 405 | 501, None) => Self::Unsupported,
            (429, None) => Self::Refused {
                status,
                code: "over_request_rate_limit".into(),
                message,
            },
            (401 | 403, None) => {
                Self::Unavailable(format!("status {status}; is the Supabase key right?"))
            }
            (_, code) => {
                // Auth passes some of Postgres's errors on, under their five-character codes.
                let is_from_postgres = code.as_ref().is_some_and(|code| {
                    code.len() == 5 && code.ends_with(|c: char| c.is_ascii_digit())
                });
                let cure = if is_from_postgres || is_about_new_user(&message) {
                    FAILING_TRIGGER
                } else if message.starts_with("Database error") {
                    UNREADABLE_ROW
                } else {
                    ""
                };
                Self::Unavailable(format!(
                    "status {status} {}: {message:.200}{cure}",
                    code.unwrap_or_default()
                ))
            }
        }
    }

    pub fn is(&self, codes: &[&str]) -> bool {
        matches!(self, Self::Refused { code, .. } if codes.contains(&code.as_str()))
    }

    /// The light Auth server says only `server_error`.
    pub fn may_be_from_trigger(&self) -> bool {
        matches!(self, Self::Unavailable(cause) if cause.ends_with(FAILING_TRIGGER) || cause.contains("500 server_error"))
    }

    /// What Auth says in the query when a browser comes back from a provider without a code.
    pub fn describe_callback(description: &str) -> String {
        let cure = if is_about_new_user(description) {
            FAILING_TRIGGER
        } else {
            ""
        };
        format!("{description:.200}{cure}")
    }

    /// Whether one of the project's own hooks said no. Auth has no code for that.
    pub fn is_from_hook(&self) -> bool {
        matches!(self, Self::Refused { status, code, .. } if is_hook_refusal(*status, code))
    }

    /// Whether the project can mail nobody: its quota is spent, or its mailer serves its team alone.
    pub fn is_mail_outage(&self) -> bool {
        // The pause between one user's mails has the same code as the quota.
        let is_quota = matches!(self, Self::Refused { message, .. } if message.to_lowercase().contains("rate limit"));
        (is_quota && self.is(&["over_email_send_rate_limit"]))
            || self.is(&["email_address_not_authorized"])
    }

    /// How long Auth wants to wait before it mails this user again.
    pub fn pause_before_next_mail(&self) -> Option<Duration> {
        let Self::Refused { message, .. } = self else {
            return None;
        };
        let seconds: u64 = message.split(' ').find_map(|word| word.parse().ok())?;
        self.is(&["over_email_send_rate_limit"])
            .then(|| Duration::from_secs(seconds.min(300) + 1))
    }

    /// Whether a refresh failed for good. Anything else keeps the session.
    pub fn ends_session(&self) -> bool {
        if self.is_from_hook() {
            return true;
        }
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
        if about_password {
            error.at(field)
        } else {
            error
        }
    }
}

/// A hook names a status, or raises it as `PT403`. Those that mean "try again" are no refusal.
fn is_hook_refusal(status: u16, code: &str) -> bool {
    (code == "unknown" || code.starts_with("PT")) && !matches!(status, 408 | 409 | 425 | 429)
}

impl From<AuthError> for Error {
    fn from(error: AuthError) -> Self {
        let auth_code = match &error {
            AuthError::Refused { code, .. } => Some(code.as_str().into()),
            _ => None,
        };
        Self {
            auth_code,
            ..in_own_terms(error)
        }
    }
}

fn in_own_terms(error: AuthError) -> Error {
    if error.is_mail_outage() {
        return Error::mail_outage();
    }
    let (status, code, message) = match error {
        AuthError::Refused {
            status,
            code,
            message,
        } => (status, code, message),
        AuthError::Unsupported => return Code::NotSupported.into(),
        // Auth answers 500 to a second factor's passkey that it does not accept.
        AuthError::Unavailable(cause) if cause.contains("validate WebAuthn") => {
            return Code::PasskeyRefused.into();
        }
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
        "mfa_verification_failed" | "mfa_challenge_expired" | "mfa_ip_address_mismatch" => {
            Error::from(Code::WrongDigits).at("code")
        }
        "webauthn_verification_failed"
        | "webauthn_challenge_not_found"
        | "webauthn_challenge_expired" => Code::PasskeyRefused.into(),
        "webauthn_credential_exists" => Code::Conflict.because(Message::PasskeyExists),
        "user_sso_managed" => Code::Forbidden.because(Message::ManagedBySso),
        "phone_not_confirmed" => Code::Forbidden.because(Message::PhoneNotConfirmed),
        "sso_provider_not_found" | "sso_provider_disabled" => {
            Error::field("email", Message::NoSsoForDomain)
        }
        // Not a refusal: the hook may still send its mail or text.
        "hook_timeout" | "hook_timeout_after_retry" => {
            Error::unavailable(format!("Auth: {message:.200}"))
        }
        "sms_send_failed" => Code::Unavailable
            .because(Message::TextNotSent)
            .caused_by(format!("Auth: {message:.200}")),
        "bad_jwt" | "session_not_found" | "session_expired" | "user_not_found" => {
            Code::NotSignedIn.into()
        }
        "insufficient_aal" => Code::MfaRequired.into(),
        "reauthentication_needed" => Code::RecentSignInRequired.into(),
        "current_password_required" => Code::Forbidden.because(Message::NoCurrentPassword),
        "same_password" => Code::PasswordReused.into(),
        "email_exists" | "user_already_exists" => Error::from(Code::EmailTaken).at("email"),
        "email_address_invalid" => crate::shared::input::Email::invalid(),
        "validation_failed" if message.to_lowercase().contains("email") => {
            crate::shared::input::Email::invalid()
        }
        "mfa_factor_not_found" | "identity_not_found" => Code::NotFound.into(),
        "signup_disabled"
        | "email_provider_disabled"
        | "provider_disabled"
        | "otp_disabled"
        | "anonymous_provider_disabled"
        | "phone_provider_disabled"
        | "saml_provider_disabled"
        | "passkey_disabled" => Code::Disabled.into(),
        "manual_linking_disabled"
        | "mfa_totp_enroll_not_enabled"
        | "mfa_totp_verify_not_enabled"
        | "mfa_phone_enroll_not_enabled"
        | "mfa_phone_verify_not_enabled"
        | "mfa_webauthn_enroll_not_enabled"
        | "mfa_webauthn_verify_not_enabled" => Code::NotSupported.into(),
        "mfa_factor_name_conflict"
        | "single_identity_not_deletable"
        | "email_conflict_identity_not_deletable" => {
            Code::Conflict.because(Message::FromProject { text: message })
        }
        _ if status == 429 => Error::rate_limited(60).caused_by(format!("Auth: {code}")),
        // Such as weak_password, or a project's own hook: Auth words these for people.
        _ if matches!(status, 400 | 422) => {
            Code::InvalidInput.because(Message::FromProject { text: message })
        }
        _ if is_hook_refusal(status, &code) => {
            Code::Forbidden.because(Message::FromProject { text: message })
        }
        _ => Error::unavailable(format!("Auth: status {status} {code}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_keeps_auths_own_code() {
        let body = br#"{"error_code":"weak_password","msg":"Too short."}"#;
        let error = AuthError::from_reply(422, body).about_password("password");
        assert_eq!(
            (error.code, error.auth_code.as_deref()),
            (Code::InvalidInput, Some("weak_password"))
        );
        assert_eq!(error.fields["password"].in_english(), "Too short.");
        assert_eq!(Error::from(AuthError::from_reply(502, b"")).auth_code, None);
    }
}
