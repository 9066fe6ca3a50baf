//! `[auth]`, for either Auth server.

use serde_json::{Map, Value};

use super::reader::Reader;

#[derive(Clone, Copy, PartialEq)]
pub enum AuthServer {
    Lite,
    Real,
}

pub struct Auth {
    /// For lite by their paths under `[auth]`, and for the real server by its variables' names.
    pub settings: Map<String, Value>,
    pub token_seconds: Option<u32>,
    pub token_hook: Option<String>,
    pub offers_google: bool,
}

#[derive(Clone, Copy)]
enum Kind {
    Switch,
    /// A switch whose variable says the opposite.
    OppositeSwitch,
    Number,
    Duration,
    PasswordRequirements,
}

/// A path under `[auth]`, its kind, and the real server's variable less `GOTRUE_`.
type Setting = (&'static str, Kind, &'static str);

#[rustfmt::skip]
const ON_BOTH_SERVERS: &[Setting] = &[
    ("enable_signup", Kind::OppositeSwitch, "DISABLE_SIGNUP"),
    ("minimum_password_length", Kind::Number, "PASSWORD_MIN_LENGTH"),
    ("password_requirements", Kind::PasswordRequirements, "PASSWORD_REQUIRED_CHARACTERS"),
    ("email.enable_signup", Kind::Switch, "EXTERNAL_EMAIL_ENABLED"),
    ("email.double_confirm_changes", Kind::Switch, "MAILER_SECURE_EMAIL_CHANGE_ENABLED"),
    ("email.max_frequency", Kind::Duration, "SMTP_MAX_FREQUENCY"),
    ("email.otp_expiry", Kind::Number, "MAILER_OTP_EXP"),
    ("email.otp_length", Kind::Number, "MAILER_OTP_LENGTH"),
    ("sessions.timebox", Kind::Duration, "SESSIONS_TIMEBOX"),
    ("sessions.inactivity_timeout", Kind::Duration, "SESSIONS_INACTIVITY_TIMEOUT"),
];

#[rustfmt::skip]
const ON_REAL_SERVER: &[Setting] = &[
    ("enable_anonymous_sign_ins", Kind::Switch, "EXTERNAL_ANONYMOUS_USERS_ENABLED"),
    ("enable_manual_linking", Kind::Switch, "SECURITY_MANUAL_LINKING_ENABLED"),
    ("enable_refresh_token_rotation", Kind::Switch, "SECURITY_REFRESH_TOKEN_ROTATION_ENABLED"),
    ("refresh_token_reuse_interval", Kind::Number, "SECURITY_REFRESH_TOKEN_REUSE_INTERVAL"),
    ("email.enabled", Kind::Switch, "EXTERNAL_EMAIL_ENABLED"),
    ("email.secure_password_change", Kind::Switch, "SECURITY_UPDATE_PASSWORD_REQUIRE_REAUTHENTICATION"),
    ("mfa.max_enrolled_factors", Kind::Number, "MFA_MAX_ENROLLED_FACTORS"),
    ("mfa.totp.enroll_enabled", Kind::Switch, "MFA_TOTP_ENROLL_ENABLED"),
    ("mfa.totp.verify_enabled", Kind::Switch, "MFA_TOTP_VERIFY_ENABLED"),
    ("mfa.phone.enroll_enabled", Kind::Switch, "MFA_PHONE_ENROLL_ENABLED"),
    ("mfa.phone.verify_enabled", Kind::Switch, "MFA_PHONE_VERIFY_ENABLED"),
    ("mfa.web_authn.enroll_enabled", Kind::Switch, "MFA_WEB_AUTHN_ENROLL_ENABLED"),
    ("mfa.web_authn.verify_enabled", Kind::Switch, "MFA_WEB_AUTHN_VERIFY_ENABLED"),
    ("passkey.enabled", Kind::Switch, "PASSKEY_ENABLED"),
    ("sms.enable_signup", Kind::Switch, "EXTERNAL_PHONE_ENABLED"),
];

pub const TOKEN_HOOK: &str = "custom_access_token";
/// Not those that send mail or texts, which would take them from the inbox.
const REAL_SERVER_HOOKS: [&str; 4] = [
    TOKEN_HOOK,
    "before_user_created",
    "mfa_verification_attempt",
    "password_verification_attempt",
];
const POSTGRES_HOOK_SCHEME: &str = "pg-functions://";

