//! What an app gives a new user as `data`, which Auth keeps as the user's metadata.

use serde_json::{Map, Value};

use crate::flows::visit::Visit;
use crate::shared::error::{Error, Result};
use crate::shared::input;
use crate::shared::message::Message;

/// Auth's replies wrap it, and one that is too deep to parse would lock the address's owner out.
const MOST_LEVELS: usize = 16;
/// Drop-in mode has no use for a limit below this, since its apps could always give `data`.
const LEAST_BYTES_IN_DROP_IN: usize = 4096;

/// For the JSON API. A form gives it as JSON text.
pub fn parse(visit: &Visit, data: Option<Value>) -> Result<Map<String, Value>> {
    let most = visit.app.settings.auth.max_metadata_bytes;
    let data = match data.filter(|_| most > 0) {
        None | Some(Value::Null) => return Ok(Map::new()),
        Some(Value::String(text)) if text.trim().is_empty() => return Ok(Map::new()),
        Some(Value::String(text)) => serde_json::from_str(&text).unwrap_or_default(),
        Some(data) => data,
    };
    checked(data, most)
}

pub fn from_supabase_client(visit: &Visit, data: Map<String, Value>) -> Result<Map<String, Value>> {
    let most = visit.app.settings.auth.max_metadata_bytes;
    checked(data.into(), most.max(LEAST_BYTES_IN_DROP_IN))
}

fn checked(data: Value, most: usize) -> Result<Map<String, Value>> {
    let refusal = |message| Err(Error::field("data", message));
    match data {
        _ if bytes_in_a_token(&data) > most => refusal(Message::MetadataTooLarge { most }),
        _ if input::depth(&data) > MOST_LEVELS => {
            refusal(Message::BodyTooDeep { most: MOST_LEVELS })
        }
        _ if input::holds_nul(&data) => refusal(Message::FieldHasNul { field: "data" }),
        Value::Object(fields) => Ok(fields),
        _ => refusal(Message::MetadataNotObject),
    }
}

/// It goes into every token, where Auth writes some characters as six-byte escapes.
fn bytes_in_a_token(data: &Value) -> usize {
    let json = data.to_string();
    let bytes = |c: char| match c {
        '<' | '>' | '&' | '\u{2028}' | '\u{2029}' => 6,
        other => other.len_utf8(),
    };
    json.chars().map(bytes).sum::<usize>() + zeros_written_out(data)
}

/// Postgres stores `1e20` with all its zeros.
fn zeros_written_out(data: &Value) -> usize {
    match data {
        Value::Number(number) => {
            let text = number.to_string();
            let exponent = text
                .split_once('e')
                .and_then(|(_, exponent)| exponent.parse::<isize>().ok());
            exponent.unwrap_or(0).unsigned_abs()
        }
        Value::Array(items) => items.iter().map(zeros_written_out).sum(),
        Value::Object(fields) => fields.values().map(zeros_written_out).sum(),
        _ => 0,
    }
}
