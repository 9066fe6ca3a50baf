//! Connections. poem's own server has no limit on the time to send headers and leaves Nagle's
//! algorithm on, so its endpoints are driven by hyper directly.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use http_body_util::combinators::BoxBody;
use hyper::body::{Body, Bytes, Frame, SizeHint};
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use poem::http::uri::Scheme;
use poem::web::{LocalAddr, RemoteAddr};
use poem::{Request, Response};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::{http2, tls};
use crate::shared::clock;
use crate::shared::error::Code;
use crate::shared::message::Message;
use crate::state::app::App;

const TICK: Duration = Duration::from_secs(1);

pub async fn accept<H, F>(app: Arc<App>, listener: TcpListener, tls: Option<TlsAcceptor>, handle: H)
where
    H: Fn(Request) -> F + Clone + Send + Sync + 'static,
    F: Future<Output = Response> + Send + 'static,
{
    loop {
        let (socket, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                // Usually out of file descriptors, which closing connections will cure.
                tracing::warn!(cause = ?error.to_string(), "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let _ = socket.set_nodelay(true);
        let _ = socket2::SockRef::from(&socket)
            .set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(Duration::from_secs(60)));
        let (own, tls, handle) = (app.clone(), tls.clone(), handle.clone());
        app.tasks.spawn(async move {
            let Some(tls) = tls else {
                return serve(&own, socket, peer, handle).await;
            };
            let handshake = timeout(
                clock::duration(own.settings.server.header_timeout_seconds),
                tls.accept(socket),
            );
            if let Some(Ok(Ok(stream))) = own.stopping.run_until_cancelled(handshake).await {
                if stream.get_ref().1.alpn_protocol() == Some(tls::HTTP2) {
                    Box::pin(http2::serve(&own, stream, peer, handle)).await;
                } else {
                    Box::pin(serve(&own, stream, peer, handle)).await;
                }
            }
        });
    }
}

async fn serve<S, H, F>(app: &App, stream: S, peer: SocketAddr, handle: H)
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    H: Fn(Request) -> F + Send + Sync,
    F: Future<Output = Response> + Send + 'static,
{
    let limits = &app.settings.server;
    let watch = Arc::new(Watch {
        awaiting_head: AtomicBool::new(true),
        ..Watch::default()
    });
    let service = hyper::service::service_fn(|request| {
        let busy = Busy::begin(&watch);
        let responding = handle(Request::from((
            request,
            LocalAddr::default(),
            RemoteAddr(peer.into()),
            Scheme::HTTP,
        )));
        // An async block would hold the future twice, and hyper copies it for each request.
        responding.map(|response| {
            Ok::<_, Infallible>(
                hyper::Response::from(response).map(|body| Reply { body, _busy: busy }),
            )
        })
    });
    let stream = TokioIo::new(Watched {
        stream,
        watch: watch.clone(),
    });
    let mut connection = http1::Builder::new()
        .header_read_timeout(None)
        .max_header_size(limits.max_header_bytes)
        .serve_connection(stream, service)
        .with_upgrades();

    // One slow tick watches everything, so that a request costs no timer.
    let (mut ticks, mut stopping) = (
        tokio::time::interval_at(tokio::time::Instant::now() + TICK, TICK),
        false,
    );
    // Seconds for which the client has read nothing of a reply.
    let mut stalled = 0;
    let timed_out = loop {
        tokio::select! {
            biased;
            _ = &mut connection => break false,
            _ = ticks.tick() => {}
        }
        if app.stopping.is_cancelled() && !std::mem::replace(&mut stopping, true) {
            Pin::new(&mut connection).graceful_shutdown();
        }
        stalled = if watch.write_blocked.load(Relaxed) && !watch.wrote.load(Relaxed) {
            stalled + 1
        } else {
            0
        };
        if stalled > app.settings.gateway.timeout_seconds {
            return;
        }
        if watch.wrote.swap(false, Relaxed) || watch.requests.load(Relaxed) > 0 {
            continue;
        }
        let (waited, awaiting_head) = (
            watch.seconds.fetch_add(1, Relaxed) + 1,
            watch.awaiting_head.load(Relaxed),
        );
        if awaiting_head && (stopping || waited > limits.header_timeout_seconds) {
            break watch.has_read.load(Relaxed);
        }
        if waited > limits.keep_alive_seconds {
            return;
        }
    };
    if let Some(parts) = connection.into_parts() {
        let _ = timeout(TICK, close(parts.io.into_inner().stream, timed_out)).await;
    }
}

/// Reads on for a moment: closing over unread bytes would reset the connection and lose the refusal.
async fn close(mut stream: impl AsyncRead + AsyncWrite + Unpin, timed_out: bool) -> io::Result<()> {
    if timed_out {
        let body = serde_json::json!({ "error": Message::HeadersTooSlow.in_english(), "code": Code::RequestTimeout.name() }).to_string();
        let head =
            "HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-type: application/json";
        stream
            .write_all(format!("{head}\r\ncontent-length: {}\r\n\r\n{body}", body.len()).as_bytes())
            .await?;
    }
    let _ = stream.shutdown().await;
    let mut discarded = vec![0; 8192];
    while stream.read(&mut discarded).await? > 0 {}
    Ok(())
}

#[derive(Default)]
struct Watch {
    /// Requests whose replies have not been handed over in full.
    requests: AtomicU32,
    awaiting_head: AtomicBool,
    has_read: AtomicBool,
    /// The end of a reply may still be draining to a slow reader.
    wrote: AtomicBool,
    write_blocked: AtomicBool,
    /// How long the connection has been idle, or has taken over the current request's headers.
    seconds: AtomicU32,
}

struct Busy(Arc<Watch>);

impl Busy {
    fn begin(watch: &Arc<Watch>) -> Self {
        watch.requests.fetch_add(1, Relaxed);
        watch.awaiting_head.store(false, Relaxed);
        watch.seconds.store(0, Relaxed);
        Self(watch.clone())
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.requests.fetch_sub(1, Relaxed);
    }
}

struct Reply {
    body: BoxBody<Bytes, io::Error>,
    _busy: Busy,
}

impl Body for Reply {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// Notices the first byte of a request's head, which starts its clock.
struct Watched<S> {
    stream: S,
    watch: Arc<Watch>,
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let polled = Pin::new(&mut self.stream).poll_read(context, buffer);
        if buffer.filled().len() > before && self.watch.requests.load(Relaxed) == 0 {
            self.watch.has_read.store(true, Relaxed);
            if !self.watch.awaiting_head.swap(true, Relaxed) {
                self.watch.seconds.store(0, Relaxed);
            }
        }
        polled
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Watched<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[io::IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let polled = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.watch.write_blocked.store(polled.is_pending(), Relaxed);
        if polled.is_ready() {
            self.watch.wrote.store(true, Relaxed);
        }
        polled
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
