//! Forward-auth: nginx, Caddy or Traefik asks whether a request may pass, and as whom.

use std::sync::Arc;

use poem::http::{HeaderName, StatusCode, header};
use poem::{Request, Response};
use poem_openapi::param::Query;
use poem_openapi::registry::{MetaResponses, Registry};
use poem_openapi::{ApiResponse, OpenApi};

use super::wire::Tag;
use super::wire::{Raw, described};
use crate::config::Requirement;
use crate::flows::requirement::Guarded;
use crate::flows::visit::Visit;
use crate::shared::crypto;
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{given, parse_bool};
use crate::shared::message::Message;
use crate::web::jar::Jar;
use crate::web::origin::{Origins, wants_page};
use crate::web::{gateway, pages};

/// With the other headers, it must fit nginx's 4 KB buffer.
const LONGEST_LOCATION: usize = 3100;

/// Holds None only while the spec is being built.
pub struct Forward(pub Option<Arc<Origins>>);

struct Verdict;

impl ApiResponse for Verdict {
    fn meta() -> MetaResponses {
        let headers = [
            "X-User-Id",
            "X-User-Email",
            "X-User-Roles",
            "Authorization",
            "X-App-Cookies",
            "X-Access-Cookie",
            "X-Refresh-Cookie",
        ];
        let refused = described(
            303,
            "With `redirect=true`: a refused page navigation, sent to sign in.",
            &["Location"],
        );
        MetaResponses {
            responses: vec![
                described(200, "Let the request through.", &headers),
                refused,
            ],
        }
    }

    fn register(_: &mut Registry) {}
}

#[OpenApi(prefix_path = "/api/auth", tag = "Tag::Auth")]
impl Forward {
    /// Forward-auth for other proxies
    ///
    /// The proxy passes on the request's headers, with its method and path in `X-Forwarded-Method`
    /// and `X-Forwarded-Uri`. A page's script can call this route too, so the JWT and the three cookie
    /// headers are given only for `gateway.forward_auth_secret` in `X-Postern-Forward-Secret`.
    /// A 401 or 403 has the sign-in page in `Location`, where signing in would help.
    #[oai(path = "/forward", method = "get", operation_id = "forwardAuth")]
    async fn forward(
        &self,
        jar: Jar,
        request: &Request,
        /// `user` (the default), `mfa`, `role:NAME` or `member`.
        require: Query<Option<String>>,
        /// The space that the request is in.
        space: Query<Option<String>>,
        /// `true` redirects refused page navigations, for proxies that hand the reply to the browser.
        redirect: Query<Option<String>>,
    ) -> Result<Raw<Verdict>> {
        let visit = &jar.visit;
        // Some proxies pass the client's own query here, so nothing in it may loosen the check.
        let requirement = given(&require)
            .unwrap_or("user")
            .parse()
            .ok()
            .filter(|wanted| !matches!(wanted, Requirement::None | Requirement::Optional));
        let requirement =
            requirement.ok_or_else(|| Error::field("require", Message::BadRequirement))?;
        let is_proxy = is_proxy(visit, request)?;

        let mut response = match self
            .judge(visit, request, &requirement, given(&space), is_proxy)
            .await
        {
            Ok(response) => response,
            Err(error) => {
                let original = original_url(visit, request);
                let page_for = |url| pages::sign_in_page_for(visit, &error, url, None);
                let sign_in = page_for(&original)
                    .filter(|page| page.len() <= LONGEST_LOCATION)
                    .or_else(|| {
                        page_for(original.split('?').next()?)
                            .filter(|page| page.len() <= LONGEST_LOCATION)
                    })
                    .or_else(|| page_for("/"))
                    .map(|path| format!("{}{path}", visit.origin()));
                let redirects = given(&redirect).and_then(parse_bool) == Some(true)
                    && wants_page(request.headers());
                let mut response = error.response();
                if let Some(location) = sign_in.and_then(|url| url.parse().ok()) {
                    response = if redirects {
                        StatusCode::SEE_OTHER.into()
                    } else {
                        response
                    };
                    response.headers_mut().insert(header::LOCATION, location);
                }
                response
            }
        };
        // nginx and Caddy cannot copy a repeated header, so each cookie gets one of its own.
        // Not on a refusal, which some proxies hand to the page's script with all its headers.
        if is_proxy && response.status().is_success() {
            let headers = response.headers_mut();
            jar.seal_reply(headers).await;
            let cookies: Vec<_> = headers
                .get_all(header::SET_COOKIE)
                .iter()
                .cloned()
                .collect();
            headers.extend(
                ["x-access-cookie", "x-refresh-cookie"]
                    .map(HeaderName::from_static)
                    .into_iter()
                    .zip(cookies),
            );
        }
        Ok(response.into())
    }
}

