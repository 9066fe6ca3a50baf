//! One request as the flows see it: who is asking, and what they showed.

mod spending;
mod stand_in;

use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use parking_lot::Mutex;
use poem::http::{HeaderMap, HeaderValue, header};
use serde::de::DeserializeOwned;
use tokio::sync::OnceCell;
use uuid::Uuid;

use crate::shared::error::{Error, Result};
use crate::shared::input::Next;
use crate::state::accounts::events::{self, Event};
use crate::state::accounts::look::SavedLook;
use crate::state::app::App;
use crate::state::session::stand_ins::StandIn;
use crate::state::session::{
    Credential, FlowCookie, Identity, Refresh, Resumed, SessionProof, api_tokens,
};
use crate::supabase::{Jwt, Requester};

#[derive(Clone)]
pub struct Visit(Arc<VisitData>);

pub struct VisitData {
    pub app: Arc<App>,
    pub requester: Requester,
    /// GET, HEAD or OPTIONS, and no WebSocket handshake.
    pub is_safe: bool,
    /// Under a loopback public URL, the other loopback name that the browser is using.
    pub alias_origin: Option<String>,
    pub accept_language: Option<HeaderValue>,
    /// Read only for a page. See `look`.
    pub saved_look: Mutex<SavedLook>,
    cookie: Option<HeaderValue>,
    authorization: Option<HeaderValue>,
    /// The route takes an `Authorization` that is meant for its upstream.
    ignores_authorization: AtomicBool,
    /// The request has the `apikey` header that supabase-js always sends.
    is_from_supabase_client: bool,
    stand_in: OnceLock<Option<StandIn>>,
    identity: OnceCell<Result<Option<Identity>>>,
    news: Mutex<SessionNews>,
}

/// What came to light while the caller was being identified.
#[derive(Default)]
pub struct SessionNews {
    /// Whether a credential was looked at, which makes the reply personal.
    pub saw_credential: bool,
    pub change: Option<SessionChange>,
}

pub enum SessionChange {
    /// What the caller showed is due to be replaced.
    Renewed {
        session: Uuid,
        generation: i64,
    },
    Ended {
        noticed_at: Instant,
    },
}

impl Deref for Visit {
    type Target = VisitData;

    fn deref(&self) -> &VisitData {
        &self.0
    }
}

impl Visit {
    pub fn new(
        app: Arc<App>,
        requester: Requester,
        headers: &HeaderMap,
        is_safe: bool,
        alias_origin: Option<String>,
    ) -> Self {
        let cookie = joined_cookie_headers(headers);
        // supabase-js sends its API key as a bearer token too. That is no credential.
        let is_api_key = |value: &HeaderValue| {
            headers
                .get("apikey")
                .is_some_and(|key| value.as_bytes().get(7..) == Some(key.as_bytes()))
        };
        let authorization = headers
            .get(header::AUTHORIZATION)
            .filter(|value| !is_api_key(value))
            .cloned();
        let (stand_in, identity, news) = Default::default();
        Self(Arc::new(VisitData {
            app,
            requester,
            is_safe,
            alias_origin,
            accept_language: headers.get(header::ACCEPT_LANGUAGE).cloned(),
            saved_look: Mutex::default(),
            cookie,
            authorization,
            ignores_authorization: AtomicBool::new(false),
            is_from_supabase_client: headers.contains_key("apikey"),
            stand_in,
            identity,
            news,
        }))
    }

    /// The origin to send this browser back to, which is the one that holds its cookies.
    pub fn origin(&self) -> &str {
        self.alias_origin
            .as_deref()
            .unwrap_or(&self.app.settings.server.public_url)
    }

    /// The host of `origin`, with its port.
    pub fn host(&self) -> &str {
        self.origin().split_once("://").unwrap_or_default().1
    }

    /// None for a target that is absent, or is not ours to send anyone to.
    pub fn next(&self, text: Option<&str>) -> Option<Next> {
        let settings = &self.app.settings;
        let parse = |origin| Next::parse(text?, origin, |other| settings.may_lead_to(other));
        parse(&settings.server.public_url).or_else(|| parse(self.alias_origin.as_deref()?))
    }

    /// The bearer token, if it is a JWT or an API token. Other values are placeholders that clients
    /// send as their key, and are ignored.
    pub fn bearer(&self) -> Option<&str> {
        let token = self
            .shown_token()
            .filter(|_| self.stand_in_token().is_none())?;
        let is_jwt = token.starts_with("ey") && token.matches('.').count() == 2;
        (is_jwt || token.starts_with(api_tokens::PREFIX)).then_some(token)
    }

