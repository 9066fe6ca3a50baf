//! Paths and `next`, checked against a browser's reading of them.

use url::Url;

use crate::shared::input::Next;
use crate::web::gateway::path::{laxest_reading, normalise, rest_as_sent};

const OURS: &str = "https://app.test";

fn assert_read_unchanged(path: &str) {
    let url = Url::parse(OURS).unwrap().join(path).unwrap();
    assert_eq!((url.host_str(), url.path()), (Some("app.test"), path));
}

pub fn path(input: &[u8]) {
    let sent = String::from_utf8_lossy(input);
    let Ok(normal) = normalise(&sent) else {
        return;
    };
    assert_eq!(normalise(&normal).unwrap(), normal);
    assert_read_unchanged(&normal);
    if let Some(lax) = laxest_reading(&normal) {
        assert!(lax.split('/').all(|segment| segment != ".."));
    }
    if let Some(rest) = rest_as_sent(&sent, "/app") {
        assert_eq!(format!("/app{}", normalise(rest).unwrap()), normal);
        assert_read_unchanged(rest);
    }
}

pub fn next(input: &[u8]) {
    let is_allowed = |url: &Url| url.origin().ascii_serialization() == "https://spa.test";
    let Some(next) = Next::parse(&String::from_utf8_lossy(input), OURS, is_allowed) else {
        return;
    };
    assert!(next.as_str().bytes().all(|byte| byte.is_ascii_graphic()));
    let page = Url::parse(OURS).unwrap().join("/auth/login").unwrap();
    let landed = page.join(next.as_str()).unwrap();
    assert!(landed.origin() == page.origin() || is_allowed(&landed));
    assert_eq!(landed.scheme(), "https");
}
