//! Everything that an error or a notice can say. `locales/` has the words.

use fluent_bundle::FluentValue;

use super::catalogue::{ENGLISH, Language};
use super::wording::{Argument, worded};

worded! {
    Message in "messages.ftl";

    // The usual message of each error code
    InvalidInput,
    InvalidLink,
    EmailRequired,
    WrongDigits,
    PasswordReused,
    CaptchaFailed,
    NotSignedIn,
    InvalidCredentials,
    InvalidToken,
    Forbidden,
    CrossOrigin,
    EmailNotConfirmed,
    AccountDisabled,
    Disabled,
    MfaRequired,
    PasswordRequired,
    RecentSignInRequired,
    NotFound,
    MethodNotAllowed,
    RequestTimeout,
    Conflict,
    UsernameTaken,
    EmailTaken,
    LastAdministrator,
    TooLarge,
    UnsupportedMediaType,
    RateLimited,
    Internal,
    NotSupported,
    BadGateway,
    Unavailable,
    GatewayTimeout,

    // Access
    TokenMayOnlyRead,
    SessionForOtherSpace,
    RouteNeedsMfa,
    RouteNeedsRole { role: String },
    NotAMember,
    AdministratorsOnly,
    TokenCannotManageAccount,
    SpaceSessionCannotManageAccount,

    // Switches and features
    PasswordLoginOff,
    MagicLinkOff,
    RegistrationOff,
    PasswordRegistrationOff,
    ProviderOff,
    ProviderNotEnabled,
    ProviderNotInDev,
    InvitationsUnsupported,
    LinkingUnsupported,
    MfaUnsupported,
    ApiTokensNeedKey,
    ApiTokensNeedHook,

    // Signing up, in and out
    AccountReady,
    CheckMailToConfirm,
    Confirmed,
    EnterEmailOrUsername,
    EnterPassword,
    PasswordWasNotKept,
    NoOAuthBegun,
    ProviderRefused,
    TryAnotherProvider,
    SignedOut,
    SignedOutEverywhere,
    OtherSessionsEnded,
    SessionEnded,
    MayEndOnlyItself,
    TokenHasNoSession,
    NoSuchSession,
    RenewedDuringUpload,
    TryAgainIn { minutes: u32 },

    // Mail and links
    MailOutage,
    ConfirmationResent,
    ResetLinkSent,
    MagicLinkSent,
    OneMoreLink,
    EmailChangeNeedsLinks,
    CodeNeedsEmail,
    GiveLinkOrCode,
    GiveResetToken,
    LinkForOtherBrowser,
    PasswordReset,
    EnterCodeThenRepeat,

    // The user's own account
    ProfileSaved,
    PreferencesSaved,
    PreferencesRefused,
    PreferencesForbidden,
    PasswordChanged,
    EnterCurrentPassword,
    WrongCurrentPassword,
    NoCurrentPassword,
    SameEmail,
    EmailChangeRequested,
    AccountDeleted,
    AccountStillReferenced,
    ProviderUnlinked,
    MfaEnabled,
    AuthenticatorRemoved,
    NoSuchAuthenticator,
    NoAuthenticatorWaiting,
    OtherKindOfFactor,
    UnknownDevice,
    BrowserOnSystem { browser: &'static str, system: &'static str },

    // API tokens
    TokenNeedsName,
    TwoExpiries,
    BadTime,
    ExpiryOutOfRange { days: i64 },
    TooManyTokens { most: i64 },
    TokenExpired,
    TokenRevoked,

    // Administration
    WrongSetupCode,
    SetupEmailTaken,
    SetupMailUnsent,
    NowAdministrator,
    NoSuchUser,
    UserHasNoEmail,
    TooManyRoles { most: usize },
    InvitationSent,
    UserSaved,
    UserResetSent,
    UserSessionsEnded,
    UserDeleted,
    NoSuchSpace,
    SpaceCreated,
    SpaceDeleted,
    MemberAdded,
    MemberWithdrawn,
    BadCursor,
    BadEventKind,
    BadPageSize,

    // Values that people type
    BadEmail,
    BadUsername { min_length: u32, max_length: u32 },
    NameTooLong { most: usize },
    MetadataTooLarge { most: usize },
    MetadataNotObject,
    NameHasControls,
    PasswordTooLong { most: u32 },
    PasswordNeeds { needs: Vec<Message> },
    RuleLength { least: u32 },
    RuleUppercase,
    RuleLowercase,
    RuleDigit,
    PasswordsDiffer,
    BadCode,
    BadRole,
    BadSpace,
    BadProvider,
    BadId,
    BadChoice { field: &'static str, choices: String },
    BadLanguage,
    BadUnit,
    BadCurrency,

    // Fields and bodies
    FieldRequired { field: &'static str },
    FieldInvalid { field: &'static str },
    FieldHasNul { field: &'static str },
    FieldNotBoolean { field: &'static str },
    FieldNotInteger { field: &'static str },
    FieldNotList { field: &'static str },
    FieldNotText { field: &'static str },
    FieldNotUtf8,
    NoSuchField,
    BodyTooLarge { most: u64 },
    BodyCutShort,
    BodyNotUtf8,
    BodyNotJson { reason: String },
    BodyTooDeep { most: usize },
    BodyNotObject,
    HeadersTooSlow,

    // The gateway and forward-auth
    BadPath,
    PathNeedsSlash,
    PathHasControl,
    PathTooLong,
    PathAmbiguous,
    BadHandshake,
    RouteNeedsSetting { setting: String },
    ServiceNotInDev { service: String },
    BadRequirement,
    NoForwardedMethod,
    WrongForwardSecret,

    // Words that Auth or a project's hook chose, which Postern passes on
    FromProject { text: String },

    // Drop-in mode and Realtime
    NeedsSessionCookie,
    PlaceholderForOtherSession,
    TicketNeedsServer,
    TicketExpired,
    TicketOvertaken,
    SecretKeyNeedsServer,
    WrongSecretKey,
    NotInDropIn { what: String },
    NeedsBrowser,
    BadChallenge,
    BadNonce,
    TooManySockets { most: usize },

    // Passkeys, phones and the other ways in
    PasskeyRefused,
    AccountRequired,
    PasskeyExists,
    PasskeyRemoved,
    NoSuchPasskey,
    ManagedBySso,
    PhoneNotConfirmed,
    NoSsoForDomain,
    TextNotSent,
    BadPhone,
    PhoneCountryOff,
    PhoneCodeSent,
    PhoneChangeUnconfirmed,
    WrongPhoneCode,
    PasswordTooCommon,
    BadIdTokenNonce,
    IdTokenRefused,
    RecoveryNeedsFactor,
    RecoveryCodesRemoved,
    RecoveryCodeUsed,
    Reauthenticated,
    CodeSent,
    HasNoPassword,
    PasswordNeedsEmail,
    AuthenticatorNeedsEmail,
    FactorKindOff,
    MethodOff,
    OwnFactor,
}

impl Message {
    pub fn in_english(&self) -> String {
        self.in_language(&ENGLISH)
    }
}

impl Argument for Vec<Message> {
    fn value(&self, language: &Language) -> FluentValue<'_> {
        let items: Vec<_> = self.iter().map(|item| item.in_language(language)).collect();
        items.join(", ").into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arguments_are_shown_as_they_are() {
        let needs = vec![Message::RuleLength { least: 8 }, Message::RuleDigit];
        for (message, words) in [
            (
                Message::TryAgainIn { minutes: 1 },
                "Too many attempts. Try again in 1 minute.",
            ),
            (
                Message::TryAgainIn { minutes: 15 },
                "Too many attempts. Try again in 15 minutes.",
            ),
            (
                Message::BodyTooLarge { most: 52_428_800 },
                "The request body is over 52428800 bytes.",
            ),
            (
                Message::PasswordNeeds { needs },
                "The password needs at least 8 characters, a digit.",
            ),
            (
                Message::FromProject {
                    text: "{ $text } 007".into(),
                },
                "{ $text } 007",
            ),
        ] {
            assert_eq!(message.in_english(), words);
        }
    }
}
