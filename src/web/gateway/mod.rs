//! The gateway: Supabase's data routes and `[[routes]]`, each behind its requirement.

mod app_session;
mod body;
mod files;
mod headers;
mod pass;
mod path;
mod pool;
mod proxy;
mod realtime;
mod reset_only;
mod secret_key;
mod table;
mod visitors;

use poem::http::{HeaderValue, Method, header};
use poem::{Request, Response};

pub use headers::{app_cookies, identify, is_websocket};
pub use path::normalise;
pub use secret_key::has_secret_key;

use crate::config::{Requirement, Settings};
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Result};
use crate::state::session::Identity;
use crate::web::origin::wants_page;
use crate::web::pages;
use table::{Match, Table, Target};

use crate::flows::requirement::Guarded;
use crate::shared::message::Message;
use crate::web::jar::Jar;
use proxy::Acting;

pub struct Gateway(Table);

impl Gateway {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        Table::new(settings).map(Self)
    }

    pub async fn handle(&self, jar: &Jar, request: &mut Request, path: &str) -> Result<Response> {
        let visit = &jar.visit;
        // TRACE would echo the JWT back to the page.
        if matches!(*request.method(), Method::TRACE | Method::CONNECT) {
            return Err(Code::MethodNotAllowed.into());
        }
        let is_navigation =
            |request: &Request| request.method() == Method::GET && wants_page(request.headers());
        let Some(found) = self.0.find(path)? else {
            return if path == "/" && is_navigation(request) {
                Ok(pages::redirect(&pages::own_page(visit, "/account")))
            } else {
                Err(Code::NotFound.into())
            };
        };
        if found.entry.is_supabase()
            && secret_key::is_service_call(visit, request)?
            && let Target::Upstream(upstream) = &found.entry.target
        {
            return proxy::forward(jar, request, Acting::Service, upstream, &found).await;
        }
        let (route, limits) = (&found.entry.route, &visit.app.limits);
        let is_limited =
            route.rate_limit.unwrap_or(route.dir.is_none()) && !limits.exempts(&visit.requester);
        let may_be_free = is_limited && asks_for_page_or_asset(request);
        if is_limited && !may_be_free {
            visit.spend_api_call().await?;
        }
        let identity = match admit(visit, &found).await {
            Ok(identity) => identity,
            Err(error) if is_navigation(request) => {
                let here = request
                    .uri()
                    .query()
                    .map_or(path.to_owned(), |query| format!("{path}?{query}"));
                return Ok(pages::refuse(
                    visit,
                    request.headers(),
                    &error,
                    &here,
                    route.login_url.as_deref(),
                ));
            }
            Err(error) => return Err(error),
        };

        if visit.app.settings.drop_in.enabled && !found.entry.is_supabase() {
            if route.require == Requirement::Optional && identity.is_none() && is_limited {
                visitors::count_signed_out_post(visit)?;
            }
            if let Some(diversion) = Box::pin(visitors::divert_mail_link(visit, request)).await? {
                return Ok(diversion);
            }
        }

        // Counted against the identity that the route found, if any. Reading the session just for this
        // would make a public asset uncacheable.
        let claim = may_be_free
            .then(|| limits.page_claim(visit.spender(identity)))
            .transpose()?;
        let mut response = match &found.entry.target {
            Target::Upstream(upstream) => {
                proxy::forward(jar, request, Acting::Caller(identity), upstream, &found).await?
            }
            Target::Dir(dir) => Box::pin(files::serve(request, dir, found.rest)).await?,
            Target::Missing(setting) => {
                return Err(Code::NotSupported.because(Message::RouteNeedsSetting {
                    setting: setting.clone(),
                }));
            }
        };
        // Anyone can send a browser's headers, so only the reply proves that this was a page load.
        match claim {
            Some(claim) if is_page_or_asset(&response) => claim.uphold(),
            Some(_) => visit.spend_api_call().await?,
            None => {}
        }
        if route.require == Requirement::Optional && identity.is_none() {
            // A cache must not give this signed-out reply to someone who is signed in.
            response.headers_mut().append(
                header::VARY,
                HeaderValue::from_static("cookie, authorization"),
            );
        }
        Ok(response)
    }
}

/// Who the upstream is told about, if the route lets the request through.
async fn admit<'a>(visit: &'a Visit, found: &Match<'_>) -> Result<Option<&'a Identity>> {
    let requirement = &found.entry.route.require;
    if *requirement == Requirement::None {
        return Ok(None);
    }
    let route = Guarded {
        requirement,
        space: found.space,
        is_safe: visit.is_safe,
    };
    route.admit(visit.identity().await?, found.entry.is_supabase())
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
