//! The session that @supabase/ssr sees in an app's server. On the way in, the browser's readable
//! cookie is replaced by one with a ticket. On the way out, whatever the server wrote there becomes a
//! placeholder, and the browser gets the cookies of a session that the server began.

use std::collections::BTreeMap;

use bytes::Bytes;
use poem::http::{HeaderMap, HeaderValue, header};
use serde_json::{Value, json};

use super::ticket_cookies::{Ingredients, TicketCookies};
use crate::config::Requirement;
use crate::shared::error::{Code, Error, Result};
use crate::state::session::stand_ins::{self, StandIn, Ticket};
use crate::state::session::{Credential, Current, cookies, handovers};
use crate::web::client_session;
use crate::web::jar::Jar;
use crate::web::readable_cookie::{self, Chunks, Encoding, Names};

/// For the ticket's cookie and the user's JWT together. Node refuses headers over 16 KB.
const MOST_HEADER_BYTES: usize = 12_000;

pub struct AppSession<'a> {
    jar: &'a Jar,
    names: Names,
    /// The browser's readable session cookies, by storage key.
    sent: BTreeMap<String, Chunks>,
}

/// auth-helpers stores an array that begins with the access token.
fn access_token(stored: &Value) -> &str {
    let token = stored.get(0).unwrap_or(&stored["access_token"]);
    token.as_str().unwrap_or_default()
}

impl<'a> AppSession<'a> {
    pub fn of(jar: &'a Jar, request: &HeaderMap) -> Self {
        let names = Names::of(&jar.visit);
        let sent = names.sent(request);
        Self { jar, names, sent }
    }

    pub async fn give_to_app(
        &self,
        requirement: &Requirement,
        made: &TicketCookies,
        headers: &mut HeaderMap,
    ) -> Result<()> {
        let sent = headers.remove(header::COOKIE);
        let pairs = sent.iter().flat_map(|sent| cookies::pairs(sent.as_bytes()));
        let kept: Vec<_> = pairs
            .filter(|pair| !self.names.might_hold_session(pair))
            .collect();
        let mut line = kept.join(&b"; "[..]);
        if *requirement != Requirement::None
            && let Some((key, chunks)) = self.cookie_in_use()
            && let Some(value) = self.with_ticket(chunks.encoding(), made).await?
        {
            let separator: &[u8] = if line.is_empty() { b"" } else { b"; " };
            line = [&line, separator, key.as_bytes(), b"=", &value].concat();
        }
        if !line.is_empty() {
            let line = HeaderValue::from_maybe_shared(Bytes::from(line));
            headers.insert(header::COOKIE, line.map_err(Error::internal)?);
        }
        Ok(())
    }

    /// A page that has none is signed out, and cannot sign out again. So its server must agree.
    fn cookie_in_use(&self) -> Option<(&String, &Chunks)> {
        let holds_stand_in = |(_, chunks): &(&String, &Chunks)| {
            chunks
                .decode()
                .is_some_and(|stored| stand_ins::is_stand_in(access_token(&stored)))
        };
        let usual = self.sent.get_key_value(&self.names.own_key);
        usual.or_else(|| self.sent.iter().find(holds_stand_in))
    }

    async fn with_ticket(&self, encoding: Encoding, made: &TicketCookies) -> Result<Option<Bytes>> {
        let visit = &self.jar.visit;
        let Some(identity) = visit.identity().await? else {
            return Ok(None);
        };
        let Credential::Cookie(session) = &identity.credential else {
            return Ok(None);
        };
        let current = Current {
            session: session.clone(),
            jwt: identity.jwt.clone(),
        };
        let (app, requester) = (&visit.app, &visit.requester);
        let user = match app
            .sessions
            .auth_user(session.id, &current.jwt, requester)
            .await
        {
            Err(error) if error.code == Code::NotSignedIn => return Ok(None),
            user => user?,
        };
        let from = Ingredients {
            current,
            user,
            encoding,
        };
        let make = |from: &Ingredients, ticket| {
            let stored = client_session::with_user(visit, &from.current, Some(ticket), &from.user)?;
            self.within_header_limit(stored, &from.current, ticket, encoding)
                .map(Bytes::from)
        };
        let life = app.settings.drop_in.ticket_seconds;
        if !visit.is_safe {
            return make(&from, Ticket::new(session, life)).map(Some);
        }
        let ticket = Ticket::shared(&app.keys, session, requester.ip, life);
        made.get_or_make(ticket.id, from, |from| make(from, ticket))
            .map(Some)
    }

