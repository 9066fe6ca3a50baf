//! The types of the settings. `config/default.toml` documents each one.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer};

use url::Url;

use super::pages::Pages;
use super::routes::Route;
use super::urls::is_within;
use crate::shared::catalogue::Catalogue;
use crate::shared::input::{PasswordPolicy, UsernamePolicy};
use crate::shared::secret::Secret;

#[derive(Debug, Deserialize)]
pub struct Settings {
    pub server: Server,
    pub supabase: Supabase,
    pub database: Database,
    pub session: Session,
    pub auth: Auth,
    pub password: PasswordPolicy,
    pub username: UsernamePolicy,
    pub preferences: Preferences,
    pub limits: Limits,
    pub gateway: Gateway,
    pub realtime: Realtime,
    pub drop_in: DropIn,
    pub pages: Pages,
    pub events: Events,
    pub log: Log,
    pub metrics: Metrics,
    #[serde(default)]
    pub routes: Vec<Route>,
}

impl Settings {
    /// Reads the project's own words, if it has any.
    pub fn catalogue(&self) -> anyhow::Result<Catalogue> {
        let pages = &self.pages;
        Catalogue::load(
            &pages.locales_dir,
            &pages.languages,
            &self.preferences.language,
        )
    }

    /// Whether `next` may lead to another origin: a listed one, or one that shares the session.
    pub fn may_lead_to(&self, url: &Url) -> bool {
        let (origin, domain) = (
            url.origin().ascii_serialization(),
            &self.session.cookie_domain,
        );
        let shares_session = !domain.is_empty()
            && (url.scheme() == "https") == self.server.is_https()
            && url.domain().is_some_and(|host| is_within(host, domain));
        shares_session || self.server.allowed_origins.contains(&origin)
    }
}

#[derive(Debug, Deserialize)]
pub struct Server {
    pub host: String,
    pub port: u16,
    pub public_url: String,
    pub allowed_origins: Vec<String>,
    pub trusted_proxies: Networks,
    pub max_body_bytes: usize,
    pub max_json_depth: usize,
    pub body_timeout_seconds: u32,
    pub max_header_bytes: usize,
    pub header_timeout_seconds: u32,
    pub keep_alive_seconds: u32,
    pub shutdown_seconds: u32,
    pub tls_cert_file: String,
    pub tls_key_file: String,
    pub http2: bool,
}

impl Server {
    pub fn is_https(&self) -> bool {
        self.public_url.starts_with("https:")
    }
}

