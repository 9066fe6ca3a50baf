//! Whoever made the request that Postern is answering, and how upstreams are told.

use std::net::IpAddr;

use bytes::Bytes;
use poem::http::{HeaderMap, HeaderName, HeaderValue};

pub static X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

pub static X_REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

pub static TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

/// The browser or script on whose behalf an upstream is called.
#[derive(Clone)]
pub struct Requester {
    pub ip: IpAddr,
    pub user_agent: Option<HeaderValue>,
    pub request_id: HeaderValue,
    pub traceparent: Option<HeaderValue>,
    /// The request has a body that may have been minutes on its way.
    pub is_uploading: bool,
    /// It is one of `drop_in.servers`, and no browser.
    pub is_app_server: bool,
}

impl Requester {
    /// Postern itself, outside any request.
    pub fn postern() -> Self {
        Self {
            ip: [127, 0, 0, 1].into(),
            user_agent: None,
            request_id: new_request_id(),
            traceparent: None,
            is_uploading: false,
            is_app_server: false,
        }
    }

    /// The user agent as storable text.
    pub fn user_agent(&self) -> Option<String> {
        let text = String::from_utf8_lossy(self.user_agent.as_ref()?.as_bytes());
        Some(text.chars().filter(|c| !c.is_control()).take(300).collect())
    }

    /// Sets the requester's IP, the request id and the trace, over any already there.
    pub fn introduce(&self, headers: &mut HeaderMap) {
        if let Ok(ip) = HeaderValue::try_from(self.ip.to_string()) {
            headers.insert(&X_FORWARDED_FOR, ip);
        }
        headers.insert(&X_REQUEST_ID, self.request_id.clone());
        if let Some(traceparent) = self.traceparent.clone().or_else(|| self.new_trace()) {
            headers.insert(&TRACEPARENT, traceparent);
        }
    }

    /// A trace whose id is the request id, where that has a trace id's form.
    fn new_trace(&self) -> Option<HeaderValue> {
        let id = self.request_id.as_bytes();
        let is_trace_id = id.len() == 32
            && id
                .iter()
                .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
        let fresh = (!is_trace_id).then(new_request_id);
        let id = fresh.as_ref().map_or(id, HeaderValue::as_bytes);
        HeaderValue::from_maybe_shared(Bytes::from(
            [b"00-", id, b"-", id.get(16..)?, b"-01"].concat(),
        ))
        .ok()
    }
}

pub fn new_request_id() -> HeaderValue {
    let id = uuid::Uuid::new_v4();
    HeaderValue::from_str(id.simple().encode_lower(&mut [0; 32]))
        .unwrap_or(HeaderValue::from_static("-"))
}
