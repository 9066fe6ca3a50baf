//! `postern doctor`: checks a deployment, changes nothing, and gives a remedy for each fault.

mod database;
mod site;
mod supabase;
mod tokens;
mod users;

use std::fmt;
use std::path::Path;

use crate::config::{Layers, Settings};
use crate::state::app::App;
use crate::tools::bundled;
use crate::web::server;

/// PostgREST refuses a token issued further in its future than this.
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
    unseen: Vec<(String, String)>,
    /// None until the database has been asked.
    guard_in_database: Option<bool>,
}

pub async fn run(config: Option<&Path>, migrations: &Path) -> Report {
    let mut report = Report::default();
    match Layers::load(config).and_then(|settings| {
        server::tls::acceptor(&settings.server).and_then(|_| App::new(settings, None))
    }) {
        Ok(app) => {
            report.ok("settings", "complete and valid");
            database::examine(
                &mut report,
                &app.settings.database,
                migrations,
                &app.settings.supabase.jwt_audience,
            )
            .await;
            supabase::examine(&mut report, &app).await;
            site::examine(&mut report, &app).await;
            report.list_unseen(&app.settings);
        }
        Err(error) => {
            report.fail(
                "settings",
                format!("{error:#}"),
                "Correct it and run this again: most checks need the settings.",
            );
            if let Ok(database) = Layers::load_database(config) {
                database::examine(&mut report, &database, migrations, "authenticated").await;
            }
        }
    }
    report
}

impl Report {
    pub fn passed(&self, strict: bool) -> bool {
        self.count(Health::Fail) == 0 && !(strict && self.count(Health::Warn) > 0)
    }

    fn count(&self, health: Health) -> usize {
        self.lines
            .iter()
            .filter(|line| line.health == health)
            .count()
    }

    fn ok(&mut self, topic: &'static str, found: impl Into<String>) {
        self.lines.push(Line {
            health: Health::Ok,
            topic,
            found: found.into(),
            remedy: String::new(),
        });
    }

    fn warn(&mut self, topic: &'static str, found: impl Into<String>, remedy: impl Into<String>) {
        self.lines.push(Line {
            health: Health::Warn,
            topic,
            found: found.into(),
            remedy: remedy.into(),
        });
    }

    fn fail(&mut self, topic: &'static str, found: impl Into<String>, remedy: impl Into<String>) {
        self.lines.push(Line {
            health: Health::Fail,
            topic,
            found: found.into(),
            remedy: remedy.into(),
        });
    }

    /// `theirs` was read at some moment between `asked` and now. All are Unix seconds.
    fn clock(&mut self, whose: &str, theirs: i64, asked: i64) {
        let skew = (theirs - crate::shared::clock::now())
            .max(asked - theirs)
            .max(0);
        let found = format!(
            "{whose} clock is {skew} s {} this machine's",
            if theirs < asked { "behind" } else { "ahead of" }
        );
        let remedy = "Run NTP on both: tokens, links and sessions expire by these clocks.";
        match skew {
            SKEW_FAILS_SECONDS.. => self.fail("clock", found, remedy),
            SKEW_WARNS_SECONDS.. => self.warn("clock", found, remedy),
            _ => self.ok("clock", format!("{whose} clock agrees with this machine's")),
        }
    }

    fn list_unseen(&mut self, settings: &Settings) {
        let (url, auth) = (&settings.server.public_url, &settings.auth);
        let longest_link = auth
            .confirmation_link_seconds
            .max(auth.reset_link_seconds)
            .max(auth.magic_link_seconds);
        self.unseen.extend([
            ("Site URL".into(), url.clone()),
            ("Redirect URLs".into(), format!("{url}/**")),
            (
                "SMTP".into(),
                "your own; the built-in mailer serves only the project's team".into(),
            ),
            (
                "E-mail OTP expiry".into(),
                format!("{longest_link} seconds"),
            ),
        ]);
        self.unseen
            .extend(bundled::TEMPLATES.files().map(|template| {
                (
                    format!("Link in the {} template", bundled::mail_name(template)),
                    bundled::mail_link(template, &settings.pages.prefix),
                )
            }));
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
        if !self.unseen.is_empty() {
            writeln!(
                out,
                "\nThese Auth settings cannot be seen from here. In Supabase, they should be:"
            )?;
        }
        for (name, value) in &self.unseen {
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
