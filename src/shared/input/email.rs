//! E-mail addresses, as people type and paste them.

use email_address::{EmailAddress, Options};

use super::values::{is_invisible, trim};
use crate::shared::error::{Error, Result};
use crate::shared::message::Message;

/// An address, in lower case.
#[derive(Clone, Debug, PartialEq)]
pub struct Email(String);

impl Email {
    /// The domain is in ASCII, as Auth needs it and as Chrome sends it from an e-mail field.
    pub fn parse(text: &str) -> Result<Self> {
        Self::checked(tidy(text), Options::default().with_required_tld())
    }

    /// Also takes a domain with no dot, such as `admin@localhost`, which Auth allows and seeds use.
    pub fn parse_existing(text: &str) -> Result<Self> {
        Self::checked(tidy(text), Options::default())
    }

    /// For an address from a user's row, whose spelling must be kept.
    pub fn stored(text: &str) -> Result<Self> {
        Self::checked(trim(text).to_lowercase(), Options::default())
    }

    fn checked(text: String, options: Options) -> Result<Self> {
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

    /// The same address with its domain in Unicode, if that differs. Some rows hold it so.
    pub fn in_unicode(&self) -> Option<Self> {
        let (name, domain) = self.0.rsplit_once('@')?;
        let unicode = url::quirks::domain_to_unicode(domain);
        (!unicode.is_ascii()).then(|| Self(format!("{name}@{unicode}")))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Whether text was meant as an address rather than a username.
pub fn looks_like_email(text: &str) -> bool {
    text.contains(['@', '＠'])
}

/// Takes the address out of `Ann <ann@example.com>,` or a `mailto:` link.
fn tidy(text: &str) -> String {
    let text = text
        .replace(is_invisible, "")
        .replace('＠', "@")
        .to_lowercase();
    let text = text.trim().trim_end_matches([',', ';', '.']);
    let text = match text.strip_suffix('>').and_then(|text| text.split_once('<')) {
        // With an address on both sides, nobody can say which was meant.
        Some((name, address)) if !name.contains('@') => address,
        _ => text,
    };
    let text = text.strip_prefix("mailto:").unwrap_or(text);
    match text.rsplit_once('@') {
        Some((name, domain)) if !domain.is_ascii() => match url::Host::parse(domain) {
            Ok(url::Host::Domain(ascii)) => format!("{name}@{ascii}"),
            _ => text.to_owned(),
        },
        _ => text.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_of_writing_an_address_gives_the_same_one() {
        for typed in [
            "anna@xn--mller-kva.example",
            "Anna@MÜLLER.example",
            "anna@mu\u{308}ller.example",
            "anna＠müller。example",
            "\u{2066}an\u{ad}na@müller.example\u{2069} ",
            "Anna Müller <anna@müller.example>,",
            "mailto:anna@müller.example.",
        ] {
            let email = Email::parse(typed).unwrap();
            assert_eq!(email.as_str(), "anna@xn--mller-kva.example", "{typed}");
            assert_eq!(email.in_unicode().unwrap().as_str(), "anna@müller.example");
        }
        for typed in [
            "a@b.test, c@d.test",
            "a@b.test <c@d.test>",
            "a@b.test/é",
            "a@",
        ] {
            assert!(Email::parse(typed).is_err(), "{typed}");
        }
    }
}
