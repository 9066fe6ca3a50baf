//! Whose request this is. Forwarding headers count only from trusted proxies.

use std::net::{IpAddr, SocketAddr};

use poem::http::{HeaderMap, HeaderValue, header};

use crate::config::Networks;
use crate::state::app::App;
use crate::state::session::{Cookies, cookies};
use crate::supabase::{Requester, TRACEPARENT, X_FORWARDED_FOR, X_REQUEST_ID, new_request_id};
use crate::web::origin::SEC_FETCH_SITE;

/// A body this large can take minutes to reach a proxy that buffers it.
const SLOW_UPLOAD_BYTES: u64 = 100_000;

pub fn identify(peer: IpAddr, headers: &HeaderMap, trusted: &Networks) -> Requester {
    let peer = peer.to_canonical();
    let is_plain = |id: &&HeaderValue| {
        (8..=64).contains(&id.len())
            && id
                .as_bytes()
                .iter()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte))
    };
    let given_id = trusted
        .contains(peer)
        .then(|| headers.get(&X_REQUEST_ID).filter(is_plain))
        .flatten();
    Requester {
        ip: ip(peer, headers, trusted),
        is_uploading: is_uploading(headers),
        is_app_server: false,
        user_agent: headers.get(header::USER_AGENT).cloned(),
        request_id: given_id.cloned().unwrap_or_else(new_request_id),
        traceparent: headers
            .get(&TRACEPARENT)
            .filter(|value| is_traceparent(value.as_bytes()))
            .cloned(),
    }
}

/// A browser on a listed IP, as under `dev`, is no server. Nor is anyone behind a proxy that is not
/// trusted, since all its clients would have its IP.
pub fn is_app_server(peer: IpAddr, ip: IpAddr, headers: &HeaderMap, app: &App) -> bool {
    let settings = &app.settings;
    let has_any = |names: &[&str]| names.iter().any(|name| headers.contains_key(*name));

    let is_forwarded_by_stranger = || {
        has_any(&[
            "x-forwarded-for",
            "forwarded",
            "x-real-ip",
            "x-forwarded-host",
            "via",
        ]) && !settings
            .server
            .trusted_proxies
            .contains(peer.to_canonical())
    };
    settings.drop_in.enabled
        && settings.drop_in.servers.contains(ip)
        && !is_browser(headers, &app.sessions.cookies)
        && !is_forwarded_by_stranger()
}

/// SvelteKit's server sends an `Origin` and the app's cookies, so those alone prove nothing.
fn is_browser(headers: &HeaderMap, ours: &Cookies) -> bool {
    let claims_to_be_one = headers
        .get(header::USER_AGENT)
        .is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/"));
    let mut pairs = headers
        .get_all(header::COOKIE)
        .iter()
        .flat_map(|line| cookies::pairs(line.as_bytes()));
    headers.contains_key(&SEC_FETCH_SITE)
        || (claims_to_be_one && headers.contains_key(header::ORIGIN))
        || pairs.any(|pair| ours.is_ours(pair))
}

fn is_uploading(headers: &HeaderMap) -> bool {
    match headers.get(header::CONTENT_LENGTH) {
        Some(length) => length.to_str().is_ok_and(|length| {
            length
                .parse()
                .is_ok_and(|bytes: u64| bytes >= SLOW_UPLOAD_BYTES)
        }),
        None => headers.contains_key(header::TRANSFER_ENCODING),
    }
}

/// Walks X-Forwarded-For from its end. The first hop that is no proxy of ours is the client;
/// whatever stands before it, the client could have written.
fn ip(peer: IpAddr, headers: &HeaderMap, trusted: &Networks) -> IpAddr {
    if !trusted.contains(peer) {
        return peer;
    }
    let hops = headers
        .get_all(&X_FORWARDED_FOR)
        .iter()
        .rev()
        .flat_map(|value| value.as_bytes().rsplit(|byte| *byte == b','));
    let mut nearest = peer;
    for hop in hops.map_while(parse_hop) {
        nearest = hop.to_canonical();
        if !trusted.contains(nearest) {
            break;
        }
    }
    nearest
}

fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = std::str::from_utf8(hop).ok()?.trim();
    hop.trim_matches(['[', ']'])
        .parse()
        .ok()
        .or_else(|| Some(hop.parse::<SocketAddr>().ok()?.ip()))
}

fn is_traceparent(value: &[u8]) -> bool {
    let fits = |(at, byte): (usize, &u8)| {
        if matches!(at, 2 | 35 | 52) {
            *byte == b'-'
        } else {
            matches!(byte, b'0'..=b'9' | b'a'..=b'f')
        }
    };
    value.len() == 55 && value.iter().enumerate().all(fits)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn seen(peer: IpAddr, lines: &[String]) -> IpAddr {
        let headers = lines
            .iter()
            .map(|line| {
                (
                    X_FORWARDED_FOR.clone(),
                    HeaderValue::from_bytes(line.as_bytes()).unwrap(),
                )
            })
            .collect();
        identify(
            peer,
            &headers,
            &Networks(vec!["10.0.0.0/8".parse().unwrap()]),
        )
        .ip
    }

    proptest! {
        #![proptest_config(crate::shared::input::seeded())]

        #[test]
        fn nothing_a_client_writes_changes_its_address(
            requester: IpAddr,
            forged in r"(10\.0\.0\.9|8\.8\.8\.8|::1|unknown|é|,| |\[|\]|:80){0,6}",
            proxies in 0..3_usize,
            port: Option<u16>,
        ) {
            let requester = requester.to_canonical();
            prop_assume!(!requester.to_string().starts_with("10."));
            prop_assert_eq!(seen(requester, std::slice::from_ref(&forged)), requester);

            let hop = port.map_or(requester.to_string(), |port| SocketAddr::new(requester, port).to_string());
            let chain = format!("{hop}{}", ", 10.1.2.3".repeat(proxies));
            let proxy = "::ffff:10.0.0.1".parse().unwrap();
            prop_assert_eq!(seen(proxy, &[format!("{forged},{chain}")]), requester);
            prop_assert_eq!(seen(proxy, &[forged, chain]), requester);
        }
    }
}
