//! Limits on guessing a password or a code.
//!
//! A guess is counted as pending before Auth sees it, so parallel guesses earn no extra tries.
//! When pending guesses fill the allowance the next one waits for their outcome, so parallel
//! right answers are not refused.

use std::net::IpAddr;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{Limits, NO_FSYNC, key, network};
use crate::db::Sql;
use crate::error::{Code, Error, Result, best_effort};

const LINKS: &str = "links";
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// Pending guesses that were never settled, because their replica died, lapse by then.
const PENDING: &str = "interval '30 s'";

#[derive(Clone, Copy)]
pub enum Secret {
    Password,
    MailCode,
    TotpCode,
}

struct Counter {
    name: &'static str,
    key: [u8; 32],
    most: i64,
    window: i64,
    lockout: i64,
    /// An account's failures are forgotten at a success. An address's are not.
    per_account: bool,
    /// Auth deadlocks on simultaneous challenges to one authenticator.
    one_at_a_time: bool,
}

/// A guess that may be made. Settle it with `right`, `wrong` or `void`.
#[must_use]
pub struct Guess<'a> {
    limits: &'a Limits,
    counters: Vec<Counter>,
}

impl Limits {
    /// `account` is None for a bare link. Those share one allowance, and past it must name their account.
    pub async fn guess(&self, secret: Secret, account: Option<&str>, address: IpAddr) -> Result<Guess<'_>> {
        let per_address = (!self.exempts(address)).then(|| self.counter(secret, false, &network(address).to_string()));
        let per_account = match account {
            Some(account) => Some(self.counter(secret, true, account)),
            None => per_address.as_ref().map(|_| Counter {
                name: LINKS,
                most: self.settings.link_failures.into(),
                ..self.counter(secret, false, "everyone")
            }),
        };
        let mut guess = Guess { limits: self, counters: Vec::new() };
        for counter in per_address.into_iter().chain(per_account) {
            match self.enter(&counter).await {
                Ok(()) => guess.counters.push(counter),
                Err(error) => {
                    guess.void().await;
                    let needs_address = counter.name == LINKS && error.code == Code::RateLimited;
                    return Err(if needs_address { Error::from(Code::EmailRequired).at("email") } else { error });
                }
            }
        }
        Ok(guess)
    }

    pub async fn lift_lockout(&self, email: &str) -> Result<()> {
        self.db
            .run(
                "update postern.rate_limits set used = 0 where key = $1",
                &[&self.counter(Secret::Password, true, email).key],
            )
            .await
    }

    fn counter(&self, secret: Secret, per_account: bool, subject: &str) -> Counter {
        let limits = &self.settings;
        let (name, most) = match (secret, per_account) {
            (Secret::Password, true) => ("login", limits.login_failures),
            (Secret::Password, false) => ("login_address", limits.login_failures_per_address),
            (Secret::MailCode, true) => ("mail_code", limits.code_failures),
            (Secret::TotpCode, true) => ("totp_code", limits.code_failures),
            (_, false) => ("code_address", limits.code_failures_per_address),
        };
        let (window, lockout) = match secret {
            Secret::Password => (limits.login_window_seconds, limits.lockout_seconds),
            _ => (limits.code_window_seconds, limits.code_window_seconds),
        };
        Counter {
            name,
            key: key(name, subject),
            most: most.into(),
            window: window.into(),
            lockout: lockout.into(),
            per_account,
            one_at_a_time: per_account && matches!(secret, Secret::TotpCode),
        }
    }

    async fn enter(&self, counter: &Counter) -> Result<()> {
        let used = "case when r.resets_at > now() then r.used else 0 end";
        let pending = "case when r.pending_until > now() then r.pending else 0 end";
        let sql = format!(
            "insert into postern.rate_limits as r (key, resets_at, pending, pending_until) values ($1, now(), 1, now() + {PENDING})
             on conflict (key) do update set used = {used}, pending = {pending} + 1, pending_until = excluded.pending_until
             where {used} + {pending} < $2 and not ($3 and {pending} > 0)
             returning {NO_FSYNC}"
        );
        let deadline = Instant::now() + LONGEST_WAIT;
        let mut pause = Duration::from_millis(20);
        while self.db.optional::<String>(&sql, &[&counter.key, &counter.most, &counter.one_at_a_time]).await?.is_none()
        {
            let standing = self.standing(counter.key).await?;
            if i64::from(standing.used) >= counter.most {
                return Err(self.refusal(counter.name, standing));
            }
            if Instant::now() > deadline {
                return Err(Error::unavailable("earlier attempts on this account have not finished"));
            }
            sleep(pause).await;
            pause = (pause * 2).min(Duration::from_millis(250));
        }
        Ok(())
    }
}

impl Guess<'_> {
    pub async fn right(self) {
        self.release(true).await;
    }

    /// For a guess that was never judged, as when Auth is down.
    pub async fn void(self) {
        self.release(false).await;
    }

    /// Returns whether this guess locked the account.
    pub async fn wrong(self) -> bool {
        let used = "case when resets_at > now() then used else 0 end";
        let sql = format!(
            "update postern.rate_limits
             set pending = greatest(pending - 1, 0), used = {used} + 1,
                 resets_at = case when {used} + 1 >= $2 then now() + $4 * interval '1 s'
                                  when {used} = 0 then now() + $3 * interval '1 s' else resets_at end
             where key = $1 returning used = $2"
        );
        let mut locked = false;
        for Counter { key, most, window, lockout, per_account, .. } in &self.counters {
            let full =
                best_effort("count a wrong guess", self.limits.db.one(&sql, &[key, most, window, lockout]).await);
            locked |= *per_account && full == Some(true);
        }
        locked
    }

    async fn release(self, was_right: bool) {
        let sql = format!(
            "update postern.rate_limits set pending = greatest(pending - 1, 0), used = case when $2 then 0 else used end
             where key = $1 returning {NO_FSYNC}"
        );
        let releases = self.counters.iter().map(|counter| async {
            best_effort(
                "settle a guess",
                self.limits.db.run(&sql, &[&counter.key, &(was_right && counter.per_account)]).await,
            )
        });
        futures_util::future::join_all(releases).await;
    }
}
