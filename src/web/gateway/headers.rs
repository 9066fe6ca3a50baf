//! Which headers cross the gateway, in each direction.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use poem::http::{HeaderMap, HeaderName, HeaderValue, header};

use super::table::Upstream;
use crate::flows::visit::Visit;
use crate::shared::error::{Error, Result};
use crate::state::session::{Identity, api_tokens, cookies, provider_tokens, stand_ins};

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

/// A header's value shares the buffer that it was read into. A WebSocket's would keep all of that for hours.
pub fn release_read_buffer(headers: &mut HeaderMap) {
    for value in headers.values_mut() {
        if let Ok(copy) = HeaderValue::from_bytes(value.as_bytes()) {
            *value = copy;
        }
    }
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
    let id = HeaderValue::from_str(user.id.hyphenated().encode_lower(&mut [0; 36]));
    headers.insert(USER_ID.clone(), id.map_err(Error::internal)?);
    headers.insert(
        USER_EMAIL.clone(),
        encoded(user.email.as_deref().unwrap_or_default())?,
    );
    headers.insert(USER_ROLES.clone(), encoded(&user.roles.join(","))?);
    if user.is_anonymous {
        headers.insert("x-user-anonymous", HeaderValue::from_static("true"));
    }
    Ok(())
}

pub fn for_upstream(
    given: &HeaderMap,
    visit: &Visit,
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
    visit.requester.introduce(&mut headers);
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
        let cookies = app_cookies(visit)?;
        if !cookies.is_empty() {
            headers.insert(header::COOKIE, cookies);
        }
        headers.insert(FORWARDED_HOST.clone(), upstream.public_host.clone());
        headers.insert(FORWARDED_PROTO.clone(), upstream.public_scheme.clone());
    }
    Ok(headers)
}

/// From the settings, and never the client's own `Host`, from which an app might build a reset link.
pub fn name_public_host(headers: &mut HeaderMap, host: &str) -> Result<()> {
    let host = HeaderValue::from_str(host).map_err(Error::internal)?;
    headers.insert(FORWARDED_HOST.clone(), host.clone());
    headers.insert(header::HOST, host);
    Ok(())
}

/// The request's `Authorization`, unless it holds something that is worth a session here or at Supabase.
pub fn foreign_authorization<'a>(given: &'a HeaderMap, visit: &Visit) -> Option<&'a HeaderValue> {
    let is_supabase_jwt = |token: &str| {
        let claims = jsonwebtoken::dangerous::insecure_decode_claims::<serde_json::Value>(token);
        claims.is_ok_and(|claims| {
            claims["role"].is_string()
                && ["session_id", "api_token_id"]
                    .iter()
                    .any(|name| claims[name].is_string())
        })
    };
    let is_ours = |token: &str| {
        token.starts_with(api_tokens::PREFIX)
            || stand_ins::is_stand_in(token)
            || is_supabase_jwt(token)
            || visit.app.sessions.cookies.bearer_proof(token).is_some()
    };
    let value = given.get(header::AUTHORIZATION)?;
    let text = String::from_utf8_lossy(value.as_bytes());
    (!text.split_whitespace().any(is_ours)).then_some(value)
}

/// Under `X-User-`, which no client can send.
pub async fn add_provider_tokens(
    headers: &mut HeaderMap,
    visit: &Visit,
    identity: &Identity,
) -> Result<()> {
    let Some(session) = identity.session() else {
        return Ok(());
    };
    let Some(tokens) = provider_tokens::read(&visit.app.db, &visit.app.keys, session.id).await?
    else {
        return Ok(());
    };
    for (name, value) in [
        ("x-user-provider", Some(tokens.provider)),
        ("x-user-provider-token", Some(tokens.access_token)),
        ("x-user-provider-refresh-token", tokens.refresh_token),
    ] {
        if let Some(mut value) = value.and_then(|value| HeaderValue::try_from(value).ok()) {
            value.set_sensitive(true);
            headers.insert(name, value);
        }
    }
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
pub fn app_cookies(visit: &Visit) -> Result<HeaderValue> {
    let (all, ours) = (
        cookies::pairs(visit.cookie_header()),
        &visit.app.sessions.cookies,
    );
    let theirs: Vec<_> = all.filter(|pair| !ours.is_ours(pair)).collect();
    HeaderValue::from_bytes(&theirs.join(&b"; "[..])).map_err(Error::internal)
}

/// With `grants_cors`, the upstream decides which origins may read its reply.
pub fn for_client(
    given: &HeaderMap,
    visit: &Visit,
    upstream: &Upstream,
    grants_cors: bool,
) -> HeaderMap {
    let mut headers = HeaderMap::with_capacity(given.len() + 8);
    let connection = given.get(header::CONNECTION);
    for (name, value) in given {
        let is_cors_grant = !grants_cors
            && name.as_str().starts_with("access-control-")
            && name != header::ACCESS_CONTROL_EXPOSE_HEADERS;
        let is_forbidden_cookie = name == header::SET_COOKIE
            && (upstream.is_supabase || visit.app.sessions.cookies.is_ours(value.as_bytes()));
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
