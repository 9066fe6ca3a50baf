//! Prometheus metrics. Every label value is a `&'static str`, so their number is bounded.

use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

type Label = [(&'static str, &'static str); 1];
type Counters = Family<Label, Counter>;

const LATENCY_BUCKETS: [f64; 10] = [0.0005, 0.002, 0.01, 0.025, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0];
const STATUS_CLASSES: [&str; 5] = ["1xx", "2xx", "3xx", "4xx", "5xx"];

/// The part of Postern that answers a request.
#[derive(Clone, Copy, PartialEq)]
pub enum Area {
    Health,
    Session,
    Api,
    Pages,
    Gateway,
    DropIn,
}

const AREAS: [&str; 6] = ["health", "session", "api", "pages", "gateway", "drop_in"];

pub struct Metrics {
    registry: Registry,
    /// Looked up once, since every request touches them.
    areas: [(Histogram, [Counter; 5]); 6],
    pub cache_hits: Counter,
    pub cache_misses: Counter,
    logins: Counters,
    refreshes: Counters,
    limit_hits: Counters,
    upstream_errors: Counters,
}

impl Metrics {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("postern");
        let requests = Family::<[(&str, &str); 2], Counter>::default();
        registry.register("requests", "Requests answered", requests.clone());
        let latency =
            Family::<Label, Histogram>::new_with_constructor(|| Histogram::new(LATENCY_BUCKETS));
        registry.register(
            "request_duration_seconds",
            "Time until a reply's headers were ready",
            latency.clone(),
        );
        let areas = AREAS.map(|area| {
            let counters = STATUS_CLASSES
                .map(|class| requests.get_or_create_owned(&[("area", area), ("status", class)]));
            (latency.get_or_create_owned(&[("area", area)]), counters)
        });

        let mut counters = |name: &str, help: &str| {
            let family = Counters::default();
            registry.register(name, help, family.clone());
            family
        };
        let cache = counters("session_cache", "Lookups of sessions and API tokens");
        Self {
            areas,
            cache_hits: cache.get_or_create_owned(&[("result", "hit")]),
            cache_misses: cache.get_or_create_owned(&[("result", "miss")]),
            logins: counters(
                "logins",
                "Sign-ins by any method, and failed password logins",
            ),
            refreshes: counters("refreshes", "Token refreshes sent to Auth"),
            limit_hits: counters("limit_hits", "Requests refused by a limit"),
            upstream_errors: counters("upstream_errors", "Upstream calls that failed"),
            registry,
        }
    }

    pub fn request(&self, area: Area, status: u16, took: Duration) {
        let (latency, counters) = &self.areas[area as usize];
        latency.observe(took.as_secs_f64());
        counters[usize::from(status / 100).clamp(1, 5) - 1].inc();
    }

    pub fn login(&self, result: &'static str) {
        self.logins.get_or_create(&[("result", result)]).inc();
    }

    pub fn refresh(&self, result: &'static str) {
        self.refreshes.get_or_create(&[("result", result)]).inc();
    }

    pub fn limit_hit(&self, limit: &'static str) {
        self.limit_hits.get_or_create(&[("limit", limit)]).inc();
    }

    pub fn upstream_error(&self, upstream: &'static str) {
        self.upstream_errors
            .get_or_create(&[("upstream", upstream)])
            .inc();
    }

    pub fn render(&self) -> String {
        let mut text = String::new();
        crate::shared::error::best_effort(
            "render metrics",
            prometheus_client::encoding::text::encode(&mut text, &self.registry),
        );
        text
    }
}