impl Forward {
    async fn judge(
        &self,
        visit: &Visit,
        request: &Request,
        requirement: &Requirement,
        space: Option<&str>,
        is_proxy: bool,
    ) -> Result<Response> {
        let headers = request.headers();
        let methods: Vec<_> = ["x-forwarded-method", "x-original-method"]
            .into_iter()
            .flat_map(|name| headers.get_all(name))
            .collect();
        // Proxies drop Upgrade on the way here, but not the handshake's key.
        let only_reads = methods
            .iter()
            .all(|method| matches!(method.as_bytes(), b"GET" | b"HEAD" | b"OPTIONS"))
            && !headers.contains_key(header::SEC_WEBSOCKET_KEY);
        let is_safe = only_reads && !methods.is_empty();
        let no_method = |code: Code| code.because(Message::NoForwardedMethod);
        if !is_safe
            && !self
                .0
                .as_ref()
                .is_some_and(|origins| origins.may_write(headers))
        {
            return Err(if only_reads {
                no_method(Code::CrossOrigin)
            } else {
                Code::CrossOrigin.into()
            });
        }
        let identity = visit.identity().await?.ok_or(Code::NotSignedIn)?;
        Guarded {
            requirement,
            space,
            is_safe: only_reads,
            admits_anonymous: false,
        }
        .require(identity)?;
        // Refuses a read-only token where the proxy sent no method, and says why.
        Guarded {
            requirement,
            space,
            is_safe,
            admits_anonymous: false,
        }
        .require(identity)
        .map_err(|error| no_method(error.code))?;

        let mut response = Response::from(StatusCode::OK);
        gateway::identify(response.headers_mut(), identity)?;
        if is_proxy {
            response
                .headers_mut()
                .insert(header::AUTHORIZATION, identity.jwt.header()?);
            response
                .headers_mut()
                .insert("x-app-cookies", gateway::app_cookies(visit)?);
        }
        Ok(response)
    }
}

/// Whole if the app is on another origin that `next` may lead to, and otherwise the path alone.
fn original_url(visit: &Visit, request: &Request) -> String {
    let first = |name| Some(request.header(name)?.split(',').next()?.trim());
    let path = request
        .header("x-forwarded-uri")
        .or(request.header("x-original-uri"));
    let own_scheme = visit.origin().split(':').next().unwrap_or_default();
    let whole = match (path, first("x-forwarded-host")) {
        (Some(path), Some(host)) => Some(format!(
            "{}://{host}{path}",
            first("x-forwarded-proto").unwrap_or(own_scheme)
        )),
        (Some(_), None) => None,
        // As ingress-nginx sends it.
        (None, _) => request.header("x-original-url").map(str::to_owned),
    };
    let allowed = whole.filter(|url| visit.next(Some(url)).is_some());
    allowed.unwrap_or_else(|| path.unwrap_or("/").to_owned())
}

fn is_proxy(visit: &Visit, request: &Request) -> Result<bool> {
    let Some(shown) = request.headers().get("x-postern-forward-secret") else {
        return Ok(false);
    };
    let secret = visit.app.settings.gateway.forward_auth_secret.get();
    if !secret.is_some_and(|secret| crypto::same_secret(secret.as_bytes(), shown.as_bytes())) {
        return Err(Code::Forbidden.because(Message::WrongForwardSecret));
    }
    Ok(true)
}
