//! Checks that Auth and PostgREST answer, and that they accept the API keys.

use super::http::{INSUFFICIENT_PRIVILEGE, Reply, ask_postgrest, get};
use super::report::Report;
use super::tokens;
use crate::shared::clock;

use crate::state::app::App;

/// PostgREST's error codes for a table or column that it does not know.
const UNKNOWN_TABLE_OR_COLUMN: [&str; 3] = ["42P01", "42703", "PGRST205"];
const COPY_KEY: &str = "Copy it again from this project's API Keys page.";

pub async fn examine(report: &mut Report, app: &App) {
    let has_auth = check_auth(report, app).await;
    let has_postgrest = check_postgrest(report, app).await;
    if has_auth {
        check_secret_key(report, app).await;
        tokens::check_verifying(report, app).await;
    }
    if has_postgrest {
        tokens::check_signing(report, app).await;
        tokens::check_guard(report, app).await;
    }
}

/// Returns whether Auth answers.
async fn check_auth(report: &mut Report, app: &App) -> bool {
    let (settings, asked_at) = (&app.settings.supabase, clock::now());
    let url = &settings.auth_url;
    let remedy = "Check supabase.url (or auth_url), and that the project is not paused.";
    match get(
        app,
        &format!("{url}/settings"),
        &settings.publishable_key,
        None,
    )
    .await
    {
        Ok(reply) if reply.body["external"].is_object() => {
            report.ok("auth", format!("{url} answers"));
            if let Some(date) = reply.date {
                report.compare_clock("Auth's", date, asked_at);
            }
            if reply.body["disable_signup"] == true && app.settings.auth.registration {
                report.warn(
                    "auth",
                    "it refuses signups, which Postern offers",
                    "Allow them, or set auth.registration = false.",
                );
            }
            return true;
        }
        Ok(reply) if reply.is_refusal() => {
            report.fail("auth", "it refuses supabase.publishable_key", COPY_KEY)
        }
        Ok(reply) => report.fail(
            "auth",
            format!(
                "{url} gives status {} and not Auth's settings",
                reply.status
            ),
            remedy,
        ),
        Err(cause) => report.fail("auth", format!("{url} cannot be reached ({cause})"), remedy),
    }
    false
}

/// Returns whether PostgREST answers.
async fn check_postgrest(report: &mut Report, app: &App) -> bool {
    let url = &app.settings.supabase.rest_url;
    let remedy = "Check supabase.url (or rest_url), and that the Data API is on.";
    match ask_postgrest(app, None).await {
        Ok(reply) if reply.body.is_array() || reply.code() == INSUFFICIENT_PRIVILEGE => {
            report.ok("postgrest", format!("{url} answers, and knows user_preferences"));
            return true;
        }
        Ok(reply) if reply.is_refusal() => report.fail("postgrest", "it refuses supabase.publishable_key", COPY_KEY),
        Ok(reply) if UNKNOWN_TABLE_OR_COLUMN.contains(&reply.code()) => report.fail(
            "postgrest",
            "it does not know public.user_preferences",
            "Run `postern migrate`, expose the schema public, and check that database.url is the same project's.",
        ),
        Ok(reply) => report.fail("postgrest", format!("{url} gives status {} {}", reply.status, reply.code()), remedy),
        Err(cause) => report.fail("postgrest", format!("{url} cannot be reached ({cause})"), remedy),
    }
    false
}

/// Tests the key by looking up a random user: "not found" means that Auth accepted it.
async fn check_secret_key(report: &mut Report, app: &App) {
    let settings = &app.settings.supabase;
    let unavailable = "invitations and bans are unavailable";
    if settings.secret_key.get().is_none() {
        return report.warn(
            "secret key",
            format!("none is set, so {unavailable}"),
            "Set SUPABASE_SECRET_KEY.",
        );
    }
    // The lite Auth server has no admin routes. It accepts the key, treats the request as a user's,
    // and then complains that the token names no user.
    let is_unknown_route = |reply: &Reply| {
        reply.body["msg"]
            .as_str()
            .is_some_and(|text| text.contains("missing sub"))
    };
    let url = format!("{}/admin/users/{}", settings.auth_url, uuid::Uuid::new_v4());
    match get(app, &url, &settings.secret_key, None).await {
        Ok(reply) if reply.code() == "user_not_found" => report.ok("secret key", "Auth accepts it"),
        Ok(reply) if reply.is_refusal() && !is_unknown_route(&reply) => {
            report.fail("secret key", "Auth refuses supabase.secret_key", COPY_KEY)
        }
        Ok(reply) if reply.status < 500 => report.warn(
            "secret key",
            format!("this Auth server has no admin routes, so {unavailable}"),
            "Use the real Supabase Auth server (under `postern dev`, --auth-binary).",
        ),
        Ok(reply) => report.fail(
            "secret key",
            format!("Auth gives status {}", reply.status),
            "See Auth's log.",
        ),
        Err(cause) => report.fail(
            "secret key",
            format!("Auth did not answer ({cause})"),
            "See Auth's log.",
        ),
    }
}
