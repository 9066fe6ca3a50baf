//! Limits on guessing a password or a code.
//!
//! A guess is counted as pending before Auth sees it, so parallel guesses earn no extra tries.
//! When pending guesses fill the allowance the next one waits for their outcome, so parallel
//! right answers are not refused.

use std::time::Duration;

use tokio::time::{Instant, sleep};
use uuid::Uuid;

use super::network::network;
use super::rehearsal::Rule;
use super::{Limits, NO_FSYNC, key};
use crate::postgres::Sql;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::supabase::Requester;

const LONGEST_WAIT: Duration = Duration::from_secs(30);

const SESSIONS_WITH_OWN_GUESSES: i64 = 3;

/// Pending guesses that were never settled, because their replica died, lapse by then.
const PENDING: &str = "interval '30 s'";

#[derive(Clone, Copy)]
pub enum Guessed {
    Password,
    MailCode,
    PhoneCode,
    /// Any answer to a second factor.
    TotpCode,
    RecoveryCode,
}

/// How long a request for a mail earns its browser guesses of its own.
pub const ASKED_MAIL_SECONDS: u32 = 3600;

/// Guesses that strangers cannot spend. They are counted in place of the account's and the IP's.
#[derive(Clone, Copy)]
pub enum OwnAllowance {
    /// Shared by the browsers from which this user has signed in.
    KnownBrowsers(Uuid),
    /// For a session that is asked for its current password.
    Session {
        session: Uuid,
        user: Uuid,
        began_with_password: bool,
    },
    /// Earned by one request for a mail, and never renewed.
    AskedMail(Uuid),
}

#[derive(Clone, Copy, PartialEq)]
enum Scope {
    /// Its failures are forgotten at a success. The others' are not.
    Account,
    Ip,
    /// Links that name no account, from whoever sends them.
    Everyone,
}

struct Counter {
    guessed: Guessed,
    scope: Scope,
    name: &'static str,
    key: [u8; 32],
    most: i64,
    window: i64,
    lockout: i64,
}

/// A guess that may be made. Settle it with `right`, `wrong` or `void`.
#[must_use]
pub struct Guess<'a> {
    limits: &'a Limits,
    counters: Vec<Counter>,
    /// Where the IP is exempt: whose wrong guess to rehearse, and against what.
    exempted: Option<(Requester, Rule)>,
}

