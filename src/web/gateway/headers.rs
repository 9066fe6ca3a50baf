//! Which headers cross the gateway, in each direction.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use poem::http::{HeaderMap, HeaderName, HeaderValue, header};

use super::table::{Match, Upstream};
use crate::shared::error::{Error, Result};
use crate::state::session::{Cookies, Identity, cookies};
use crate::supabase::Requester;

static USER_ID: HeaderName = HeaderName::from_static("x-user-id");
static USER_EMAIL: HeaderName = HeaderName::from_static("x-user-email");
static USER_ROLES: HeaderName = HeaderName::from_static("x-user-roles");
static FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
static FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

const NOT_IN_A_HEADER: &AsciiSet = &CONTROLS.add(b' ').add(b'%');

pub fn is_websocket(headers: &HeaderMap) -> bool {
    headers
        .get(header::UPGRADE)
        .is_some_and(|upgrade| upgrade.as_bytes().eq_ignore_ascii_case(b"websocket"))
}

/// Sets the `X-User-` headers. They are set even when empty, to replace any that a client sent.
pub fn identify(headers: &mut HeaderMap, identity: &Identity) -> Result<()> {
    let user = identity.user();
    let encoded = |text: &str| {
        HeaderValue::from_str(&std::borrow::Cow::from(utf8_percent_encode(
            text,
            NOT_IN_A_HEADER,
        )))
        .map_err(Error::internal)
    };
    headers.insert(
        USER_ID.clone(),
        encoded(user.id.hyphenated().encode_lower(&mut [0; 36]))?,
    );
    headers.insert(
        USER_EMAIL.clone(),
        encoded(user.email.as_deref().unwrap_or_default())?,
    );
    headers.insert(USER_ROLES.clone(), encoded(&user.roles.join(","))?);
    Ok(())
}

pub fn for_upstream(
    given: &HeaderMap,
    requester: &Requester,
    identity: Option<&Identity>,
    upstream: &Upstream,
) -> Result<HeaderMap> {
    let mut headers = HeaderMap::with_capacity(given.len() + 10);
    headers.insert(header::HOST, upstream.host.clone());
    let connection = given.get(header::CONNECTION);
    for (name, value) in given {
        let upsets_supabase = upstream.is_supabase && is_from_cloudflare(name.as_str());
        if !is_hop_by_hop(name, connection) && !is_set_by_postern(name.as_str()) && !upsets_supabase
        {
            headers.append(name, value.clone());
        }
    }
    if is_websocket(given) {
        keep_upgrade(&mut headers);
    }
    requester.introduce(&mut headers);
    if let Some(identity) = identity {
        headers.insert(header::AUTHORIZATION, identity.jwt.header()?);
        identify(&mut headers, identity)?;
    }
    if upstream.is_supabase {
        headers.remove("apikey");
        if upstream.is_realtime {
            // Realtime prefers this to the key in the query.
            headers.remove("x-api-key");
        }
        if let Some(key) = &upstream.api_key {
            key.present(&mut headers);
        }
    } else {
        let cookies = app_cookies(given)?;
        if !cookies.is_empty() {
            headers.insert(header::COOKIE, cookies);
        }
        headers.insert(FORWARDED_HOST.clone(), upstream.public_host.clone());
        headers.insert(FORWARDED_PROTO.clone(), upstream.public_scheme.clone());
    }
    Ok(headers)
}

/// From the settings, and never the client's own `Host`, from which an app might build a reset link.
pub fn name_public_host(headers: &mut HeaderMap, origin: &str) -> Result<()> {
    let host = origin.split_once("://").unwrap_or_default().1;
    let host = HeaderValue::from_str(host).map_err(Error::internal)?;
    headers.insert(FORWARDED_HOST.clone(), host.clone());
    headers.insert(header::HOST, host);
    Ok(())
}

/// Puts a service-role client's own keys back.
pub fn keep_keys(given: &HeaderMap, headers: &mut HeaderMap) {
    for name in [header::AUTHORIZATION, HeaderName::from_static("apikey")] {
        headers.remove(&name);
        headers.extend(given.get(&name).map(|value| (name.clone(), value.clone())));
    }
}

/// The request's cookies, less ours.
pub fn app_cookies(given: &HeaderMap) -> Result<HeaderValue> {
    let all = given
        .get_all(header::COOKIE)
        .iter()
        .flat_map(|header| cookies::pairs(header.as_bytes()));
    let theirs: Vec<_> = all.filter(|pair| !names_our_cookie(pair)).collect();
    HeaderValue::from_bytes(&theirs.join(&b"; "[..])).map_err(Error::internal)
}

