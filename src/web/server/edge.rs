//! What every request passes through: routing, CSRF, CORS, the per-minute limit, cookies and the log.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

use poem::endpoint::BoxEndpoint;
use poem::http::{Method, StatusCode, Uri, header};
use poem::{Endpoint, EndpointExt, Request, Response};
use poem_openapi::error::{ParseParamError, ParsePathError};
use tokio::task::JoinHandle;
use tracing::Instrument;

use super::requester;
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;
use crate::shared::metrics::Area;
use crate::state::app::App;
use crate::supabase::X_REQUEST_ID;
use crate::web::auth_v1;
use crate::web::body;
use crate::web::errors::Cause;
use crate::web::gateway::{self, Gateway};
use crate::web::jar::{Jar, NO_STORE};
use crate::web::origin::{Origins, is_navigation, wants_page};
use crate::web::way_back;
use crate::web::{api, pages};

const API_PREFIXES: &[&str] = &[
    "/api/auth",
    "/api/user",
    "/api/admin/users",
    "/api/admin/spaces",
    "/api/admin/events",
    "/api/openapi.json",
    "/api/docs",
];

pub struct Edge {
    app: Arc<App>,
    origins: Arc<Origins>,
    api: BoxEndpoint<'static>,
    pages: BoxEndpoint<'static>,
    gateway: Gateway,
}

impl Edge {
    pub fn new(app: Arc<App>) -> anyhow::Result<Self> {
        let origins = Arc::new(Origins::new(&app.settings.server));
        let (api, pages) = (
            api::endpoint(origins.clone()).boxed(),
            pages::endpoint(&app.settings.pages).boxed(),
        );
        Ok(Self {
            gateway: Gateway::new(&app.settings)?,
            api,
            pages,
            origins,
            app,
        })
    }

    pub async fn handle(self: Arc<Self>, mut request: Request) -> Response {
        let started = Instant::now();
        let is_websocket = gateway::is_websocket(request.headers());
        if is_websocket {
            gateway::release_read_buffer(request.headers_mut());
        }
        let (method, uri, headers) = (
            request.method().clone(),
            request.uri().clone(),
            request.headers(),
        );
        let peer = request
            .remote_addr()
            .as_socket_addr()
            .map_or([0, 0, 0, 0].into(), |peer| peer.ip());
        let mut requester =
            requester::identify(peer, headers, &self.app.settings.server.trusted_proxies);
        requester.is_app_server = requester::is_app_server(peer, requester.ip, headers, &self.app);
        let is_safe =
            matches!(method, Method::GET | Method::HEAD | Method::OPTIONS) && !is_websocket;
        let visit = Visit::new(
            self.app.clone(),
            requester,
            headers,
            is_safe,
            self.origins.alias(headers),
        );
        let jar = Jar::new(visit.clone());
        let listed = self.origins.listed(headers);

        let path = gateway::normalise(uri.path());
        let area = match &path {
            Ok(path) if self.is_for_auth_itself(&visit, &request, path) => Area::Gateway,
            Ok(path) => self.area(path),
            Err(_) => Area::Gateway,
        };
        let may_write = || visit.requester.is_app_server || self.origins.may_write(headers);
        let is_open = area == Area::Gateway
            && path
                .as_ref()
                .is_ok_and(|path| self.gateway.admits_other_sites(path));
        let is_preflight = method == Method::OPTIONS
            && headers.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD);
        let shows_page = match area {
            Area::Pages => method == Method::POST || wants_page(headers),
            Area::Gateway => is_navigation(headers),
            _ => false,
        };
        let result = match path {
            Err(error) => Err(error),
            Ok(_) if is_preflight && listed.is_some() => Ok(self.origins.preflight(headers)),
            Ok(_) if !is_open && (is_preflight || !(is_safe || may_write())) => {
                Err(Code::CrossOrigin.into())
            }
            Ok(path) if area == Area::Gateway => {
                self.gateway.handle(&jar, &mut request, &path).await
            }
            Ok(path) if api::asks_for_session(&method, &path) => api::session(&visit).await,
            Ok(path) if area == Area::DropIn && auth_v1::asks_for_user(&method, &path) => {
                Box::pin(auth_v1::user(&visit)).await
            }
            Ok(path) => match prepare_for_router(&mut request, &path, &jar) {
                Ok(()) if matches!(area, Area::Health | Area::Session) => {
                    self.call(request, area).await
                }
                Ok(()) => self
                    .clone()
                    .spawn_flow(&visit, request, area)
                    .await
                    .unwrap_or_else(|error| Err(Error::internal(error))),
                Err(error) => Err(error),
            },
        };
        let mut response = match result {
            Ok(response) => response,
            Err(error) if shows_page => Box::pin(pages::error_page(&visit, &error)).await,
            Err(error) if area == Area::DropIn => auth_v1::error_reply(&error),
            Err(error) => error.response(),
        };

