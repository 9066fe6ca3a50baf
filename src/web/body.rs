//! Reads a request's body or query into fields, within the limits on size, depth and time.

use bytes::Bytes;
use percent_encoding::percent_decode;
use poem::Request;
use poem::error::ReadBodyError;
use poem::http::header;
use serde_json::Value;

use crate::config;
use crate::shared::clock;
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{Fields, depth};
use crate::shared::message::Message;

/// A request's whole body, or why it did not arrive.
#[derive(Clone)]
struct Received(Result<Bytes>);

/// Takes in the body for `read_fields`. It comes before anyone asks who the caller is, so that
/// holding a body back cannot carry a permission past its end.
pub async fn receive_body(request: &mut Request, limits: &config::Server) {
    let received = Received(receive(request, limits).await);
    request.extensions_mut().insert(received);
}

async fn receive(request: &mut Request, limits: &config::Server) -> Result<Bytes> {
    let too_large = || {
        Code::TooLarge.because(Message::BodyTooLarge {
            most: limits.max_body_bytes as u64,
        })
    };
    let declared = request
        .header(header::CONTENT_LENGTH)
        .and_then(|length| length.parse::<u64>().ok());
    if declared.is_some_and(|length| length > limits.max_body_bytes as u64) {
        return Err(too_large());
    }
    let reading = request.take_body().into_bytes_limit(limits.max_body_bytes);
    match tokio::time::timeout(clock::duration(limits.body_timeout_seconds), reading).await {
        Ok(Ok(bytes)) => Ok(bytes),
        Ok(Err(ReadBodyError::PayloadTooLarge)) => Err(too_large()),
        Ok(Err(_)) => Err(Code::InvalidInput.because(Message::BodyCutShort)),
        Err(_) => Err(Code::RequestTimeout.into()),
    }
}

pub fn read_fields(request: &Request, limits: &config::Server) -> Result<Fields> {
    let Received(received) = request
        .extensions()
        .get()
        .ok_or_else(|| Error::internal("a body was not received"))?;
    let bytes = received.clone()?;
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    if bytes.trim_ascii().is_empty() {
        return Ok(Fields::new());
    }

    let media_type = request
        .content_type()
        .unwrap_or_default()
        .split(';')
        .next()
        .unwrap_or_default();
    match media_type.trim().to_ascii_lowercase().as_str() {
        "application/json" => json(bytes, limits.max_json_depth),
        // `curl -d` labels JSON as a form.
        "application/x-www-form-urlencoded" if bytes.starts_with(b"{") => {
            json(bytes, limits.max_json_depth)
        }
        "application/x-www-form-urlencoded" => form(
            bytes
                .strip_suffix(b"\r\n")
                .or(bytes.strip_suffix(b"\n"))
                .unwrap_or(bytes),
        ),
        _ => Err(Code::UnsupportedMediaType.into()),
    }
}

pub fn read_query(request: &Request) -> Result<Fields> {
    form(request.uri().query().unwrap_or_default().as_bytes())
}

fn json(bytes: &[u8], max_depth: usize) -> Result<Fields> {
    let invalid = |message| Code::InvalidInput.because(message);
    if bytes.contains(&0) || std::str::from_utf8(bytes).is_err() {
        return Err(invalid(Message::BodyNotUtf8));
    }
    match serde_json::from_slice(bytes).map_err(|error| {
        invalid(Message::BodyNotJson {
            reason: error.to_string(),
        })
    })? {
        value if depth(&value) > max_depth => {
            Err(invalid(Message::BodyTooDeep { most: max_depth }))
        }
        Value::Object(fields) => Ok(fields),
        _ => Err(invalid(Message::BodyNotObject)),
    }
}

/// Strict about UTF-8: the usual lossy decoding would silently alter a password.
fn form(bytes: &[u8]) -> Result<Fields> {
    let decode = |part: &[u8]| {
        let spaced: Vec<u8> = part
            .iter()
            .map(|byte| if *byte == b'+' { b' ' } else { *byte })
            .collect();
        String::from_utf8(percent_decode(&spaced).collect())
    };
    let mut fields = Fields::new();
    for pair in bytes
        .split(|byte| *byte == b'&')
        .filter(|pair| !pair.is_empty())
    {
        let mut parts = pair.splitn(2, |byte| *byte == b'=');
        let Ok(name) = decode(parts.next().unwrap_or_default()) else {
            continue;
        };
        let value = decode(parts.next().unwrap_or_default())
            .map_err(|_| Error::field(&name, Message::FieldNotUtf8))?;
        fields.insert(name, value.into());
    }
    Ok(fields)
}
