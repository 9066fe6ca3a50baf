//! Everything that the mails say. `locales/` has the words.

use crate::shared::wording::worded;

worded! {
    MailPhrase in "mails.ftl";

    MailGreeting,
    MailOrCode,
    MailPlainUrl,
    MailLinkLife { life: String },
    MailFooter { app: String },
    MailForSpace { space: String },
    MailMinutes { count: i64 },
    MailHours { count: i64 },
    MailIgnore,
    ConfirmationSubject,
    ConfirmationBody { app: String },
    ConfirmationButton,
    RecoverySubject,
    RecoveryBody { app: String },
    RecoveryButton,
    RecoveryIgnore,
    MagicLinkSubject,
    MagicLinkBody { app: String },
    MagicLinkButton,
    EmailChangeSubject,
    EmailChangeBody { email: String, app: String },
    EmailChangeButton,
    EmailChangeIgnore,
    InviteSubject,
    InviteBody { app: String },
    InviteButton,
    InviteIgnore,
    ReauthenticationSubject,
    ReauthenticationBody { app: String, life: String },
    ReauthenticationIgnore,
}
