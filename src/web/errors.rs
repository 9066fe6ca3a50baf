//! Turns an `Error` into an HTTP reply, in English.

use std::collections::BTreeMap;

use poem::http::{StatusCode, header};
use poem::{IntoResponse, Response};
use poem_openapi::Object;

use crate::shared::error::Error;

impl Error {
    /// Gives any reply about this error its status, Retry-After and logged cause.
    pub fn stamp(&self, mut response: Response) -> Response {
        response.set_status(self.code.status());
        if let Some(seconds) = self.retry_after {
            response
                .headers_mut()
                .insert(header::RETRY_AFTER, seconds.into());
        }
        if let Some(cause) = &self.cause {
            response.extensions_mut().insert(Cause(cause.to_string()));
        }
        response
    }

    pub fn response(&self) -> Response {
        let fields = self
            .fields
            .iter()
            .map(|(name, message)| (name.clone(), message.in_english()))
            .collect();
        let body = ErrorBody {
            error: self.message.in_english(),
            code: self.code.name().to_owned(),
            fields: (!self.fields.is_empty()).then_some(fields),
        };
        self.stamp(poem_openapi::payload::Json(body).into_response())
    }
}

/// Why a reply is an error, carried on the reply to the request log.
#[derive(Clone)]
pub struct Cause(pub String);

#[derive(Object)]
#[oai(rename = "Error", skip_serializing_if_is_none)]
pub struct ErrorBody {
    /// For people. The wording may change.
    error: String,
    /// For programs. Stable.
    code: String,
    /// A message for each input field at fault.
    fields: Option<BTreeMap<String, String>>,
}

impl poem::error::ResponseError for Error {
    fn status(&self) -> StatusCode {
        self.code.status()
    }

    fn as_response(&self) -> Response {
        self.response()
    }
}
