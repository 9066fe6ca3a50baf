//! Proxies that stand in front of the real Auth server and Postgres, and misbehave on request.

use std::sync::{Arc, Mutex};

use poem::http::{HeaderMap, StatusCode};
use poem::listener::TcpAcceptor;
use poem::{Request, Response};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

use super::{Browser, Value, eventually, pause};

#[derive(Clone)]
pub enum Fault {
    /// Answers without passing the request on.
    Reply(u16, Value),
    Delay(f64),
    /// Passes the request on, then keeps the answer back until `heal`.
    Hold,
}

#[derive(Clone)]
pub struct Seen {
    /// With the query.
    pub path: String,
    pub headers: HeaderMap,
    pub body: Value,
}

pub struct HttpProxy {
    pub url: String,
    faults: watch::Sender<Vec<(&'static str, Fault)>>,
    seen: Arc<Mutex<Vec<Seen>>>,
    _task: AbortOnDropHandle<std::io::Result<()>>,
}

impl HttpProxy {
    pub async fn start(target: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (faults, seen) = (watch::Sender::new(Vec::new()), Arc::default());
        let state = (Browser::new(target), faults.subscribe(), Arc::clone(&seen));
        let endpoint = poem::endpoint::make(move |request| relay(request, state.clone()));
        let server = poem::Server::new_with_acceptor(TcpAcceptor::from_tokio(listener).unwrap())
            .run(endpoint);
        Self {
            url,
            faults,
            seen,
            _task: AbortOnDropHandle::new(tokio::spawn(server)),
        }
    }

    /// Applies to requests whose path or query holds `part`. The latest fault that fits wins.
    pub fn inject(&self, part: &'static str, fault: Fault) {
        self.faults
            .send_modify(|faults| faults.insert(0, (part, fault)));
    }

    pub fn heal(&self) {
        self.faults.send_modify(Vec::clear);
    }

    /// Under `Hold`, a request is listed once the real server has answered it. "/" lists all but the
    /// health check with which a server starts.
    pub fn seen(&self, part: &str) -> Vec<Seen> {
        self.seen
            .lock()
            .unwrap()
            .iter()
            .filter(|seen| {
                seen.path.contains(part) && (part != "/" || !seen.path.ends_with("/health"))
            })
            .cloned()
            .collect()
    }

    pub async fn sees(&self, part: &str) {
        eventually("the proxy sees the request", async || {
            !self.seen(part).is_empty()
        })
        .await;
    }
}

type Relay = (
    Browser,
    watch::Receiver<Vec<(&'static str, Fault)>>,
    Arc<Mutex<Vec<Seen>>>,
);

async fn relay(mut request: Request, (target, mut faults, log): Relay) -> Response {
    let (path, body) = (
        request.uri().to_string(),
        request.take_body().into_bytes().await.unwrap_or_default(),
    );
    let seen = Seen {
        path: path.clone(),
        headers: request.headers().clone(),
        body: serde_json::from_slice(&body).unwrap_or_default(),
    };
    let fault = faults
        .borrow_and_update()
        .iter()
        .find(|(part, _)| path.contains(part))
        .map(|(_, fault)| fault.clone());
    let is_held = matches!(fault, Some(Fault::Hold));
    if !is_held {
        log.lock().unwrap().push(seen.clone());
    }
    match fault {
        Some(Fault::Reply(status, body)) => {
            return Response::builder()
                .status(StatusCode::from_u16(status).unwrap())
                .body(body.to_string());
        }
        Some(Fault::Delay(seconds)) => pause(seconds).await,
        _ => {}
    }
    request.headers_mut().remove("host");
    let reply = target
        .send(
            target
                .request(request.method().as_str(), &path)
                .headers(request.headers().clone())
                .body(body),
        )
        .await;
    if is_held {
        log.lock().unwrap().push(seen);
        let _ = faults.wait_for(Vec::is_empty).await;
    }
    let mut response = Response::builder()
        .status(StatusCode::from_u16(reply.status).unwrap())
        .body(reply.text);
    *response.headers_mut() = reply.headers;
    response.headers_mut().remove("transfer-encoding");
    response
}

#[derive(Clone, Copy, PartialEq)]
enum Link {
    Up,
    Cut,
    Frozen,
}

pub struct TcpProxy {
    /// The target's URL, with the proxy's port.
    pub url: String,
    link: watch::Sender<Link>,
    _task: AbortOnDropHandle<()>,
}

impl TcpProxy {
    pub async fn start(target: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut url = url::Url::parse(target).unwrap();
        let port = url.port().unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port()))
            .unwrap();
        let (link, watcher) = watch::channel(Link::Up);
        let task = tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let mut link = watcher.clone();
                tokio::spawn(async move {
                    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
                    client.set_nodelay(true).and(server.set_nodelay(true))?;
                    tokio::select! {
                        biased;
                        _ = link.wait_for(|link| *link != Link::Up) => {}
                        _ = tokio::io::copy_bidirectional(&mut client, &mut server) => {}
                    }
                    drop(server);
                    let _ = link.wait_for(|link| *link != Link::Frozen).await;
                    std::io::Result::Ok(())
                });
            }
        });
        Self {
            url: url.into(),
            link,
            _task: AbortOnDropHandle::new(task),
        }
    }

    /// Closes every connection, and each new one.
    pub fn cut(&self) {
        self.link.send_replace(Link::Cut);
    }

    /// Leaves connections open and silent, as a lost network does.
    pub fn freeze(&self) {
        self.link.send_replace(Link::Frozen);
    }

    pub fn heal(&self) {
        self.link.send_replace(Link::Up);
    }
}
