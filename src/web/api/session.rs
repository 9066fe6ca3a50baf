//! Asking about the session, refreshing it and ending it.

use poem::Response;
use poem::http::Method;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use serde::Serialize;

use super::wire::Tag;
use super::wire::{Input, Notice, Raw, Reply, notice};
use crate::flows::SignedIn;
use crate::flows::Transport;
use crate::flows::sessions::{self, Logout, RefreshRequest};
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error, Result};
use crate::state::session::{Current, State, User};
use crate::web::jar::Jar;
use crate::web::{json_text, with_cookies};

pub struct Session;

#[derive(Object)]
pub struct SessionReply {
    /// Null until the session's state is `full`.
    pub user: Option<User>,
    /// Null when signed out.
    pub session: Option<SessionDetails>,
}

#[derive(Object, Serialize)]
#[oai(rename = "Session")]
pub struct SessionDetails {
    /// When the current access token expires, in Unix seconds. Cookies are refreshed without being asked.
    expires_at: i64,
    state: State,
    /// The space that the session is bound to.
    space: Option<String>,
    /// For the bearer transport only.
    #[oai(skip_serializing_if_is_none)]
    #[serde(skip)]
    access_token: Option<String>,
    /// For the bearer transport only. It is good at Postern's refresh and logout routes, and not at Supabase.
    #[oai(skip_serializing_if_is_none)]
    #[serde(skip)]
    refresh_token: Option<String>,
}

impl SessionReply {
    /// Hands the session over, in cookies or in the reply.
    pub fn deliver(jar: &Jar, signed_in: &SignedIn) -> Result<Self> {
        jar.keep_session(signed_in);
        let reveals_tokens = signed_in.transport == Some(Transport::Bearer);
        let Current { session, jwt } = &signed_in.current;
        let details = SessionDetails {
            expires_at: session.token_expires_at,
            state: session.state(),
            space: session.space.clone(),
            access_token: reveals_tokens.then(|| jwt.expose().to_owned()),
            refresh_token: reveals_tokens
                .then(|| jar.visit.app.sessions.cookies.bearer_refresh_token(session))
                .transpose()?,
        };
        Ok(Self {
            user: (session.state() == State::Full).then(|| session.user.clone()),
            session: Some(details),
        })
    }
}

#[OpenApi(prefix_path = "/api/auth", tag = "Tag::Auth")]
impl Session {
    /// Who is signed in
    ///
    /// Both fields are null when nobody is. A 503 means that Postern cannot tell for now, not that the user is signed out.
    #[oai(path = "/session", method = "get", operation_id = "getSession")]
    async fn session(&self, visit: Visit) -> Result<Raw<Json<SessionReply>>> {
        session(&visit).await.map(Raw::from)
    }

    /// Refresh now
    ///
    /// Browsers need not call this: any request refreshes when that is due.
    #[oai(path = "/refresh", method = "post", operation_id = "refresh")]
    async fn refresh(&self, jar: Jar, input: Input<RefreshRequest>) -> Reply<SessionReply> {
        SessionReply::deliver(&jar, &sessions::refresh(&jar.visit, input.0).await?).map(Json)
    }

    /// Sign out
    #[oai(path = "/logout", method = "post", operation_id = "logout")]
    async fn logout(&self, jar: Jar, input: Input<Logout>) -> Reply<Notice> {
        notice(with_cookies::logout(&jar, input.0).await)
    }
}

/// This route runs on every page view, so the edge answers it without the router.
pub fn asks_for_session(method: &Method, path: &str) -> bool {
    method == Method::GET && path == "/api/auth/session"
}

pub async fn session(visit: &Visit) -> Result<Response> {
    /// `SessionReply`, borrowed.
    #[derive(Serialize)]
    struct View<'a> {
        user: Option<&'a User>,
        session: Option<SessionDetails>,
    }
    let identity = match visit.identity().await {
        Err(error) if error.code == Code::InvalidToken => None,
        identity => identity?,
    };
    let session = identity.map(|identity| {
        let space = identity.session().and_then(|session| session.space.clone());
        SessionDetails {
            expires_at: identity.token_expires_at,
            state: identity.state,
            space,
            access_token: None,
            refresh_token: None,
        }
    });
    let user = identity
        .filter(|identity| identity.state == State::Full)
        .map(|identity| identity.user());
    let mut body = Vec::with_capacity(256);
    serde_json::to_writer(&mut body, &View { user, session }).map_err(Error::internal)?;
    Ok(json_text::reply(body.into()))
}
