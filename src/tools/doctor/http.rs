//! The doctor's requests to Auth, PostgREST and Postern itself.

use poem::http::{HeaderMap, header};
use serde_json::Value;

use crate::shared::clock;
use crate::shared::secret::Secret;
use crate::state::app::App;
use crate::supabase::{self, ApiKey, Jwt, Requester};

/// Postgres's error code for a missing grant.
pub const INSUFFICIENT_PRIVILEGE: &str = "42501";

/// A raw HTTP reply. Postern's usual clients drop the status, date and error code, which the
/// doctor needs to tell faults apart.
pub struct Reply {
    pub status: u16,
    pub body: Value,
    /// The `Date` header, in Unix seconds.
    pub date: Option<i64>,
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

    /// Whether the key or token was rejected. A missing grant has the same status, but Postgres
    /// reports it only after the token was accepted.
    pub fn is_refusal(&self) -> bool {
        matches!(self.status, 401 | 403) && self.code() != INSUFFICIENT_PRIVILEGE
    }
}

pub async fn get(app: &App, url: &str, key: &Secret, jwt: Option<&Jwt>) -> Result<Reply, String> {
    let bearer = jwt
        .map(Jwt::header)
        .transpose()
        .map_err(|error| error.to_string())?;
    let mut headers = HeaderMap::from_iter(bearer.map(|bearer| (header::AUTHORIZATION, bearer)));
    if let Some(key) = ApiKey::new(key).map_err(|error| error.to_string())? {
        key.present(&mut headers);
    }
    let request = app
        .http
        .get(url)
        .headers(headers)
        .timeout(clock::duration(app.settings.supabase.timeout_seconds));
    Ok(Reply::read(request.send().await.map_err(supabase::describe)?).await)
}

pub async fn ask_postgrest(app: &App, jwt: Option<&Jwt>) -> Result<Reply, String> {
    let sent = app.rest.probe(&Requester::postern(), jwt).await;
    Ok(Reply::read(sent.map_err(|error| error.to_string())?).await)
}
