//! One request as the flows see it: who is asking, and which cookies the reply should carry.

use std::ops::Deref;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use poem::http::{HeaderMap, HeaderValue, header};
use poem::{FromRequest, Request, RequestBody};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::OnceCell;
use uuid::Uuid;

use crate::shared::error::{Error, Result, best_effort};
use crate::shared::input::Next;
use crate::state::accounts::events::{self, Event};
use crate::state::app::App;
use crate::state::limits::Spender;
use crate::state::session::{
    Credential, FlowCookie, Identity, Refresh, Resumed, Session, State, Ticket, api_tokens,
};
use crate::supabase::{Client, Jwt};

/// A reply slower than this does not clear dead cookies: a new sign-in may have replaced them.
const CLEAR_WITHIN: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Visit(Arc<Facts>);

pub struct Facts {
    pub app: Arc<App>,
    pub client: Client,
    /// GET, HEAD or OPTIONS, and no WebSocket handshake.
    pub is_safe: bool,
    /// Under a loopback public URL, the other loopback name that the browser is using.
    pub alias_origin: Option<String>,
    cookie: Option<HeaderValue>,
    authorization: Option<HeaderValue>,
    identity: OnceCell<Result<Option<Identity>>>,
    outbox: Mutex<Outbox>,
}

#[derive(Default)]
struct Outbox {
    session: Option<CookieChange>,
    flow_cookies: Vec<HeaderValue>,
    private: bool,
}

enum CookieChange {
    Issue { session: Uuid, generation: i64 },
    Clear,
    ClearIfPrompt(Instant),
}

impl Deref for Visit {
    type Target = Facts;

    fn deref(&self) -> &Facts {
        &self.0
    }
}

impl<'a> FromRequest<'a> for Visit {
    async fn from_request(request: &'a Request, _: &mut RequestBody) -> poem::Result<Self> {
        Ok(Self::of(request)?.clone())
    }
}

impl Visit {
    pub fn new(
        app: Arc<App>,
        client: Client,
        headers: &HeaderMap,
        is_safe: bool,
        alias_origin: Option<String>,
    ) -> Self {
        let mut cookies = headers.get_all(header::COOKIE).iter();
        let cookie = cookies.next().cloned().map(|first| {
            let join = |all: HeaderValue, more: &HeaderValue| {
                HeaderValue::from_bytes(&[all.as_bytes(), b"; ", more.as_bytes()].concat())
                    .unwrap_or(all)
            };
            cookies.fold(first, join)
        });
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
        let (identity, outbox) = Default::default();
        Self(Arc::new(Facts {
            app,
            client,
            is_safe,
            alias_origin,
            cookie,
            authorization,
            identity,
            outbox,
        }))
    }

    pub fn of(request: &Request) -> Result<&Self> {
        request
            .extensions()
            .get()
            .ok_or_else(|| Error::internal("a request bypassed the edge"))
    }

    /// The origin to send this browser back to, which is the one that holds its cookies.
    pub fn origin(&self) -> &str {
        self.alias_origin
            .as_deref()
            .unwrap_or(&self.app.settings.server.public_url)
    }

    /// None for a target that is absent, or is not ours to send anyone to.
    pub fn next(&self, text: Option<&str>) -> Option<Next> {
        let server = &self.app.settings.server;
        let parse = |origin| Next::parse(text?, origin, &server.allowed_origins);
        parse(&server.public_url).or_else(|| parse(self.alias_origin.as_deref()?))
    }

    /// A bearer token of a kind that Postern knows. Anything else is some placeholder key.
    pub fn bearer(&self) -> Option<&str> {
        let (scheme, token) = self
            .authorization
            .as_ref()?
            .to_str()
            .ok()?
            .split_once(' ')?;
        let token = token.trim();
        let is_ours = token.starts_with(api_tokens::PREFIX)
            || (token.starts_with("ey") && token.matches('.').count() == 2);
        (scheme.eq_ignore_ascii_case("bearer") && is_ours).then_some(token)
    }

    pub fn ticket(&self) -> Option<Ticket> {
        self.app
            .sessions
            .cookies
            .ticket(self.cookie.as_ref()?.as_bytes())
    }

    /// Who is asking, worked out once. A cookie's session is refreshed if that is due.
    pub async fn identity(&self) -> Result<Option<&Identity>> {
        let identity = self.identity.get_or_init(|| self.identify()).await;
        identity.as_ref().map(Option::as_ref).map_err(Error::clone)
    }

    async fn identify(&self) -> Result<Option<Identity>> {
        match self.bearer() {
            Some(token) => Box::pin(self.identify_bearer(token)).await.map(Some),
            None => self.resume(Refresh::WhenDue).await,
        }
    }

    async fn identify_bearer(&self, token: &str) -> Result<Identity> {
        let sessions = &self.app.sessions;
        self.outbox.lock().private = true;
        let identifying = async {
            match token.starts_with(api_tokens::PREFIX) {
                true => sessions.api_token(token).await,
                false => {
                    sessions
                        .bearer(Jwt::from(token.to_owned()), &self.client)
                        .await
                }
            }
        };
        self.app
            .limits
            .judge_token(self.client.address, identifying)
            .await
    }

