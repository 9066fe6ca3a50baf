//! The one error that requests end in, with its stable codes and their statuses.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::{self, Display};

use poem::http::{StatusCode, header};
use poem::{IntoResponse, Response};
use poem_openapi::Object;

pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! codes {
    ($($variant:ident = $status:literal $name:literal $message:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Code { $($variant),* }

        impl Code {
            pub const ALL: &[Code] = &[$(Self::$variant),*];

            fn row(self) -> (u16, &'static str, &'static str) {
                match self { $(Self::$variant => ($status, $name, $message)),* }
            }
        }
    };
}

codes! {
    InvalidInput = 400 "invalid_input" "The request is not valid.",
    InvalidLink = 400 "invalid_link" "This link or code is wrong, used or expired. Ask for a new one.",
    EmailRequired = 400 "email_required" "Enter the address that this link was sent to.",
    WrongDigits = 400 "invalid_code" "That code is not right.",
    PasswordReused = 400 "password_reused" "Choose a password that you have not used recently.",
    CaptchaFailed = 400 "captcha_failed" "The captcha was not accepted. Try it again.",
    NotSignedIn = 401 "not_signed_in" "Sign in to continue.",
    InvalidCredentials = 401 "invalid_credentials" "The e-mail, username or password is not right.",
    InvalidToken = 401 "invalid_token" "The bearer token is not valid, or has expired.",
    Forbidden = 403 "forbidden" "You are not allowed to do this.",
    CrossOrigin = 403 "cross_origin" "This request came from an origin that is not in server.allowed_origins.",
    EmailNotConfirmed = 403 "email_not_confirmed"
        "Confirm your e-mail address first. If you already had an account, use its password or reset it.",
    AccountDisabled = 403 "account_disabled" "This account is deactivated.",
    Disabled = 403 "disabled" "This way of signing in is switched off.",
    MfaRequired = 403 "mfa_required" "Enter the code from your authenticator app to continue.",
    PasswordRequired = 403 "password_required" "Choose a new password to continue.",
    RecentSignInRequired = 403 "recent_sign_in_required" "Sign in again, then repeat this.",
    NotFound = 404 "not_found" "There is nothing here.",
    MethodNotAllowed = 405 "method_not_allowed" "This route does not take that method.",
    RequestTimeout = 408 "request_timeout" "The request took too long to arrive.",
    Conflict = 409 "conflict" "That exists already.",
    UsernameTaken = 409 "username_taken" "That username is taken.",
    EmailTaken = 409 "email_taken" "That address has an account already.",
    LastAdministrator = 409 "last_administrator" "Make someone else an administrator first.",
    TooLarge = 413 "too_large" "The request body is too large.",
    UnsupportedMediaType = 415 "unsupported_media_type" "Send application/json or application/x-www-form-urlencoded.",
    RateLimited = 429 "rate_limited" "Too many attempts.",
    Internal = 500 "internal" "Something went wrong on our side.",
    NotSupported = 501 "not_supported" "This project's Auth server does not offer that.",
    BadGateway = 502 "bad_gateway" "The service behind this route could not be reached.",
    Unavailable = 503 "unavailable" "The service is unavailable for the moment. Try again shortly.",
    GatewayTimeout = 504 "gateway_timeout" "The service behind this route took too long to answer.",
}

impl Code {
    pub fn status(self) -> StatusCode {
        StatusCode::from_u16(self.row().0).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    pub fn name(self) -> &'static str {
        self.row().1
    }

    pub fn because(self, message: impl Into<Cow<'static, str>>) -> Error {
        Error {
            message: message.into(),
            ..self.into()
        }
    }
}

#[derive(Clone, Debug)]
pub struct Error {
    pub code: Code,
    pub message: Cow<'static, str>,
    pub fields: BTreeMap<String, String>,
    pub retry_after: Option<u32>,
    /// For the log. It never reaches the client.
    pub cause: Option<String>,
}

impl From<Code> for Error {
    fn from(code: Code) -> Self {
        Self {
            code,
            message: code.row().2.into(),
            fields: BTreeMap::new(),
            retry_after: None,
            cause: None,
        }
    }
}

impl Error {
    pub fn field(name: &str, message: impl Into<Cow<'static, str>>) -> Self {
        Code::InvalidInput.because(message).at(name)
    }

    /// Files the message under an input field, in place of any other.
    pub fn at(mut self, field: &str) -> Self {
        self.fields = BTreeMap::from([(field.to_owned(), self.message.to_string())]);
        self
    }

    pub fn caused_by(mut self, cause: impl Display) -> Self {
        self.cause = Some(cause.to_string());
        self
    }

    pub fn internal(cause: impl Display) -> Self {
        Self::from(Code::Internal).caused_by(cause)
    }

    pub fn unavailable(cause: impl Display) -> Self {
        Self {
            retry_after: Some(2),
            ..Self::from(Code::Unavailable).caused_by(cause)
        }
    }

    pub fn mail_outage() -> Self {
        let cause = "Auth's mail quota is spent, or its mailer refuses the address; set up custom SMTP, and raise its limit";
        let message = "Mail cannot be sent at the moment. Try again later.";
        Self {
            retry_after: Some(300),
            ..Code::Unavailable.because(message).caused_by(cause)
        }
    }

    pub fn rate_limited(seconds: u32) -> Self {
        let seconds = seconds.max(1);
        let minutes = seconds.div_ceil(60);
        let unit = if minutes == 1 { "minute" } else { "minutes" };
        let message = format!("Too many attempts. Try again in {minutes} {unit}.");
        Self {
            retry_after: Some(seconds),
            ..Code::RateLimited.because(message)
        }
    }

    /// Gives another rendering of this error its status, Retry-After and logged cause.
    pub fn stamp(&self, mut response: Response) -> Response {
        response.set_status(self.code.status());
        if let Some(seconds) = self.retry_after {
            response
                .headers_mut()
                .insert(header::RETRY_AFTER, seconds.into());
        }
        if let Some(cause) = &self.cause {
            response.extensions_mut().insert(Cause(cause.clone()));
        }
        response
    }

    pub fn response(&self) -> Response {
        let body = ErrorBody {
            error: self.message.to_string(),
            code: self.code.name().to_owned(),
            fields: (!self.fields.is_empty()).then(|| self.fields.clone()),
        };
        self.stamp(poem_openapi::payload::Json(body).into_response())
    }
}

/// Why a reply is an error, carried on the reply to the request log.
#[derive(Clone)]
pub struct Cause(pub String);

#[derive(Object)]
#[oai(rename = "Error", skip_serializing_if_is_none)]
pub struct ErrorBody {
    /// For people. The wording may change.
    error: String,
    /// For programs. Stable.
    code: String,
    /// A message for each input field at fault.
    fields: Option<BTreeMap<String, String>>,
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.cause.as_deref().unwrap_or(&self.message))
    }
}

impl std::error::Error for Error {}

impl poem::error::ResponseError for Error {
    fn status(&self) -> StatusCode {
        self.code.status()
    }

    fn as_response(&self) -> Response {
        self.response()
    }
}

/// An error and its sources on one line.
pub fn chain(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source())
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}

/// Logs the failure of work that a request can do without.
pub fn best_effort<T, E: Display>(what: &str, result: Result<T, E>) -> Option<T> {
    result
        .inspect_err(|error| tracing::warn!(cause = ?error.to_string(), "could not {what}"))
        .ok()
}
