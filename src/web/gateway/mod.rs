//! The gateway: Supabase's data routes and `[[routes]]`, each behind its requirement.

mod app_session;
mod body;
mod caching;
mod connector;
mod files;
mod headers;
mod missing;
mod mounting;
mod pass;
pub mod path;
mod pool;
mod proxy;
pub mod realtime;
mod reset_only;
mod secret_key;
mod table;
mod ticket_cookies;
mod visitors;

use poem::http::{Method, header};
use poem::{Request, Response};

pub use headers::{app_cookies, identify, is_websocket, release_read_buffer};
pub use path::{is_under, normalise};
pub use secret_key::has_secret_key;

use crate::config::{Requirement, Settings};
use crate::flows::requirement::Guarded;
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error, Result};
use crate::state::session::Identity;
use crate::web::jar::Jar;
use crate::web::origin::{is_navigation, wants_page};
use crate::web::pages;
use caching::{Keeping, UserMark};
use mounting::Mount;
use proxy::Acting;
use table::{Match, Table, Target};
use ticket_cookies::TicketCookies;

pub struct Gateway {
    table: Table,
    ticket_cookies: TicketCookies,
    has_cross_site_routes: bool,
}

impl Gateway {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        Ok(Self {
            table: Table::new(settings)?,
            ticket_cookies: TicketCookies::new(),
            has_cross_site_routes: settings.routes.iter().any(|route| route.cross_site),
        })
    }

    /// Whether this path's route has `cross_site`.
    pub fn admits_other_sites(&self, path: &str) -> bool {
        self.has_cross_site_routes
            && self
                .table
                .find(path)
                .is_ok_and(|found| found.is_some_and(|found| found.entry.route.cross_site))
    }

    pub async fn handle(&self, jar: &Jar, request: &mut Request, path: &str) -> Result<Response> {
        let visit = &jar.visit;
        // TRACE would echo the JWT back to the page.
        if matches!(*request.method(), Method::TRACE | Method::CONNECT) {
            return Err(Code::MethodNotAllowed.into());
        }
        let Some(mut found) = self.table.find(path)? else {
            return if path == "/" && asks_for_page(request) {
                Ok(pages::redirect(&pages::own_page(visit, "/account")))
            } else {
                Err(Code::NotFound.into())
            };
        };
        let route = &found.entry.route;
        if visit.is_safe && route.is_public(found.rest) {
            found.requirement = &Requirement::None;
        }
        if found.entry.is_supabase()
            && secret_key::is_service_call(visit, request)?
            && let Target::Upstream(upstream) = &found.entry.target
        {
            return proxy::forward(
                jar,
                request,
                Acting::Service,
                upstream,
                &found,
                &self.ticket_cookies,
            )
            .await;
        }
        let is_open = *found.requirement == Requirement::None;
        if (is_open || route.pass_authorization)
            && headers::foreign_authorization(request.headers(), visit).is_some()
        {
            visit.ignore_authorization();
        }
        if Mount::of(visit, &found).lacks_its_slash() && asks_for_page(request) {
            return Ok(pages::redirect(&with_query(&format!("{path}/"), request)));
        }

        let response = serve(jar, request, path, &found, &self.ticket_cookies).await?;
        if is_open {
            visit.mark_impersonal();
        }
        Ok(response)
    }
}

