//! What people do, as plain functions. The JSON API and the pages are two skins over these.
//!
//! Each flow's input is the struct beside it. Its doc comments become the OpenAPI spec.

pub mod access;
pub mod admin;
mod allowances;
mod answer;
pub mod api_tokens;
pub mod confirm;
pub mod credentials;
mod delivery;
pub mod features;
pub mod health;
pub mod identities;
pub mod login;
pub mod mail;
pub mod mfa;
pub mod oauth;
mod pace;
mod pkce;
pub mod profile;
pub mod register;
pub mod reset;
pub mod sessions;
pub mod setup;
mod sign_in;
pub mod spaces;
pub mod visit;

pub use features::Features;
pub use health::Health;
pub use pace::Pace;
pub use sign_in::SignedIn;

use crate::shared::error::{Code, Result};

/// Fails if a switch in `[auth]` is off.
fn switch(on: bool, what: &str) -> Result<()> {
    if on {
        Ok(())
    } else {
        Err(Code::Disabled.because(format!("{what} is switched off.")))
    }
}