#[derive(Clone, Debug, Deserialize)]
pub struct Supabase {
    pub url: String,
    pub auth_url: String,
    pub rest_url: String,
    pub storage_url: String,
    pub functions_url: String,
    pub graphql_url: String,
    pub realtime_url: String,
    pub publishable_key: Secret,
    pub secret_key: Secret,
    pub jwt_secret: Secret,
    pub signing_key: Secret,
    pub access_token_hook: String,
    pub jwt_audience: String,
    pub jwt_issuer: String,
    pub captcha_enabled: bool,
    pub timeout_seconds: u32,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Database {
    pub url: Secret,
    pub ca_file: String,
    pub pool_size: usize,
    pub idle_seconds: u32,
    pub timeout_seconds: u32,
    pub listen: bool,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Session {
    pub keys: Vec<Secret>,
    pub same_site: String,
    pub cookie_prefix: String,
    pub cookie_domain: String,
    pub idle_seconds: u32,
    pub remember_seconds: u32,
    pub absolute_seconds: u32,
    pub refresh_margin_seconds: u32,
    pub recheck_seconds: u32,
    pub outage_grace_seconds: u32,
    pub reuse_window_seconds: u32,
    pub cache_size: usize,
}

#[derive(Debug, Deserialize)]
pub struct Auth {
    pub registration: bool,
    pub password_login: bool,
    pub magic_link: bool,
    pub magic_link_registers: bool,
    pub passkeys: bool,
    pub passkey_factor: bool,
    pub anonymous: bool,
    pub phone: bool,
    pub phone_registers: bool,
    pub phone_prefixes: Vec<String>,
    pub sso: bool,
    pub id_token: bool,
    pub reauthenticate: bool,
    pub confirmation_link_seconds: u32,
    pub reset_link_seconds: u32,
    pub magic_link_seconds: u32,
    pub recent_sign_in_seconds: u32,
    pub uniform_reply_ms: u32,
    pub home: String,
    pub max_metadata_bytes: usize,
    #[serde(default)]
    pub scopes: BTreeMap<String, String>,
    #[serde(default)]
    pub providers: BTreeMap<String, bool>,
}

#[derive(Debug, Deserialize, serde::Serialize)]
pub struct Preferences {
    pub language: String,
    pub units: String,
    pub default_currency: String,
    pub theme: String,
    #[serde(skip_serializing)]
    pub fields: Vec<String>,
    /// By field. An empty list allows any value.
    #[serde(skip_serializing)]
    pub choices: BTreeMap<String, Vec<String>>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Limits {
    pub exempt: Networks,
    pub login_failures: u32,
    pub login_failures_per_address: u32,
    pub login_window_seconds: u32,
    pub lockout_seconds: u32,
    pub registrations_per_hour: u32,
    pub mails_per_hour: u32,
    pub anonymous_per_hour: u32,
    pub texts_per_hour: u32,
    pub texts_per_hour_per_address: u32,
    pub texts_per_hour_in_all: u32,
    pub code_failures: u32,
    pub code_failures_per_address: u32,
    pub code_window_seconds: u32,
    pub link_failures: u32,
    pub api_per_minute: u32,
    data_per_minute: u32,
    pub redis_url: Secret,
    pub memory_keys: usize,
}

impl Limits {
    pub fn data_calls_per_minute(&self) -> u32 {
        match self.data_per_minute {
            0 => self.api_per_minute,
            own => own,
        }
    }
}

#[derive(Debug, Deserialize)]
pub struct Gateway {
    pub browser_cache: bool,
    pub keep_under_prefix: bool,
    pub timeout_seconds: u32,
    pub max_body_bytes: u64,
    pub forward_auth_secret: Secret,
    pub graphql: bool,
    pub realtime: bool,
}

#[derive(Debug, Deserialize)]
pub struct Realtime {
    pub max_message_bytes: usize,
    pub sockets_per_caller: usize,
    pub channels_per_socket: usize,
}

#[derive(Debug, Deserialize)]
pub struct DropIn {
    pub enabled: bool,
    pub servers: Networks,
    pub storage_key: String,
    pub placeholder_seconds: u32,
    pub ticket_seconds: u32,
    pub signed_out_posts_per_minute: u32,
    pub recent_sign_in_seconds: u32,
    pub password_rules: bool,
    pub otp_registers: bool,
}

#[derive(Debug, Deserialize)]
pub struct Events {
    pub retention_days: u32,
}

#[derive(Debug, Deserialize)]
pub struct Log {
    pub level: String,
    pub format: String,
    pub requests: bool,
}

#[derive(Debug, Deserialize)]
pub struct Metrics {
    pub listen: String,
}

/// A list of addresses and CIDR ranges.
#[derive(Clone, Debug, Default)]
pub struct Networks(pub Vec<IpNet>);

impl Networks {
    pub fn contains(&self, ip: IpAddr) -> bool {
        self.0.iter().any(|network| network.contains(&ip))
    }
}

impl<'de> Deserialize<'de> for Networks {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let parse = |text: &String| {
            let network = text
                .parse()
                .or_else(|_| text.parse::<IpAddr>().map(|ip| ip.to_canonical().into()));
            network.map_err(|_| {
                serde::de::Error::custom(format!(
                    "{text:?} is not an address or a range like 10.0.0.0/8"
                ))
            })
        };
        Vec::<String>::deserialize(deserializer)?
            .iter()
            .map(parse)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}