/// Applies the route's limit and its requirement, and gets the reply.
async fn serve(
    jar: &Jar,
    request: &mut Request,
    path: &str,
    found: &Match<'_>,
    ticket_cookies: &TicketCookies,
) -> Result<Response> {
    let (visit, route) = (&jar.visit, &found.entry.route);
    let (settings, limits) = (&visit.app.settings, &visit.app.limits);
    let is_limited = route.rate_limit.unwrap_or(route.dir.is_none());
    let may_be_free = is_limited && asks_for_page_or_asset(request);
    if is_limited && !may_be_free {
        visit.spend_data_call().await?;
    }
    let identity = match admit(visit, found).await {
        Ok(identity) => identity,
        Err(error) => return Box::pin(refuse(visit, request, found, error)).await,
    };
    let is_signed_out = *found.requirement == Requirement::Optional && identity.is_none();
    let is_for_app = settings.drop_in.enabled && !found.entry.is_supabase();
    if is_for_app && is_signed_out && is_limited {
        visitors::count_signed_out_post(visit)?;
    }

    // Counted against the identity that the route found, if any, so that a public asset needs no session.
    let claim = (may_be_free && !limits.exempts(&visit.requester))
        .then(|| limits.page_claim(visit.spender(identity)))
        .transpose()?;
    if is_for_app
        && let Some(diversion) = Box::pin(visitors::divert_mail_link(visit, request)).await?
    {
        return Ok(diversion);
    }
    let mark =
        (settings.gateway.browser_cache && *found.requirement != Requirement::None).then(|| {
            UserMark {
                keys: &visit.app.keys,
                user: identity.map(|identity| identity.user().id),
            }
        });
    if let Some(mark) = &mark {
        mark.remove_from_conditions(request.headers_mut());
    }
    let mut response = match &found.entry.target {
        Target::Upstream(upstream) => {
            proxy::forward(
                jar,
                request,
                Acting::Caller(identity),
                upstream,
                found,
                ticket_cookies,
            )
            .await?
        }
        Target::Dir(dir) => {
            let folder = files::Folder {
                dir,
                // The app's own page is not one of its public files.
                falls_back: *found.requirement == route.require,
                keeps_hashed_files: settings.gateway.browser_cache,
            };
            Box::pin(folder.serve(request, found.rest)).await?
        }
        Target::Missing(service) => return Err(service.refusal(&visit.app)),
    };
    // Anyone can send a browser's headers, so only the reply proves that this was a page load.
    if may_be_free && !is_page_or_asset(&response) {
        visit.spend_data_call().await?;
    } else if let Some(claim) = claim {
        claim.uphold();
    }
    if is_signed_out {
        // A cache must not give this signed-out reply to someone who is signed in.
        caching::vary_by_caller(response.headers_mut());
    } else if let Some(mark) = &mark {
        let keeping = Keeping::of(path, response.status(), response.headers());
        jar.let_browser_keep(keeping.apply(response.headers_mut(), mark));
    }
    Ok(response)
}

/// Who the upstream is told about, if the route lets the request through.
async fn admit<'a>(visit: &'a Visit, found: &Match<'_>) -> Result<Option<&'a Identity>> {
    if *found.requirement == Requirement::None {
        return Ok(None);
    }
    let route = Guarded {
        requirement: found.requirement,
        space: found.space,
        is_safe: visit.is_safe,
        admits_anonymous: found.entry.admits_anonymous(&visit.app.settings),
    };
    route.admit(visit.identity().await?, found.entry.is_supabase())
}

/// A person is sent to sign in, and then back to the page, or to the form that they posted.
async fn refuse(
    visit: &Visit,
    request: &Request,
    found: &Match<'_>,
    error: Error,
) -> Result<Response> {
    let here = if asks_for_page(request) {
        let rest = found.rest_to_forward(request.uri().path());
        with_query(&format!("{}{rest}", found.prefix), request)
    } else if is_navigation(request.headers()) {
        request
            .header(header::REFERER)
            .unwrap_or_default()
            .to_owned()
    } else {
        return Err(error);
    };
    let login_url = found.entry.route.login_url.as_deref();
    Ok(pages::refuse(visit, request.headers(), &error, &here, login_url).await)
}

fn with_query(path: &str, request: &Request) -> String {
    match request.uri().query() {
        Some(query) => format!("{path}?{query}"),
        None => path.to_owned(),
    }
}

fn asks_for_page(request: &Request) -> bool {
    request.method() == Method::GET && wants_page(request.headers())
}

fn asks_for_page_or_asset(request: &Request) -> bool {
    let loads_asset = request
        .headers()
        .get("sec-fetch-dest")
        .is_some_and(|destination| destination != "empty");
    request.method() == Method::GET && (loads_asset || wants_page(request.headers()))
}

fn is_page_or_asset(response: &Response) -> bool {
    let kinds = [
        "text/html",
        "text/css",
        "javascript",
        "image/",
        "font/",
        "audio/",
        "video/",
        "wasm",
    ];
    response.status().is_redirection()
        || response
            .content_type()
            .is_some_and(|own| kinds.iter().any(|kind| own.contains(kind)))
}
