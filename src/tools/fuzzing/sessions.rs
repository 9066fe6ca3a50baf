//! What carries a session: cookies, placeholders and Realtime's frames.

use std::sync::{Arc, LazyLock};

use poem::http::{HeaderMap, HeaderValue, header};
use serde_json::Value;
use uuid::Uuid;

use crate::config::Layers;
use crate::shared::crypto::Keyring;
use crate::state::session::{Cookies, FlowCookie, cookies::pairs, stand_ins};
use crate::supabase::Jwt;
use crate::web::gateway::realtime::channels::{Channels, Shown, Tokens};
use crate::web::readable_cookie::{self, Encoding, Names};

static KEYS: LazyLock<Arc<Keyring>> =
    LazyLock::new(|| Arc::new(Keyring::new(&["key".to_owned().into()]).unwrap()));

static COOKIES: LazyLock<Cookies> = LazyLock::new(|| {
    let settings = Layers::new(|_| false).unwrap().unchecked().unwrap();
    Cookies::new(KEYS.clone(), &settings)
});

pub fn cookies(header: &[u8]) {
    assert!(COOKIES.session_proof(header).is_none());
    assert!(
        COOKIES
            .read_flow::<Value>(header, FlowCookie::Mail)
            .is_none()
    );
    assert!(
        COOKIES
            .read_tagged::<Value>(header, FlowCookie::Mail)
            .is_empty()
    );
    for pair in pairs(header) {
        assert!(!pair.is_empty() && !pair.contains(&b';'));
        assert!(COOKIES.is_ours(pair) || !pair.starts_with(b"access_token="));
    }
    // No cookie of another app hides one of ours.
    let set = COOKIES.set_flow(FlowCookie::Mail, "", &7, 60).unwrap();
    let ours = pairs(set.as_bytes()).next().unwrap();
    let theirs: Vec<_> = pairs(header)
        .filter(|pair| !COOKIES.is_ours(pair))
        .collect();
    let line = [&theirs.join(&b';')[..], b"; ", ours].concat();
    assert_eq!(COOKIES.read_flow(&line, FlowCookie::Mail), Some(7));
}

pub fn ssr_cookie(input: &[u8]) {
    let names = Names {
        own_key: "shop".into(),
    };
    if let Ok(line) = HeaderValue::from_bytes(input) {
        let mut headers =
            HeaderMap::from_iter([(header::COOKIE, line.clone()), (header::SET_COOKIE, line)]);
        let (sent, written) = (names.sent(&headers), names.take_written(&mut headers));
        for chunks in sent.values().chain(written.values()) {
            let _ = chunks.decode();
            readable_cookie::replace(&mut headers, &chunks.names, &[], &chunks.attributes).unwrap();
        }
        // What passes on to the app holds no session.
        let kept: Vec<_> = pairs(input)
            .filter(|pair| !names.might_hold_session(pair))
            .collect();
        let kept = HeaderValue::from_bytes(&kept.join(&b';')).unwrap();
        assert!(
            names
                .sent(&HeaderMap::from_iter([(header::COOKIE, kept)]))
                .is_empty()
        );
    }
    let session = Value::from(String::from_utf8_lossy(input));
    for encoding in [Encoding::Base64, Encoding::Json] {
        let (mut headers, chunks) = (HeaderMap::new(), encoding.cookies("shop", &session));
        readable_cookie::replace(&mut headers, &[], &chunks, "Path=/").unwrap();
        assert_eq!(
            names.take_written(&mut headers)["shop"].decode().unwrap(),
            session
        );
    }
}

pub fn placeholder(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    assert!(stand_ins::open(&KEYS, &text).is_err());
    if let Ok(named) = stand_ins::open_refresh_value(&KEYS, &text) {
        assert!(named.ticket.is_none() && named.exp.is_none());
    }
    // A project's token hook chooses the claims.
    let claims = serde_json::from_slice(input).unwrap_or_default();
    let token = stand_ins::mint(&KEYS, Uuid::max(), claims, None, 300)
        .unwrap()
        .access_token;
    let opened = stand_ins::open(&KEYS, &token).unwrap();
    assert!(opened.session_id == Uuid::max() && opened.ticket.is_none());
    assert!(text.is_empty() || stand_ins::open(&KEYS, &format!("{token}{text}")).is_err());
}

/// Each line is a frame from the page.
pub fn realtime(input: &[u8]) {
    const SIGNATURE: &str = "c2lnbmF0dXJl";
    let jwt = Jwt::from(format!("a.b.{SIGNATURE}"));
    let (mut channels, mut tokens) = (Channels::new(2, true), Tokens::default());
    tokens.remember(&jwt);
    let identify = |token: &str| match token {
        "mine" => Shown::ThisSession,
        "other" => Shown::OtherSession,
        _ => Shown::Key,
    };
    for text in String::from_utf8_lossy(input).lines() {
        let Ok(frames) = channels.rewrite(text, Some(&jwt), identify) else {
            return;
        };
        for frame in frames.into_iter().chain(channels.renewals(&jwt)) {
            let sent: Value = serde_json::from_str(frame.to_text().unwrap()).unwrap();
            let field = |place: usize, name| sent.get(place).unwrap_or(&sent[name]);
            let (event, payload) = (field(3, "event"), field(4, "payload"));
            if event == "phx_join" || event == "access_token" {
                assert!(
                    payload
                        .get("access_token")
                        .is_none_or(|token| token == jwt.expose())
                );
                assert!(payload.get("user_token").is_none());
            }
            // As if Realtime quoted it in an error.
            assert!(
                !tokens
                    .hidden_in(frame)
                    .to_text()
                    .unwrap()
                    .contains(SIGNATURE)
            );
        }
    }
}
