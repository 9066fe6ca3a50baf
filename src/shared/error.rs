//! The one error that requests end in, with its stable codes and their statuses.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use poem::http::StatusCode;

use crate::shared::message::Message;

pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! codes {
    ($($variant:ident = $status:literal $name:literal ,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Code { $($variant),* }

        impl Code {
            pub const ALL: &[Code] = &[$(Self::$variant),*];

            fn row(self) -> (u16, &'static str, Message) {
                match self { $(Self::$variant => ($status, $name, Message::$variant)),* }
            }
        }
    };
}

codes! {
    InvalidInput = 400 "invalid_input",
    InvalidLink = 400 "invalid_link",
    EmailRequired = 400 "email_required",
    WrongDigits = 400 "invalid_code",
    PasswordReused = 400 "password_reused",
    CaptchaFailed = 400 "captcha_failed",
    PasskeyRefused = 400 "invalid_passkey",
    NotSignedIn = 401 "not_signed_in",
    InvalidCredentials = 401 "invalid_credentials",
    InvalidToken = 401 "invalid_token",
    Forbidden = 403 "forbidden",
    CrossOrigin = 403 "cross_origin",
    EmailNotConfirmed = 403 "email_not_confirmed",
    AccountDisabled = 403 "account_disabled",
    Disabled = 403 "disabled",
    MfaRequired = 403 "mfa_required",
    PasswordRequired = 403 "password_required",
    RecentSignInRequired = 403 "recent_sign_in_required",
    AccountRequired = 403 "account_required",
    NotFound = 404 "not_found",
    MethodNotAllowed = 405 "method_not_allowed",
    RequestTimeout = 408 "request_timeout",
    Conflict = 409 "conflict",
    UsernameTaken = 409 "username_taken",
    EmailTaken = 409 "email_taken",
    LastAdministrator = 409 "last_administrator",
    TooLarge = 413 "too_large",
    UnsupportedMediaType = 415 "unsupported_media_type",
    RateLimited = 429 "rate_limited",
    Internal = 500 "internal",
    NotSupported = 501 "not_supported",
    BadGateway = 502 "bad_gateway",
    Unavailable = 503 "unavailable",
    GatewayTimeout = 504 "gateway_timeout",
}

impl Code {
    pub fn status(self) -> StatusCode {
        StatusCode::from_u16(self.row().0).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    pub fn name(self) -> &'static str {
        self.row().1
    }

    pub fn because(self, message: Message) -> Error {
        Error {
            message,
            ..self.into()
        }
    }
}

#[derive(Clone, Debug)]
pub struct Error {
    pub code: Code,
    pub message: Message,
    pub fields: BTreeMap<String, Message>,
    pub retry_after: Option<u32>,
    /// For the log. It never reaches the client.
    pub cause: Option<Box<str>>,
    /// Auth's own code, where this error is Auth's refusal passed on.
    pub auth_code: Option<Box<str>>,
}

impl From<Code> for Error {
    fn from(code: Code) -> Self {
        Self {
            code,
            message: code.row().2,
            fields: BTreeMap::new(),
            retry_after: None,
            cause: None,
            auth_code: None,
        }
    }
}

impl Error {
    pub fn field(name: &str, message: Message) -> Self {
        Code::InvalidInput.because(message).at(name)
    }

    /// Files the message under an input field, in place of any other.
    pub fn at(mut self, field: &str) -> Self {
        self.fields = BTreeMap::from([(field.to_owned(), self.message.clone())]);
        self
    }

    pub fn caused_by(mut self, cause: impl Display) -> Self {
        self.cause = Some(cause.to_string().into());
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
        let message = Message::MailOutage;
        Self {
            retry_after: Some(300),
            ..Code::Unavailable.because(message).caused_by(cause)
        }
    }

    pub fn rate_limited(seconds: u32) -> Self {
        let seconds = seconds.max(1);
        let minutes = seconds.div_ceil(60);
        let message = Message::TryAgainIn { minutes };
        Self {
            retry_after: Some(seconds),
            ..Code::RateLimited.because(message)
        }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.cause {
            Some(cause) => f.write_str(cause),
            None => f.write_str(&self.message.in_english()),
        }
    }
}

impl std::error::Error for Error {}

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