        let headers = response.headers_mut();
        if area != Area::Gateway {
            headers.entry(header::CACHE_CONTROL).or_insert(NO_STORE);
        }
        jar.seal_reply(headers).await;
        self.origins
            .add_security_headers(headers, listed, area != Area::Gateway);
        headers.insert(X_REQUEST_ID.clone(), visit.requester.request_id.clone());
        self.report(&visit, &method, &uri, area, &response, started);
        response
    }

    /// The paths of `[[routes]]` that no request can reach, because Postern answers them itself.
    pub fn shadowed_routes(&self) -> Vec<&str> {
        let paths = self
            .app
            .settings
            .routes
            .iter()
            .map(|route| route.path.as_str());
        paths
            .filter(|path| matches!(self.area(path), Area::Api | Area::Pages | Area::DropIn))
            .collect()
    }

    /// A service-role client's administration goes through the gateway, which also refuses one that
    /// is not a server's. Its sign-ins are like any other, and get no real token.
    fn is_for_auth_itself(&self, visit: &Visit, request: &Request, path: &str) -> bool {
        let settings = &self.app.settings;
        settings.drop_in.enabled
            && self.area(path) == Area::DropIn
            && gateway::has_secret_key(request, settings)
            && (auth_v1::is_administration(path) || !visit.requester.is_app_server)
    }

    /// Postern's own routes come before any in `[[routes]]`.
    fn area(&self, path: &str) -> Area {
        let under = |prefix: &str| gateway::is_under(path, prefix);
        match path.trim_end_matches('/') {
            "/healthz" | "/readyz" => Area::Health,
            "/api/auth/session" | "/api/auth/forward" => Area::Session,
            "/dev/mail" if self.app.dev_inbox_url.is_some() => Area::Pages,
            _ if API_PREFIXES.iter().copied().any(under) => Area::Api,
            _ if self.app.settings.drop_in.enabled && under(auth_v1::PREFIX) => Area::DropIn,
            _ if under(&self.app.settings.pages.prefix) => Area::Pages,
            _ => Area::Gateway,
        }
    }

    /// In a task of its own, so that a client who hangs up cannot stop a flow halfway.
    fn spawn_flow(
        self: Arc<Self>,
        visit: &Visit,
        mut request: Request,
        area: Area,
    ) -> JoinHandle<Result<Response>> {
        let span = tracing::error_span!(
            "request",
            request_id = visit.requester.request_id.to_str().unwrap_or_default()
        );
        let (visit, tasks) = (visit.clone(), self.app.tasks.clone());
        let running = async move {
            body::receive_body(&mut request, &self.app.settings.server).await;
            spend_allowance(&visit, &request, area).await?;
            self.call(request, area).await
        };
        tasks.spawn(running.instrument(span))
    }

    async fn call(&self, request: Request, area: Area) -> Result<Response> {
        if area == Area::DropIn {
            return Box::pin(auth_v1::handle(request)).await;
        }
        let (endpoint, uri) = (
            if area == Area::Pages {
                &self.pages
            } else {
                &self.api
            },
            request.uri().clone(),
        );
        match endpoint.call(request).await.map_err(as_own_error) {
            Err(error) if error.code == Code::MethodNotAllowed => {
                let mut response = error.response();
                response
                    .headers_mut()
                    .insert(header::ALLOW, api::allowed_methods(uri.path()));
                Ok(response)
            }
            result => result,
        }
    }

    /// The path is logged without its query, which is where links carry their tokens.
    fn report(
        &self,
        visit: &Visit,
        method: &Method,
        uri: &Uri,
        area: Area,
        response: &Response,
        started: Instant,
    ) {
        let (status, took) = (response.status().as_u16(), started.elapsed());
        self.app.metrics.request(area, status, took);
        let cause = (status >= 400)
            .then(|| response.extensions().get::<Cause>())
            .flatten()
            .map(|cause| &cause.0);
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(
                    request_id = visit.requester.request_id.to_str().unwrap_or_default(),
                    %method,
                    path = uri.path(),
                    status,
                    ms = took.as_millis() as u64,
                    address = %visit.requester.ip,
                    cause,
                    "request"
                )
            };
        }
        if status >= 500 && status != 501 {
            log!(error);
        } else if self.app.settings.log.requests && area != Area::Health {
            log!(info);
        }
    }
}