    fn shown_token(&self) -> Option<&str> {
        let (scheme, token) = self
            .authorization
            .as_ref()
            .filter(|_| !self.ignores_authorization.load(Ordering::Relaxed))?
            .to_str()
            .ok()?
            .split_once(' ')?;
        scheme
            .eq_ignore_ascii_case("bearer")
            .then_some(token.trim())
    }

    /// Call it before asking who the caller is.
    pub fn ignore_authorization(&self) {
        self.ignores_authorization.store(true, Ordering::Relaxed);
    }

    /// For a reply that does not depend on who asked, although a limit did.
    pub fn mark_impersonal(&self) {
        self.news.lock().saw_credential = false;
    }

    pub fn session_proof(&self) -> Option<SessionProof> {
        self.app
            .sessions
            .cookies
            .session_proof(self.cookie_header())
    }

    pub fn cookie_header(&self) -> &[u8] {
        self.cookie.as_ref().map_or(&[], HeaderValue::as_bytes)
    }

    /// Who is asking, worked out once. A cookie's session is refreshed if that is due.
    pub async fn identity(&self) -> Result<Option<&Identity>> {
        let identity = self.identity.get_or_init(|| self.identify()).await;
        identity.as_ref().map(Option::as_ref).map_err(Error::clone)
    }

    async fn identify(&self) -> Result<Option<Identity>> {
        if let Some(stand_in) = self.stand_in()? {
            return Box::pin(self.resume_stand_in(&stand_in, Refresh::WhenDue))
                .await
                .map(Some);
        }
        match self.bearer() {
            Some(token) => Box::pin(self.identify_bearer(token)).await.map(Some),
            // With nothing in storage `signOut()` makes no call, so the cookie may have outlived it.
            None if self.is_from_supabase_client && self.app.settings.drop_in.enabled => Ok(None),
            None => self.resume(Refresh::WhenDue).await,
        }
    }

    async fn identify_bearer(&self, token: &str) -> Result<Identity> {
        let sessions = &self.app.sessions;
        self.news.lock().saw_credential = true;
        let identifying = async {
            if token.starts_with(api_tokens::PREFIX) {
                sessions.api_token(token).await
            } else {
                sessions
                    .bearer(Jwt::from(token.to_owned()), &self.requester)
                    .await
            }
        };
        self.app
            .limits
            .judge_token(&self.requester, identifying)
            .await
    }

    /// The cookie's session. Its renewal or its end becomes `SessionNews`.
    pub async fn resume(&self, refresh: Refresh) -> Result<Option<Identity>> {
        match self.session_proof() {
            Some(proof) => self.resume_with(&proof, refresh).await,
            None => Ok(None),
        }
    }

    async fn resume_with(
        &self,
        proof: &SessionProof,
        refresh: Refresh,
    ) -> Result<Option<Identity>> {
        let resumed = self
            .app
            .sessions
            .resume(proof, &self.requester, refresh)
            .await;
        let mut news = self.news.lock();
        news.saw_credential = true;
        let (session, jwt, reissue) = match resumed? {
            Resumed::Live {
                session,
                jwt,
                reissue,
            } => (session, jwt, reissue),
            Resumed::Ended { clear } => {
                if clear && !proof.is_indirect {
                    news.change = Some(SessionChange::Ended {
                        noticed_at: Instant::now(),
                    });
                }
                return Ok(None);
            }
        };
        if reissue && !proof.is_indirect {
            news.change = Some(SessionChange::Renewed {
                session: session.id,
                generation: session.generation,
            });
        }
        let (state, token_expires_at) = (session.state(), session.token_expires_at);
        // A ticket is never exchanged for cookies.
        let credential = if proof.is_indirect {
            Credential::Bearer(session)
        } else {
            Credential::Cookie(session)
        };
        Ok(Some(Identity {
            credential,
            state,
            jwt,
            token_expires_at,
        }))
    }

    pub fn flow_cookie<T: DeserializeOwned>(&self, kind: FlowCookie) -> Option<T> {
        self.app
            .sessions
            .cookies
            .read_flow(self.cookie_header(), kind)
    }

    pub async fn record(&self, event: Event) {
        events::record(&self.app.db, &self.requester, event).await;
    }

    pub fn take_session_news(&self) -> SessionNews {
        std::mem::take(&mut *self.news.lock())
    }
}

/// A client may spread its cookies over several headers.
fn joined_cookie_headers(headers: &HeaderMap) -> Option<HeaderValue> {
    let mut lines = headers.get_all(header::COOKIE).iter();
    let mut joined = lines.next()?.clone();
    for line in lines {
        joined = HeaderValue::from_bytes(&[joined.as_bytes(), b"; ", line.as_bytes()].concat())
            .unwrap_or(joined);
    }
    Some(joined)
}
