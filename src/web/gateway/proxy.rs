//! Sends a request on to its upstream, once, and streams the reply back.

use std::io;

use futures_util::{StreamExt, TryStreamExt};
use http_body_util::BodyDataStream;
use http_body_util::combinators::BoxBody;
use hyper::body::{Body as _, Bytes, Incoming};
use hyper_util::rt::TokioIo;
use poem::http::uri::PathAndQuery;
use poem::http::{HeaderValue, Method, StatusCode, Uri, header};
use poem::{Body, Request, Response};
use tokio::time::{Instant, timeout_at};

use super::app_session::AppSession;
use super::body::Limited;
use super::headers;
use super::mounting::Mount;
use super::pass::Pass;
use super::realtime;
use super::table::{Match, Upstream};
use super::ticket_cookies::TicketCookies;
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;
use crate::state::session::Identity;
use crate::web::jar::Jar;

#[derive(Clone, Copy)]
pub enum Acting<'a> {
    /// A user, or nobody.
    Caller(Option<&'a Identity>),
    /// An app's server with the secret key, which is passed on as it came.
    Service,
}

pub async fn forward(
    jar: &Jar,
    request: &mut Request,
    acting: Acting<'_>,
    upstream: &Upstream,
    found: &Match<'_>,
    ticket_cookies: &TicketCookies,
) -> Result<Response> {
    let visit = &jar.visit;
    let identity = match acting {
        Acting::Caller(identity) => identity,
        Acting::Service => None,
    };
    let is_relayed = upstream.is_realtime && matches!(acting, Acting::Caller(_));
    let route = &found.entry.route;
    let kept = if route.strip_prefix { "" } else { found.prefix };
    let mut outgoing = hyper::Request::new(BoxBody::from(request.take_body()));
    // Some servers that decline an upgrade go on to read its body as a request of its own.
    if headers::is_websocket(request.headers())
        && (request.method() != Method::GET || outgoing.body().size_hint().exact() != Some(0))
    {
        return Err(Code::InvalidInput.because(Message::BadHandshake));
    }
    *outgoing.method_mut() = request.method().clone();
    let rest = found.rest_to_forward(request.uri().path());
    let own_query = is_relayed.then(|| realtime::query(visit, request.uri().query()));
    let query = own_query.as_deref().or(request.uri().query());
    *outgoing.uri_mut() = target([&upstream.base_path, kept, rest], query)?;
    *outgoing.headers_mut() = headers::for_upstream(request.headers(), visit, identity, upstream)?;
    let mount = Mount::of(visit, found);
    mount.tell_upstream(outgoing.headers_mut());
    if route.pass_authorization
        && !upstream.is_supabase
        && let Some(own) = headers::foreign_authorization(request.headers(), visit)
    {
        outgoing
            .headers_mut()
            .insert(header::AUTHORIZATION, own.clone());
    }
    if route.provider_tokens
        && let Some(identity) = identity
    {
        Box::pin(headers::add_provider_tokens(
            outgoing.headers_mut(),
            visit,
            identity,
        ))
        .await?;
    }

    if route.preserve_host && !upstream.is_supabase {
        headers::name_public_host(outgoing.headers_mut(), visit.host())?;
    }
    if matches!(acting, Acting::Service) {
        headers::keep_keys(request.headers(), outgoing.headers_mut());
    }
    let app_session = (visit.app.settings.drop_in.enabled && !upstream.is_supabase)
        .then(|| AppSession::of(jar, request.headers()));
    if let Some(app_session) = &app_session {
        Box::pin(app_session.give_to_app(
            found.requirement,
            ticket_cookies,
            outgoing.headers_mut(),
        ))
        .await?;
    }
    let socket = (is_relayed && headers::is_websocket(request.headers()))
        .then(|| realtime::Socket::admit(visit, identity, outgoing.headers_mut()))
        .transpose()?;

    let pass = || Pass {
        visit: visit.clone(),
        identity: identity.cloned(),
        requirement: found.requirement.clone(),
        space: found.space.map(str::to_owned),
    };
    let mut reply = send(visit, outgoing, upstream, pass).await?;
    let mut response = Response::from(reply.status());
    *response.headers_mut() =
        headers::for_client(reply.headers(), visit, upstream, route.cross_site);
    mount.rewrite_reply(response.headers_mut());
    if upstream.is_supabase && reply.status() == StatusCode::CREATED {
        headers::keep_upload_here(response.headers_mut(), found.prefix, found.rest);
    }

    if let Some(app_session) = &app_session {
        Box::pin(app_session.take_from_app(response.headers_mut())).await?;
    }

    if reply.status() == StatusCode::SWITCHING_PROTOCOLS {
        let client = request
            .take_upgrade()
            .ok()
            .filter(|_| headers::is_websocket(request.headers()))
            .ok_or(Code::BadGateway)?;
        headers::keep_upgrade(response.headers_mut());
        let upstream = hyper::upgrade::on(&mut reply);
        if let Some(socket) = socket {
            let pass = pass();
            tokio::spawn(async move {
                let (Ok(client), Ok(upstream)) = tokio::join!(client, upstream) else {
                    return;
                };
                socket.relay(pass, client, TokioIo::new(upstream)).await;
            });
            return Ok(response);
        }
        let tunnel = async move {
            if let (Ok(mut client), Ok(upstream)) = tokio::join!(client, upstream) {
                let _ =
                    tokio::io::copy_bidirectional(&mut client, &mut TokioIo::new(upstream)).await;
            }
        };
        let ended = pass().lapses();
        tokio::spawn(async {
            tokio::select! { () = tunnel => {}, () = ended => {} }
        });
    } else if response
        .content_type()
        .is_some_and(|kind| kind.starts_with("text/event-stream"))
    {
        // Events may be minutes apart, so silence is no fault here.
        let events = BodyDataStream::new(reply.into_body()).map_err(io::Error::other);
        response.set_body(Body::from_bytes_stream(events.take_until(pass().lapses())));
    } else {
        response.set_body(BoxBody::new(Limited::new(
            reply.into_body(),
            upstream.timeout,
        )));
    }
    Ok(response)
}

