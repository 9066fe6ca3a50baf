//! A reply whose JSON has been written already.

use bytes::Bytes;
use poem::Response;
use poem::http::{HeaderValue, header};

pub fn reply(json: Bytes) -> Response {
    let mut response = Response::from(json);
    let kind = HeaderValue::from_static("application/json; charset=utf-8");
    response.headers_mut().insert(header::CONTENT_TYPE, kind);
    response
}
