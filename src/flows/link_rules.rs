//! What a mailed link or code may do. Anyone can edit a link's `type`, so the record of why the mail
//! was sent counts for more.

use super::features::require_enabled;
use super::sign_in::Method;
use crate::config;
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::state::accounts::mail_requests::{MailPurpose, Sent};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LinkUse {
    Signup,
    Invite,
    MagicLink,
    Recovery,
    EmailChange,
}

impl LinkUse {
    pub fn method(self) -> Method<'static> {
        match self {
            Self::Signup => Method::Signup,
            Self::Invite => Method::Other("invite"),
            Self::MagicLink => Method::Other("magic_link"),
            Self::Recovery => Method::Other("recovery"),
            Self::EmailChange => Method::Other("email_change"),
        }
    }

    pub fn asks_for_password(self, settings: &config::Auth) -> bool {
        matches!(self, Self::Recovery | Self::Invite) && settings.password_login
    }

    fn life_seconds(self, settings: &config::Auth) -> u32 {
        match self {
            Self::Recovery => settings.reset_link_seconds,
            Self::MagicLink => settings.magic_link_seconds,
            Self::Signup | Self::Invite | Self::EmailChange => settings.confirmation_link_seconds,
        }
    }
}

/// The types of token to offer Auth in turn. An unconfirmed address that asks for a magic link is
/// sent a confirmation, and only the mail's link says so.
pub fn kinds_to_try(kind: &'static str, is_link: bool) -> Vec<&'static str> {
    match kind {
        "magiclink" if is_link => vec!["magiclink"],
        "magiclink" | "email" => vec!["signup", "magiclink"],
        _ => vec![kind],
    }
}

/// Judges a token that Auth has accepted as being of this `kind`.
pub fn judge(
    kind: &str,
    sent: &Sent,
    settings: &config::Auth,
    on_reset_route: bool,
) -> Result<LinkUse> {
    let link_use = match (kind, sent.purpose) {
        ("recovery", None) | (_, Some(MailPurpose::Recovery)) => LinkUse::Recovery,
        ("magiclink", _) | (_, Some(MailPurpose::MagicLink)) => LinkUse::MagicLink,
        _ if sent.invited => LinkUse::Invite,
        ("email_change", _) => LinkUse::EmailChange,
        _ => LinkUse::Signup,
    };
    let life = i64::from(link_use.life_seconds(settings));
    if sent.superseded || sent.age_seconds.is_some_and(|age| age > life) {
        return Err(Code::InvalidLink.into());
    }
    match link_use {
        LinkUse::Recovery => require_enabled(settings.password_login, Message::PasswordLoginOff)?,
        // A space's link must not set a password, which would open the whole account.
        LinkUse::MagicLink if on_reset_route => return Err(Code::InvalidLink.into()),
        LinkUse::MagicLink => require_enabled(settings.magic_link, Message::MagicLinkOff)?,
        LinkUse::Signup | LinkUse::Invite | LinkUse::EmailChange => {}
    }
    Ok(link_use)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(password_login: bool, magic_link: bool) -> config::Auth {
        config::Auth {
            registration: true,
            password_login,
            magic_link,
            magic_link_registers: false,
            passkeys: false,
            passkey_factor: false,
            anonymous: false,
            phone: false,
            phone_registers: false,
            phone_prefixes: Vec::new(),
            sso: false,
            id_token: false,
            reauthenticate: false,
            confirmation_link_seconds: 300,
            reset_link_seconds: 200,
            magic_link_seconds: 100,
            recent_sign_in_seconds: 0,
            uniform_reply_ms: 0,
            home: "/".into(),
            max_metadata_bytes: 0,
            scopes: Default::default(),
            providers: Default::default(),
        }
    }

    fn sent(purpose: Option<MailPurpose>, age: i64) -> Sent {
        Sent {
            purpose,
            age_seconds: Some(age),
            ..Sent::default()
        }
    }

    #[test]
    fn the_record_of_a_mail_decides_what_its_link_does_and_for_how_long() {
        let (reset, magic) = (Some(MailPurpose::Recovery), Some(MailPurpose::MagicLink));
        let invited = Sent {
            invited: true,
            ..sent(None, 0)
        };
        let superseded = Sent {
            superseded: true,
            ..sent(reset, 0)
        };
        let table = [
            ("recovery", sent(reset, 200), Ok(LinkUse::Recovery)),
            ("recovery", sent(reset, 201), Err(Code::InvalidLink)),
            ("recovery", sent(None, 0), Ok(LinkUse::Recovery)),
            ("recovery", sent(magic, 0), Ok(LinkUse::MagicLink)),
            ("recovery", sent(magic, 101), Err(Code::InvalidLink)),
            ("recovery", superseded, Err(Code::InvalidLink)),
            ("magiclink", sent(reset, 0), Ok(LinkUse::Recovery)),
            ("magiclink", sent(None, 100), Ok(LinkUse::MagicLink)),
            ("signup", sent(magic, 0), Ok(LinkUse::MagicLink)),
            ("signup", sent(None, 300), Ok(LinkUse::Signup)),
            ("signup", sent(None, 301), Err(Code::InvalidLink)),
            ("signup", invited, Ok(LinkUse::Invite)),
            ("invite", sent(None, 0), Ok(LinkUse::Signup)),
            ("email_change", Sent::default(), Ok(LinkUse::EmailChange)),
        ];
        for (row, (kind, sent, expected)) in table.into_iter().enumerate() {
            let verdict = judge(kind, &sent, &settings(true, true), false);
            assert_eq!(verdict.map_err(|error| error.code), expected, "row {row}");
        }
    }

    #[test]
    fn switches_and_the_reset_route_refuse_links() {
        for (purpose, settings, on_reset_route, expected) in [
            (MailPurpose::Recovery, settings(true, false), true, None),
            (
                MailPurpose::Recovery,
                settings(false, true),
                false,
                Some(Code::Disabled),
            ),
            (MailPurpose::MagicLink, settings(false, true), false, None),
            (
                MailPurpose::MagicLink,
                settings(true, false),
                false,
                Some(Code::Disabled),
            ),
            (
                MailPurpose::MagicLink,
                settings(true, true),
                true,
                Some(Code::InvalidLink),
            ),
        ] {
            let verdict = judge(
                "recovery",
                &sent(Some(purpose), 0),
                &settings,
                on_reset_route,
            );
            assert_eq!(verdict.err().map(|error| error.code), expected);
        }
    }
}
