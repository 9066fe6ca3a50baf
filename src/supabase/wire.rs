//! The parts of Auth's replies that Postern reads. Users' timestamps are left out: lite's are not RFC 3339.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use poem_openapi::Object;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use uuid::Uuid;

use crate::shared::secret::Secret;

/// A new token pair.
#[derive(Deserialize)]
pub struct Grant {
    pub access_token: Secret,
    pub refresh_token: Secret,
    pub user: AuthUser,
    /// Only from an OAuth sign-in.
    pub provider_token: Option<Secret>,
    pub provider_refresh_token: Option<Secret>,
}

impl Grant {
    pub fn jwt(&self) -> super::Jwt {
        self.access_token.expose().to_owned().into()
    }
}

/// Auth's user object: the parts that Postern reads, and the whole as Auth sent it.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub struct AuthUser {
    pub id: Uuid,
    /// The Postgres role, before any token hook.
    pub role: Option<String>,
    factors: Vec<Factor>,
    identities: Vec<LinkedIdentity>,
    pub json: Value,
}

/// How a user can be reached. Auth writes `""` for what a user lacks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Contact<'a> {
    Email(&'a str),
    Phone(&'a str),
    Nothing,
}

impl TryFrom<Value> for AuthUser {
    type Error = serde_json::Error;

    fn try_from(json: Value) -> Result<Self, Self::Error> {
        #[derive(Deserialize)]
        struct Parts {
            id: Uuid,
            role: Option<String>,
            factors: Option<Vec<Factor>>,
            identities: Option<Vec<LinkedIdentity>>,
        }
        let Parts {
            id,
            role,
            factors,
            identities,
        } = Parts::deserialize(&json)?;
        Ok(Self {
            id,
            role,
            factors: factors.unwrap_or_default(),
            identities: identities.unwrap_or_default(),
            json,
        })
    }
}

impl AuthUser {
    /// The e-mail address, for a user who has both.
    pub fn contact(&self) -> Contact<'_> {
        let text = |name| {
            self.json
                .get(name)?
                .as_str()
                .filter(|text| !text.is_empty())
        };
        match (text("email"), text("phone")) {
            (Some(email), _) => Contact::Email(email),
            (None, Some(phone)) => Contact::Phone(phone),
            (None, None) => Contact::Nothing,
        }
    }

    pub fn factors(&self) -> &[Factor] {
        &self.factors
    }

    pub fn identities(&self) -> &[LinkedIdentity] {
        &self.identities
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
    /// Empty unless it is a phone.
    #[serde(default)]
    pub phone: Option<String>,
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
pub struct NewFactor {
    pub id: Uuid,
}

#[derive(Deserialize)]
pub struct FactorChallenge {
    pub id: Uuid,
    pub expires_at: i64,
    /// For a passkey: `type`, and `credential_options.publicKey`.
    pub webauthn: Option<Value>,
}

/// The first half of making or using a passkey.
#[derive(Deserialize, Object, Serialize)]
#[oai(rename = "PasskeyChallenge")]
pub struct Ceremony {
    /// Send it back with the credential. It works once.
    pub challenge_id: Uuid,
    /// For `PublicKeyCredential.parseRequestOptionsFromJSON`, or `parseCreationOptionsFromJSON` when adding one.
    pub options: Value,
    /// In Unix seconds.
    pub expires_at: i64,
}

#[derive(Deserialize, Object, Serialize)]
pub struct Passkey {
    pub id: Uuid,
    #[serde(rename = "friendly_name")]
    pub name: Option<String>,
    pub created_at: DateTime<Utc>,
    pub last_used_at: Option<DateTime<Utc>>,
}

#[derive(Deserialize)]
pub struct Totp {
    pub qr_code: String,
    pub secret: String,
    pub uri: String,
}

#[derive(Clone, Deserialize)]
pub struct ProjectSettings {
    pub external: BTreeMap<String, Value>,
    #[serde(default)]
    pub disable_signup: bool,
    #[serde(default)]
    pub mailer_autoconfirm: bool,
    #[serde(default)]
    pub phone_autoconfirm: bool,
    #[serde(default)]
    pub saml_enabled: bool,
    #[serde(default)]
    pub passkeys_enabled: bool,
}

impl ProjectSettings {
    pub fn enables(&self, provider: &str) -> bool {
        self.external.get(provider).and_then(Value::as_bool) == Some(true)
    }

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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_empty_text_is_no_contact() {
        for (email, phone, expected) in [
            (json!("a@b.test"), json!("4915"), Contact::Email("a@b.test")),
            (json!(""), json!("4915"), Contact::Phone("4915")),
            (json!(""), json!(""), Contact::Nothing),
            (Value::Null, Value::Null, Contact::Nothing),
        ] {
            let sent = json!({ "id": Uuid::nil(), "email": email, "phone": phone, "new_field": 1 });
            let user = AuthUser::try_from(sent.clone()).unwrap();
            assert_eq!((user.contact(), &user.json), (expected, &sent));
        }
    }
}
