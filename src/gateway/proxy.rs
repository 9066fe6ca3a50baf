//! Sends a request on to its upstream, once, and streams the reply back.

use std::io;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use http_body_util::combinators::BoxBody;
use hyper::body::{Body as _, Bytes};
use poem::http::{StatusCode, header};
use poem::{Body, Request, Response};
use tokio::time::{Instant, sleep, timeout_at};

use super::body::Limited;
use super::headers;
use super::table::{Match, Upstream};
use crate::config::Requirement;
use crate::error::{Code, Error, Result};
use crate::session::Identity;
use crate::visit::Visit;
use crate::{access, supabase};

/// How often a WebSocket or an event stream looks at its session. It reads memory, not Postgres.
const WATCH_EVERY: Duration = Duration::from_millis(250);

pub async fn forward(
    visit: &Visit,
    request: &mut Request,
    identity: Option<&Identity>,
    upstream: &Upstream,
    found: &Match<'_>,
) -> Result<Response> {
    let (stripped, kept) = if found.entry.route.strip_prefix { (found.prefix, "") } else { ("", found.prefix) };
    // Only the path and query are set, so nothing in a request can choose the host.
    let mut url = upstream.url.clone();
    url.set_path(&[upstream.url.path().trim_end_matches('/'), kept, found.rest].concat());
    url.set_query(request.uri().query());
    let mut outgoing = reqwest::Request::new(request.method().clone(), url);
    *outgoing.headers_mut() = headers::for_upstream(request.headers(), &visit.client, identity, upstream)?;

    let reply = send(visit, outgoing, request.take_body().into(), upstream).await?;
    let mut response = Response::from(reply.status());
    *response.headers_mut() = headers::for_client(reply.headers(), upstream, stripped);

    let ended = || {
        access_ends(visit.clone(), identity.cloned(), found.entry.route.require.clone(), found.space.map(str::to_owned))
    };
    if reply.status() == StatusCode::SWITCHING_PROTOCOLS {
        let client =
            request.take_upgrade().ok().filter(|_| headers::is_websocket(request.headers())).ok_or(Code::BadGateway)?;
        headers::keep_upgrade(response.headers_mut());
        let tunnel = async move {
            if let (Ok(mut client), Ok(mut upstream)) = tokio::join!(client, reply.upgrade()) {
                let _ = tokio::io::copy_bidirectional(&mut client, &mut upstream).await;
            }
        };
        let ended = ended();
        tokio::spawn(async {
            tokio::select! { () = tunnel => {}, () = ended => {} }
        });
    } else if response.content_type().is_some_and(|kind| kind.starts_with("text/event-stream")) {
        // Events may be minutes apart, so silence is no fault here.
        response.set_body(Body::from_bytes_stream(reply.bytes_stream().map_err(io::Error::other).take_until(ended())));
    } else {
        response.set_body(BoxBody::new(Limited::download(reqwest::Body::from(reply), upstream.timeout)));
    }
    Ok(response)
}

/// The time limit runs from the last byte sent, so a long upload is not cut short.
async fn send(
    visit: &Visit,
    mut outgoing: reqwest::Request,
    body: BoxBody<Bytes, io::Error>,
    upstream: &Upstream,
) -> Result<reqwest::Response> {
    let max_bytes = Some(upstream.max_body_bytes).filter(|most| *most > 0).unwrap_or(u64::MAX);
    let too_large = || Code::TooLarge.because(format!("The request body is over {max_bytes} bytes."));
    if body.size_hint().lower() > max_bytes {
        return Err(too_large());
    }
    let mut progress = None;
    if !body.is_end_stream() {
        if body.size_hint().exact().is_none() {
            outgoing.headers_mut().remove(header::CONTENT_LENGTH);
        }
        let (body, watched) = Limited::upload(body, upstream.timeout, max_bytes);
        (*outgoing.body_mut(), progress) = (Some(reqwest::Body::wrap(body)), Some(watched));
    }

    let mut sending = std::pin::pin!(visit.app.http.execute(outgoing));
    let mut deadline = Instant::now() + upstream.timeout;
    let (code, cause) = loop {
        let outcome = timeout_at(deadline, &mut sending).await;
        let upload = progress.as_ref().map(|progress| *progress.lock());
        match (outcome, upload) {
            (Ok(Ok(reply)), _) => return Ok(reply),
            (_, Some(upload)) if let Some(code) = upload.failure => {
                return Err(if code == Code::TooLarge { too_large() } else { code.into() });
            }
            (Ok(Err(error)), _) => {
                break (
                    if error.is_timeout() { Code::GatewayTimeout } else { Code::BadGateway },
                    supabase::describe(error),
                );
            }
            (Err(_), Some(upload)) if upload.moved_at + upstream.timeout > deadline => {
                deadline = upload.moved_at + upstream.timeout
            }
            (Err(_), Some(upload)) if upload.awaiting_client => return Err(Code::RequestTimeout.into()),
            (Err(_), _) => break (Code::GatewayTimeout, "no answer within the route's timeout".into()),
        }
    };
    visit.app.metrics.upstream_error(if upstream.supabase.is_some() { "supabase" } else { "route" });
    Err(Error::from(code).caused_by(format!("{}: {cause}", upstream.url)))
}

/// Resolves when the caller no longer meets the route's requirement, or the server is stopping.
async fn access_ends(visit: Visit, identity: Option<Identity>, requirement: Requirement, space: Option<String>) {
    let watching = async {
        let Some(identity) = identity else { return std::future::pending().await };
        while let Ok(Some(current)) = visit.app.sessions.again(&identity).await
            && access::require(&current, &requirement, space.as_deref(), visit.is_safe).is_ok()
        {
            sleep(WATCH_EVERY).await;
        }
    };
    visit.app.stopping.run_until_cancelled(watching).await;
}
