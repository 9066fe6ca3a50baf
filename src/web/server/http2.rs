//! HTTP/2 connections, under the limits of HTTP/1.1 and those that streams need besides.
//!
//! WebSockets are not offered over it, so browsers open an HTTP/1.1 connection for those.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use http_body_util::combinators::BoxBody;
use hyper::body::{Body, Bytes, Frame, Incoming, SizeHint};
use hyper::server::conn::http2;
use hyper_util::rt::TokioIo;
use poem::http::uri::Scheme;
use poem::http::{HeaderValue, Method, Uri, header};
use poem::web::{LocalAddr, RemoteAddr};
use poem::{Request, Response};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::sleep;

use crate::state::app::App;

const TICK: Duration = Duration::from_secs(1);
const MOST_STREAMS: u32 = 128;
/// A cancelled request frees its stream at once, while its work may go on. A page that is left
/// cancels all of its requests, so there is room for a few such bursts.
const MOST_CANCELLED: u32 = 4 * MOST_STREAMS;
const CANCELLED_FORGIVEN_PER_TICK: u32 = 32;
/// What is handed to hyper can no longer be timed, and stays in memory until the client takes it. So a
/// reply goes in small pieces, of which only a few may wait.
const PIECE_BYTES: usize = 16 * 1024;
const SEND_BUFFER_BYTES: usize = 4 * PIECE_BYTES;
/// What one stream's request may hold in memory.
const STREAM_BUFFER_BYTES: u32 = 256 * 1024;
/// Several times that, so that an upload to a slow upstream does not hold up the others.
const CONNECTION_BUFFER_BYTES: u32 = 8 * STREAM_BUFFER_BYTES;

tokio::task_local! {
    /// Seconds for which the client has left this stream's last chunk untaken, plus one. 0 if it has taken it.
    static UNTAKEN: Arc<AtomicU32>;
}

#[derive(Default)]
struct Watch {
    streams: AtomicU32,
    has_served: AtomicBool,
    /// A request has begun since the last tick.
    was_used: AtomicBool,
    cancelled: AtomicU32,
    overrun: tokio::sync::Notify,
}

pub async fn serve<S, H, F>(app: &App, stream: S, peer: SocketAddr, handle: H)
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    H: Fn(Request) -> F + Send + Sync,
    F: Future<Output = Response> + Send + 'static,
{
    let (limits, patience) = (&app.settings.server, app.settings.gateway.timeout_seconds);
    let watch = Arc::new(Watch::default());
    let service = hyper::service::service_fn(|request: hyper::Request<Incoming>| {
        let is_head = request.method() == Method::HEAD;
        let unanswered = Unanswered(Some(watch.clone()));
        let request = (
            as_in_http1(request),
            LocalAddr::default(),
            RemoteAddr(peer.into()),
            Scheme::HTTP,
        );
        let responding = handle(Request::from(request));
        responding.map(move |response| {
            let mut response = hyper::Response::from(response);
            unanswered.answered();
            if is_head {
                leave_out_body(&mut response);
            }
            Ok::<_, Infallible>(response.map(|body| Reply {
                body,
                rest: Bytes::new(),
            }))
        })
    });
    let streams = Streams {
        watch: watch.clone(),
        patience,
    };
    let mut connection = http2::Builder::new(streams)
        .max_concurrent_streams(MOST_STREAMS)
        .max_header_list_size(u32::try_from(limits.max_header_bytes).unwrap_or(u32::MAX))
        .initial_stream_window_size(STREAM_BUFFER_BYTES)
        .initial_connection_window_size(CONNECTION_BUFFER_BYTES)
        .max_send_buf_size(SEND_BUFFER_BYTES)
        .max_pending_accept_reset_streams(MOST_STREAMS as usize)
        .serve_connection(TokioIo::new(stream), service);

    let mut ticks = tokio::time::interval_at(tokio::time::Instant::now() + TICK, TICK);
    let (mut idle, mut is_closing) = (0, false);
    loop {
        tokio::select! {
            biased;
            () = watch.overrun.notified() => return,
            _ = &mut connection => return,
            _ = ticks.tick() => {}
        }
        let forgive = |count: u32| Some(count.saturating_sub(CANCELLED_FORGIVEN_PER_TICK));
        let _ = watch.cancelled.fetch_update(Relaxed, Relaxed, forgive);
        let is_in_use = watch.was_used.swap(false, Relaxed) || watch.streams.load(Relaxed) > 0;
        idle = if is_in_use { 0 } else { idle + 1 };
        if !watch.has_served.load(Relaxed) {
            if idle > limits.header_timeout_seconds || app.stopping.is_cancelled() {
                return;
            }
        } else if is_closing {
            // The end of a reply may still be draining to a slow reader.
            if idle > patience {
                return;
            }
        } else if idle > limits.keep_alive_seconds || app.stopping.is_cancelled() {
            Pin::new(&mut connection).graceful_shutdown();
            (idle, is_closing) = (0, true);
        }
    }
}

