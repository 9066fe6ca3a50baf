//! Which sites may do what: CSRF, CORS, and the headers that confine a page.

use poem::Response;
use poem::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};

use crate::config;

pub static SEC_FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

const EXPOSED: &str = "content-range, content-profile, content-location, content-disposition, preference-applied, \
                       location, link, etag, retry-after, x-request-id, x-total-count, x-relay-error";

pub struct Origins {
    own: String,
    /// For a public URL on localhost, the same with 127.0.0.1, or the reverse: developers type both.
    aliases: Vec<String>,
    allowed: Vec<String>,
    https: bool,
}

impl Origins {
    pub fn new(settings: &config::Server) -> Self {
        let names = ["//localhost:", "//127.0.0.1:"];
        let own = &settings.public_url;
        let swaps = [(names[0], names[1]), (names[1], names[0])]
            .into_iter()
            .filter(|(from, _)| own.contains(from));
        let aliases = swaps.map(|(from, to)| own.replace(from, to)).collect();
        Self {
            own: own.clone(),
            aliases,
            allowed: settings.allowed_origins.clone(),
            https: settings.is_https(),
        }
    }

    pub fn alias(&self, headers: &HeaderMap) -> Option<String> {
        self.aliases
            .iter()
            .find(|alias| {
                alias.rsplit('/').next().is_some_and(|host| {
                    headers.get(header::HOST).is_some_and(|given| given == host)
                })
            })
            .cloned()
    }

    /// The CSRF check. A request with neither header is not a browser's, so it has no cookies to abuse.
    pub fn may_write(&self, headers: &HeaderMap) -> bool {
        match (headers.get(&SEC_FETCH_SITE), headers.get(header::ORIGIN)) {
            (None, None) => true,
            (Some(site), _) if site == "same-origin" => true,
            (_, Some(origin)) => [&self.own]
                .into_iter()
                .chain(&self.aliases)
                .chain(&self.allowed)
                .any(|known| origin == known),
            (Some(_), None) => false,
        }
    }

    /// The request's origin, if it is listed for CORS.
    pub fn listed(&self, headers: &HeaderMap) -> Option<HeaderValue> {
        headers
            .get(header::ORIGIN)
            .filter(|origin| self.allowed.iter().any(|allowed| *origin == allowed))
            .cloned()
    }

    pub fn preflight(&self, asked: &HeaderMap) -> Response {
        let mut response = Response::from(StatusCode::NO_CONTENT);
        let headers = response.headers_mut();
        for (question, answer) in [
            (
                header::ACCESS_CONTROL_REQUEST_METHOD,
                header::ACCESS_CONTROL_ALLOW_METHODS,
            ),
            (
                header::ACCESS_CONTROL_REQUEST_HEADERS,
                header::ACCESS_CONTROL_ALLOW_HEADERS,
            ),
        ] {
            headers.extend(asked.get(question).map(|value| (answer, value.clone())));
        }
        headers.insert(
            header::ACCESS_CONTROL_MAX_AGE,
            HeaderValue::from_static("7200"),
        );
        headers.insert(
            header::VARY,
            HeaderValue::from_static(
                "access-control-request-method, access-control-request-headers",
            ),
        );
        response
    }

    /// An app behind the gateway may set its own frame and referrer policies, and gets gentler defaults.
    pub fn add_security_headers(
        &self,
        headers: &mut HeaderMap,
        listed: Option<HeaderValue>,
        is_own: bool,
    ) {
        let text = HeaderValue::from_static;
        let (frames, referrer) = if is_own {
            ("DENY", "same-origin")
        } else {
            ("SAMEORIGIN", "strict-origin-when-cross-origin")
        };
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, text("nosniff"));
        headers
            .entry(header::X_FRAME_OPTIONS)
            .or_insert_with(|| text(frames));
        headers
            .entry(header::REFERRER_POLICY)
            .or_insert_with(|| text(referrer));
        if self.https {
            headers
                .entry(header::STRICT_TRANSPORT_SECURITY)
                .or_insert_with(|| text("max-age=31536000"));
        }
        if !self.allowed.is_empty() {
            headers.append(header::VARY, text("origin"));
        }
        if let Some(origin) = listed {
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            headers.insert(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, text("true"));
            headers.append(header::ACCESS_CONTROL_EXPOSE_HEADERS, text(EXPOSED));
        }
    }
}

/// Whether the browser says that a person will see the reply.
pub fn is_navigation(headers: &HeaderMap) -> bool {
    headers
        .get("sec-fetch-mode")
        .is_some_and(|mode| mode == "navigate")
}

/// Whether a browser wants a page to show, rather than data.
pub fn wants_page(headers: &HeaderMap) -> bool {
    is_navigation(headers)
        || headers
            .get(header::ACCEPT)
            .and_then(|accept| accept.to_str().ok())
            .is_some_and(|accept| accept.contains("text/html"))
}
