//! The session that @supabase/ssr sees in an app's server. On the way in, the browser's readable
//! cookie is replaced by one with a ticket. On the way out, whatever the server wrote there becomes a
//! placeholder, and a claim in it becomes httpOnly cookies.

use std::collections::{BTreeMap, BTreeSet};

use poem::http::{HeaderMap, HeaderValue, header};
use serde_json::Value;

use crate::config::Requirement;
use crate::shared::error::{Code, Error, Result};
use crate::state::session::stand_ins::{self, StandIn, Ticket};
use crate::state::session::{Credential, Current, cookies, handovers};
use crate::web::client_session::{self, parse_cookie_name, session_cookie_name};
use crate::web::jar::Jar;

/// How many differently named copies of the session an app is given.
const MOST_KEYS: usize = 2;

pub struct AppSession<'a> {
    jar: &'a Jar,
    /// The readable session cookies that the browser has.
    names_sent: Vec<String>,
}

/// What a reply says about the cookies of one storage key.
#[derive(Default)]
struct Written {
    names: BTreeSet<String>,
    /// By chunk number. Empty if the reply only removes cookies.
    values: BTreeMap<Option<u8>, String>,
    attributes: String,
}

impl<'a> AppSession<'a> {
    pub fn of(jar: &'a Jar, request: &HeaderMap) -> Self {
        Self {
            jar,
            names_sent: client_session::names_sent(request),
        }
    }

    pub async fn give_to_app(
        &self,
        requirement: &Requirement,
        headers: &mut HeaderMap,
    ) -> Result<()> {
        let sent = headers.remove(header::COOKIE);
        let pairs = sent.iter().flat_map(|sent| cookies::pairs(sent.as_bytes()));
        let mut kept: Vec<_> = pairs
            .filter(|pair| session_cookie_name(pair).is_none())
            .map(<[u8]>::to_vec)
            .collect();
        if *requirement != Requirement::None
            && let Some(session) = self.with_ticket().await?
        {
            let value = client_session::encode(&session);
            kept.extend(
                self.storage_keys()
                    .iter()
                    .map(|key| format!("{key}={value}").into_bytes()),
            );
        }
        if !kept.is_empty() {
            let joined =
                HeaderValue::from_bytes(&kept.join(&b"; "[..])).map_err(Error::internal)?;
            headers.insert(header::COOKIE, joined);
        }
        Ok(())
    }

    async fn with_ticket(&self) -> Result<Option<Value>> {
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
        match client_session::of(visit, &current, Some(Ticket::new(session))).await {
            Err(error) if error.code == Code::NotSignedIn => Ok(None),
            session => session.map(Some),
        }
    }

    /// The usual key, and the one that this app uses if that differs.
    fn storage_keys(&self) -> Vec<String> {
        let mut keys = vec![client_session::storage_key(&self.jar.visit)];
        for (key, _) in self
            .names_sent
            .iter()
            .filter_map(|name| parse_cookie_name(name))
        {
            if keys.len() < MOST_KEYS && keys.iter().all(|known| known != key) {
                keys.push(key.to_owned());
            }
        }
        keys
    }

    pub async fn take_from_app(&self, headers: &mut HeaderMap) -> Result<()> {
        for (key, written) in take_written(headers) {
            let value: String = written.values.into_values().collect();
            let chunks = if value.is_empty() {
                Vec::new()
            } else if let Some(session) = self.with_placeholder(&value).await? {
                client_session::chunks(&key, &session)
            } else {
                tracing::warn!(
                    "the app set a session cookie that Postern did not issue, and may hold real tokens; it was dropped"
                );
                continue;
            };
            // The app saw one whole cookie, so it does not know which chunks the browser has.
            let has_key =
                |name: &&String| parse_cookie_name(name).is_some_and(|(own, _)| own == key);
            let old: BTreeSet<_> = self
                .names_sent
                .iter()
                .filter(has_key)
                .chain(&written.names)
                .collect();
            for name in old
                .into_iter()
                .filter(|name| chunks.iter().all(|(new, _)| new != *name))
            {
                headers.append(
                    header::SET_COOKIE,
                    client_session::expire_cookie(name, &written.attributes)?,
                );
            }
            for (name, value) in chunks {
                headers.append(
                    header::SET_COOKIE,
                    client_session::set_cookie(&name, &value, &written.attributes)?,
                );
            }
        }
        Ok(())
    }

    /// None unless the session holds one of our stand-ins.
    async fn with_placeholder(&self, value: &str) -> Result<Option<Value>> {
        let keys = &self.jar.visit.app.keys;
        let Some(session) = client_session::decode(value) else {
            return Ok(None);
        };
        let token = session["access_token"].as_str().unwrap_or_default();
        let Ok(stand_in) = stand_ins::open(keys, token) else {
            return Ok(None);
        };
        self.redeem(&stand_in).await?;
        Ok(Some(client_session::json(
            &stand_ins::demote(keys, token)?,
            &session["user"],
        )))
    }

    async fn redeem(&self, stand_in: &StandIn) -> Result<()> {
        let visit = &self.jar.visit;
        let Some(ticket) = stand_in.ticket.filter(Ticket::is_fresh) else {
            return Ok(());
        };
        let Some(generation) = handovers::redeem(&visit.app.db, ticket.id).await? else {
            return Ok(());
        };
        if let Some(replaced) = visit
            .session_proof()
            .filter(|old| old.session_id != stand_in.session_id)
        {
            visit.app.sessions.replace(&replaced).await;
        }
        self.jar.issue(stand_in.session_id, generation);
        Ok(())
    }
}

/// Removes the session cookies from a reply, and groups them by storage key.
fn take_written(headers: &mut HeaderMap) -> BTreeMap<String, Written> {
    let mut by_key = BTreeMap::<_, Written>::new();
    let all: Vec<_> = headers
        .get_all(header::SET_COOKIE)
        .iter()
        .cloned()
        .collect();
    headers.remove(header::SET_COOKIE);
    for cookie in all {
        let Some((name, (key, chunk))) = session_cookie_name(cookie.as_bytes())
            .and_then(|name| Some((name, parse_cookie_name(name)?)))
        else {
            headers.append(header::SET_COOKIE, cookie);
            continue;
        };
        let text = String::from_utf8_lossy(cookie.as_bytes());
        let (pair, attributes) = text.split_once(';').unwrap_or((&text, ""));
        let value = pair
            .split_once('=')
            .map_or("", |(_, value)| value.trim().trim_matches('"'));
        let written = by_key.entry(key.to_owned()).or_default();
        written.names.insert(name.to_owned());
        if value.is_empty() {
            written.values.remove(&chunk);
        } else {
            written.values.insert(chunk, value.to_owned());
        }
        if !value.is_empty() || written.values.is_empty() {
            written.attributes = attributes.trim().to_owned();
        }
    }
    by_key
}
