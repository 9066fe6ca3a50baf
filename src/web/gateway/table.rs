//! Finds the route for a path: the longest prefix, on whole segments.

use std::path::PathBuf;

use std::time::Duration;

use anyhow::Context;
use poem::http::{HeaderValue, Uri};

use super::missing::MissingService;
use super::path::{laxest_reading, rest_as_sent};
use super::pool::Pool;
use crate::config::{Requirement, Route, Settings};
use crate::shared::clock;
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::supabase::ApiKey;

pub struct Table(Vec<RouteEntry>);

pub struct RouteEntry {
    pub route: Route,
    pub target: Target,
    segments: Vec<String>,
}

pub enum Target {
    Upstream(Box<Upstream>),
    Dir(PathBuf),
    /// A Supabase service whose URL is not set.
    Missing(MissingService),
}

pub struct Upstream {
    /// With no trailing slash.
    pub url: String,
    /// The parts of `url` that a request names.
    pub host: HeaderValue,
    pub base_path: String,
    pub pool: Pool,
    /// Whether this is one of Supabase's own services.
    pub is_supabase: bool,
    pub is_realtime: bool,
    /// The publishable key, for those. The secret key is never used here.
    pub api_key: Option<ApiKey>,
    pub timeout: Duration,
    /// 0 for no limit.
    pub max_body_bytes: u64,
    pub public_host: HeaderValue,
    pub public_scheme: HeaderValue,
}

pub struct Match<'a> {
    pub entry: &'a RouteEntry,
    /// The route's own, unless this request reads one of its `public` files.
    pub requirement: &'a Requirement,
    pub space: Option<&'a str>,
    /// The path is these two, joined.
    pub prefix: &'a str,
    pub rest: &'a str,
}

impl<'a> Match<'a> {
    /// As it was sent, where that is harmless. Storage has keys under the normal spelling, and a
    /// `public` file is public only under the spelling that was checked.
    pub fn rest_to_forward(&self, sent: &'a str) -> &'a str {
        let must_be_normal =
            self.entry.is_supabase() || *self.requirement != self.entry.route.require;
        let as_sent = rest_as_sent(sent, self.prefix).filter(|_| !must_be_normal);
        as_sent.unwrap_or(self.rest)
    }
}

impl Table {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let supabase = &settings.supabase;
        let mut services = vec![
            ("rest", &supabase.rest_url),
            ("storage", &supabase.storage_url),
            ("functions", &supabase.functions_url),
        ];
        let is_forwarded = |service| {
            settings
                .routes
                .iter()
                .any(|route| forwards_path_of(route, service))
        };
        if settings.drop_in.enabled {
            // Only a service-role client gets this far.
            services.push(("auth", &supabase.auth_url));
        }
        if settings.gateway.realtime || settings.drop_in.enabled || !is_forwarded("realtime") {
            services.push(("realtime", &supabase.realtime_url));
        }
        if settings.gateway.graphql || !is_forwarded("graphql") {
            services.push(("graphql", &supabase.graphql_url));
        }
        // A route that tunes a built-in one, or leads to the same place, keeps its protections.
        let service_of = |route: &Route| {
            let leads_to = |url: &str| {
                !url.is_empty()
                    && route
                        .upstream
                        .as_ref()
                        .is_some_and(|own| format!("{own}/").starts_with(&format!("{url}/")))
            };
            services
                .iter()
                .copied()
                .find(|(name, url)| route.segments().take(2).eq([*name, "v1"]) || leads_to(url))
                .map(|(name, _)| name)
        };
        let mut entries = settings
            .routes
            .iter()
            .map(|route| RouteEntry::new(route.clone(), service_of(route), settings))
            .collect::<anyhow::Result<Vec<_>>>()?;
        for (service, url) in services {
            let (path, upstream) = (
                format!("/{service}/v1"),
                Some(url.clone()).filter(|url| !url.is_empty()),
            );
            let route = Route {
                path,
                upstream,
                require: Requirement::Optional,
                strip_prefix: true,
                ..Route::default()
            };
            entries.push(RouteEntry::new(route, Some(service), settings)?);
        }
        // Longest first, and a name before `{space}`. The sort is stable, so a setting beats a built-in.
        entries.sort_by_cached_key(|entry| {
            (
                std::cmp::Reverse(entry.segments.len()),
                entry
                    .segments
                    .iter()
                    .map(|segment| segment == Route::SPACE)
                    .collect::<Vec<_>>(),
            )
        });
        Ok(Self(entries))
    }

