//! The values people type, taken as they type them.

use email_address::{EmailAddress, Options};
use unicode_normalization::UnicodeNormalization;

use crate::config;
use crate::shared::error::{Error, Result};

const MAX_NAME_CHARS: usize = 100;
pub const THEMES: &[&str] = &["system", "light", "dark"];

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
        Error::field("email", "Enter an e-mail address, like name@example.com.")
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
pub fn username(text: Option<&str>, rules: &config::Username) -> Result<Option<String>> {
    let Some(text) = text else { return Ok(None) };
    let config::Username {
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
        format!("A username is {min_length} to {max_length} letters (a-z), digits or underscores."),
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
            format!("Use at most {MAX_NAME_CHARS} characters."),
        )),
        Some(name) if name.contains(char::is_control) => Err(Error::field(
            field,
            "A name cannot hold line breaks or control characters.",
        )),
        name => Ok(name),
    }
}

/// A password that meets the rules, exactly as it was typed.
#[derive(Clone)]
pub struct NewPassword(config::Secret);

impl NewPassword {
    pub fn parse(
        field: &str,
        text: &str,
        confirmation: &Option<String>,
        rules: &config::Password,
    ) -> Result<Self> {
        if text.len() > rules.max_bytes as usize {
            let message = format!(
                "A password can be at most {} bytes; accents and emoji count as several.",
                rules.max_bytes
            );
            return Err(Error::field(field, message));
        }
        let lacking: Vec<_> = password_rules(rules)
            .into_iter()
            .filter(|rule| !rule.is_met(text, rules))
            .collect();
        if !lacking.is_empty() {
            let needs: Vec<_> = lacking.iter().map(|rule| rule.describe(rules)).collect();
            return Err(Error::field(
                field,
                format!("The password needs {}.", needs.join(", ")),
            ));
        }
        if confirmation.as_deref().is_some_and(|again| again != text) {
            return Err(Error::field(
                "confirm_password",
                "The two passwords differ.",
            ));
        }
        Ok(Self(text.to_owned().into()))
    }

    pub fn expose(&self) -> &str {
        self.0.expose()
    }
}

#[derive(Clone, Copy, Debug)]
pub enum PasswordRule {
    Length,
    Uppercase,
    Lowercase,
    Digit,
}

pub fn password_rules(rules: &config::Password) -> Vec<PasswordRule> {
    use PasswordRule::*;
    let all = [
        (Length, true),
        (Uppercase, rules.require_uppercase),
        (Lowercase, rules.require_lowercase),
        (Digit, rules.require_digit),
    ];
    all.into_iter()
        .filter_map(|(rule, applies)| applies.then_some(rule))
        .collect()
}

impl PasswordRule {
    fn is_met(self, text: &str, rules: &config::Password) -> bool {
        match self {
            Self::Length => text.chars().count() >= rules.min_length as usize,
            Self::Uppercase => text.contains(char::is_uppercase),
            Self::Lowercase => text.contains(char::is_lowercase),
            Self::Digit => text.contains(char::is_numeric),
        }
    }

    pub fn describe(self, rules: &config::Password) -> String {
        match self {
            Self::Length => format!("at least {} characters", rules.min_length),
            Self::Uppercase => "an upper-case letter".into(),
            Self::Lowercase => "a lower-case letter".into(),
            Self::Digit => "a digit".into(),
        }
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
        .ok_or_else(|| Error::field("code", "Enter the six-digit code."))
}

pub fn role(text: &str) -> Result<String> {
    identifier(text).ok_or_else(|| {
        Error::field(
            "role",
            "A role is 1 to 64 letters (a-z), digits, hyphens or underscores.",
        )
    })
}

pub fn slug(field: &str, text: &str) -> Result<String> {
    identifier(text).ok_or_else(|| {
        Error::field(
            field,
            "A space is 1 to 64 letters (a-z), digits, hyphens or underscores.",
        )
    })
}

pub fn provider(text: &str) -> Result<String> {
    let name = text
        .split(':')
        .map(identifier)
        .collect::<Option<Vec<_>>>()
        .filter(|parts| parts.len() <= 2);
    name.map(|parts| parts.join(":"))
        .ok_or_else(|| Error::field("provider", "That is not a provider's name."))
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
        .map_err(|_| Error::field("id", "An id is a UUID."))
}

/// One of a few words, whatever its case.
pub fn choice(field: &str, text: &str, choices: &[&'static str]) -> Result<&'static str> {
    let found = choices
        .iter()
        .find(|choice| choice.eq_ignore_ascii_case(trim(text)));
    found.copied().ok_or_else(|| {
        Error::field(
            field,
            format!("{field} must be one of: {}.", choices.join(", ")),
        )
    })
}

pub fn preference(field: &str, text: &str) -> Result<String> {
    let text = trim(text);
    let letters = |text: &str, least, most| {
        (least..=most).contains(&text.len()) && text.chars().all(|c| c.is_ascii_alphabetic())
    };
    let (valid, expected) = match field {
        "language" => {
            return language(text)
                .ok_or_else(|| Error::field(field, "Give a language tag, like en or pt-BR."));
        }
        "theme" => return choice(field, text, THEMES).map(str::to_owned),
        "units" => (letters(text, 1, 16), "Give a unit, like mm or in."),
        _ => (
            letters(text, 3, 3),
            "Give a three-letter currency code, like usd.",
        ),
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
