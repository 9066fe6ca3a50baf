//! Phone numbers, taken as people write them.

use unicode_normalization::UnicodeNormalization;

use super::values::{in_ascii, is_invisible};
use crate::shared::error::{Error, Result};
use crate::shared::message::Message;

/// A number with its country code, as digits alone, which is how Auth keeps it.
#[derive(Clone, Debug, PartialEq)]
pub struct Phone(String);

impl Phone {
    pub fn parse(text: &str) -> Result<Self> {
        let is_filler = |c: char| {
            c.is_whitespace()
                || is_invisible(c)
                || matches!(c, '-' | '\u{2010}'..='\u{2015}' | '.' | '/')
        };
        let text: String = text
            .nfkc()
            .filter(|c| !is_filler(*c))
            .map(in_ascii)
            .collect();
        // "+49 (0)30" shows the digit that is dialled only within the country.
        let text = text.replace("(0)", "").replace(['(', ')'], "");
        let text = text.strip_prefix("tel:").unwrap_or(&text);
        let digits = text
            .strip_prefix('+')
            .or(text.strip_prefix("00"))
            .unwrap_or(text);
        let is_valid = (7..=15).contains(&digits.len())
            && !digits.starts_with('0')
            && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_valid
            .then(|| Self(digits.to_owned()))
            .ok_or_else(|| Error::field("phone", Message::BadPhone))
    }

    /// A number that nobody can have: 999 is no country's code.
    pub fn nobody() -> Self {
        Self(format!(
            "999{:012}",
            uuid::Uuid::new_v4().as_u128() % 1_000_000_000_000
        ))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_of_writing_a_number_gives_the_same_one() {
        for text in [
            "+49 30 1234567",
            "0049-30-1234567",
            "+49 (0)30 123.4567",
            "\u{202a}+49 (30) 1234567\u{202c}",
            "tel:+49301234567",
            "＋４９301234567",
            "49301234567",
        ] {
            assert_eq!(
                Phone::parse(text).unwrap().as_str(),
                "49301234567",
                "{text}"
            );
        }
        for text in [
            "030 1234567",
            "+49",
            "+49 30 1234567 ext 2",
            "+1234567890123456",
            "",
        ] {
            assert!(Phone::parse(text).is_err(), "{text}");
        }
    }
}
