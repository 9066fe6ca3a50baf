//! Auth and PostgREST: whether they answer, and take the keys.

use poem::http::{HeaderMap, header};
use serde_json::Value;

use super::{Report, tokens};
use crate::shared::clock;
use crate::shared::secret::Secret;
use crate::state::app::App;
use crate::supabase::{self, ApiKey, Jwt, Requester};

/// A reply as it came. Postern's own clients drop the status, date and error code that tell faults apart.
pub struct Reply {
    pub status: u16,
    pub body: Value,
    date: Option<i64>,
}

impl Reply {
    async fn read(reply: reqwest::Response) -> Self {
        let date = reply
            .headers()
            .get(header::DATE)
            .and_then(|date| chrono::DateTime::parse_from_rfc2822(date.to_str().ok()?).ok());
        let status = reply.status().as_u16();
        Self {
            status,
            date: date.map(|date| date.timestamp()),
            body: reply.json().await.unwrap_or_default(),
        }
    }

    pub fn code(&self) -> &str {
        ["error_code", "code"]
            .iter()
            .find_map(|name| self.body.get(name)?.as_str())
            .unwrap_or_default()
    }

    /// Whether a key or token was turned away. 42501 comes from Postgres, after it was accepted.
    pub fn is_refusal(&self) -> bool {
        matches!(self.status, 401 | 403) && self.code() != "42501"
    }
}

pub async fn get(app: &App, url: &str, key: &Secret, jwt: Option<&Jwt>) -> Result<Reply, String> {
    let bearer = jwt
        .map(Jwt::header)
        .transpose()
        .map_err(|error| error.to_string())?;
    let mut headers = HeaderMap::from_iter(bearer.map(|bearer| (header::AUTHORIZATION, bearer)));
    ApiKey::new(key)
        .map_err(|error| error.to_string())?
        .inspect(|key| key.present(&mut headers));
    let request = app
        .http
        .get(url)
        .headers(headers)
        .timeout(clock::duration(app.settings.supabase.timeout_seconds));
    Ok(Reply::read(request.send().await.map_err(supabase::describe)?).await)
}

pub async fn ask_postgrest(app: &App, jwt: Option<&Jwt>) -> Result<Reply, String> {
    Ok(Reply::read(
        app.rest
            .probe(&Requester::postern(), jwt)
            .await
            .map_err(|error| error.to_string())?,
    )
    .await)
}

const COPY_KEY: &str = "Copy it again from this project's API Keys page.";

pub async fn examine(report: &mut Report, app: &App) {
    let has_auth = auth(report, app).await;
    let has_postgrest = postgrest(report, app).await;
    if has_auth {
        secret_key(report, app).await;
        tokens::verifying(report, app).await;
    }
    if has_postgrest {
        tokens::signing(report, app).await;
        tokens::guard(report, app).await;
    }
}

async fn auth(report: &mut Report, app: &App) -> bool {
    let (settings, asked) = (&app.settings.supabase, clock::now());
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
            reply
                .date
                .inspect(|date| report.clock("Auth's", *date, asked));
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

async fn postgrest(report: &mut Report, app: &App) -> bool {
    let url = &app.settings.supabase.rest_url;
    let remedy = "Check supabase.url (or rest_url), and that the Data API is on.";
    match ask_postgrest(app, None).await {
        Ok(reply) if reply.body.is_array() || reply.code() == "42501" => {
            report.ok("postgrest", format!("{url} answers, and knows user_preferences"));
            return true;
        }
        Ok(reply) if reply.is_refusal() => report.fail("postgrest", "it refuses supabase.publishable_key", COPY_KEY),
        Ok(reply) if matches!(reply.code(), "42P01" | "42703" | "PGRST205") => report.fail(
            "postgrest",
            "it does not know public.user_preferences",
            "Run `postern migrate`, expose the schema public, and check that database.url is the same project's.",
        ),
        Ok(reply) => report.fail("postgrest", format!("{url} gives status {} {}", reply.status, reply.code()), remedy),
        Err(cause) => report.fail("postgrest", format!("{url} cannot be reached ({cause})"), remedy),
    }
    false
}

/// Asks for a user who cannot exist.
async fn secret_key(report: &mut Report, app: &App) {
    let settings = &app.settings.supabase;
    let unavailable = "invitations and bans are unavailable";
    if settings.secret_key.get().is_none() {
        return report.warn(
            "secret key",
            format!("none is set, so {unavailable}"),
            "Set SUPABASE_SECRET_KEY.",
        );
    }
    // lite verifies the key, then takes any route that it lacks for a user's.
    let wants_a_user = |reply: &Reply| {
        reply.body["msg"]
            .as_str()
            .is_some_and(|text| text.contains("missing sub"))
    };
    let url = format!("{}/admin/users/{}", settings.auth_url, uuid::Uuid::new_v4());
    match get(app, &url, &settings.secret_key, None).await {
        Ok(reply) if reply.code() == "user_not_found" => report.ok("secret key", "Auth accepts it"),
        Ok(reply) if reply.is_refusal() && !wants_a_user(&reply) => {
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
