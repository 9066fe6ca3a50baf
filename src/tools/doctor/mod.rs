//! `postern doctor`: checks a deployment, changes nothing, and gives a remedy for each fault.

mod database;
mod http;
mod report;
mod site;
mod supabase;
mod tokens;
mod users;

use std::path::Path;

use crate::config::{Layers, Settings};
use crate::state::app::App;
use crate::tools::mails::KINDS;
use crate::web::server;
use report::Report;

pub async fn run(config: Option<&Path>, migrations: &Path) -> Report {
    let mut report = Report::default();
    match load_app(config) {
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
            list_manual_checks(&mut report, &app.settings);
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

/// Loads and validates the settings, including the TLS certificate that they name.
fn load_app(config: Option<&Path>) -> anyhow::Result<App> {
    let settings = Layers::load(config)?;
    server::tls::Tls::new(&settings.server)?;
    App::new(settings, None)
}

/// Lists the Auth settings that no API shows, with the values that Postern needs.
fn list_manual_checks(report: &mut Report, settings: &Settings) {
    let (url, auth) = (&settings.server.public_url, &settings.auth);
    let longest_link = auth
        .confirmation_link_seconds
        .max(auth.reset_link_seconds)
        .max(auth.magic_link_seconds);
    report.check_manually("Site URL", url);
    report.check_manually("Redirect URLs", format!("{url}/**"));
    report.check_manually(
        "SMTP",
        "your own; the built-in mailer serves only the project's team",
    );
    report.check_manually("E-mail OTP expiry", format!("{longest_link} seconds"));
    for kind in KINDS {
        if let Some(link) = kind.link(settings) {
            report.check_manually(format!("Link in the {} template", kind.name()), link);
        }
    }
}
