//! Checks settings at start-up. Each error names the setting and what to do.

use std::collections::HashSet;
use std::net::SocketAddr;

use anyhow::{Context, Result, anyhow, ensure};

use super::essentials::NO_DATABASE;
use super::urls::{base_url, cookie_domain, is_loopback, link, origin};
use super::{Database, Server, Settings, Supabase};
use crate::shared::input;

const MIN_SECRET_CHARS: usize = 32;

impl Settings {
    pub(super) fn normalise_and_validate(&mut self) -> Result<()> {
        self.require_essentials()?;
        self.server.normalise_and_validate()?;
        self.supabase.normalise_and_validate()?;
        self.database.validate()?;
        self.validate_secrets()?;
        self.validate_numbers()?;
        self.normalise_and_validate_texts()?;

        let mut paths = HashSet::new();
        for route in &mut self.routes {
            let name = format!("[[routes]] {:?}", route.path);
            route.normalise_and_validate().context(name.clone())?;
            let path = route
                .segments()
                .collect::<Vec<_>>()
                .join("/")
                .to_lowercase();
            ensure!(paths.insert(path), "{name}: another route has this path");
        }
        Ok(())
    }

    fn validate_secrets(&self) -> Result<()> {
        let keys = &self.session.keys;
        ensure!(
            keys.iter()
                .all(|key| key.expose().len() >= MIN_SECRET_CHARS),
            "session.keys holds a key under {MIN_SECRET_CHARS} characters; make one with `postern keygen`"
        );
        ensure!(
            self.gateway
                .forward_auth_secret
                .get()
                .is_none_or(|secret| secret.len() >= MIN_SECRET_CHARS),
            "gateway.forward_auth_secret is under {MIN_SECRET_CHARS} characters; make one with `postern keygen`"
        );
        Ok(())
    }

    fn validate_numbers(&self) -> Result<()> {
        let Self {
            server,
            session,
            auth,
            limits,
            password,
            username,
            ..
        } = self;
        let wide = |number: u32| number as usize;
        for (name, value, least) in [
            ("server.max_body_bytes", server.max_body_bytes, 1024),
            (
                "realtime.max_message_bytes",
                self.realtime.max_message_bytes,
                16384,
            ),
            (
                "realtime.sockets_per_caller",
                self.realtime.sockets_per_caller,
                1,
            ),
            (
                "realtime.channels_per_socket",
                self.realtime.channels_per_socket,
                1,
            ),
            (
                "drop_in.ticket_seconds",
                wide(self.drop_in.ticket_seconds),
                1,
            ),
            (
                "drop_in.signed_out_posts_per_minute",
                wide(self.drop_in.signed_out_posts_per_minute),
                1,
            ),
            // Clients renew a token that has under two minutes left.
            (
                "drop_in.placeholder_seconds",
                wide(self.drop_in.placeholder_seconds),
                150,
            ),
            ("server.max_json_depth", server.max_json_depth, 2),
            ("server.max_header_bytes", server.max_header_bytes, 8192),
            (
                "server.body_timeout_seconds",
                wide(server.body_timeout_seconds),
                1,
            ),
            (
                "server.header_timeout_seconds",
                wide(server.header_timeout_seconds),
                1,
            ),
            (
                "server.keep_alive_seconds",
                wide(server.keep_alive_seconds),
                1,
            ),
            (
                "supabase.timeout_seconds",
                wide(self.supabase.timeout_seconds),
                1,
            ),
            ("session.idle_seconds", wide(session.idle_seconds), 1),
            (
                "session.remember_seconds",
                wide(session.remember_seconds),
                1,
            ),
            ("session.recheck_seconds", wide(session.recheck_seconds), 1),
            (
                "session.reuse_window_seconds",
                wide(session.reuse_window_seconds),
                1,
            ),
            ("session.cache_size", session.cache_size, 100),
            (
                "auth.confirmation_link_seconds",
                wide(auth.confirmation_link_seconds),
                1,
            ),
            ("auth.reset_link_seconds", wide(auth.reset_link_seconds), 1),
            ("auth.magic_link_seconds", wide(auth.magic_link_seconds), 1),
            ("password.min_length", wide(password.min_length), 6),
            (
                "password.max_bytes",
                wide(password.max_bytes),
                wide(password.min_length),
            ),
            ("username.min_length", wide(username.min_length), 1),
            (
                "username.max_length",
                wide(username.max_length),
                wide(username.min_length),
            ),
            ("limits.login_failures", wide(limits.login_failures), 1),
            (
                "limits.login_failures_per_address",
                wide(limits.login_failures_per_address),
                1,
            ),
            (
                "limits.login_window_seconds",
                wide(limits.login_window_seconds),
                1,
            ),
            ("limits.lockout_seconds", wide(limits.lockout_seconds), 1),
            (
                "limits.registrations_per_hour",
                wide(limits.registrations_per_hour),
                1,
            ),
            ("limits.mails_per_hour", wide(limits.mails_per_hour), 1),
            ("limits.code_failures", wide(limits.code_failures), 1),
            (
                "limits.code_failures_per_address",
                wide(limits.code_failures_per_address),
                1,
            ),
            (
                "limits.code_window_seconds",
                wide(limits.code_window_seconds),
                1,
            ),
            ("limits.link_failures", wide(limits.link_failures), 1),
            ("limits.api_per_minute", wide(limits.api_per_minute), 1),
            ("limits.memory_keys", limits.memory_keys, 100),
            (
                "gateway.timeout_seconds",
                wide(self.gateway.timeout_seconds),
                1,
            ),
            ("events.retention_days", wide(self.events.retention_days), 1),
        ] {
            ensure!(value >= least, "{name} must be at least {least}");
        }
        ensure!(
            password.max_bytes <= 72,
            "password.max_bytes must be at most 72, the most that Supabase takes"
        );
        ensure!(
            password.history <= 24,
            "password.history must be at most 24"
        );
        Ok(())
    }

