//! `[[routes]]`: what the gateway serves, and to whom.

use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::urls;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub path: String,
    pub upstream: Option<String>,
    pub dir: Option<PathBuf>,
    #[serde(default)]
    pub require: Requirement,
    #[serde(default)]
    pub anonymous: bool,
    #[serde(default)]
    pub strip_prefix: bool,
    #[serde(default)]
    pub preserve_host: bool,
    #[serde(default)]
    pub pass_authorization: bool,
    #[serde(default)]
    pub cross_site: bool,
    #[serde(default)]
    pub provider_tokens: bool,
    #[serde(default)]
    pub public: Vec<String>,
    pub login_url: Option<String>,
    pub rate_limit: Option<bool>,
    pub timeout_seconds: Option<u32>,
    pub max_body_bytes: Option<u64>,
}

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(try_from = "String")]
pub enum Requirement {
    None,
    Optional,
    #[default]
    User,
    Mfa,
    Role(String),
    Member,
}

impl FromStr for Requirement {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_lowercase();
        Ok(
            match (
                text.as_str(),
                text.strip_prefix("role:").map(crate::shared::input::role),
            ) {
                ("none", _) => Self::None,
                ("optional", _) => Self::Optional,
                ("user", _) => Self::User,
                ("mfa", _) => Self::Mfa,
                ("member", _) => Self::Member,
                (_, Some(Ok(role))) => Self::Role(role),
                _ => {
                    return Err(format!(
                        "{text:?} is not one of none, optional, user, mfa, member and role:NAME"
                    ));
                }
            },
        )
    }
}

impl TryFrom<String> for Requirement {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl Route {
    pub const SPACE: &str = "{space}";

    pub fn segments(&self) -> impl Iterator<Item = &str> {
        self.path.split('/').filter(|segment| !segment.is_empty())
    }

    /// Whether `public` names this file, or a folder that it is in. `rest` follows the route's own path.
    pub fn is_public(&self, rest: &str) -> bool {
        let names =
            |public: &String| rest == public || (public.ends_with('/') && rest.starts_with(public));
        // An upstream might read an escape or a parameter as a way out of the folder.
        self.public.iter().any(names) && !rest.contains(['%', ';'])
    }

    /// What follows the upstream's own URL in `url`. Next.js, for one, calls itself `localhost`
    /// whatever it is asked for, and takes its scheme from `X-Forwarded-Proto`.
    pub fn path_within_upstream<'a>(&self, url: &'a str) -> Option<&'a str> {
        let (_, own) = self.upstream.as_ref()?.split_once("://")?;
        let given = url
            .strip_prefix("http://")
            .or(url.strip_prefix("https://"))?;
        let (authority, base_path) = own.split_at(own.find('/').unwrap_or(own.len()));
        let port = authority.rfind(':').map(|colon| &authority[colon..]);
        let after_alias = |name: &&str| given.strip_prefix(name)?.strip_prefix(port?);
        let path = given
            .strip_prefix(authority)
            .or_else(|| {
                ["localhost", "127.0.0.1", "0.0.0.0", "[::1]"]
                    .iter()
                    .find_map(after_alias)
            })?
            .strip_prefix(base_path)?;
        (path.is_empty() || path.starts_with(['/', '?', '#'])).then_some(path)
    }

    pub(super) fn normalise_and_validate(&mut self) -> Result<()> {
        ensure!(self.path.starts_with('/'), "path must start with /");
        let plain = |segment: &str| {
            !matches!(segment, "." | "..")
                && segment
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "-._~@".contains(c))
        };
        ensure!(
            self.segments()
                .all(|segment| segment == Self::SPACE || plain(segment)),
            "path is a prefix of letters, digits, - . _ ~ @ and {{space}}; it needs no wildcard"
        );
        let spaces = self
            .segments()
            .filter(|segment| *segment == Self::SPACE)
            .count();
        ensure!(spaces <= 1, "path may hold {{space}} only once");
        ensure!(
            self.require != Requirement::Member || spaces == 1,
            "require = \"member\" needs {{space}} in the path"
        );
        ensure!(
            self.upstream.is_some() != self.dir.is_some(),
            "give either upstream or dir"
        );
        ensure!(
            !self.cross_site || self.require == Requirement::None,
            "cross_site needs require = \"none\", or other sites could act as the user"
        );
        ensure!(
            !self.provider_tokens || self.require != Requirement::None,
            "provider_tokens needs a user; change require"
        );
        ensure!(
            self.upstream.is_some()
                || !(self.preserve_host || self.pass_authorization || self.provider_tokens),
            "preserve_host, pass_authorization and provider_tokens need an upstream"
        );
        for public in &mut self.public {
            *public = format!("/{}", public.trim().trim_start_matches('/'));
            ensure!(
                public.len() > 1 && public.split('/').all(plain),
                "public lists files, and folders that end in /, within the route; it needs no wildcard"
            );
        }
        ensure!(
            self.timeout_seconds != Some(0),
            "timeout_seconds must be at least 1"
        );
        if let Some(upstream) = &mut self.upstream {
            *upstream = urls::base_url("upstream", upstream)?;
        }
        if let Some(dir) = &self.dir {
            ensure!(
                dir.is_dir(),
                "dir {} is not a folder; build the app first",
                dir.display()
            );
        }
        self.login_url
            .iter()
            .try_for_each(|url| urls::link("login_url", url))
    }
}
