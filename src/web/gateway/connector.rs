//! Opens a connection to one upstream, with TLS if its URL says so.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use hyper::Uri;
use hyper_util::client::legacy::connect::{Connected, Connection, HttpConnector};
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use rustls_platform_verifier::ConfigVerifierExt;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tower_service::Service;

use super::reset_only::ResetOnly;
use crate::supabase::CONNECT_TIMEOUT;

/// Reading the system's certificates is slow, so it is done once, and only for an https upstream.
static TLS: LazyLock<Result<Arc<ClientConfig>, rustls::Error>> =
    LazyLock::new(|| ClientConfig::with_platform_verifier().map(Arc::new));

pub trait Socket: AsyncRead + AsyncWrite + Send {}

impl<T: AsyncRead + AsyncWrite + Send> Socket for T {}

type AnySocket = Pin<Box<dyn Socket>>;

impl Connection for AnySocket {
    fn connected(&self) -> Connected {
        Connected::new()
    }
}

#[derive(Clone)]
pub struct Connector {
    tcp: HttpConnector,
    tls: Option<(TlsConnector, ServerName<'static>)>,
    resets_when_dropped: bool,
}

impl Connector {
    /// A connection is dropped when the upstream takes no bytes for `silence`.
    pub fn new(uri: &Uri, silence: Duration) -> anyhow::Result<Self> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_keepalive(Some(Duration::from_secs(60)));
        // Shared out among the host's addresses, so that a dead one does not use it all.
        tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
        // hyper would wait for ever to flush an abandoned upload.
        #[cfg(target_os = "linux")]
        tcp.set_tcp_user_timeout(Some(silence));

        let name = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let tls = match uri.scheme_str() {
            Some("https") => Some((TLS.clone()?.into(), name.to_owned().try_into()?)),
            _ => None,
        };
        Ok(Self {
            tcp,
            tls,
            resets_when_dropped: false,
        })
    }

    /// Its connections end in a reset, and never in an orderly close.
    pub fn resetting(&self) -> Self {
        Self {
            resets_when_dropped: true,
            ..self.clone()
        }
    }

    async fn connect(mut self, uri: Uri) -> io::Result<AnySocket> {
        let tcp = self
            .tcp
            .call(uri)
            .await
            .map_err(io::Error::other)?
            .into_inner();
        if self.resets_when_dropped {
            socket2::SockRef::from(&tcp).set_linger(Some(Duration::ZERO))?;
        }
        let socket: AnySocket = match self.tls {
            Some((tls, name)) => Box::pin(tls.connect(name, tcp).await?),
            None => Box::pin(tcp),
        };
        Ok(if self.resets_when_dropped {
            Box::pin(ResetOnly(socket))
        } else {
            socket
        })
    }
}

impl Service<Uri> for Connector {
    type Response = TokioIo<AnySocket>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let connecting = self.clone().connect(uri);
        Box::pin(async { Ok(TokioIo::new(timeout(CONNECT_TIMEOUT, connecting).await??)) })
    }
}
