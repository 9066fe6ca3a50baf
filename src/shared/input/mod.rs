//! Request input. JSON and forms become the same fields, and go through the same checks.

mod email;
mod mail_link;
mod next;
mod password;
mod phone;
mod values;

use poem_openapi::registry::{MetaSchema, Registry};
use poem_openapi::types::ParseFromJSON;
use serde_json::Value;

pub use email::{Email, looks_like_email};
pub use mail_link::{link_hash, link_in_query, link_kind};
pub use next::Next;
pub use password::{NewPassword, PasswordPolicy, password_rules};
pub use phone::Phone;
pub use values::*;

use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;

pub type Fields = serde_json::Map<String, Value>;

/// Binds each name to its checked value, or returns one error that names every bad field.
macro_rules! all_valid {
    ($($name:ident = $checked:expr),+ $(,)?) => {
        let ($($name),+) = match ($($checked),+) {
            ($(Ok($name)),+) => ($($name),+),
            ($($name),+) => return Err($crate::shared::input::merge([$($name.err()),+].into_iter().flatten())),
        };
    };
}
pub(crate) use all_valid;

pub fn merge(errors: impl IntoIterator<Item = Error>) -> Error {
    let merged = errors.into_iter().reduce(|mut first, other| {
        first.fields.extend(other.fields);
        first
    });
    merged.unwrap_or_else(|| Code::InvalidInput.into())
}

fn schema_of<T: ParseFromJSON>() -> Result<MetaSchema> {
    let mut registry = Registry::new();
    T::register(&mut registry);
    let schema = registry.schemas.remove(T::name().as_ref());
    schema.ok_or_else(|| Error::internal("input has no schema"))
}

/// For a page, whose URL and form hold more than any one flow takes.
pub fn parse_own<T: ParseFromJSON>(fields: &Fields) -> Result<T> {
    let own = schema_of::<T>()?.properties.into_iter();
    let given = own.filter_map(|(name, _)| Some((name.to_owned(), fields.get(name)?.clone())));
    parse(given.collect())
}

/// Checks fields against the schema that the OpenAPI spec publishes for `T`.
pub fn parse<T: ParseFromJSON>(mut fields: Fields) -> Result<T> {
    let schema = schema_of::<T>()?;
    let mut errors = Vec::new();
    for (name, property) in &schema.properties {
        match fields.get_mut(*name).filter(|value| !value.is_null()) {
            Some(value) => {
                if let Err(fault) = conform(name, value, property.unwrap_inline()) {
                    errors.push(Error::field(name, fault));
                }
            }
            None if schema.required.contains(name) => {
                errors.push(Error::field(name, Message::FieldRequired { field: name }))
            }
            None => {}
        }
    }
    if !errors.is_empty() {
        return Err(merge(errors));
    }
    T::parse_from_json(Some(fields.into())).map_err(|error| {
        let message = error.into_message();
        match message
            .split_once("unknown field `")
            .and_then(|(_, rest)| rest.rsplit_once('`'))
        {
            Some((name, _)) => Error::field(name, Message::NoSuchField),
            None => Code::InvalidInput.into(),
        }
    })
}

/// Forms carry only text, so text is accepted for every type.
fn conform(field: &'static str, value: &mut Value, schema: &MetaSchema) -> Result<(), Message> {
    if holds_nul(value) {
        return Err(Message::FieldHasNul { field });
    }
    *value = match (schema.ty, &*value) {
        // A field of any type, which its flow checks.
        ("", _) => return Ok(()),
        ("string", Value::String(_)) | ("boolean", Value::Bool(_)) => return Ok(()),
        ("integer", Value::Number(number)) if number.is_i64() => return Ok(()),
        ("array", Value::Array(items)) if items.iter().all(Value::is_string) => return Ok(()),
        ("boolean" | "integer", Value::String(text)) if text.trim().is_empty() => Value::Null,
        ("boolean", Value::String(text)) => parse_bool(text)
            .ok_or(Message::FieldNotBoolean { field })?
            .into(),
        ("integer", Value::String(text)) => text
            .trim()
            .parse::<i64>()
            .map_err(|_| Message::FieldNotInteger { field })?
            .into(),
        ("array", Value::String(text)) => text
            .split([',', ' '])
            .filter(|item| !item.is_empty())
            .collect(),
        ("boolean", _) => return Err(Message::FieldNotBoolean { field }),
        ("integer", _) => return Err(Message::FieldNotInteger { field }),
        ("array", _) => return Err(Message::FieldNotList { field }),
        _ => return Err(Message::FieldNotText { field }),
    };
    Ok(())
}

/// The parser stops at 128 levels, which bounds this recursion.
pub fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

/// A JSON object, which a form gives as text.
pub fn object(field: &'static str, value: Option<&Value>) -> Result<Value> {
    let value = match value {
        Some(Value::String(text)) => serde_json::from_str(text).ok(),
        other => other.cloned(),
    };
    value
        .filter(|value| value.is_object() && !holds_nul(value))
        .ok_or_else(|| Error::field(field, Message::FieldInvalid { field }))
}

/// Postgres cannot store one.
pub fn holds_nul(value: &Value) -> bool {
    match value {
        Value::String(text) => text.contains('\0'),
        Value::Array(items) => items.iter().any(holds_nul),
        Value::Object(fields) => fields
            .iter()
            .any(|(name, value)| name.contains('\0') || holds_nul(value)),
        _ => false,
    }
}

pub fn parse_bool(text: &str) -> Option<bool> {
    match text.trim().to_lowercase().as_str() {
        "true" | "on" | "yes" | "1" => Some(true),
        "false" | "off" | "no" | "0" => Some(false),
        _ => None,
    }
}

/// Property tests run the same cases every time.
#[cfg(test)]
pub fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(0x706f_7374_6572_6e00);
    proptest::test_runner::Config {
        rng_seed,
        cases: 1000,
        failure_persistence: None,
        ..Default::default()
    }
}