/// The rest of Postern reads the host, the cookies and a body's framing where HTTP/1.1 has them.
fn as_in_http1(mut request: hyper::Request<Incoming>) -> hyper::Request<Incoming> {
    let target = std::mem::take(request.uri_mut()).into_parts();
    let is_unsized = request.body().size_hint().exact().is_none();
    let headers = request.headers_mut();
    if let Some(Ok(host)) = target
        .authority
        .map(|host| HeaderValue::from_str(host.as_str()))
    {
        headers.insert(header::HOST, host);
    }
    let crumbs = headers.get_all(header::COOKIE).iter();
    let crumbs: Vec<_> = crumbs.map(HeaderValue::as_bytes).collect();
    if crumbs.len() > 1
        && let Ok(joined) = HeaderValue::from_bytes(&crumbs.join(&b"; "[..]))
    {
        headers.insert(header::COOKIE, joined);
    }
    if is_unsized {
        headers.insert(
            header::TRANSFER_ENCODING,
            HeaderValue::from_static("chunked"),
        );
    }
    *request.uri_mut() = target.path_and_query.map(Uri::from).unwrap_or_default();
    request
}

/// hyper does this for HEAD only in HTTP/1.1.
fn leave_out_body(response: &mut hyper::Response<BoxBody<Bytes, io::Error>>) {
    let body = std::mem::take(response.body_mut());
    if let Some(length) = body.size_hint().exact().filter(|length| *length > 0) {
        response
            .headers_mut()
            .insert(header::CONTENT_LENGTH, length.into());
    }
}

/// Counts a request that is dropped before it has a reply.
struct Unanswered(Option<Arc<Watch>>);

impl Unanswered {
    fn answered(mut self) {
        self.0 = None;
    }
}

impl Drop for Unanswered {
    fn drop(&mut self) {
        if let Some(watch) = &self.0
            && watch.cancelled.fetch_add(1, Relaxed) >= MOST_CANCELLED
        {
            watch.overrun.notify_one();
        }
    }
}

/// Runs each stream in a task, which ends if the client takes nothing of its reply for too long.
#[derive(Clone)]
struct Streams {
    watch: Arc<Watch>,
    patience: u32,
}

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for Streams {
    fn execute(&self, stream: F) {
        let (watch, patience) = (self.watch.clone(), self.patience);
        watch.streams.fetch_add(1, Relaxed);
        watch.has_served.store(true, Relaxed);
        watch.was_used.store(true, Relaxed);
        let untaken = Arc::new(AtomicU32::new(0));
        let stream = UNTAKEN.scope(untaken.clone(), stream);
        let stalls = async move {
            let count = |seconds: u32| (seconds > 0).then(|| seconds + 1);
            while untaken.fetch_update(Relaxed, Relaxed, count).unwrap_or(0) <= patience {
                sleep(TICK).await;
            }
        };
        tokio::spawn(async move {
            tokio::select! { biased; () = stream => {}, () = stalls => {} }
            watch.streams.fetch_sub(1, Relaxed);
        });
    }
}

/// hyper asks for a chunk only once the client has made room for the last.
struct Reply {
    body: BoxBody<Bytes, io::Error>,
    /// Of the body's last chunk.
    rest: Bytes,
}

impl Reply {
    fn poll_piece(&mut self, context: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if self.rest.is_empty() {
            match ready!(Pin::new(&mut self.body).poll_frame(context)) {
                Some(Ok(frame)) if frame.is_data() => {
                    self.rest = frame.into_data().unwrap_or_default()
                }
                other => return Poll::Ready(other),
            }
        }
        let piece = self.rest.split_to(self.rest.len().min(PIECE_BYTES));
        // A copy, so that it does not keep the whole chunk in memory.
        Poll::Ready(Some(Ok(Frame::data(Bytes::copy_from_slice(&piece)))))
    }
}

impl Body for Reply {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let polled = self.poll_piece(context);
        let _ = UNTAKEN.try_with(|untaken| untaken.store(polled.is_ready().into(), Relaxed));
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_empty() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        if self.rest.is_empty() {
            self.body.size_hint()
        } else {
            SizeHint::default()
        }
    }
}