    fn normalise_and_validate_texts(&mut self) -> Result<()> {
        for (name, value, choices) in [
            (
                "session.same_site",
                &mut self.session.same_site,
                &["strict", "lax"][..],
            ),
            (
                "log.format",
                &mut self.log.format,
                &["auto", "text", "json"],
            ),
        ] {
            *value = value.to_lowercase();
            ensure!(
                choices.contains(&value.as_str()),
                "{name} must be one of: {}",
                choices.join(", ")
            );
        }
        let preferences = &mut self.preferences;
        for (name, value) in [
            ("language", &mut preferences.language),
            ("units", &mut preferences.units),
            ("default_currency", &mut preferences.default_currency),
            ("theme", &mut preferences.theme),
        ] {
            *value = input::preference(name, value)
                .map_err(|error| anyhow!("preferences.{name}: {error}"))?;
            for choice in preferences.choices.get_mut(name).into_iter().flatten() {
                *choice = input::preference(name, choice)
                    .map_err(|error| anyhow!("preferences.choices.{name}: {error}"))?;
            }
            let choices = preferences
                .choices
                .get(name)
                .filter(|choices| !choices.is_empty());
            ensure!(
                choices.is_none_or(|choices| choices.contains(value)),
                "preferences.choices.{name} lacks {value:?}, which is preferences.{name}"
            );
        }
        for field in &preferences.fields {
            ensure!(
                preferences.choices.contains_key(field),
                "preferences.fields: {field:?} is not one of theme, language, units and default_currency"
            );
        }
        for prefix in &mut self.auth.phone_prefixes {
            *prefix = prefix.replace(['+', ' '], "");
            ensure!(
                !prefix.is_empty()
                    && !prefix.starts_with('0')
                    && prefix.bytes().all(|byte| byte.is_ascii_digit()),
                "auth.phone_prefixes lists country codes, like [\"+1\", \"+49\"]"
            );
        }
        self.pages.normalise_and_validate()?;
        let session = &mut self.session;
        session.cookie_domain = cookie_domain(&session.cookie_domain, &self.server.public_url)?;
        for (name, value) in [
            ("session.cookie_prefix", &session.cookie_prefix),
            ("drop_in.storage_key", &self.drop_in.storage_key),
        ] {
            let is_plain = value
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
            // Browsers give names such as `__Host-` a meaning.
            ensure!(
                is_plain && value.len() <= 64 && !value.starts_with("__"),
                "{name} must be up to 64 letters, digits, - _ and ., and not start with __"
            );
        }
        link("auth.home", &self.auth.home)?;
        ensure!(
            self.metrics.listen.is_empty() || self.metrics.listen.parse::<SocketAddr>().is_ok(),
            "metrics.listen must be an address and port, like \"127.0.0.1:9464\""
        );
        let is_level = |directive: &str| {
            directive.rsplit('=').next().is_some_and(|level| {
                level
                    .trim()
                    .parse::<tracing::metadata::LevelFilter>()
                    .is_ok()
            })
        };
        ensure!(
            self.log.level.split(',').all(is_level),
            "log.level must be error, warn, info or debug"
        );
        Ok(())
    }
}

