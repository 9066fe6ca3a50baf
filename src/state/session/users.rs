//! Auth's user object, from memory.

use bytes::Bytes;
use uuid::Uuid;

use super::Sessions;
use crate::postgres::Sql;
use crate::shared::clock;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::supabase::{Jwt, Requester};

impl Sessions {
    /// As JSON. It is at most `session.recheck_seconds` old, or older by the grace period while Auth is down.
    pub async fn auth_user(
        &self,
        session: Uuid,
        jwt: &Jwt,
        requester: &Requester,
    ) -> Result<Bytes> {
        let (entry, now) = (self.users.entry(session), clock::now_ms());
        let ask = || async {
            let json = self.auth.user(requester, jwt).await?.json.to_string();
            Ok(Some(Bytes::copy_from_slice(json.as_bytes())))
        };
        match self.users.get(&entry, now, |_| true, ask).await {
            Ok(user) => user.ok_or(Code::NotSignedIn.into()),
            // A token that ran out on its way to Auth says nothing about its session.
            Err(error) if error.code == Code::NotSignedIn && !jwt.is_about_to_expire() => {
                Err(error)
            }
            // Always a 503. Auth's own 429 would sign a client out.
            Err(error) => self
                .users
                .last_known(&entry, now)
                .ok_or_else(|| Error::unavailable(error.to_string())),
        }
    }

    /// Tells every replica that Auth's user object has changed.
    pub async fn user_changed(&self, user: Uuid) {
        let announcing = self
            .store
            .db
            .run("select postern.announce_user($1)", &[&user])
            .await;
        best_effort("announce a change to a user", announcing);
        self.changed().await;
    }
}
