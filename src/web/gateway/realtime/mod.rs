//! Relays a Realtime socket. The page holds no token, so the relay puts the user's JWT into each
//! join and renews it.

pub mod channels;
mod session_watch;

use std::time::Duration;

use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{Sink, SinkExt, Stream, StreamExt};
use parking_lot::Mutex;
use poem::http::{HeaderMap, header};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{self, Message as Frame};
use tokio_util::task::AbortOnDropHandle;
use url::form_urlencoded;

use super::pass::Pass;
use crate::flows::visit::Visit;
use crate::shared::clock;
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::state::limits::OpenSocket;
use crate::state::session::stand_ins;
use crate::state::session::{Credential, Identity};
use crate::supabase::Jwt;
use channels::{Channels, Closing, Shown, Tokens};
use session_watch::watch_session;

const CLOSE_WITHIN: Duration = Duration::from_secs(1);
const READ_BUFFER_BYTES: usize = 2048;

/// The query with the project's own key in place of the client's.
pub fn query(visit: &Visit, given: Option<&str>) -> String {
    let pairs = form_urlencoded::parse(given.unwrap_or_default().as_bytes());
    let mut query = form_urlencoded::Serializer::new(String::new());
    query.append_pair(
        "apikey",
        visit.app.settings.supabase.publishable_key.expose(),
    );
    query
        .extend_pairs(pairs.filter(|(name, _)| name != "apikey"))
        .finish()
}

/// A handshake that may go ahead.
pub struct Socket {
    _counted: OpenSocket,
}

impl Socket {
    pub fn admit(
        visit: &Visit,
        identity: Option<&Identity>,
        handshake: &mut HeaderMap,
    ) -> Result<Self> {
        // The relay must be able to read every frame.
        handshake.remove(header::SEC_WEBSOCKET_EXTENSIONS);
        let most = visit.app.settings.realtime.sockets_per_caller;
        let counted = visit.app.limits.sockets.open(visit.spender(identity), most);
        Ok(Self {
            _counted: counted
                .ok_or_else(|| Code::RateLimited.because(Message::TooManySockets { most }))?,
        })
    }

    /// Holds one message at a time in each direction, so a slow reader only slows its own socket.
    pub async fn relay(
        self,
        pass: Pass,
        page: impl AsyncRead + AsyncWrite + Unpin,
        upstream: impl AsyncRead + AsyncWrite + Unpin,
    ) {
        let (visit, identity) = (pass.visit.clone(), pass.identity.clone());
        let most = visit.app.settings.realtime.max_message_bytes;
        let (mut to_page, from_page) = halves(page, Role::Server, most).await;
        let (mut to_upstream, from_upstream) = halves(upstream, Role::Client, most).await;
        let (jwt_sender, jwt) =
            watch::channel(identity.as_ref().map(|identity| identity.jwt.clone()));
        let tokens = Mutex::new(Tokens::default());

        // In a task of its own, so that a message does not wake the watch, nor the watch the sockets.
        let watching = AbortOnDropHandle::new(tokio::spawn(watch_session(pass, jwt_sender)));
        let closing = tokio::select! {
            closing = carry_up(&visit, identity.as_ref(), from_page, &mut to_upstream, jwt, &tokens) => closing,
            closing = carry_down(&visit, from_upstream, &mut to_page, &tokens) => closing,
            _ = watching => Closing::SessionEnded,
        };
        let (code, reason) = closing.code_and_reason();
        let farewell = Frame::Close(Some(CloseFrame {
            code: CloseCode::from(code),
            reason: reason.into(),
        }));
        let both = async { tokio::join!(to_page.send(farewell), to_upstream.close()) };
        let _ = timeout(CLOSE_WITHIN, both).await;
    }
}