impl Server {
    fn normalise_and_validate(&mut self) -> Result<()> {
        ensure!(
            self.tls_cert_file.is_empty() == self.tls_key_file.is_empty(),
            "set both server.tls_cert_file and server.tls_key_file, or neither"
        );
        if self.public_url.is_empty() {
            let scheme = if self.tls_cert_file.is_empty() {
                "http"
            } else {
                "https"
            };
            self.public_url = format!("{scheme}://localhost:{}", self.port);
        }
        self.public_url = origin("server.public_url", &self.public_url)?;
        ensure!(
            self.is_https() || is_loopback(&self.public_url),
            "server.public_url must be https, except on localhost: browsers drop Secure cookies sent over http"
        );
        for allowed in &mut self.allowed_origins {
            *allowed = origin("server.allowed_origins", allowed)?;
        }
        Ok(())
    }
}

impl Supabase {
    fn normalise_and_validate(&mut self) -> Result<()> {
        if !self.url.is_empty() {
            self.url = base_url("supabase.url", &self.url)?;
            ensure!(
                !self.url.ends_with("/v1"),
                "supabase.url must be the project's URL, without /rest/v1 or /auth/v1"
            );
        }
        for (service, url) in [
            ("auth", &mut self.auth_url),
            ("rest", &mut self.rest_url),
            ("storage", &mut self.storage_url),
            ("functions", &mut self.functions_url),
            ("graphql", &mut self.graphql_url),
            ("realtime", &mut self.realtime_url),
        ] {
            if !url.is_empty() {
                *url = base_url(&format!("supabase.{service}_url"), url)?;
            } else if !self.url.is_empty() {
                *url = format!("{}/{service}/v1", self.url);
            }
        }
        // It becomes part of a statement.
        let is_name = |part: &str| {
            !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        };
        ensure!(
            self.access_token_hook.is_empty()
                || self
                    .access_token_hook
                    .split_once('.')
                    .is_some_and(|(schema, name)| is_name(schema) && is_name(name)),
            "supabase.access_token_hook must name a Postgres function with its schema, like public.custom_access_token_hook"
        );
        for (name, key) in [
            ("publishable_key", &self.publishable_key),
            ("secret_key", &self.secret_key),
        ] {
            ensure!(
                key.expose().chars().all(|c| c.is_ascii_graphic()),
                "supabase.{name} holds a space or a line break; paste it again"
            );
        }
        ensure!(
            key_role(self.publishable_key.expose()).as_deref() != Some("service_role"),
            "supabase.publishable_key holds the secret key, which bypasses Row Level Security; are the two swapped?"
        );
        ensure!(
            key_role(self.secret_key.expose()).as_deref() != Some("anon"),
            "supabase.secret_key holds the publishable key; give the secret or service_role key, or leave it empty"
        );
        Ok(())
    }
}

impl Database {
    pub(super) fn validate(&self) -> Result<()> {
        ensure!(self.url.get().is_some(), NO_DATABASE);
        ensure!(self.pool_size >= 1, "database.pool_size must be at least 1");
        ensure!(
            self.idle_seconds >= 1,
            "database.idle_seconds must be at least 1"
        );
        ensure!(
            self.timeout_seconds >= 1,
            "database.timeout_seconds must be at least 1"
        );
        Ok(())
    }
}

/// The Postgres role that an API key acts as, where the key shows it.
pub fn key_role(key: &str) -> Option<String> {
    if key.starts_with("sb_secret_") {
        return Some("service_role".into());
    }
    if key.starts_with("sb_publishable_") {
        return Some("anon".into());
    }
    let claims: serde_json::Value = jsonwebtoken::dangerous::insecure_decode_claims(key).ok()?;
    claims.get("role")?.as_str().map(str::to_owned)
}
