//! The only caller of Supabase Auth and, for Postern's own needs, of PostgREST.

mod auth;
mod auth_error;
mod credentials;
mod http;
mod jwt;
mod preferences;
mod requester;
mod signer;
mod wire;

pub use auth::{Auth, Captcha, CurrentPassword, IdToken, MailOptions, MailProof, SsoProvider};
pub use auth_error::AuthError;
pub use credentials::{ApiKey, Jwt};
pub use http::{CONNECT_TIMEOUT, IDLE_TIMEOUT, describe, http_client};
pub use jwt::{Claims, Verifier};
pub use preferences::{Preferences, Rest};
pub use requester::{Requester, TRACEPARENT, X_FORWARDED_FOR, X_REQUEST_ID, new_request_id};
pub use signer::Signer;
pub use wire::*;