    /// Refuses a path that an upstream could read as another route's, whose requirement may be stricter.
    pub fn find<'a>(&'a self, path: &'a str) -> Result<Option<Match<'a>>> {
        let Some(found) = self.0.iter().find_map(|entry| entry.matches(path, str::eq)) else {
            return Ok(None);
        };
        let unambiguous = |reading: &str| {
            let lax = self
                .0
                .iter()
                .find_map(|entry| entry.matches(reading, str::eq_ignore_ascii_case));
            lax.is_some_and(|lax| {
                std::ptr::eq(lax.entry, found.entry)
                    && lax
                        .space
                        .zip(found.space)
                        .is_none_or(|(a, b)| a.eq_ignore_ascii_case(b))
            })
        };
        let is_clear = if path.contains(['%', ';']) {
            laxest_reading(path).is_some_and(|reading| unambiguous(&reading))
        } else {
            unambiguous(path)
        };
        if is_clear {
            Ok(Some(found))
        } else {
            Err(Code::InvalidInput.because(Message::PathAmbiguous))
        }
    }
}

/// Whether the project's own upstream gets `/SERVICE/v1`, or some path under it.
fn forwards_path_of(route: &Route, service: &str) -> bool {
    let mut pairs = route.segments().zip([service, "v1"]);
    route.upstream.is_some() && pairs.all(|(own, wanted)| own == wanted || own == Route::SPACE)
}

impl Upstream {
    fn new(
        url: &str,
        route: &Route,
        service: Option<&str>,
        settings: &Settings,
    ) -> anyhow::Result<Self> {
        let (scheme, host) = settings
            .server
            .public_url
            .split_once("://")
            .context("server.public_url has no scheme")?;
        let timeout = clock::duration(
            route
                .timeout_seconds
                .unwrap_or(settings.gateway.timeout_seconds),
        );
        let uri: Uri = url.parse()?;
        Ok(Self {
            url: url.to_owned(),
            host: uri
                .authority()
                .context("it has no host")?
                .as_str()
                .parse()?,
            base_path: uri.path().trim_end_matches('/').to_owned(),
            pool: Pool::new(uri, timeout)?,
            is_supabase: service.is_some(),
            is_realtime: service == Some("realtime"),
            api_key: ApiKey::new(&settings.supabase.publishable_key)?.filter(|_| service.is_some()),
            timeout,
            max_body_bytes: route
                .max_body_bytes
                .unwrap_or(settings.gateway.max_body_bytes),
            public_host: host.parse()?,
            public_scheme: scheme.parse()?,
        })
    }
}

impl RouteEntry {
    fn new(route: Route, service: Option<&str>, settings: &Settings) -> anyhow::Result<Self> {
        let target = match (&route.upstream, &route.dir) {
            (Some(url), _) => {
                let upstream = Upstream::new(url, &route, service, settings);
                Target::Upstream(Box::new(
                    upstream.with_context(|| format!("the upstream of {}", route.path))?,
                ))
            }
            (_, Some(dir)) => Target::Dir(dir.clone()),
            _ => Target::Missing(MissingService::new(service.unwrap_or_default())),
        };
        Ok(Self {
            segments: route.segments().map(str::to_owned).collect(),
            route,
            target,
        })
    }

    /// On an optional route to Supabase or to a drop-in app, the token itself says who is anonymous.
    pub fn admits_anonymous(&self, settings: &Settings) -> bool {
        let reads_the_token = self.is_supabase() || settings.drop_in.enabled;
        self.route.anonymous || (self.route.require == Requirement::Optional && reads_the_token)
    }

    pub fn is_supabase(&self) -> bool {
        matches!(&self.target, Target::Upstream(upstream) if upstream.is_supabase)
    }

    fn matches<'a>(
        &'a self,
        path: &'a str,
        same: impl Fn(&str, &str) -> bool,
    ) -> Option<Match<'a>> {
        let (mut rest, mut space) = (path, None);
        for wanted in &self.segments {
            let tail = rest.strip_prefix('/')?;
            let segment;
            (segment, rest) = tail.split_at(tail.find('/').unwrap_or(tail.len()));
            if wanted == Route::SPACE && !segment.is_empty() {
                space = Some(segment);
            } else if !same(segment, wanted) {
                return None;
            }
        }
        Some(Match {
            entry: self,
            requirement: &self.route.require,
            space,
            prefix: &path[..path.len() - rest.len()],
            rest,
        })
    }
}
