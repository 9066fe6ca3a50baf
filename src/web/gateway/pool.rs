//! Connections to one upstream. These are hyper-util's, without reqwest, whose work on each request
//! (parsing the URL, copying the headers) cost more than authenticating it.

use std::error::Error as _;
use std::io;
use std::time::Duration;

use http_body_util::combinators::BoxBody;
use hyper::body::{Bytes, Incoming};
use hyper::{Request, Response, Uri, header};
use hyper_util::client::legacy::{self, Client};
use hyper_util::rt::{TokioExecutor, TokioTimer};

use super::body::Limited;
use super::connector::Connector;
use crate::shared::error::{Code, Error, Result, chain};
use crate::supabase::IDLE_TIMEOUT;

pub type Outgoing = Limited<BoxBody<Bytes, io::Error>>;

pub struct Pool {
    uri: Uri,
    reusing: Client<Connector, Outgoing>,
    /// After a declined upgrade, the two ends may not agree on what the connection is.
    for_upgrades: Client<Connector, Outgoing>,
    /// Some servers, PostgREST among them, take an orderly close for the end of a chunked body and act
    /// on it. So such a body gets a connection of its own, which is reset if the body fails.
    for_chunked_bodies: Client<Connector, Outgoing>,
}

impl Pool {
    pub fn new(uri: Uri, silence: Duration) -> anyhow::Result<Self> {
        let connector = Connector::new(&uri, silence)?;
        let client = |connector, most_idle| {
            Client::builder(TokioExecutor::new())
                .pool_timer(TokioTimer::new())
                .pool_idle_timeout(IDLE_TIMEOUT)
                .pool_max_idle_per_host(most_idle)
                .build(connector)
        };
        Ok(Self {
            uri,
            reusing: client(connector.clone(), usize::MAX),
            for_chunked_bodies: client(connector.resetting(), 0),
            for_upgrades: client(connector, 0),
        })
    }

    /// The client moves to another connection only if no byte was written, so a request arrives at
    /// most once. Its host is the pool's, whatever its URI says.
    pub async fn send(&self, mut request: Request<Outgoing>) -> Result<Response<Incoming>> {
        let mut target = std::mem::take(request.uri_mut()).into_parts();
        target.scheme = self.uri.scheme().cloned();
        target.authority = self.uri.authority().cloned();
        *request.uri_mut() = Uri::from_parts(target).map_err(Error::internal)?;

        let client = if request.headers().contains_key(header::TRANSFER_ENCODING) {
            &self.for_chunked_bodies
        } else if request.headers().contains_key(header::UPGRADE) {
            &self.for_upgrades
        } else {
            &self.reusing
        };
        client.request(request).await.map_err(as_own_error)
    }
}

fn as_own_error(error: legacy::Error) -> Error {
    let cause = error
        .source()
        .and_then(|cause| cause.downcast_ref::<io::Error>());
    let code = match cause.map(io::Error::kind) {
        Some(io::ErrorKind::TimedOut) if error.is_connect() => Code::GatewayTimeout,
        _ => Code::BadGateway,
    };
    Error::from(code).caused_by(chain(&error))
}
