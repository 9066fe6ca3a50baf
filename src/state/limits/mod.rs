//! Rate limits. Those that guard accounts are counted in Postgres; the per-minute one in memory or Redis.

mod guesses;
mod minute;
mod network;
mod rehearsal;
mod sockets;
mod texts;

use std::sync::Arc;

use serde::Deserialize;
use uuid::Uuid;

pub use guesses::{ASKED_MAIL_SECONDS, Guessed, OwnAllowance};
pub use minute::{Calls, Spender};
pub use sockets::OpenSocket;

use crate::config;
use crate::postgres::{Db, Sql};
use crate::shared::crypto;
use crate::shared::error::{Code, Error, Result};
use crate::shared::metrics::Metrics;
use minute::Tally;

use network::network;
use rehearsal::{Rehearsal, Rule};

use crate::supabase::Requester;

/// Commits without waiting for the disk, which keeps logins fast. A crash of Postgres may lose a count.
const NO_FSYNC: &str = "set_config('synchronous_commit', 'off', true)";

/// How many registrations may be tried for each one that is allowed. Even a refused one costs a hash.
const TRIES_PER_REGISTRATION: u32 = 10;

const FORCED_REFRESHES_PER_MINUTE: u32 = 5;

pub struct Limits {
    db: Db,
    settings: config::Limits,
    metrics: Arc<Metrics>,
    minute: minute::PerMinute,
    pub sockets: sockets::Sockets,
    /// Only under `postern dev`.
    rehearsal: Option<Rehearsal>,
}

/// A use of an hourly allowance, which can be given back.
#[must_use]
pub struct Used(Option<[u8; 32]>);

/// A request that claims to be a page load. It is counted at once, and uncounted if the reply proves
/// the claim, so neither hanging up nor asking many times at once avoids the count.
#[must_use]
pub struct PageClaim<'a>(&'a Limits, Spender);

impl PageClaim<'_> {
    /// The reply was a page or an asset, so it is free after all.
    pub fn uphold(self) {
        self.0.minute.uncount(Tally::UnprovedPages, self.1);
    }
}

