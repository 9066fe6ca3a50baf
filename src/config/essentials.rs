//! The settings that have no default. All that are missing are reported together.

use std::net::IpAddr;

use anyhow::{Result, bail};

use super::Settings;

pub(super) const NO_DATABASE: &str =
    "database.url is not set; put the connection string in DATABASE_URL, or start `postern dev`";

impl Settings {
    pub(super) fn require_essentials(&self) -> Result<()> {
        let Self {
            server, supabase, ..
        } = self;
        let is_local = server.host == "localhost"
            || server.host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        let has_own_urls = supabase.url.is_empty()
            && !supabase.auth_url.is_empty()
            && !supabase.rest_url.is_empty();
        let essentials = [
            (
                !server.public_url.is_empty() || is_local,
                "server.public_url is not set; give the address people use, like \"https://app.example.com\"",
            ),
            (
                !supabase.url.is_empty() || has_own_urls,
                "supabase.url is not set; put the project's URL in SUPABASE_URL, or try `postern dev`",
            ),
            (
                supabase.publishable_key.get().is_some() || has_own_urls,
                "supabase.publishable_key is not set; put the project's publishable or anon key in SUPABASE_PUBLISHABLE_KEY",
            ),
            (self.database.url.get().is_some(), NO_DATABASE),
            (
                !self.session.keys.is_empty(),
                "session.keys is not set; run `postern keygen` and put the key in POSTERN_SESSION__KEYS",
            ),
        ];
        let missing: Vec<_> = essentials
            .iter()
            .filter(|(is_set, _)| !is_set)
            .map(|(_, remedy)| *remedy)
            .collect();
        match missing[..] {
            [] => Ok(()),
            [only] => bail!(only),
            _ => bail!(
                "{} settings are missing:\n  {}",
                missing.len(),
                missing.join("\n  ")
            ),
        }
    }
}
