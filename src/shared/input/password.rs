//! New passwords, and the rules that they must meet.

use passwords::analyzer::is_common_password;
use serde::Deserialize;

use crate::shared::error::{Error, Result};
use crate::shared::message::Message;
use crate::shared::secret::Secret;

/// The `[password]` settings.
#[derive(Clone, Debug, Deserialize)]
pub struct PasswordPolicy {
    pub min_length: u32,
    pub max_bytes: u32,
    pub require_uppercase: bool,
    pub require_lowercase: bool,
    pub require_digit: bool,
    pub refuse_common: bool,
    pub history: u32,
}

/// A password that meets the rules, exactly as it was typed.
#[derive(Clone)]
pub struct NewPassword {
    text: Secret,
    /// How many recent passwords it must differ from.
    pub history: u32,
}

impl PasswordPolicy {
    /// Leaves it to the project's own rules in Auth.
    pub const NONE: Self = Self {
        min_length: 1,
        max_bytes: 72,
        require_uppercase: false,
        require_lowercase: false,
        require_digit: false,
        refuse_common: false,
        history: 0,
    };
}

impl NewPassword {
    pub fn parse(
        field: &str,
        text: &str,
        confirmation: &Option<String>,
        rules: &PasswordPolicy,
    ) -> Result<Self> {
        if text.len() > rules.max_bytes as usize {
            let message = Message::PasswordTooLong {
                most: rules.max_bytes,
            };
            return Err(Error::field(field, message));
        }
        let lacking: Vec<_> = password_rules(rules)
            .into_iter()
            .filter(|rule| !rule.is_met(text, rules))
            .collect();
        if !lacking.is_empty() {
            let needs: Vec<_> = lacking.iter().map(|rule| rule.describe(rules)).collect();
            return Err(Error::field(field, Message::PasswordNeeds { needs }));
        }
        if rules.refuse_common && is_common(text) {
            return Err(Error::field(field, Message::PasswordTooCommon));
        }
        if confirmation.as_deref().is_some_and(|again| again != text) {
            return Err(Error::field("confirm_password", Message::PasswordsDiffer));
        }
        Ok(Self {
            text: text.to_owned().into(),
            history: rules.history,
        })
    }

    pub fn expose(&self) -> &str {
        self.text.expose()
    }
}

/// Capitals, or a few digits and signs at the end, are what everyone adds to meet the rules.
fn is_common(text: &str) -> bool {
    const MOST_ADDED: usize = 5;
    let lower = text.to_lowercase();
    let word = lower.trim_end_matches(|c: char| c.is_ascii_digit() || c.is_ascii_punctuation());
    let shortest = word.len().max(lower.len().saturating_sub(MOST_ADDED));
    let mut beginnings = (shortest..=lower.len()).filter_map(|length| lower.get(..length));
    is_common_password(text) || beginnings.any(is_common_password)
}

#[derive(Clone, Copy, Debug)]
pub enum PasswordRule {
    Length,
    Uppercase,
    Lowercase,
    Digit,
}

pub fn password_rules(rules: &PasswordPolicy) -> Vec<PasswordRule> {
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
    fn is_met(self, text: &str, rules: &PasswordPolicy) -> bool {
        match self {
            Self::Length => text.chars().count() >= rules.min_length as usize,
            Self::Uppercase => text.contains(char::is_uppercase),
            Self::Lowercase => text.contains(char::is_lowercase),
            Self::Digit => text.contains(char::is_numeric),
        }
    }

    pub fn describe(self, rules: &PasswordPolicy) -> Message {
        match self {
            Self::Length => Message::RuleLength {
                least: rules.min_length,
            },
            Self::Uppercase => Message::RuleUppercase,
            Self::Lowercase => Message::RuleLowercase,
            Self::Digit => Message::RuleDigit,
        }
    }
}