impl Limits {
    pub fn new(
        db: Db,
        settings: &config::Limits,
        metrics: Arc<Metrics>,
        is_dev: bool,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            db,
            minute: minute::PerMinute::new(settings)?,
            sockets: Default::default(),
            rehearsal: is_dev.then(Rehearsal::default),
            settings: settings.clone(),
            metrics,
        })
    }

    /// Whether the per-IP and per-minute limits do not apply. The gateway counts a server's visitors.
    pub fn exempts(&self, requester: &Requester) -> bool {
        requester.is_app_server || self.settings.exempt.contains(requester.ip)
    }

    pub async fn call(&self, calls: Calls, spender: Spender) -> Result<()> {
        self.minute
            .spend(calls, spender)
            .await
            .inspect_err(|_| self.metrics.limit_hit("api"))
    }

    /// For a call from an exempt IP.
    pub fn rehearse_call(
        &self,
        calls: Calls,
        requester: &Requester,
        session: impl FnOnce() -> Option<Uuid>,
    ) {
        let Some(rehearsal) = self.rehearsal_for(requester) else {
            return;
        };
        let setting = match calls {
            Calls::Api => "limits.api_per_minute",
            Calls::Data => "limits.data_per_minute",
        };
        let rule = Rule {
            setting,
            most: self.minute.most(calls),
            seconds: 60,
        };
        rehearsal.count(
            rule,
            session().map_or(Spender::at(requester.ip), Spender::Session),
        );
    }

    fn rehearse(&self, rule: Rule, requester: &Requester) {
        if let Some(rehearsal) = self.rehearsal_for(requester) {
            rehearsal.count(rule, Spender::at(requester.ip));
        }
    }

    /// An app's server is exempt in production too.
    fn rehearsal_for(&self, requester: &Requester) -> Option<&Rehearsal> {
        self.rehearsal.as_ref().filter(|_| !requester.is_app_server)
    }

    /// Auth limits refreshes by IP, so one session must not use them all.
    pub fn allows_forced_refresh(&self, session: Uuid) -> bool {
        let spender = Spender::Session(session);
        let counted =
            self.minute
                .spend_up_to(FORCED_REFRESHES_PER_MINUTE, Tally::Refreshes, spender);
        counted.is_ok()
    }

    pub fn signed_out_post(&self, requester: &Requester, most: u32) -> Result<()> {
        if self.exempts(requester) {
            let setting = "drop_in.signed_out_posts_per_minute";
            self.rehearse(
                Rule {
                    setting,
                    most,
                    seconds: 60,
                },
                requester,
            );
            return Ok(());
        }
        self.minute
            .spend_up_to(most, Tally::SignedOutPosts, Spender::at(requester.ip))
            .inspect_err(|_| self.metrics.limit_hit("signed_out_posts"))
    }

    /// A made-up token costs a query or a call to Auth, so each IP may show only so many.
    pub async fn judge_token<T>(
        &self,
        requester: &Requester,
        judging: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let spender = Spender::at(requester.ip);
        self.minute
            .check(Tally::BadTokens, spender)
            .inspect_err(|_| self.metrics.limit_hit("bad_tokens"))?;
        let verdict = judging.await;
        if verdict
            .as_ref()
            .is_err_and(|error| error.code == Code::InvalidToken)
        {
            self.count_bad_token(requester);
        }
        verdict
    }

    fn count_bad_token(&self, requester: &Requester) {
        if !self.exempts(requester) {
            return self
                .minute
                .count(Tally::BadTokens, Spender::at(requester.ip));
        }
        let setting = "the invalid tokens allowed by limits.api_per_minute";
        self.rehearse(
            Rule {
                setting,
                most: self.settings.api_per_minute,
                seconds: 60,
            },
            requester,
        );
    }

    /// Page loads are free, but anyone can send a browser's headers. So unproved claims have a limit of their own.
    pub fn page_claim(&self, spender: Spender) -> Result<PageClaim<'_>> {
        self.minute
            .check(Tally::UnprovedPages, spender)
            .inspect_err(|_| self.metrics.limit_hit("api"))?;
        self.minute.count(Tally::UnprovedPages, spender);
        Ok(PageClaim(self, spender))
    }

    pub async fn registration(&self, requester: &Requester) -> Result<Used> {
        let most = self.settings.registrations_per_hour;
        if !self.exempts(requester) {
            let network = network(requester.ip).to_string();
            let most_tries = most.saturating_mul(TRIES_PER_REGISTRATION);
            let _never_returned = self
                .hourly("registration_tries", &network, most_tries)
                .await?;
        }
        let setting = "limits.registrations_per_hour";
        self.hourly_per_ip("registration", setting, most, requester)
            .await
    }

    pub async fn anonymous_sign_in(&self, requester: &Requester) -> Result<Used> {
        let setting = "limits.anonymous_per_hour";
        self.hourly_per_ip(
            "anonymous",
            setting,
            self.settings.anonymous_per_hour,
            requester,
        )
        .await
    }

    async fn hourly_per_ip(
        &self,
        name: &'static str,
        setting: &'static str,
        most: u32,
        requester: &Requester,
    ) -> Result<Used> {
        if self.exempts(requester) {
            self.rehearse(
                Rule {
                    setting,
                    most,
                    seconds: 3600,
                },
                requester,
            );
            return Ok(Used(None));
        }
        self.hourly(name, &network(requester.ip).to_string(), most)
            .await
    }

    /// `subject` is an e-mail address, or the id of a user who has an allowance of their own.
    pub async fn mail(&self, kind: &'static str, subject: &str) -> Result<Used> {
        self.hourly(kind, subject, self.settings.mails_per_hour)
            .await
    }

    /// Allows one more mail of a kind, in place of one that has been made useless.
    pub async fn allow_another_mail(&self, kind: &'static str, subject: &str) {
        self.give_back(Used(Some(key(kind, subject)))).await;
    }

    /// Remembers, for every replica and for up to an hour, whether the project can send mail. The flag
    /// is a row among the limits, since those expire by themselves.
    pub async fn set_mail_outage(&self, is_out: bool) -> Result<()> {
        let sql = if is_out {
            "insert into postern.rate_limits (key, used, resets_at) values ($1, 1, now() + interval '1 hour')
             on conflict (key) do update set resets_at = excluded.resets_at"
        } else {
            "delete from postern.rate_limits where key = $1"
        };
        self.db.run(sql, &[&key("mail_outage", "")]).await
    }

    pub async fn has_mail_outage(&self) -> Result<bool> {
        Ok(self.usage(key("mail_outage", "")).await?.used > 0)
    }

    /// For a request that came to nothing.
    pub async fn give_back(&self, used: Used) {
        let sql = "update postern.rate_limits set used = greatest(used - 1, 0) where key = $1";
        crate::shared::error::best_effort(
            "return an allowance",
            self.db.run(sql, &[&used.0]).await,
        );
    }

    async fn hourly(&self, name: &'static str, subject: &str, most: u32) -> Result<Used> {
        let key = key(name, subject);
        let sql =
            "insert into postern.rate_limits as r (key, used, resets_at) values ($1, 1, now() + interval '1 hour')
                   on conflict (key) do update
                   set used = case when r.resets_at <= now() then 1 else r.used + 1 end,
                       resets_at = case when r.resets_at <= now() then excluded.resets_at else r.resets_at end
                   where r.resets_at <= now() or r.used < $2
                   returning true";
        match self
            .db
            .optional::<bool>(sql, &[&key, &i64::from(most)])
            .await?
        {
            Some(_) => Ok(Used(Some(key))),
            None => Err(self.refusal(name, self.usage(key).await?)),
        }
    }

    async fn usage(&self, key: [u8; 32]) -> Result<Usage> {
        // `now()` can be earlier than the write that is read, which would add a second to the wait.
        let sql = "select used, greatest(ceil(extract(epoch from resets_at - clock_timestamp())), 1)::bigint as seconds_left
                   from postern.rate_limits where key = $1 and resets_at > now()";
        Ok(self.db.optional(sql, &[&key]).await?.unwrap_or_default())
    }

    fn refusal(&self, name: &'static str, usage: Usage) -> Error {
        self.metrics.limit_hit(name);
        Error::rate_limited(usage.seconds_left)
    }
}

#[derive(Default, Deserialize)]
struct Usage {
    used: u32,
    seconds_left: u32,
}

/// Hashed, so that keys have one size and the table holds no e-mail addresses or IPs.
fn key(name: &str, subject: &str) -> [u8; 32] {
    crypto::sha256(format!("{name}:{subject}"))
}
