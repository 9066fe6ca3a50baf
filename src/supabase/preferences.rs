//! Reads and writes `user_preferences` through PostgREST, as the user.

use std::sync::OnceLock;
use std::time::Duration;

use poem::http::{HeaderMap, header};
use poem_openapi::Object;
use postgrest::{Builder, Postgrest};
use serde::Deserialize;
use uuid::Uuid;

use super::{ApiKey, Jwt, Requester};
use crate::config;
use crate::shared::clock;
use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;

#[derive(Deserialize, Object)]
pub struct Preferences {
    pub language: String,
    pub units: String,
    pub default_currency: String,
    /// `system`, `light` or `dark`.
    pub theme: String,
}

pub struct Rest {
    http: reqwest::Client,
    url: String,
    /// Only builds requests: its own client is old and has no timeout.
    builder: OnceLock<Postgrest>,
    key: Option<ApiKey>,
    timeout: Duration,
}

impl Rest {
    pub fn new(http: reqwest::Client, settings: &config::Supabase) -> anyhow::Result<Self> {
        let (key, timeout) = (
            ApiKey::new(&settings.publishable_key)?,
            clock::duration(settings.timeout_seconds),
        );
        Ok(Self {
            http,
            url: settings.rest_url.clone(),
            builder: OnceLock::new(),
            key,
            timeout,
        })
    }

    /// Applies the changes, if there are any, and returns the row. None if the user has no row.
    pub async fn preferences(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        user: Uuid,
        changes: &crate::shared::input::Fields,
    ) -> Result<Option<Preferences>> {
        let query = self
            .table()
            .select("language,units,default_currency,theme")
            .eq("user_id", user.to_string());
        let query = if changes.is_empty() {
            query
        } else {
            query.update(serde_json::to_string(changes).map_err(Error::internal)?)
        };

        let reply = self
            .request(requester, Some(jwt), query)?
            .send()
            .await
            .map_err(unavailable)?;
        match reply.status().as_u16() {
            200 => Ok(reply
                .json::<Vec<Preferences>>()
                .await
                .map_err(unavailable)?
                .into_iter()
                .next()),
            // A project's own table may have its own checks and grants.
            400 | 409 if !changes.is_empty() => {
                Err(Code::InvalidInput.because(Message::PreferencesRefused))
            }
            403 => Err(Code::Forbidden.because(Message::PreferencesForbidden)),
            status => Err(Error::unavailable(format!(
                "PostgREST: status {status} for user_preferences"
            ))),
        }
    }

    /// A query for no rows. Any answer below 500 shows that PostgREST is up.
    pub async fn probe(
        &self,
        requester: &Requester,
        jwt: Option<&Jwt>,
    ) -> Result<reqwest::Response> {
        let query = self.table().select("user_id").is("user_id", "null");
        self.request(requester, jwt, query)?
            .send()
            .await
            .map_err(unavailable)
    }

    fn table(&self) -> Builder {
        self.builder
            .get_or_init(|| Postgrest::new(&self.url).schema("public"))
            .from("user_preferences")
    }

    fn request(
        &self,
        requester: &Requester,
        jwt: Option<&Jwt>,
        query: Builder,
    ) -> Result<reqwest::RequestBuilder> {
        let built = query.build().build().map_err(Error::internal)?;
        let mut headers = HeaderMap::from_iter(
            jwt.map(Jwt::header)
                .transpose()?
                .map(|bearer| (header::AUTHORIZATION, bearer)),
        );
        requester.introduce(&mut headers);
        self.key.as_ref().inspect(|key| key.present(&mut headers));

        let method = built.method().as_str().parse().map_err(Error::internal)?;
        let mut request = self
            .http
            .request(method, built.url().as_str())
            .headers(headers)
            .timeout(self.timeout);
        for (name, value) in built.headers() {
            request = request.header(name.as_str(), value.as_bytes());
        }
        Ok(request.body(
            built
                .body()
                .and_then(|body| body.as_bytes())
                .unwrap_or_default()
                .to_vec(),
        ))
    }
}

fn unavailable(error: reqwest::Error) -> Error {
    Error::unavailable(format!("PostgREST: {}", super::describe(error)))
}
