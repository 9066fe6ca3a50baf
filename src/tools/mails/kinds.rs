//! The kinds of mail, and what each says.

use super::phrase::MailPhrase;
use crate::config::Settings;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Confirmation,
    EmailChange,
    Invite,
    MagicLink,
    Reauthentication,
    Recovery,
}

pub const KINDS: [Kind; 6] = [
    Kind::Confirmation,
    Kind::EmailChange,
    Kind::Invite,
    Kind::MagicLink,
    Kind::Reauthentication,
    Kind::Recovery,
];

/// As in `sql/auth/is_nonce.sql`.
const REAUTHENTICATION_SECONDS: u32 = 600;

pub struct Content {
    pub subject: MailPhrase,
    pub body: MailPhrase,
    pub button: Option<MailPhrase>,
    pub if_unwanted: MailPhrase,
}

impl Kind {
    /// In `config.toml`, and of its file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Confirmation => "confirmation",
            Self::EmailChange => "email_change",
            Self::Invite => "invite",
            Self::MagicLink => "magic_link",
            Self::Reauthentication => "reauthentication",
            Self::Recovery => "recovery",
        }
    }

    /// Where its button leads, in Auth's template language.
    pub fn link(self, settings: &Settings) -> Option<String> {
        let (page, kind) = match self {
            Self::Confirmation => ("/confirm", "signup"),
            Self::EmailChange => ("/confirm", "email_change"),
            Self::Invite => ("/confirm", "invite"),
            Self::MagicLink => ("/confirm", "magiclink"),
            Self::Recovery => ("/reset-password", "recovery"),
            Self::Reauthentication => return None,
        };
        let path = settings.pages.path(page);
        Some(
            [
                "{{ .SiteURL }}",
                &path,
                "?token_hash={{ .TokenHash }}&type=",
                kind,
            ]
            .concat(),
        )
    }

    pub fn life_seconds(self, settings: &Settings) -> u32 {
        let auth = &settings.auth;
        match self {
            Self::Confirmation | Self::EmailChange | Self::Invite => auth.confirmation_link_seconds,
            Self::MagicLink => auth.magic_link_seconds,
            Self::Recovery => auth.reset_link_seconds,
            Self::Reauthentication => REAUTHENTICATION_SECONDS,
        }
    }

    /// A space's new guest is sent a confirmation in place of a magic link.
    pub fn signs_in(self) -> bool {
        matches!(self, Self::Confirmation | Self::MagicLink)
    }

    #[rustfmt::skip]
    pub fn content(self, app: String, life: String, email: String) -> Content {
        use MailPhrase::*;
        let (subject, body, button, if_unwanted) = match self {
            Self::Confirmation => (ConfirmationSubject, ConfirmationBody { app }, Some(ConfirmationButton), MailIgnore),
            Self::EmailChange => (EmailChangeSubject, EmailChangeBody { email, app }, Some(EmailChangeButton), EmailChangeIgnore),
            Self::Invite => (InviteSubject, InviteBody { app }, Some(InviteButton), InviteIgnore),
            Self::MagicLink => (MagicLinkSubject, MagicLinkBody { app }, Some(MagicLinkButton), MailIgnore),
            Self::Reauthentication => (ReauthenticationSubject, ReauthenticationBody { app, life }, None, ReauthenticationIgnore),
            Self::Recovery => (RecoverySubject, RecoveryBody { app }, Some(RecoveryButton), RecoveryIgnore),
        };
        Content { subject, body, button, if_unwanted }
    }
}
