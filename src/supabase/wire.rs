//! The parts of Auth's replies that Postern reads. Timestamps are left out: lite's are not RFC 3339.

use std::collections::BTreeMap;

use serde::Deserialize;
use uuid::Uuid;

use crate::config::Secret;

/// A new token pair.
#[derive(Deserialize)]
pub struct Grant {
    pub access_token: Secret,
    pub refresh_token: Secret,
    pub user: AuthUser,
}

impl Grant {
    pub fn jwt(&self) -> super::Jwt {
        self.access_token.expose().to_owned().into()
    }
}

#[derive(Deserialize)]
pub struct AuthUser {
    pub id: Uuid,
    pub email: Option<String>,
    /// The Postgres role, before any token hook.
    pub role: Option<String>,
    factors: Option<Vec<Factor>>,
    identities: Option<Vec<LinkedIdentity>>,
}

impl AuthUser {
    pub fn factors(&self) -> &[Factor] {
        self.factors.as_deref().unwrap_or_default()
    }

    pub fn identities(&self) -> &[LinkedIdentity] {
        self.identities.as_deref().unwrap_or_default()
    }

    pub fn has_mfa(&self) -> bool {
        self.factors().iter().any(Factor::is_verified)
    }
}

#[derive(Deserialize)]
pub struct Factor {
    pub id: Uuid,
    status: String,
    pub factor_type: String,
    pub friendly_name: Option<String>,
}

impl Factor {
    pub fn is_verified(&self) -> bool {
        self.status == "verified"
    }
}

#[derive(Deserialize)]
pub struct LinkedIdentity {
    pub identity_id: Uuid,
    pub provider: String,
    pub email: Option<String>,
}

/// Signup and verification answer with a session or with something less.
#[derive(Deserialize)]
#[serde(untagged)]
pub enum MaybeGrant {
    Grant(Box<Grant>),
    User {
        id: Uuid,
    },
    /// The first of the two confirmations of an e-mail change.
    Message {
        #[serde(rename = "msg")]
        _message: String,
    },
}

#[derive(Deserialize)]
pub struct Enrolment {
    pub id: Uuid,
    pub totp: Totp,
}

#[derive(Deserialize)]
pub struct Totp {
    pub qr_code: String,
    pub secret: String,
    pub uri: String,
}

#[derive(Clone, Deserialize)]
pub struct ProjectSettings {
    external: BTreeMap<String, serde_json::Value>,
    #[serde(default)]
    pub disable_signup: bool,
    #[serde(default)]
    pub mailer_autoconfirm: bool,
}

impl ProjectSettings {
    pub fn oauth_providers(&self) -> impl Iterator<Item = &str> {
        let enabled = self
            .external
            .iter()
            .filter(|(_, enabled)| enabled.as_bool() == Some(true));
        enabled
            .map(|(name, _)| name.as_str())
            .filter(|name| !matches!(*name, "email" | "phone" | "anonymous_users"))
    }
}