    /// The user's metadata is there three times. Its copies go one by one, and `getUser` still has it.
    fn within_header_limit(
        &self,
        mut stored: Value,
        current: &Current,
        ticket: Ticket,
        encoding: Encoding,
    ) -> Result<String> {
        let (app, room) = (
            &self.jar.visit.app,
            MOST_HEADER_BYTES.saturating_sub(current.jwt.0.len()),
        );
        let fitting =
            |stored: &Value| Some(encoding.encode(stored)).filter(|value| value.len() <= room);
        let remove_from_user = |stored: &mut Value, name| {
            if let Some(user) = stored["user"].as_object_mut() {
                user.remove(name);
            }
        };
        if let Some(value) = fitting(&stored) {
            return Ok(value);
        }
        remove_from_user(&mut stored, "identities");
        if let Some(value) = fitting(&stored) {
            return Ok(value);
        }
        let mut claims = stand_ins::claims_of(current)?;
        claims.remove("user_metadata");
        let life = app.settings.drop_in.placeholder_seconds;
        let pair = stand_ins::mint(&app.keys, current.session.id, claims, Some(ticket), life)?;
        stored["access_token"] = pair.access_token.into();
        if let Some(value) = fitting(&stored) {
            return Ok(value);
        }
        // Absent rather than empty, so that an app cannot take it for the whole and write it back.
        tracing::warn!(user = %current.session.user.id, "user_metadata is too large for the app's session cookie, and was left out");
        remove_from_user(&mut stored, "user_metadata");
        Ok(encoding.encode(&stored))
    }

    pub async fn take_from_app(&self, headers: &mut HeaderMap) -> Result<()> {
        for (key, written) in self.names.take_written(headers) {
            let new = if written.is_empty() {
                Vec::new()
            } else if let Some(stored) = self.with_placeholder(&written).await? {
                written.encoding().cookies(&key, &stored)
            } else {
                tracing::warn!(
                    "the app set a session cookie that Postern did not issue, and may hold real tokens; it was dropped"
                );
                continue;
            };
            // The app saw one whole cookie, so it does not know which chunks the browser has.
            let sent = self.sent.get(&key).map_or(&[][..], |sent| &sent.names);
            let old = [sent, &written.names].concat();
            readable_cookie::replace(headers, &old, &new, &written.attributes)?;
        }
        Ok(())
    }

    /// None unless the session holds one of our stand-ins.
    async fn with_placeholder(&self, written: &Chunks) -> Result<Option<Value>> {
        let keys = &self.jar.visit.app.keys;
        let Some(stored) = written.decode() else {
            return Ok(None);
        };
        let token = access_token(&stored);
        let Ok(stand_in) = stand_ins::open(keys, token) else {
            return Ok(None);
        };
        self.redeem(&stand_in).await?;
        let pair = stand_ins::demote(keys, token)?;
        Ok(Some(if stored.is_array() {
            // Between these are a provider's tokens, and the last is the user's factors.
            json!([pair.access_token, pair.refresh_token, null, null, stored[4]])
        } else {
            client_session::json(&pair, &stored["user"])
        }))
    }

    async fn redeem(&self, stand_in: &StandIn) -> Result<()> {
        let (visit, held) = (&self.jar.visit, self.jar.visit.session_proof());
        let Some(ticket) = stand_in.ticket.filter(Ticket::is_fresh) else {
            return Ok(());
        };
        let held_session = held.as_ref().map(|proof| proof.session_id);
        let Some(generation) = handovers::redeem(&visit.app.db, ticket.id, held_session).await?
        else {
            return Ok(());
        };
        if let Some(replaced) = held.filter(|old| old.session_id != stand_in.session_id) {
            visit.app.sessions.replace(&replaced).await;
        }
        self.jar.issue(stand_in.session_id, generation);
        Ok(())
    }
}