    /// The cookie's session. The reply will bring the cookies up to date, or clear them.
    pub async fn resume(&self, refresh: Refresh) -> Result<Option<Identity>> {
        let Some(ticket) = self.ticket() else {
            return Ok(None);
        };
        let resumed = self
            .app
            .sessions
            .resume(&ticket, &self.client, refresh)
            .await;
        let mut outbox = self.outbox.lock();
        outbox.private = true;
        match resumed? {
            Resumed::Live {
                session,
                jwt,
                reissue,
            } => {
                if reissue {
                    outbox.session = Some(CookieChange::Issue {
                        session: session.id,
                        generation: session.generation,
                    });
                }
                let (state, token_expires_at) = (session.state(), session.token_expires_at);
                return Ok(Some(Identity {
                    credential: Credential::Cookie(session),
                    state,
                    jwt,
                    token_expires_at,
                }));
            }
            Resumed::Ended { clear: true } => {
                outbox.session = Some(CookieChange::ClearIfPrompt(Instant::now()))
            }
            Resumed::Ended { clear: false } => {}
        }
        Ok(None)
    }

    /// Counts this request against the per-minute limit.
    pub async fn spend_api_call(&self) -> Result<()> {
        if self.app.limits.exempts(self.client.address) {
            return Ok(());
        }
        self.app
            .limits
            .api_call(self.spender(self.identity().await.ok().flatten()))
            .await
    }

    /// Like `spend_api_call`, but each session has an allowance of its own for managing the account.
    /// A thief who spends the user's cannot keep the user from shutting them out.
    pub async fn spend_account_call(&self) -> Result<()> {
        if self.app.limits.exempts(self.client.address) {
            return Ok(());
        }
        let identity = self.identity().await.ok().flatten();
        let session = identity
            .filter(|identity| identity.state == State::Full)
            .and_then(Identity::session);
        let spender = session.map_or_else(
            || self.spender(identity),
            |session| Spender::Session(session.id),
        );
        self.app.limits.api_call(spender).await
    }

    /// Whose per-minute allowance a request uses: the user's, or the address's until fully signed in.
    pub fn spender(&self, identity: Option<&Identity>) -> Spender {
        match identity.filter(|identity| identity.state == State::Full) {
            Some(identity) if identity.session().is_some() => Spender::User(identity.user().id),
            Some(identity) => Spender::TokensOf(identity.user().id),
            None => Spender::at(self.client.address),
        }
    }

    pub fn issue_cookies(&self, session: &Session) {
        self.outbox.lock().session = Some(CookieChange::Issue {
            session: session.id,
            generation: session.generation,
        });
    }

    pub fn clear_cookies(&self) {
        self.outbox.lock().session = Some(CookieChange::Clear);
    }

    pub fn flow_cookie<T: DeserializeOwned>(&self, kind: FlowCookie) -> Option<T> {
        self.app
            .sessions
            .cookies
            .read_flow(self.cookie.as_ref()?.as_bytes(), kind)
    }

    pub fn set_flow_cookie<T: Serialize>(
        &self,
        kind: FlowCookie,
        content: &T,
        max_age: u32,
    ) -> Result<()> {
        self.outbox
            .lock()
            .flow_cookies
            .push(self.app.sessions.cookies.set_flow(kind, content, max_age)?);
        Ok(())
    }

    pub fn clear_flow_cookie(&self, kind: FlowCookie) -> Result<()> {
        self.outbox
            .lock()
            .flow_cookies
            .push(self.app.sessions.cookies.clear_flow(kind)?);
        Ok(())
    }

    pub async fn record(&self, event: Event) {
        events::record(&self.app.db, &self.client, event).await;
    }

    /// Puts the pending cookies on a reply, whatever its status, and keeps it out of shared caches.
    pub async fn seal_reply(&self, headers: &mut HeaderMap) {
        let Outbox {
            session,
            flow_cookies,
            private,
        } = std::mem::take(&mut *self.outbox.lock());
        let sessions = &self.app.sessions;
        let session_cookies = match session {
            Some(CookieChange::Issue {
                session,
                generation,
            }) => Box::pin(sessions.cookies_for(session, generation)).await,
            Some(CookieChange::ClearIfPrompt(since)) if since.elapsed() > CLEAR_WITHIN => Ok(None),
            Some(_) => sessions.cookies.clear().map(Some),
            None => Ok(None),
        };
        for cookie in best_effort("set cookies", session_cookies)
            .flatten()
            .into_iter()
            .flatten()
            .chain(flow_cookies)
        {
            headers.append(header::SET_COOKIE, cookie);
        }
        if private || headers.contains_key(header::SET_COOKIE) {
            headers.insert(header::CACHE_CONTROL, NO_STORE);
            // CDNs obey these over Cache-Control.
            for name in &CDN_CACHE_HEADERS {
                headers.remove(name);
            }
        }
    }
}

pub const NO_STORE: HeaderValue = HeaderValue::from_static("private, no-store");

static CDN_CACHE_HEADERS: [header::HeaderName; 4] = {
    use header::HeaderName as Name;
    [
        Name::from_static("cdn-cache-control"),
        Name::from_static("surrogate-control"),
        Name::from_static("cloudflare-cdn-cache-control"),
        Name::from_static("x-accel-expires"),
    ]
};