pub fn for_client(given: &HeaderMap, upstream: &Upstream) -> HeaderMap {
    let mut headers = HeaderMap::with_capacity(given.len() + 8);
    let connection = given.get(header::CONNECTION);
    for (name, value) in given {
        let is_cors_grant = name.as_str().starts_with("access-control-")
            && name != header::ACCESS_CONTROL_EXPOSE_HEADERS;
        let is_forbidden_cookie = name == header::SET_COOKIE
            && (upstream.is_supabase || names_our_cookie(value.as_bytes()));
        if !(is_hop_by_hop(name, connection)
            || is_cors_grant
            || is_forbidden_cookie
            || name == header::ALT_SVC)
        {
            headers.append(name, value.clone());
        }
    }
    if upstream.is_supabase {
        forbid_scripts(&mut headers);
    }
    headers
}

/// Points a redirect to the upstream's own address at Postern's.
pub fn keep_redirect_here(headers: &mut HeaderMap, found: &Match<'_>, origin: &str) {
    let route = &found.entry.route;
    let prefix = if route.strip_prefix { found.prefix } else { "" };
    if let Some(location) = headers.get_mut(header::LOCATION)
        && let Ok(url) = location.to_str()
        && !url.starts_with(&format!("{origin}/"))
        && let Some(path) = route.path_within_upstream(url)
        && let Ok(ours) = format!("{prefix}/{}", path.trim_start_matches(['/', '\\'])).parse()
    {
        *location = ours;
    }
}

/// Storage names a resumable upload by its own public address, where the browser has no session.
/// `prefix` and `rest` make up the path that the browser asked for.
pub fn keep_upload_here(headers: &mut HeaderMap, prefix: &str, rest: &str) {
    const RESUMABLE: &str = "/upload/resumable";
    if let Some(location) = headers.get_mut(header::LOCATION)
        && let Some((storage, _)) = [prefix, rest].concat().split_once(RESUMABLE)
        && let Some((_, upload)) = location
            .to_str()
            .ok()
            .and_then(|location| location.split_once(RESUMABLE))
        && let Ok(ours) = format!("{storage}{RESUMABLE}{upload}").parse()
    {
        *location = ours;
    }
}

pub fn keep_upgrade(headers: &mut HeaderMap) {
    headers.insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(header::UPGRADE, HeaderValue::from_static("websocket"));
}

/// What Supabase serves may be some user's upload. It must not run as a page or a script of our origin.
fn forbid_scripts(headers: &mut HeaderMap) {
    let policy = "sandbox allow-downloads; default-src 'none'; img-src 'self' data:; media-src 'self'; style-src 'unsafe-inline'";
    headers.append(
        header::CONTENT_SECURITY_POLICY,
        HeaderValue::from_static(policy),
    );
    let is_script = |kind: &HeaderValue| {
        kind.as_bytes()
            .windows(6)
            .any(|word| word.eq_ignore_ascii_case(b"script"))
    };
    if headers.get_all(header::CONTENT_TYPE).iter().any(is_script) {
        headers.insert(
            header::CONTENT_TYPE,
            HeaderValue::from_static("text/plain; charset=utf-8"),
        );
    }
}

/// Takes a `name=value` pair or a whole Set-Cookie. Browsers send a nameless cookie back as its bare
/// value, so `=access_token=x` counts as ours too.
fn names_our_cookie(cookie: &[u8]) -> bool {
    cookie
        .split(|byte| matches!(byte, b'=' | b';'))
        .find(|part| !part.trim_ascii().is_empty())
        .is_some_and(Cookies::is_ours)
}

fn is_hop_by_hop(name: &HeaderName, connection: Option<&HeaderValue>) -> bool {
    let name = name.as_str();
    let is_listed = |listed: &HeaderValue| {
        listed
            .as_bytes()
            .split(|byte| *byte == b',')
            .any(|item| item.trim_ascii().eq_ignore_ascii_case(name.as_bytes()))
    };
    matches!(
        name,
        "connection" | "keep-alive" | "te" | "trailer" | "transfer-encoding" | "upgrade" | "expect"
    ) || name.starts_with("proxy")
        || connection.is_some_and(is_listed)
}

/// Headers that an upstream trusts because they come from us. CGI-style servers read `_` as `-`.
fn is_set_by_postern(name: &str) -> bool {
    if name.contains(['_', '.']) {
        return is_set_by_postern(&name.replace(['_', '.'], "-"));
    }
    matches!(
        name,
        "host"
            | "cookie"
            | "authorization"
            | "forwarded"
            | "x-real-ip"
            | "sb-forwarded-for"
            | "x-request-id"
            | "traceparent"
            | "x-original-url"
            | "x-rewrite-url"
    ) || ["x-user-", "x-forwarded-", "x-postern-"]
        .iter()
        .any(|start| name.starts_with(start))
}

/// Added by a Cloudflare in front of Postern. The one in front of hosted Supabase refuses them with 403.
fn is_from_cloudflare(name: &str) -> bool {
    name.starts_with("cf-") || matches!(name, "cdn-loop" | "true-client-ip")
}