/// A path and query alone. The host is the pool's, so nothing in a request can choose it.
fn target(path: [&str; 3], query: Option<&str>) -> Result<Uri> {
    let [base, prefix, rest] = path;
    let root = if path.iter().all(|part| part.is_empty()) {
        "/"
    } else {
        ""
    };
    let text = [
        root,
        base,
        prefix,
        rest,
        query.map_or("", |_| "?"),
        query.unwrap_or_default(),
    ]
    .concat();
    let target = PathAndQuery::from_maybe_shared(Bytes::from(text));
    target
        .map(Uri::from)
        .map_err(|_| Code::InvalidInput.because(Message::PathTooLong))
}

/// The time limit runs from the last byte sent, so a long upload is not cut short.
async fn send(
    visit: &Visit,
    mut outgoing: hyper::Request<BoxBody<Bytes, io::Error>>,
    upstream: &Upstream,
    pass: impl FnOnce() -> Pass,
) -> Result<hyper::Response<Incoming>> {
    let max_bytes = Some(upstream.max_body_bytes)
        .filter(|most| *most > 0)
        .unwrap_or(u64::MAX);
    let too_large = || Code::TooLarge.because(Message::BodyTooLarge { most: max_bytes });
    let size = outgoing.body().size_hint();
    if size.lower() > max_bytes {
        return Err(too_large());
    }
    if size.exact().is_none() {
        // Said outright, or hyper would drop a GET's body.
        outgoing.headers_mut().insert(
            header::TRANSFER_ENCODING,
            HeaderValue::from_static("chunked"),
        );
        outgoing.headers_mut().remove(header::CONTENT_LENGTH);
    }
    let mut outgoing = outgoing.map(|body| Limited::new(body, upstream.timeout));
    let progress = (size.exact() != Some(0)).then(|| outgoing.body_mut().watch(max_bytes, pass()));

    let mut sending = std::pin::pin!(upstream.pool.send(outgoing));
    let mut deadline = Instant::now() + upstream.timeout;
    let error = loop {
        let outcome = timeout_at(deadline, &mut sending).await;
        let upload = progress.as_ref().map(|progress| *progress.lock());
        match (outcome, upload) {
            (Ok(Ok(reply)), _) => return Ok(reply),
            (_, Some(upload)) if let Some(code) = upload.failure => {
                return Err(if code == Code::TooLarge {
                    too_large()
                } else {
                    code.into()
                });
            }
            (Ok(Err(error)), _) => break error,
            (Err(_), Some(upload)) if upload.moved_at + upstream.timeout > deadline => {
                deadline = upload.moved_at + upstream.timeout
            }
            (Err(_), Some(upload)) if upload.awaiting_client => {
                return Err(Code::RequestTimeout.into());
            }
            (Err(_), _) => {
                break Error::from(Code::GatewayTimeout)
                    .caused_by("no answer within the route's timeout");
            }
        }
    };
    visit.app.metrics.upstream_error(if upstream.is_supabase {
        "supabase"
    } else {
        "route"
    });
    Err(Error::from(error.code).caused_by(format!("{}: {error}", upstream.url)))
}
