//! The values people type, taken as they type them.

use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;

use crate::shared::error::{Error, Result};
use crate::shared::message::Message;

const MAX_NAME_CHARS: usize = 100;
pub const THEMES: &[&str] = &["system", "light", "dark"];

/// The `[username]` settings.
#[derive(Debug, Deserialize)]
pub struct UsernamePolicy {
    pub min_length: u32,
    pub max_length: u32,
}

/// Characters that copying, autocomplete and mail clients add without anyone seeing them.
pub(super) fn is_invisible(c: char) -> bool {
    matches!(
        c,
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}'
    ) || overrides_direction(c)
}

/// Drops the spaces, visible or not, around a value.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || is_invisible(c))
}

/// A blank field, which is how a form leaves one out, counts as absent.
pub fn given(text: &Option<String>) -> Option<&str> {
    text.as_deref().map(trim).filter(|text| !text.is_empty())
}

/// Keeps its case for display. Uniqueness ignores case.
pub fn username(text: Option<&str>, rules: &UsernamePolicy) -> Result<Option<String>> {
    let Some(text) = text else { return Ok(None) };
    let UsernamePolicy {
        min_length,
        max_length,
    } = *rules;
    if (min_length..=max_length).contains(&(text.len() as u32))
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    {
        return Ok(Some(text.to_owned()));
    }
    Err(Error::field(
        "username",
        Message::BadUsername {
            min_length,
            max_length,
        },
    ))
}

/// Whether this invisible character turns the text after it around, and so can disguise its neighbours.
pub fn overrides_direction(c: char) -> bool {
    matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

pub fn without_direction_overrides(text: &str) -> String {
    text.replace(overrides_direction, "")
}

/// A name of a person or a thing, in any script.
pub fn name(field: &str, text: Option<&str>) -> Result<Option<String>> {
    match text.map(|text| without_direction_overrides(text).nfc().collect::<String>()) {
        Some(name) if name.chars().count() > MAX_NAME_CHARS => Err(Error::field(
            field,
            Message::NameTooLong {
                most: MAX_NAME_CHARS,
            },
        )),
        Some(name) if name.contains(char::is_control) => {
            Err(Error::field(field, Message::NameHasControls))
        }
        name => Ok(name),
    }
}

/// A code from a mail or an authenticator app, which people type in groups.
pub fn code(text: &str) -> Result<String> {
    let is_separator = |c: char| {
        c.is_whitespace() || is_invisible(c) || matches!(c, '-' | '\u{2010}'..='\u{2015}')
    };
    let digits: String = text
        .nfkc()
        .filter(|c| !is_separator(*c))
        .map(in_ascii)
        .collect();
    let plausible = (6..=10).contains(&digits.len()) && digits.chars().all(|c| c.is_ascii_digit());
    plausible
        .then_some(digits)
        .ok_or_else(|| Error::field("code", Message::BadCode))
}

/// Arabic, Persian, Devanagari, Bengali and Thai keyboards have digits of their own.
pub(super) fn in_ascii(digit: char) -> char {
    let value_from = |zero: char| char::from_digit(u32::from(digit).checked_sub(zero.into())?, 10);
    let zeros = ['\u{660}', '\u{6f0}', '\u{966}', '\u{9e6}', '\u{e50}'];
    zeros.into_iter().find_map(value_from).unwrap_or(digit)
}

pub fn role(text: &str) -> Result<String> {
    identifier(text).ok_or_else(|| Error::field("role", Message::BadRole))
}

pub fn slug(field: &str, text: &str) -> Result<String> {
    identifier(text).ok_or_else(|| Error::field(field, Message::BadSpace))
}

pub fn provider(text: &str) -> Result<String> {
    let name = text
        .split(':')
        .map(identifier)
        .collect::<Option<Vec<_>>>()
        .filter(|parts| parts.len() <= 2);
    name.map(|parts| parts.join(":"))
        .ok_or_else(|| Error::field("provider", Message::BadProvider))
}

fn identifier(text: &str) -> Option<String> {
    let text = trim(text).to_ascii_lowercase();
    ((1..=64).contains(&text.len())
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_')))
    .then_some(text)
}

pub fn id_in(field: &str, text: &str) -> Result<uuid::Uuid> {
    id(text).map_err(|error| error.at(field))
}

pub fn id(text: &str) -> Result<uuid::Uuid> {
    trim(text)
        .parse()
        .map_err(|_| Error::field("id", Message::BadId))
}

/// One of a few words, whatever its case.
pub fn choice(field: &'static str, text: &str, choices: &[&'static str]) -> Result<&'static str> {
    let found = choices
        .iter()
        .find(|choice| choice.eq_ignore_ascii_case(trim(text)));
    found.copied().ok_or_else(|| {
        Error::field(
            field,
            Message::BadChoice {
                field,
                choices: choices.join(", "),
            },
        )
    })
}

pub fn preference(field: &'static str, text: &str) -> Result<String> {
    let text = trim(text);
    let letters = |text: &str, least, most| {
        (least..=most).contains(&text.len()) && text.chars().all(|c| c.is_ascii_alphabetic())
    };
    let (valid, expected) = match field {
        "language" => {
            return language(text).ok_or_else(|| Error::field(field, Message::BadLanguage));
        }
        "theme" => return choice(field, text, THEMES).map(str::to_owned),
        "units" => (letters(text, 1, 16), Message::BadUnit),
        _ => (letters(text, 3, 3), Message::BadCurrency),
    };
    valid
        .then(|| text.to_ascii_lowercase())
        .ok_or_else(|| Error::field(field, expected))
}

fn language(text: &str) -> Option<String> {
    let mut tags = text.split(['-', '_']);
    let first = tags.next().filter(|tag| {
        (2..=3).contains(&tag.len()) && tag.chars().all(|c| c.is_ascii_alphabetic())
    })?;
    let mut language = first.to_ascii_lowercase();
    for tag in tags {
        if !(1..=8).contains(&tag.len()) || !tag.chars().all(|c| c.is_ascii_alphanumeric()) {
            return None;
        }
        language = format!(
            "{language}-{}",
            if tag.len() == 2 {
                tag.to_ascii_uppercase()
            } else {
                tag.to_owned()
            }
        );
    }
    (language.len() <= 35).then_some(language)
}
