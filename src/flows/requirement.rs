//! Whether a caller meets a route's `require`.

use crate::config::Requirement;
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::state::session::{Credential, Identity, State};

/// A request to a route that has a requirement.
pub struct Guarded<'a> {
    pub requirement: &'a Requirement,
    /// The space that the request is in.
    pub space: Option<&'a str>,
    /// Whether the request only reads.
    pub is_safe: bool,
    pub admits_anonymous: bool,
}

impl Guarded<'_> {
    /// Returns whom the upstream is told about: None lets the request through as nobody.
    pub fn admit<'a>(
        &self,
        identity: Option<&'a Identity>,
        is_supabase: bool,
    ) -> Result<Option<&'a Identity>> {
        let is_optional = *self.requirement == Requirement::Optional;
        match identity {
            None if is_optional => Ok(None),
            None => Err(Code::NotSignedIn.into()),
            // An app's public pages must load in the middle of a sign-in. A data call gets an error,
            // which is clearer than no rows.
            Some(identity) if is_optional && identity.state != State::Full && !is_supabase => {
                Ok(None)
            }
            Some(identity) if is_optional && self.turns_away(identity) => Ok(None),
            Some(identity) => self.require(identity).map(|()| Some(identity)),
        }
    }

    pub fn require(&self, identity: &Identity) -> Result<()> {
        require_full(identity, self.is_safe)?;
        if self.turns_away(identity) {
            return Err(Code::AccountRequired.into());
        }
        let session = identity.session();
        let bound_to = session.and_then(|session| session.space.as_deref());
        let is_other_space = bound_to
            .zip(self.space)
            .is_some_and(|(own, asked)| own != asked);
        let is_member = || {
            identity
                .spaces()
                .iter()
                .any(|own| Some(own.as_str()) == self.space)
        };
        let refusal = match self.requirement {
            _ if is_other_space => Message::SessionForOtherSpace,
            Requirement::Mfa if !session.is_some_and(|session| session.passed_mfa) => {
                Message::RouteNeedsMfa
            }
            Requirement::Role(role) if !identity.user().roles.contains(role) => {
                Message::RouteNeedsRole { role: role.clone() }
            }
            Requirement::Member if !is_member() => Message::NotAMember,
            _ => return Ok(()),
        };
        Err(Code::Forbidden.because(refusal))
    }

    fn turns_away(&self, identity: &Identity) -> bool {
        identity.user().is_anonymous && !self.admits_anonymous
    }
}

/// Refuses a limited session, and a read-only token that tries to write.
pub(super) fn require_full(identity: &Identity, is_safe: bool) -> Result<()> {
    match (identity.state, &identity.credential) {
        (State::AwaitingMfa, _) => Err(Code::MfaRequired.into()),
        (State::AwaitingPassword, _) => Err(Code::PasswordRequired.into()),
        (_, Credential::ApiToken(token)) if token.scope != "write" && !is_safe => {
            Err(Code::Forbidden.because(Message::TokenMayOnlyRead))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use serde_json::{Value, json};

    use super::*;
    use crate::state::session::Session;

    const ID: &str = "00000000-0000-0000-0000-000000000001";

    fn identity(credential: Credential, state: State) -> Identity {
        Identity {
            credential,
            state,
            jwt: String::new().into(),
            token_expires_at: 0,
        }
    }

    /// An editor who is a member of `fair`, with these fields of the session changed.
    fn session(changes: Value) -> Identity {
        let mut row = json!({
            "id": ID, "user": { "id": ID, "roles": ["editor"] }, "spaces": ["fair"], "bearer": false,
            "remember": false, "needs_mfa": false, "needs_password": false, "passed_mfa": false,
            "created_at": 0, "token_issued_at": 0, "token_expires_at": 0, "generation": 1,
            "oldest_generation": 1, "oldest_token_issued_at": 0, "sightings": [],
        });
        for (name, value) in changes.as_object().unwrap() {
            row[name] = value.clone();
        }
        let session: Arc<Session> = serde_json::from_value(row).unwrap();
        identity(Credential::Cookie(session.clone()), session.state())
    }

    fn token(scope: &str) -> Identity {
        let row = json!({ "id": ID, "user": { "id": ID, "roles": [] }, "spaces": [], "scope": scope, "hash": "" });
        identity(
            Credential::ApiToken(serde_json::from_value(row).unwrap()),
            State::Full,
        )
    }

    #[test]
    fn each_requirement_refuses_whom_it_should() {
        use Requirement::{Member, Mfa, Role, User};
        let (user, guest) = (session(json!({})), session(json!({ "space": "fair" })));
        let with_mfa = session(json!({ "passed_mfa": true }));
        let awaiting_mfa = session(json!({ "needs_mfa": true }));
        let awaiting_password = session(json!({ "needs_password": true }));
        let (reader, writer) = (token("read"), token("write"));
        let (fair, other, forbidden) = (Some("fair"), Some("other"), Some(Code::Forbidden));
        // Who, the requirement, the space, whether the request only reads, and the refusal.
        let table = [
            (&user, User, None, false, None),
            (&awaiting_mfa, User, None, true, Some(Code::MfaRequired)),
            (
                &awaiting_password,
                User,
                None,
                true,
                Some(Code::PasswordRequired),
            ),
            (&user, Mfa, None, true, forbidden),
            (&with_mfa, Mfa, None, true, None),
            (&writer, Mfa, None, true, forbidden),
            (&user, Role("editor".into()), None, true, None),
            (&user, Role("admin".into()), None, true, forbidden),
            (&user, Member, fair, true, None),
            (&user, Member, other, true, forbidden),
            (&user, Member, None, true, forbidden),
            (&user, User, other, true, None),
            (&guest, User, fair, true, None),
            (&guest, User, other, true, forbidden),
            (&reader, User, None, true, None),
            (&reader, User, None, false, forbidden),
            (&writer, User, None, false, None),
        ];
        for (row, (who, requirement, space, is_safe, expected)) in table.into_iter().enumerate() {
            let verdict = Guarded {
                requirement: &requirement,
                space,
                is_safe,
                admits_anonymous: false,
            }
            .require(who);
            assert_eq!(verdict.err().map(|error| error.code), expected, "row {row}");
        }
    }

    #[test]
    fn an_optional_route_lets_others_through_as_nobody() {
        use Requirement::{Optional, User};
        let (user, halfway) = (session(json!({})), session(json!({ "needs_mfa": true })));
        // Who, the requirement, whether the upstream is Supabase, and whether it is told of a user.
        for (who, requirement, is_supabase, expected) in [
            (None, Optional, true, Ok(false)),
            (None, User, false, Err(Code::NotSignedIn)),
            (Some(&user), Optional, false, Ok(true)),
            (Some(&halfway), Optional, false, Ok(false)),
            (Some(&halfway), Optional, true, Err(Code::MfaRequired)),
        ] {
            let route = Guarded {
                requirement: &requirement,
                space: None,
                is_safe: true,
                admits_anonymous: false,
            };
            let verdict = route.admit(who, is_supabase).map(|told| told.is_some());
            assert_eq!(verdict.map_err(|error| error.code), expected);
        }
    }
}