/// Counts a request to the API or the pages against the per-minute limit, unless it costs us nothing.
async fn spend_allowance(visit: &Visit, request: &Request, area: Area) -> Result<()> {
    let path = request.uri().path();
    let page = path
        .strip_prefix(&visit.app.settings.pages.prefix)
        .filter(|_| area == Area::Pages);
    let is_account = ["/api/user", "/api/admin"]
        .iter()
        .any(|prefix| path.starts_with(prefix))
        || page.is_some_and(|page| page.starts_with("/account") || page.starts_with("/admin"));
    // Logout counts for itself, since it must work whatever the limit. A 429 at a refresh would sign a client out.
    let is_free = match path {
        "/api/auth/logout" | "/auth/v1/logout" | "/api/docs" | "/api/openapi.json" => true,
        way_back::PATH => visit.is_safe,
        "/auth/v1/token" => request.uri().query() == Some("grant_type=refresh_token"),
        _ => {
            page == Some("/logout")
                || (area == Area::Pages && visit.is_safe && page != Some("/setup"))
        }
    };
    if is_account || path == "/auth/v1/user" {
        return visit.spend_account_call().await;
    }
    if is_free {
        Ok(())
    } else {
        visit.spend_api_call().await
    }
}

/// Gives our own routers the jar, the normalised path with no trailing slash, and HEAD as GET.
fn prepare_for_router(request: &mut Request, path: &str, jar: &Jar) -> Result<()> {
    request.extensions_mut().insert(jar.clone());
    if request.method() == Method::HEAD {
        request.set_method(Method::GET);
    }
    let path = path.trim_end_matches('/');
    if path != request.uri().path() {
        let target = request
            .uri()
            .query()
            .map_or(Cow::from(path), |query| format!("{path}?{query}").into());
        *request.uri_mut() = target
            .parse()
            .map_err(|_| Code::InvalidInput.because(Message::BadPath))?;
    }
    Ok(())
}

fn as_own_error(error: poem::Error) -> Error {
    let error = match error.downcast::<Error>() {
        Ok(own) => return own,
        Err(other) => other,
    };
    let in_query = error
        .downcast_ref::<ParseParamError>()
        .map(|parameter| parameter.name);
    // Path parameters lose their names in poem-openapi, but all our UUIDs are called `id`.
    let in_path = error
        .downcast_ref::<ParsePathError>()
        .filter(|error| error.reason.contains("uuid"))
        .map(|_| "id");
    match (in_query.or(in_path), error.status()) {
        (Some(name), _) => Error::field(name, Message::FieldInvalid { field: name }),
        (_, StatusCode::NOT_FOUND) => Code::NotFound.into(),
        (_, StatusCode::METHOD_NOT_ALLOWED) => Code::MethodNotAllowed.into(),
        (_, status) if status.is_client_error() => Code::InvalidInput.into(),
        _ => Error::internal(error),
    }
}
