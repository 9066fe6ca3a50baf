//! What an app gives a new user as `data`, which Auth keeps as the user's metadata.

use serde_json::{Map, Value};

use crate::flows::visit::Visit;
use crate::shared::error::{Error, Result};
use crate::shared::input;
use crate::shared::message::Message;

/// It goes into every token, so its size is limited. A form gives it as JSON text.
pub fn parse(visit: &Visit, data: Option<Value>) -> Result<Map<String, Value>> {
    let most = visit.app.settings.auth.max_metadata_bytes;
    let refusal = |message| Err(Error::field("data", message));
    let data = match data.filter(|_| most > 0) {
        None | Some(Value::Null) => return Ok(Map::new()),
        Some(Value::String(text)) if text.trim().is_empty() => return Ok(Map::new()),
        Some(Value::String(text)) => serde_json::from_str(&text).unwrap_or_default(),
        Some(data) => data,
    };
    match data {
        _ if data.to_string().len() > most => refusal(Message::MetadataTooLarge { most }),
        _ if input::holds_nul(&data) => refusal(Message::FieldHasNul { field: "data" }),
        Value::Object(fields) => Ok(fields),
        _ => refusal(Message::MetadataNotObject),
    }
}