impl Limits {
    /// `account` is None for a link that names no e-mail address. All such links share one allowance.
    /// Once that is used up, the caller is asked for the address.
    pub async fn guess(
        &self,
        guessed: Guessed,
        account: Option<&str>,
        requester: &Requester,
        own: Option<OwnAllowance>,
    ) -> Result<Guess<'_>> {
        let per_ip = (own.is_none() && !self.exempts(requester))
            .then(|| self.counter(guessed, Scope::Ip, &network(requester.ip).to_string()));
        let per_target = match (own, account) {
            (Some(own), _) => Some(self.own_counter(guessed, own)),
            (None, Some(account)) => Some(self.counter(guessed, Scope::Account, account)),
            // An app's server passes on anyone's guesses, so it shares this limit.
            (None, None) => {
                (!self.settings.exempt.contains(requester.ip)).then(|| self.all_links_counter())
            }
        };
        let per_user = match own {
            Some(OwnAllowance::Session {
                user,
                began_with_password: false,
                ..
            }) => Some(self.all_sessions_counter(user)),
            _ => None,
        };
        let mut guess = Guess {
            limits: self,
            counters: Vec::new(),
            exempted: (own.is_none() && self.exempts(requester))
                .then(|| (requester.clone(), self.rule_per_ip(guessed))),
        };
        for counter in per_ip.into_iter().chain(per_target).chain(per_user) {
            match self.enter(&counter).await {
                Ok(()) => guess.counters.push(counter),
                Err(error) => {
                    guess.void().await;
                    let needs_email =
                        counter.scope == Scope::Everyone && error.code == Code::RateLimited;
                    return Err(if needs_email {
                        Error::from(Code::EmailRequired).at("email")
                    } else {
                        error
                    });
                }
            }
        }
        Ok(guess)
    }

    /// Whether the allowance that all links without an e-mail address share is used up.
    pub async fn links_need_email(&self) -> Result<bool> {
        let counter = self.all_links_counter();
        Ok(i64::from(self.usage(counter.key).await?.used) >= counter.most)
    }

    fn rule_per_ip(&self, guessed: Guessed) -> Rule {
        let limits = &self.settings;
        match guessed {
            Guessed::Password => Rule {
                setting: "limits.login_failures_per_address",
                most: limits.login_failures_per_address,
                seconds: limits.login_window_seconds,
            },
            _ => Rule {
                setting: "limits.code_failures_per_address",
                most: limits.code_failures_per_address,
                seconds: limits.code_window_seconds,
            },
        }
    }

    fn all_links_counter(&self) -> Counter {
        self.counter(Guessed::MailCode, Scope::Everyone, "everyone")
    }

    /// `names` are the account's e-mail address and username, in lower case.
    pub async fn lift_lockout(&self, user: Uuid, names: Vec<String>) -> Result<()> {
        let mut counters = vec![
            self.own_counter(Guessed::Password, OwnAllowance::KnownBrowsers(user)),
            self.all_sessions_counter(user),
        ];
        counters.extend(
            names
                .iter()
                .map(|name| self.counter(Guessed::Password, Scope::Account, name)),
        );
        for counter in counters {
            self.db
                .run(
                    "update postern.rate_limits set used = 0 where key = $1",
                    &[&counter.key],
                )
                .await?;
        }
        Ok(())
    }

    /// One session can open more by linking a provider, so those that began without the password
    /// also share one limit. The owner gets past it by signing in with the password.
    fn all_sessions_counter(&self, user: Uuid) -> Counter {
        let usual = self.counter(Guessed::Password, Scope::Account, "");
        Counter {
            key: key("login_all_sessions", &user.to_string()),
            most: usual.most * SESSIONS_WITH_OWN_GUESSES,
            ..usual
        }
    }

    fn own_counter(&self, guessed: Guessed, own: OwnAllowance) -> Counter {
        let (kind, id) = match own {
            OwnAllowance::KnownBrowsers(user) => ("known_browsers", user),
            OwnAllowance::Session { session, .. } => ("session", session),
            OwnAllowance::AskedMail(request) => ("asked_mail", request),
        };
        let usual = self.counter(guessed, Scope::Account, "");
        // Under a name of its own, so that no username that a stranger types leads to this key.
        let counter = Counter {
            key: key(&format!("{}_{kind}", usual.name), &id.to_string()),
            ..usual
        };
        match own {
            OwnAllowance::AskedMail(_) => Counter {
                window: ASKED_MAIL_SECONDS.into(),
                lockout: ASKED_MAIL_SECONDS.into(),
                ..counter
            },
            _ => counter,
        }
    }

    fn counter(&self, guessed: Guessed, scope: Scope, subject: &str) -> Counter {
        let limits = &self.settings;
        let (name, most) = match (guessed, scope) {
            (_, Scope::Everyone) => ("links", limits.link_failures),
            (Guessed::Password, Scope::Account) => ("login", limits.login_failures),
            (Guessed::Password, Scope::Ip) => ("login_address", limits.login_failures_per_address),
            (Guessed::MailCode, Scope::Account) => ("mail_code", limits.code_failures),
            (Guessed::TotpCode, Scope::Account) => ("totp_code", limits.code_failures),
            (Guessed::PhoneCode, Scope::Account) => ("phone_code", limits.code_failures),
            (Guessed::RecoveryCode, Scope::Account) => ("recovery_code", limits.code_failures),
            (_, Scope::Ip) => ("code_address", limits.code_failures_per_address),
        };
        let (window, lockout) = match guessed {
            Guessed::Password => (limits.login_window_seconds, limits.lockout_seconds),
            _ => (limits.code_window_seconds, limits.code_window_seconds),
        };
        Counter {
            name,
            key: key(name, subject),
            most: most.into(),
            window: window.into(),
            lockout: lockout.into(),
            guessed,
            scope,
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
        // Auth deadlocks on simultaneous challenges to one authenticator.
        let one_at_a_time = matches!(
            (counter.guessed, counter.scope),
            (Guessed::TotpCode, Scope::Account)
        );
        let deadline = Instant::now() + LONGEST_WAIT;
        let mut pause = Duration::from_millis(20);
        while self
            .db
            .optional::<String>(&sql, &[&counter.key, &counter.most, &one_at_a_time])
            .await?
            .is_none()
        {
            let usage = self.usage(counter.key).await?;
            if i64::from(usage.used) >= counter.most {
                return Err(self.refusal(counter.name, usage));
            }
            if Instant::now() > deadline {
                return Err(Error::unavailable(
                    "earlier attempts on this account have not finished",
                ));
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

    /// Settles it by the outcome, which is a wrong guess if it fails with the code `wrong`. Returns
    /// whether that locked the account.
    pub async fn settle<T: Sync>(self, outcome: &Result<T>, wrong: Code) -> bool {
        match outcome {
            Ok(_) => self.right().await,
            Err(error) if error.code == wrong => return self.wrong().await,
            Err(_) => self.void().await,
        }
        false
    }

    /// For a guess that was never judged, as when Auth is down.
    pub async fn void(self) {
        self.release(false).await;
    }

    /// Returns whether this guess locked the account.
    pub async fn wrong(self) -> bool {
        if let Some((requester, rule)) = &self.exempted {
            self.limits.rehearse(*rule, requester);
        }
        let used = "case when resets_at > now() then used else 0 end";
        let sql = format!(
            "update postern.rate_limits
             set pending = greatest(pending - 1, 0), used = {used} + 1,
                 resets_at = case when {used} + 1 >= $2 then now() + $4 * interval '1 s'
                                  when {used} = 0 then now() + $3 * interval '1 s' else resets_at end
             where key = $1 returning used = $2"
        );
        let mut locked = false;
        for Counter {
            key,
            most,
            window,
            lockout,
            scope,
            ..
        } in &self.counters
        {
            let full = best_effort(
                "count a wrong guess",
                self.limits
                    .db
                    .one(&sql, &[key, most, window, lockout])
                    .await,
            );
            locked |= *scope == Scope::Account && full == Some(true);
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
                self.limits
                    .db
                    .run(
                        &sql,
                        &[
                            &counter.key,
                            &(was_right && counter.scope == Scope::Account),
                        ],
                    )
                    .await,
            )
        });
        futures_util::future::join_all(releases).await;
    }
}
