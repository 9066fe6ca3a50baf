//! The cookies that a reply will carry. Flows return data, and the skins put it in here.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use poem::Request;
use poem::http::{HeaderMap, HeaderName, HeaderValue, header};
use serde::Serialize;
use uuid::Uuid;

use crate::flows::visit::{SessionChange, Visit};
use crate::flows::{SignedIn, Transport, allowances};
use crate::shared::error::{Error, Result, best_effort};
use crate::state::session::FlowCookie;

/// A reply slower than this does not clear dead cookies: a new sign-in may have replaced them.
const CLEAR_WITHIN: Duration = Duration::from_secs(2);
const KNOWN_USERS_SECONDS: u32 = 180 * 86_400;

pub const NO_STORE: HeaderValue = HeaderValue::from_static("private, no-store");

static CDN_CACHE_HEADERS: [HeaderName; 4] = [
    HeaderName::from_static("cdn-cache-control"),
    HeaderName::from_static("surrogate-control"),
    HeaderName::from_static("cloudflare-cdn-cache-control"),
    HeaderName::from_static("x-accel-expires"),
];

#[derive(Clone)]
pub struct Jar {
    pub visit: Visit,
    pending: Arc<Mutex<Pending>>,
}

#[derive(Default)]
struct Pending {
    session: Option<SessionCookies>,
    flow_cookies: Vec<HeaderValue>,
    cache_control: Option<HeaderValue>,
}

enum SessionCookies {
    Issue { session: Uuid, generation: i64 },
    Clear,
}

impl Jar {
    pub fn new(visit: Visit) -> Self {
        Self {
            visit,
            pending: Arc::default(),
        }
    }

    pub fn of(request: &Request) -> Result<&Self> {
        request
            .extensions()
            .get()
            .ok_or_else(|| Error::internal("a request bypassed the edge"))
    }

    /// Gives the browser its session, unless that travels as bearer tokens.
    pub fn keep_session(&self, signed_in: &SignedIn) {
        if signed_in.transport != Some(Transport::Cookie) {
            return;
        }
        let session = &signed_in.current.session;
        self.issue(session.id, session.generation);
        if signed_in.proved_identity {
            self.remember_user(session.user.id);
        }
    }

    pub fn issue(&self, session: Uuid, generation: i64) {
        self.pending.lock().session = Some(SessionCookies::Issue {
            session,
            generation,
        });
    }

    fn remember_user(&self, user: Uuid) {
        let users = allowances::known_users_with(&self.visit, user);
        best_effort(
            "remember a browser",
            self.set(FlowCookie::KnownUsers, &users, KNOWN_USERS_SECONDS),
        );
    }

    /// Does nothing if the caller showed a bearer token: any cookies are then another session's.
    pub fn forget_session(&self) {
        if self.visit.bearer().is_none() {
            self.pending.lock().session = Some(SessionCookies::Clear);
        }
    }

    pub fn set<T: Serialize>(&self, kind: FlowCookie, content: &T, max_age: u32) -> Result<()> {
        self.set_tagged(kind, "", content, max_age)
    }

    pub fn set_tagged<T: Serialize>(
        &self,
        kind: FlowCookie,
        tag: &str,
        content: &T,
        max_age: u32,
    ) -> Result<()> {
        let cookies = &self.visit.app.sessions.cookies;
        let cookie = cookies.set_flow(kind, tag, content, max_age)?;
        self.pending.lock().flow_cookies.push(cookie);
        Ok(())
    }

    pub fn clear(&self, kind: FlowCookie) -> Result<()> {
        self.clear_tagged(kind, "")
    }

    pub fn clear_tagged(&self, kind: FlowCookie, tag: &str) -> Result<()> {
        let cookie = self.visit.app.sessions.cookies.clear_flow(kind, tag)?;
        self.pending.lock().flow_cookies.push(cookie);
        Ok(())
    }

    /// The Cache-Control for a reply that used a session and sets no cookie, in place of `no-store`.
    pub fn let_browser_keep(&self, cache_control: Option<HeaderValue>) {
        self.pending.lock().cache_control = cache_control;
    }

    /// Puts the cookies on a reply, whatever its status, and keeps a personal reply out of shared caches.
    pub async fn seal_reply(&self, headers: &mut HeaderMap) {
        let Pending {
            session,
            mut flow_cookies,
            cache_control,
        } = std::mem::take(&mut *self.pending.lock());
        let news = self.visit.take_session_news();
        let sessions = &self.visit.app.sessions;
        // What a flow did is newer than what identifying the caller found.
        let session_cookies = match session.or(news.change.and_then(cookies_after)) {
            Some(SessionCookies::Issue {
                session,
                generation,
            }) => Box::pin(sessions.cookies_for(session, generation)).await,
            Some(SessionCookies::Clear) => sessions.cookies.clear().map(Some),
            None => Ok(None),
        };
        let session_cookies = best_effort("set cookies", session_cookies).flatten();
        if session_cookies.is_some() {
            let former = sessions.cookies.clear_former(self.visit.cookie_header());
            flow_cookies.extend(best_effort("clear cookies", former).into_iter().flatten());
        }
        for cookie in session_cookies.into_iter().flatten().chain(flow_cookies) {
            headers.append(header::SET_COOKIE, cookie);
        }
        let sets_cookie = headers.contains_key(header::SET_COOKIE);
        if news.saw_credential || sets_cookie {
            let allowed = cache_control.filter(|_| !sets_cookie);
            headers.insert(header::CACHE_CONTROL, allowed.unwrap_or(NO_STORE));
            // CDNs obey these over Cache-Control.
            for name in &CDN_CACHE_HEADERS {
                headers.remove(name);
            }
        }
    }
}

fn cookies_after(change: SessionChange) -> Option<SessionCookies> {
    match change {
        SessionChange::Renewed {
            session,
            generation,
        } => Some(SessionCookies::Issue {
            session,
            generation,
        }),
        SessionChange::Ended { noticed_at } => {
            (noticed_at.elapsed() <= CLEAR_WITHIN).then_some(SessionCookies::Clear)
        }
    }
}