async fn halves<S: AsyncRead + AsyncWrite + Unpin>(
    socket: S,
    role: Role,
    max_message_bytes: usize,
) -> (
    SplitSink<WebSocketStream<S>, Frame>,
    SplitStream<WebSocketStream<S>>,
) {
    let config = WebSocketConfig::default()
        .max_message_size(Some(max_message_bytes))
        .max_frame_size(Some(max_message_bytes))
        .read_buffer_size(READ_BUFFER_BYTES)
        .write_buffer_size(0);
    WebSocketStream::from_raw_socket(socket, role, Some(config))
        .await
        .split()
}

type Received = Result<Frame, tungstenite::Error>;

fn closing_after(received: Option<Received>) -> Closing {
    match received {
        Some(Err(tungstenite::Error::Capacity(_))) => Closing::TooLarge,
        _ => Closing::PeerLeft,
    }
}

/// Fails if the peer takes nothing for `gateway.timeout_seconds`. Callers box it, or an idle socket
/// would keep room for it.
async fn send(
    visit: &Visit,
    sink: &mut (impl Sink<Frame> + Unpin),
    frame: Frame,
) -> Result<(), Closing> {
    match timeout(
        clock::duration(visit.app.settings.gateway.timeout_seconds),
        sink.send(frame),
    )
    .await
    {
        Ok(Ok(())) => Ok(()),
        Ok(Err(_)) => Err(Closing::PeerLeft),
        Err(_) => Err(Closing::TooSlow),
    }
}

async fn carry_up(
    visit: &Visit,
    identity: Option<&Identity>,
    mut page: impl Stream<Item = Received> + Unpin,
    upstream: &mut (impl Sink<Frame> + Unpin),
    mut jwt: watch::Receiver<Option<Jwt>>,
    tokens: &Mutex<Tokens>,
) -> Closing {
    let session = identity
        .and_then(Identity::session)
        .map(|session| session.id);
    // As with data calls, a supabase-js that has no placeholder is signed out, whatever its cookie.
    let needs_placeholder = visit.app.settings.drop_in.enabled
        && identity.is_some_and(|identity| matches!(identity.credential, Credential::Cookie(_)));
    let identify = |token: &str| match stand_ins::open(&visit.app.keys, token) {
        Ok(shown) if Some(shown.session_id) == session => Shown::ThisSession,
        Ok(_) => Shown::OtherSession,
        Err(_) => Shown::Key,
    };
    let mut channels = Channels::new(
        visit.app.settings.realtime.channels_per_socket,
        needs_placeholder,
    );
    let mut current = jwt.borrow_and_update().clone();
    loop {
        if let Some(current) = &current {
            tokens.lock().remember(current);
        }
        let frames = tokio::select! {
            received = page.next() => match received {
                Some(Ok(Frame::Text(text))) => channels.rewrite(&text, current.as_ref(), identify),
                Some(Ok(Frame::Binary(bytes))) => channels::only_broadcast(bytes),
                Some(Ok(Frame::Ping(_) | Frame::Pong(_))) => continue,
                other => return closing_after(other),
            },
            Ok(()) = jwt.changed() => {
                current = jwt.borrow_and_update().clone();
                let Some(current) = &current else { continue };
                tokens.lock().remember(current);
                Ok(channels.renewals(current))
            }
        };
        let frames = match frames {
            Ok(frames) => frames,
            Err(closing) => return closing,
        };
        for frame in frames {
            if let Err(closing) = Box::pin(send(visit, upstream, frame)).await {
                return closing;
            }
        }
    }
}

async fn carry_down(
    visit: &Visit,
    mut upstream: impl Stream<Item = Received> + Unpin,
    page: &mut (impl Sink<Frame> + Unpin),
    tokens: &Mutex<Tokens>,
) -> Closing {
    loop {
        let frame = match upstream.next().await {
            Some(Ok(frame @ (Frame::Text(_) | Frame::Binary(_)))) => tokens.lock().hidden_in(frame),
            Some(Ok(Frame::Ping(_) | Frame::Pong(_))) => continue,
            other => return closing_after(other),
        };
        if let Err(closing) = Box::pin(send(visit, page, frame)).await {
            return closing;
        }
    }
}
