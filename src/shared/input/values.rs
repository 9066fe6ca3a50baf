//! The values people type, taken as they type them.

use email_address::{EmailAddress, Options};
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

/// Drops the spaces, visible or not, that copying and autocomplete leave around a value.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace()
            || matches!(c, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{feff}')
    })
}

/// A blank field, which is how a form leaves one out, counts as absent.
pub fn given(text: &Option<String>) -> Option<&str> {
    text.as_deref().map(trim).filter(|text| !text.is_empty())
}

/// An address, in lower case.
#[derive(Clone, Debug, PartialEq)]
pub struct Email(String);

impl Email {
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_with(text, Options::default().with_required_tld())
    }

    /// Also takes a domain with no dot, such as `admin@localhost`, which Auth allows and seeds use.
    pub fn parse_existing(text: &str) -> Result<Self> {
        Self::parse_with(text, Options::default())
    }

    fn parse_with(text: &str, options: Options) -> Result<Self> {
        let text = trim(text).to_lowercase();
        let options = options.without_display_text().without_domain_literal();
        let plain = text.len() <= 254
            && !text.contains(|c: char| c.is_whitespace() || c.is_control() || c == '"');
        if plain && EmailAddress::parse_with_options(&text, options).is_ok() {
            Ok(Self(text))
        } else {
            Err(Self::invalid())
        }
    }

    pub fn invalid() -> Error {
        Error::field("email", Message::BadEmail)
    }

    /// An address that no account can have, for asking Auth the same question about nobody.
    pub fn nobody() -> Self {
        Self(format!("{}@nobody.invalid", uuid::Uuid::new_v4().simple()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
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
    let digits: String = trim(text)
        .chars()
        .filter(|c| !c.is_whitespace() && *c != '-')
        .collect();
    let plausible = (6..=10).contains(&digits.len()) && digits.chars().all(|c| c.is_ascii_digit());
    plausible
        .then_some(digits)
        .ok_or_else(|| Error::field("code", Message::BadCode))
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
