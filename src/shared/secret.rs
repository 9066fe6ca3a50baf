//! Text that must not reach a log.

use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

/// Text that `Debug` hides and that is wiped when dropped. Empty means not set.
#[derive(Clone, Debug, Deserialize)]
pub struct Secret(SecretString);

impl Secret {
    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }

    pub fn get(&self) -> Option<&str> {
        Some(self.expose()).filter(|text| !text.is_empty())
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text.into())
    }
}
