//! The per-minute limit on API calls. Each caller's minute starts at their first call.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use anyhow::anyhow;
use parking_lot::Mutex;
use quick_cache::sync::Cache;
use redis::aio::{ConnectionManager, ConnectionManagerConfig};
use uuid::Uuid;

use super::network::network;
use crate::config;
use crate::shared::clock;
use crate::shared::error::{Error, Result};

const MINUTE_MS: i64 = 60_000;
/// How many unproved page loads are allowed, as a multiple of the limit. Honest browsers make some,
/// with missing images and cancelled loads.
const UNPROVED_PAGE_ALLOWANCE: u32 = 5;
const REDIS_TIMEOUT: Duration = Duration::from_millis(500);
/// How long memory stands in after Redis fails.
const REDIS_REST_MS: i64 = 5000;

#[derive(Clone, Copy, Eq, Hash, PartialEq)]
pub enum Spender {
    User(Uuid),
    /// All of a user's API tokens together.
    TokensOf(Uuid),
    /// One session, when it manages the account.
    Session(Uuid),

    Ip(IpAddr),
}

impl Spender {
    pub fn at(ip: IpAddr) -> Self {
        Self::Ip(network(ip))
    }
}

#[derive(Clone, Copy, Eq, Hash, PartialEq)]
pub enum Calls {
    /// To Postern's own routes.
    Api,
    /// Through the gateway.
    Data,
}

/// What is counted. Only calls are shared through Redis.
#[derive(Clone, Copy, Eq, Hash, PartialEq)]
pub enum Tally {
    Calls(Calls),
    BadTokens,
    /// Requests that claim to be page loads, until the reply proves it.
    UnprovedPages,
    /// In drop-in mode: the refreshes that a client asks of Auth.
    Refreshes,
    /// In drop-in mode: what signed-out visitors send to the app.
    SignedOutPosts,
}

#[derive(Clone, Copy, Default)]
struct Window {
    calls: u32,
    ends_at: i64,
}

pub struct PerMinute {
    most_api_calls: u32,
    most_data_calls: u32,
    /// Bounded. It evicts one-off callers first, so a flood of them does not free a busy one.
    windows: Cache<(Tally, Spender), Arc<Mutex<Window>>>,
    redis: Option<ConnectionManager>,
    redis_failed_at: AtomicI64,
}

impl PerMinute {
    pub fn new(settings: &config::Limits) -> anyhow::Result<Self> {
        let connect = |url: &str| {
            let config = ConnectionManagerConfig::new()
                .set_number_of_retries(0)
                .set_connection_timeout(Some(REDIS_TIMEOUT));
            redis::Client::open(url)
                .and_then(|client| ConnectionManager::new_lazy_with_config(client, config))
        };
        let redis = settings.redis_url.get().map(connect).transpose();
        let redis = redis.map_err(|_| {
            anyhow!("limits.redis_url must look like redis://host:6379 or rediss://...")
        })?;
        Ok(Self {
            most_api_calls: settings.api_per_minute,
            most_data_calls: settings.data_calls_per_minute(),
            windows: Cache::new(settings.memory_keys),
            redis,
            redis_failed_at: AtomicI64::new(0),
        })
    }

    pub fn most(&self, calls: Calls) -> u32 {
        match calls {
            Calls::Api => self.most_api_calls,
            Calls::Data => self.most_data_calls,
        }
    }

    pub async fn spend(&self, calls: Calls, spender: Spender) -> Result<()> {
        let now = clock::now_ms();
        // Always counted here too, so that a Redis failure hands nobody a fresh allowance.
        let mut window = self.in_memory(Tally::Calls(calls), spender, now);
        if let Some(redis) = self
            .redis
            .as_ref()
            .filter(|_| now - self.redis_failed_at.load(Ordering::Relaxed) > REDIS_REST_MS)
        {
            match Box::pin(in_redis(redis.clone(), calls, spender, now)).await {
                Ok(shared) => window = shared,
                Err(error) => {
                    if now
                        - self
                            .redis_failed_at
                            .swap(clock::now_ms(), Ordering::Relaxed)
                        > REDIS_REST_MS
                    {
                        tracing::warn!(cause = ?error.to_string(), "Redis failed; counting API calls in memory");
                    }
                }
            }
        }
        Self::judge(window, self.most(calls), now)
    }

