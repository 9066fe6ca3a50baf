//! What is known about a signed-in caller.

use std::sync::Arc;

use poem_openapi::{Enum, Object};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::sightings::Sightings;
use crate::shared::error::Result;
use crate::shared::secret::Secret;
use crate::supabase::Jwt;

#[derive(Clone, Deserialize, Object, PartialEq, Serialize)]
pub struct User {
    pub id: Uuid,
    pub email: Option<String>,
    pub username: Option<String>,
    pub roles: Vec<String>,
    /// True until someone who signed in anonymously adds an address, a phone or a provider. Otherwise absent.
    #[serde(default, skip_serializing_if = "is_false")]
    #[oai(default, skip_serializing_if = "is_false")]
    pub is_anonymous: bool,
}

#[derive(Clone, Copy, Debug, Enum, PartialEq, Serialize)]
#[oai(rename = "SessionState", rename_all = "snake_case")]
#[serde(rename_all = "snake_case")]
pub enum State {
    Full,
    AwaitingMfa,
    AwaitingPassword,
}

/// A session's row as it was last read.
#[derive(Deserialize, PartialEq)]
pub struct Session {
    pub id: Uuid,
    /// Without roles, in a session bound to a space.
    pub user: User,
    /// The spaces that this session may enter.
    pub spaces: Vec<String>,
    pub space: Option<String>,
    pub bearer: bool,
    pub remember: bool,
    pub needs_mfa: bool,
    pub needs_password: bool,
    pub passed_mfa: bool,
    /// Unix seconds, as are the two below.
    pub created_at: i64,
    pub token_issued_at: i64,
    pub token_expires_at: i64,
    pub generation: i64,
    pub(super) oldest_generation: i64,
    pub(super) oldest_token_issued_at: i64,
    pub(super) sightings: Sightings,
}

impl Session {
    /// What a current cookie would say, for a caller who has proved their right to the session in another way.
    pub fn session_proof(&self) -> SessionProof {
        SessionProof {
            session_id: self.id,
            generation: self.generation,
            issued_at: None,
            jwt: None,
            old_key: false,
            is_indirect: false,
        }
    }

    /// False for a generation from before a gain in privilege.
    pub fn honours_generation(&self, generation: i64) -> bool {
        generation >= self.oldest_generation
    }

    /// False for an access token from before the session's password was changed.
    pub fn honours_token_from(&self, issued_at: i64) -> bool {
        issued_at >= self.oldest_token_issued_at
    }

    /// MFA comes first: Auth lets nobody set a password without it.
    pub fn state(&self) -> State {
        match (self.needs_mfa, self.needs_password) {
            (true, _) => State::AwaitingMfa,
            (_, true) => State::AwaitingPassword,
            _ => State::Full,
        }
    }
}

pub struct TokenPair {
    pub access: Jwt,
    pub refresh: Secret,
}

#[derive(Clone)]
pub enum Credential {
    Cookie(Arc<Session>),
    Bearer(Arc<Session>),
    ApiToken(Arc<ApiToken>),
}

/// Who is calling, in whatever state. `access` turns it into permission.
#[derive(Clone)]
pub struct Identity {
    pub credential: Credential,
    pub state: State,
    pub jwt: Jwt,
    pub token_expires_at: i64,
}

impl Identity {
    pub fn session(&self) -> Option<&Arc<Session>> {
        match &self.credential {
            Credential::Cookie(session) | Credential::Bearer(session) => Some(session),
            Credential::ApiToken(_) => None,
        }
    }

    pub fn user(&self) -> &User {
        match &self.credential {
            Credential::Cookie(session) | Credential::Bearer(session) => &session.user,
            Credential::ApiToken(token) => &token.user,
        }
    }

    pub fn spaces(&self) -> &[String] {
        match &self.credential {
            Credential::Cookie(session) | Credential::Bearer(session) => &session.spaces,
            Credential::ApiToken(token) => &token.spaces,
        }
    }
}

/// A session with its newest access token.
pub struct Current {
    pub session: Arc<Session>,
    pub jwt: Jwt,
}

/// What a session cookie, or a bearer client's refresh token, says.
///
/// Sealed as: session id (16 bytes), generation and issue time (big-endian i64 each), token.
#[derive(Clone)]
pub struct SessionProof {
    pub session_id: Uuid,
    pub generation: i64,
    /// None where new cookies are due whatever the age of these.
    pub issued_at: Option<i64>,
    pub jwt: Option<Jwt>,
    pub old_key: bool,
    /// Made for a ticket or an open socket. It says nothing about which cookies the browser has.
    pub is_indirect: bool,
}

#[derive(Deserialize)]
pub struct ApiToken {
    pub id: Uuid,
    pub user: User,
    pub spaces: Vec<String>,
    pub scope: String,
    pub(super) hash: String,
    pub(super) expires_at: Option<i64>,
}

/// An API token, with the short-lived JWT made for it.
#[derive(Clone)]
pub struct Minted {
    pub(super) token: Arc<ApiToken>,
    /// An error if the project's token hook refused, or is needed and not set.
    pub(super) jwt: Result<Jwt>,
    pub(super) jwt_expires_at: i64,
}

impl SessionProof {
    pub fn indirect(session_id: Uuid, generation: i64) -> Self {
        Self {
            session_id,
            generation,
            issued_at: None,
            jwt: None,
            old_key: false,
            is_indirect: true,
        }
    }
}

fn is_false(flag: &bool) -> bool {
    !flag
}