pub fn read(reader: &mut Reader<'_>, server: AuthServer) -> Auth {
    let is_lite = server == AuthServer::Lite;
    if is_lite {
        reader.honour("auth.external.google");
    }
    Auth {
        settings: if is_lite {
            lite_settings(reader)
        } else {
            real_settings(reader)
        },
        token_seconds: reader.take_as("auth.jwt_expiry", |value| {
            let seconds = u32::try_from(value.as_integer()?).ok()?;
            (seconds > 0).then_some(seconds)
        }),
        token_hook: hook_function(reader, TOKEN_HOOK),
        offers_google: is_lite
            && reader.project.switch("auth.external.google.enabled") != Some(false),
    }
}

fn lite_settings(reader: &mut Reader<'_>) -> Map<String, Value> {
    let mut settings = Map::new();
    for (path, kind, _) in ON_BOTH_SERVERS {
        let as_written = |value: &toml::Value| {
            kind.for_real_server(value)?;
            serde_json::to_value(value).ok()
        };
        if let Some(value) = reader.take_as(&format!("auth.{path}"), as_written) {
            settings.insert((*path).to_owned(), value);
        }
    }
    settings
}

fn real_settings(reader: &mut Reader<'_>) -> Map<String, Value> {
    let mut settings = Map::new();
    for (path, kind, variable) in ON_BOTH_SERVERS.iter().chain(ON_REAL_SERVER) {
        let converted = |value: &toml::Value| kind.for_real_server(value);
        if let Some(value) = reader.take_as(&format!("auth.{path}"), converted) {
            settings.insert((*variable).to_owned(), value);
        }
    }
    for hook in REAL_SERVER_HOOKS {
        if let Some(function) = hook_function(reader, hook) {
            let variable = format!("HOOK_{}", hook.to_uppercase());
            let function = function.replace('.', "/");
            let uri = format!("{POSTGRES_HOOK_SCHEME}postgres/{function}");
            settings.insert(format!("{variable}_ENABLED"), true.into());
            settings.insert(format!("{variable}_URI"), uri.into());
        }
    }
    settings
}

/// A hook that is on and is a Postgres function, as `schema.name`. `dev` calls no hook over HTTP.
pub fn hook_function(reader: &mut Reader<'_>, hook: &str) -> Option<String> {
    let section = format!("auth.hook.{hook}");
    if reader.project.switch(&format!("{section}.enabled")) != Some(true) {
        return None;
    }
    let is_name = |part: &str| {
        !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    reader.take_as(&section, |hook| {
        let uri = hook.get("uri")?.as_str()?;
        let (_database, function) = uri.strip_prefix(POSTGRES_HOOK_SCHEME)?.split_once('/')?;
        let (schema, name) = function.split_once('/')?;
        (is_name(schema) && is_name(name)).then(|| format!("{schema}.{name}"))
    })
}

impl Kind {
    /// `None` if the value is not of this kind.
    fn for_real_server(self, value: &toml::Value) -> Option<Value> {
        Some(match self {
            Self::Switch => value.as_bool()?.into(),
            Self::OppositeSwitch => (!value.as_bool()?).into(),
            Self::Number => u32::try_from(value.as_integer()?).ok()?.into(),
            Self::Duration => value.as_str().filter(|text| is_duration(text))?.into(),
            Self::PasswordRequirements => required_characters(value.as_str()?)?.into(),
        })
    }
}

/// Such as "500ms" or "1h30m", and longer than nothing.
fn is_duration(text: &str) -> bool {
    let mut units = text
        .split(|c: char| c.is_ascii_digit())
        .filter(|unit| !unit.is_empty());
    text.starts_with(|c: char| c.is_ascii_digit())
        && text.ends_with(['s', 'm', 'h'])
        && text.contains(|c| matches!(c, '1'..='9'))
        && units.all(|unit| ["ms", "s", "m", "h"].contains(&unit))
}

/// The sets that a password needs one character from, with colons between them.
fn required_characters(requirements: &str) -> Option<String> {
    let lower: String = ('a'..='z').collect();
    let (upper, digits) = (lower.to_uppercase(), "0123456789");
    let symbols = r#"!@#$%^&*()_+-=[]{};'\\:"|<>?,./`~"#;
    Some(match requirements {
        "" => String::new(),
        "letters_digits" => format!("{lower}{upper}:{digits}"),
        "lower_upper_letters_digits" => format!("{lower}:{upper}:{digits}"),
        "lower_upper_letters_digits_symbols" => format!("{lower}:{upper}:{digits}:{symbols}"),
        _ => return None,
    })
}
