//! Connections to one upstream. These are hyper's, without reqwest, whose work on each request
//! (parsing the URL, copying the headers, finding the host's pool) cost more than authenticating it.

use std::io;
use std::sync::{Arc, LazyLock, Once};
use std::time::Duration;

use http_body_util::combinators::BoxBody;
use hyper::body::{Bytes, Incoming};
use hyper::client::conn::http1::{self, SendRequest};
use hyper::{Request, Response, Uri, header};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use rustls_platform_verifier::ConfigVerifierExt;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsConnector;
use tower_service::Service;

use super::body::Limited;
use super::reset_only::ResetOnly;
use crate::shared::error::{Code, Error, Result, chain};
use crate::supabase::{CONNECT_TIMEOUT, IDLE_TIMEOUT};

pub type Outgoing = Limited<BoxBody<Bytes, io::Error>>;
type Connection = SendRequest<Outgoing>;

/// Reading the system's certificates is slow, so it is done once, and only for an https upstream.
static TLS: LazyLock<Result<Arc<ClientConfig>, rustls::Error>> =
    LazyLock::new(|| ClientConfig::with_platform_verifier().map(Arc::new));

pub struct Pool {
    uri: Uri,
    connector: HttpConnector,
    tls: Option<(TlsConnector, ServerName<'static>)>,
    /// Each with the time its last reply ended, oldest first.
    idle: Mutex<Vec<(Connection, Instant)>>,
    sweeping: Once,
}

impl Pool {
    /// A connection is dropped when the upstream takes no bytes for `silence`.
    pub fn new(uri: Uri, silence: Duration) -> anyhow::Result<Arc<Self>> {
        let mut connector = HttpConnector::new();
        connector.enforce_http(false);
        connector.set_nodelay(true);
        connector.set_keepalive(Some(Duration::from_secs(60)));
        // Shared out among the host's addresses, so that a dead one does not use it all.
        connector.set_connect_timeout(Some(CONNECT_TIMEOUT));
        // hyper would wait for ever to flush an abandoned upload.
        #[cfg(target_os = "linux")]
        connector.set_tcp_user_timeout(Some(silence));

        let name = uri
            .host()
            .unwrap_or_default()
            .trim_matches(['[', ']'])
            .to_owned();
        let tls = match uri.scheme_str() {
            Some("https") => Some((TLS.clone()?.into(), name.try_into()?)),
            _ => None,
        };
        Ok(Arc::new(Self {
            uri,
            connector,
            tls,
            idle: Mutex::default(),
            sweeping: Once::new(),
        }))
    }

    /// Moves to another connection only if no byte of the request was written, so it arrives at most once.
    pub async fn send(
        self: &Arc<Self>,
        mut request: Request<Outgoing>,
    ) -> Result<Response<Incoming>> {
        // Some servers, PostgREST among them, take an orderly close for the end of a chunked body and
        // act on it. So such a body gets a connection of its own, which is reset if the body fails.
        let is_chunked = request.headers().contains_key(header::TRANSFER_ENCODING);
        // After a declined upgrade, the two ends may not agree on what the connection is.
        let may_reuse = !is_chunked && !request.headers().contains_key(header::UPGRADE);
        loop {
            let idle = if is_chunked { None } else { self.take_idle() };
            let (mut connection, is_new) = match idle {
                Some(connection) => (connection, false),
                None => (Box::pin(self.connect(is_chunked)).await?, true),
            };
            let mut failure = match connection.try_send_request(request).await {
                Ok(reply) => {
                    if may_reuse {
                        self.keep(connection);
                    }
                    return Ok(reply);
                }
                Err(failure) => failure,
            };
            request = failure
                .take_message()
                .filter(|_| !is_new)
                .ok_or_else(|| unreachable(failure.error()))?;
        }
    }

    /// The one last used, so that the rest of a burst's connections can lapse.
    fn take_idle(&self) -> Option<Connection> {
        self.idle
            .lock()
            .pop()
            .filter(|(_, since)| since.elapsed() < IDLE_TIMEOUT)
            .map(|(connection, _)| connection)
    }

    /// Takes the connection back when both bodies have ended, which for a small reply is at once.
    fn keep(self: &Arc<Self>, mut connection: Connection) {
        if connection.is_ready() {
            return self.idle.lock().push((connection, Instant::now()));
        }
        let pool = self.clone();
        tokio::spawn(async move {
            if connection.ready().await.is_ok() {
                pool.idle.lock().push((connection, Instant::now()));
            }
        });
    }

    async fn connect(self: &Arc<Self>, resets_when_dropped: bool) -> Result<Connection> {
        self.sweeping.call_once(|| {
            tokio::spawn(self.clone().sweep());
        });
        let connecting = async {
            let socket = self
                .connector
                .clone()
                .call(self.uri.clone())
                .await
                .map_err(|error| unreachable(&error))?
                .into_inner();
            if resets_when_dropped {
                socket2::SockRef::from(&socket)
                    .set_linger(Some(Duration::ZERO))
                    .map_err(|error| unreachable(&error))?;
            }
            match &self.tls {
                Some((tls, name)) => {
                    let stream = tls
                        .connect(name.clone(), socket)
                        .await
                        .map_err(|error| unreachable(&error))?;
                    start(stream, resets_when_dropped).await
                }
                None => start(socket, resets_when_dropped).await,
            }
        };
        let too_slow = |_| Error::from(Code::GatewayTimeout).caused_by("no connection in time");
        timeout(CONNECT_TIMEOUT, connecting)
            .await
            .map_err(too_slow)?
    }

    async fn sweep(self: Arc<Self>) {
        loop {
            sleep(IDLE_TIMEOUT).await;
            self.idle
                .lock()
                .retain(|(_, since)| since.elapsed() < IDLE_TIMEOUT);
        }
    }
}

async fn start(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    resets_when_dropped: bool,
) -> Result<Connection> {
    if resets_when_dropped {
        handshake(ResetOnly(stream)).await
    } else {
        handshake(stream).await
    }
}

async fn handshake(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
) -> Result<Connection> {
    let (connection, task) = http1::handshake(TokioIo::new(stream))
        .await
        .map_err(|error| unreachable(&error))?;
    tokio::spawn(task.with_upgrades());
    Ok(connection)
}

fn unreachable(cause: &(dyn std::error::Error + 'static)) -> Error {
    Error::from(Code::BadGateway).caused_by(chain(cause))
}
