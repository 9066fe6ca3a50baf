//! Errors as Auth gives them. Apps match on these codes and texts, so they are part of the protocol
//! and not of our catalogue.

use poem::Response;
use poem::http::StatusCode;
use serde_json::json;

use super::call::reply;
use crate::shared::error::{Code, Error};
use crate::shared::message::Message;

pub fn error_reply(error: &Error) -> Response {
    let (status, code, auths_words) = in_auths_terms(error);
    let own_words = error.message.in_english();
    let body = json!({
        "code": status,
        "error_code": code,
        "msg": auths_words.unwrap_or(&own_words),
        "postern": { "code": error.code.name(), "error": own_words },
    });
    let mut response = error.stamp(reply(body));
    response.set_status(StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_REQUEST));
    response
}

/// The status, the code, and Auth's text where it has one for this.
fn in_auths_terms(error: &Error) -> (u16, &str, Option<&'static str>) {
    let auths_code = error.auth_code.as_deref();
    match (error.code, &error.message) {
        (_, Message::PasswordNeeds { .. } | Message::PasswordTooCommon) => {
            (422, "weak_password", None)
        }
        (_, Message::MethodOff | Message::FactorKindOff) => (400, "not_supported", None),
        (_, Message::NoSsoForDomain) => (404, "sso_provider_not_found", None),
        (_, Message::IdTokenRefused) => (400, "validation_failed", None),
        (_, Message::WrongPhoneCode) => {
            (403, "otp_expired", Some("Token has expired or is invalid"))
        }
        (_, Message::BadNonce) => (
            422,
            "reauthentication_not_valid",
            Some("Nonce has expired or is invalid"),
        ),
        (_, Message::BadEmail) => (
            400,
            auths_code.unwrap_or("validation_failed"),
            Some("Unable to validate email address: invalid format"),
        ),
        (_, Message::NoSuchAuthenticator | Message::NoAuthenticatorWaiting) => {
            (404, "mfa_factor_not_found", Some("Factor not found"))
        }
        (_, Message::RegistrationOff) => (
            422,
            "signup_disabled",
            Some("Signups not allowed for this instance"),
        ),
        (_, Message::MailOutage) => (
            429,
            "over_email_send_rate_limit",
            Some("email rate limit exceeded"),
        ),
        (Code::InvalidCredentials, _) => (
            400,
            "invalid_credentials",
            Some("Invalid login credentials"),
        ),
        (Code::EmailNotConfirmed, _) => (400, "email_not_confirmed", Some("Email not confirmed")),
        (Code::AccountDisabled, _) => (400, "user_banned", Some("User is banned")),
        (Code::EmailTaken, _) => (422, "user_already_exists", Some("User already registered")),
        (Code::InvalidLink, _) if error.fields.contains_key("code") => {
            (403, "otp_expired", Some("Token has expired or is invalid"))
        }
        (Code::InvalidLink, _) => (
            403,
            "otp_expired",
            Some("Email link is invalid or has expired"),
        ),
        (Code::WrongDigits, _) => (
            422,
            "mfa_verification_failed",
            Some("Invalid TOTP code entered"),
        ),
        (Code::PasswordReused, _) => (
            422,
            "same_password",
            Some("New password should be different from the old password."),
        ),
        (Code::NotSignedIn, _) => (403, "session_not_found", None),
        (Code::InvalidToken, _) => (403, "bad_jwt", None),
        (Code::MfaRequired, _) => (401, "insufficient_aal", None),
        (Code::RecentSignInRequired, _) => (
            400,
            "reauthentication_needed",
            Some("Password update requires reauthentication"),
        ),
        (Code::RateLimited | Code::EmailRequired, _) => (
            429,
            "over_request_rate_limit",
            Some("Request rate limit reached"),
        ),
        (Code::Conflict, _) if let Some(code) = auths_code => (422, code, None),
        (Code::Disabled, _) => (422, auths_code.unwrap_or("provider_disabled"), None),
        // Clients would retry a 501.
        (Code::NotSupported, _) => (400, auths_code.unwrap_or("not_supported"), None),
        (Code::InvalidInput, _) if auths_code == Some("weak_password") => {
            (422, "weak_password", None)
        }
        (Code::InvalidInput, _) => (400, auths_code.unwrap_or("validation_failed"), None),
        // Older clients sign out at a 500.
        (code, _) if code.status().is_server_error() => (503, "unexpected_failure", None),
        (code, _) => (
            code.status().as_u16(),
            auths_code.unwrap_or(code.name()),
            None,
        ),
    }
}
