//! What `postern doctor` found, and how it is printed.

use std::fmt;

/// PostgREST refuses a token whose issue time is more than this far ahead of its clock.
const SKEW_FAILS_SECONDS: i64 = 30;
const SKEW_WARNS_SECONDS: i64 = 5;

#[derive(Clone, Copy, PartialEq)]
enum Health {
    Ok,
    Warn,
    Fail,
}

struct Line {
    health: Health,
    topic: &'static str,
    found: String,
    remedy: String,
}

#[derive(Default)]
pub struct Report {
    lines: Vec<Line>,
    /// Settings of the Supabase project that no API shows, with the values that they need.
    manual_checks: Vec<(String, String)>,
    /// Whether the database has the guard turned on. None if that could not be checked.
    pub guard_in_database: Option<bool>,
}

impl Report {
    pub fn passed(&self, strict: bool) -> bool {
        self.count(Health::Fail) == 0 && !(strict && self.count(Health::Warn) > 0)
    }

    pub fn line_count(&self) -> usize {
        self.lines.len()
    }

    /// Asks the reader to check that a Supabase setting has this value.
    pub fn check_manually(&mut self, setting: impl Into<String>, value: impl Into<String>) {
        self.manual_checks.push((setting.into(), value.into()));
    }

    fn count(&self, health: Health) -> usize {
        self.lines
            .iter()
            .filter(|line| line.health == health)
            .count()
    }

    pub fn ok(&mut self, topic: &'static str, found: impl Into<String>) {
        self.lines.push(Line {
            health: Health::Ok,
            topic,
            found: found.into(),
            remedy: String::new(),
        });
    }

    pub fn warn(
        &mut self,
        topic: &'static str,
        found: impl Into<String>,
        remedy: impl Into<String>,
    ) {
        self.lines.push(Line {
            health: Health::Warn,
            topic,
            found: found.into(),
            remedy: remedy.into(),
        });
    }

    pub fn fail(
        &mut self,
        topic: &'static str,
        found: impl Into<String>,
        remedy: impl Into<String>,
    ) {
        self.lines.push(Line {
            health: Health::Fail,
            topic,
            found: found.into(),
            remedy: remedy.into(),
        });
    }

    /// Compares another machine's clock with ours. `their_time` was read between `asked_at` and
    /// now, so only a time outside that interval counts as skew. Times are Unix seconds.
    pub fn compare_clock(&mut self, whose: &str, their_time: i64, asked_at: i64) {
        let skew = (their_time - crate::shared::clock::now())
            .max(asked_at - their_time)
            .max(0);
        let found = format!(
            "{whose} clock is {skew} s {} this machine's",
            if their_time < asked_at {
                "behind"
            } else {
                "ahead of"
            }
        );
        let remedy = "Run NTP on both: tokens, links and sessions expire by these clocks.";
        match skew {
            SKEW_FAILS_SECONDS.. => self.fail("clock", found, remedy),
            SKEW_WARNS_SECONDS.. => self.warn("clock", found, remedy),
            _ => self.ok("clock", format!("{whose} clock agrees with this machine's")),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Line {
            health,
            topic,
            found,
            remedy,
        } in &self.lines
        {
            let label = match health {
                Health::Ok => "ok",
                Health::Warn => "warn",
                Health::Fail => "FAIL",
            };
            writeln!(out, "{label:<4} {topic}: {found}")?;
            if !remedy.is_empty() {
                writeln!(out, "     {remedy}")?;
            }
        }
        if !self.manual_checks.is_empty() {
            writeln!(
                out,
                "\nThese Auth settings cannot be seen from here. In Supabase, they should be:"
            )?;
        }
        for (name, value) in &self.manual_checks {
            writeln!(out, "  {name}: {value}")?;
        }
        writeln!(
            out,
            "\nFailures: {}. Warnings: {}.",
            self.count(Health::Fail),
            self.count(Health::Warn)
        )
    }
}