    /// Counts one more, against a limit of its own.
    pub fn spend_up_to(&self, most: u32, tally: Tally, spender: Spender) -> Result<()> {
        let now = clock::now_ms();
        Self::judge(self.in_memory(tally, spender, now), most, now)
    }

    /// Whether one more would be allowed, without counting it.
    pub fn check(&self, tally: Tally, spender: Spender) -> Result<()> {
        let Some(window) = self
            .windows
            .get(&(tally, spender))
            .map(|window| *window.lock())
        else {
            return Ok(());
        };
        let most = match tally {
            Tally::UnprovedPages => self.most_data_calls.saturating_mul(UNPROVED_PAGE_ALLOWANCE),
            _ => self.most_api_calls,
        };
        Self::judge(
            Window {
                calls: window.calls.saturating_add(1),
                ..window
            },
            most,
            clock::now_ms(),
        )
    }

    pub fn count(&self, tally: Tally, spender: Spender) {
        self.in_memory(tally, spender, clock::now_ms());
    }

    pub fn uncount(&self, tally: Tally, spender: Spender) {
        if let Some(window) = self.windows.get(&(tally, spender)) {
            let mut window = window.lock();
            window.calls = window.calls.saturating_sub(1);
        }
    }

    fn judge(window: Window, most: u32, now: i64) -> Result<()> {
        if window.calls > most && window.ends_at > now {
            let seconds_left = (window.ends_at - now + 999) / 1000;
            return Err(Error::rate_limited(seconds_left as u32));
        }
        Ok(())
    }

    fn in_memory(&self, tally: Tally, spender: Spender, now: i64) -> Window {
        let Ok(window) = self.windows.get_or_insert_with(&(tally, spender), || {
            Ok::<_, std::convert::Infallible>(Arc::default())
        });
        let mut window = window.lock();
        if window.ends_at <= now {
            *window = Window {
                calls: 0,
                ends_at: now + MINUTE_MS,
            };
        }
        window.calls = window.calls.saturating_add(1);
        *window
    }
}

async fn in_redis(
    mut redis: ConnectionManager,
    calls: Calls,
    spender: Spender,
    now: i64,
) -> anyhow::Result<Window> {
    let kind = match calls {
        Calls::Api => "api",
        Calls::Data => "data",
    };
    let key = match spender {
        Spender::User(id) => format!("postern:{kind}:{id}"),
        Spender::TokensOf(id) => format!("postern:{kind}:tokens:{id}"),
        Spender::Session(id) => format!("postern:{kind}:session:{id}"),
        Spender::Ip(ip) => format!("postern:{kind}:{ip}"),
    };
    let mut steps = redis::pipe();
    steps
        .atomic()
        .cmd("SET")
        .arg(&key)
        .arg(0)
        .arg("PX")
        .arg(MINUTE_MS)
        .arg("NX")
        .ignore()
        .incr(&key, 1)
        .pttl(&key);
    let (calls, left_ms): (u32, i64) =
        tokio::time::timeout(REDIS_TIMEOUT, steps.query_async(&mut redis)).await??;
    Ok(Window {
        calls,
        ends_at: now + left_ms.clamp(0, MINUTE_MS),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_million_callers_neither_grow_memory_nor_free_a_busy_one() {
        let limit = PerMinute {
            most_api_calls: 100,
            most_data_calls: 100,
            windows: Cache::new(10_000),
            redis: None,
            redis_failed_at: AtomicI64::new(0),
        };
        let busy = Spender::User(Uuid::nil());
        for caller in 0..1_000_000_u32 {
            limit.in_memory(
                Tally::Calls(Calls::Api),
                Spender::Ip(std::net::Ipv4Addr::from_bits(caller).into()),
                0,
            );
            if caller % 1000 == 0 {
                assert_eq!(
                    limit.in_memory(Tally::Calls(Calls::Api), busy, 0).calls,
                    caller / 1000 + 1
                );
            }
        }
        assert!(limit.windows.len() <= 10_000);
        assert_eq!(
            limit
                .in_memory(Tally::Calls(Calls::Api), busy, MINUTE_MS)
                .calls,
            1
        );
    }
}
