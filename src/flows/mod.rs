//! What people do, as plain functions. The JSON API and the pages are two skins over these.
//!
//! A flow returns data: the skin chooses words, cookies and redirects. Each flow's input is the
//! struct beside it, whose doc comments become the OpenAPI spec.

pub mod access;
pub mod admin;
pub mod admin_users;
pub mod allowances;
pub mod anonymous;
pub mod api_tokens;
pub mod confirm;
pub mod credentials;
mod delivery;
pub mod factors;
pub mod features;
pub mod health;
pub mod id_token;
pub mod identities;
mod link_rules;
pub mod login;
pub mod look;
pub mod mail;
pub mod mail_hints;
pub mod metadata;
pub mod mfa;
pub mod oauth;
pub mod passkeys;
pub mod phone;
pub mod pkce;
pub mod profile;
pub mod reauthenticate;
pub mod recovery_codes;
pub mod register;
pub mod requirement;
pub mod reset;
pub mod sessions;
pub mod setup;
mod sign_in;
pub mod spaces;
pub mod sso;
mod texts;
mod timing;
pub mod update_user;
pub mod visit;

pub use pkce::MailLinks;
pub use sign_in::{SignedIn, Transport};
