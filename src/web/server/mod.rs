//! The HTTP server: listening, TLS and graceful shutdown.

mod connection;
mod edge;
mod http2;
pub mod logging;
mod requester;

pub mod tls;

use std::io::ErrorKind;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use poem::Response;
use tokio::net::{TcpListener, TcpSocket};
use tokio_util::sync::CancellationToken;

use crate::flows;
use crate::shared::clock;
use crate::shared::terminal::say;
use crate::state::app::App;
use edge::Edge;
use tls::Tls;

/// A server that has passed its start-up checks.
pub struct Ready {
    app: Arc<App>,
    edge: Arc<Edge>,
    listener: TcpListener,
    metrics_listener: Option<TcpListener>,
    tls: Option<Tls>,
}

/// `setting` is what the operator should change if the port is busy.
pub async fn bind(host: &str, port: u16, setting: &str) -> Result<TcpListener> {
    let binding = async {
        let mut socket_addresses: Vec<_> = tokio::net::lookup_host((host, port)).await?.collect();
        socket_addresses.sort_by_key(|socket_address| socket_address.is_ipv6());
        let socket_address = *socket_addresses
            .first()
            .ok_or(ErrorKind::AddrNotAvailable)?;
        let socket = if socket_address.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(socket_address)?;
        socket.listen(4096)
    };
    binding
        .await
        .map_err(|error: std::io::Error| match error.kind() {
            ErrorKind::AddrInUse => {
                anyhow!(
                    "port {port} is in use; stop what is using it, or choose another with {setting}"
                )
            }
            ErrorKind::PermissionDenied => {
                anyhow!("port {port} needs privileges; choose one above 1023 with {setting}")
            }
            _ => {
                anyhow!("cannot listen on {host}:{port} ({error}); check server.host and {setting}")
            }
        })
}

/// Cancelled at Ctrl-C or SIGTERM.
pub fn stop_signal() -> Result<CancellationToken> {
    #[cfg(unix)]
    let signalled = {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut interrupt, mut terminate) = (
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        );
        async move {
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        }
    };
    #[cfg(not(unix))]
    let signalled = tokio::signal::ctrl_c();

    let stop = CancellationToken::new();
    let trigger = stop.clone();
    tokio::spawn(async move {
        let _ = signalled.await;
        trigger.cancel();
    });
    Ok(stop)
}

pub async fn prepare(app: Arc<App>, listener: TcpListener) -> Result<Ready> {
    // The usual soft limit of 1,024 files would let that many idle connections shut everyone out.
    crate::shared::error::best_effort(
        "raise the limit on open files",
        rlimit::increase_nofile_limit(1 << 20),
    );
    let metrics_listener = match app.settings.metrics.listen.parse::<std::net::SocketAddr>() {
        Ok(socket_address) => Some(
            bind(
                &socket_address.ip().to_string(),
                socket_address.port(),
                "metrics.listen",
            )
            .await?,
        ),
        Err(_) => None,
    };
    let (tls, edge) = (
        Tls::new(&app.settings.server)?,
        Arc::new(Edge::new(app.clone())?),
    );
    for path in edge.shadowed_routes() {
        tracing::warn!(
            "[[routes]] {path:?} can never match, because Postern answers that path itself; pages.prefix moves its pages"
        );
    }
    if let Some(code) = flows::setup::offer(&app).await? {
        // Printed and not logged: it is for whoever started the server, and no log level should hide it.
        say!(
            "There is no administrator yet. Make one at {}{} with the setup code {code}",
            app.settings.server.public_url,
            app.settings.pages.path("/setup")
        );
    }
    Ok(Ready {
        app,
        edge,
        listener,
        metrics_listener,
        tls,
    })
}

impl Ready {
    /// Serves until `stop`, then lets requests under way finish.
    pub async fn serve(self, stop: CancellationToken) {
        let Self {
            app,
            edge,
            listener,
            metrics_listener,
            tls,
        } = self;
        if let Some(listener) = metrics_listener {
            let metrics = app.metrics.clone();
            let render = move |_| {
                let kind = "application/openmetrics-text; version=1.0.0; charset=utf-8";
                std::future::ready(
                    Response::builder()
                        .content_type(kind)
                        .body(metrics.render()),
                )
            };
            tokio::spawn(connection::accept(app.clone(), listener, None, render));
        }
        let acceptor = tls.as_ref().map(|tls| tls.acceptor.clone());
        if let Some(tls) = tls {
            tokio::spawn(tls.follow_renewals());
        }
        let handle = move |request| edge.clone().handle(request);
        stop.run_until_cancelled(connection::accept(app.clone(), listener, acceptor, handle))
            .await;

        app.stopping.cancel();
        app.tasks.close();
        if tokio::time::timeout(
            clock::duration(app.settings.server.shutdown_seconds),
            app.tasks.wait(),
        )
        .await
        .is_err()
        {
            tracing::warn!("requests were still running after server.shutdown_seconds");
        }
    }
}
