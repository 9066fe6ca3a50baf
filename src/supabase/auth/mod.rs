//! Calls to Supabase Auth.

mod admin;
mod factors;
mod mail;
mod passkeys;
mod phone;
mod providers;

use std::sync::Arc;
use std::time::Duration;

use poem::http::{HeaderMap, Method, header};
use reqwest::RequestBuilder;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Value, json};
use uuid::Uuid;

pub use mail::{Captcha, MailOptions, MailProof};
pub use providers::{IdToken, SsoProvider};

use super::{ApiKey, AuthError, AuthUser, Grant, Jwt, ProjectSettings, Requester};
use crate::config;
use crate::shared::clock;
use crate::shared::input::{Email, NewPassword};
use crate::shared::metrics::Metrics;

type Result<T> = std::result::Result<T, AuthError>;

const MAX_REPLY_BYTES: usize = 4 << 20;

pub struct Auth {
    http: reqwest::Client,
    url: String,
    timeout: Duration,
    publishable_key: Option<ApiKey>,
    secret_key: Option<ApiKey>,
    captcha_enabled: bool,
    metrics: Arc<Metrics>,
}

/// Whose authority a call carries.
enum Authority<'a> {
    Anyone,
    /// Anyone, on a route that the project's captcha guards.
    BehindCaptcha,
    User(&'a Jwt),
    Admin,
}

/// What Auth may ask for before it changes a password.
#[derive(Default)]
pub struct CurrentPassword<'a> {
    pub password: Option<&'a str>,
    /// The code that `reauthenticate` mails.
    pub nonce: Option<&'a str>,
}

impl Auth {
    pub fn new(
        http: reqwest::Client,
        settings: &config::Supabase,
        metrics: Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            http,
            url: settings.auth_url.clone(),
            timeout: clock::duration(settings.timeout_seconds),
            publishable_key: ApiKey::new(&settings.publishable_key)?,
            secret_key: ApiKey::new(&settings.secret_key)?,
            captcha_enabled: settings.captcha_enabled,
            metrics,
        })
    }

    pub async fn password_grant(
        &self,
        requester: &Requester,
        email: &Email,
        password: &str,
        captcha_token: Option<&str>,
    ) -> Result<Grant> {
        let body = json!({ "email": email.as_str(), "password": password, "gotrue_meta_security": { "captcha_token": captcha_token } });
        self.send(
            self.request(
                requester,
                Method::POST,
                "/token?grant_type=password",
                Authority::BehindCaptcha,
            )?
            .json(&body),
        )
        .await
    }

    pub async fn refresh_grant(&self, requester: &Requester, refresh_token: &str) -> Result<Grant> {
        let body = json!({ "refresh_token": refresh_token });
        self.send(
            self.request(
                requester,
                Method::POST,
                "/token?grant_type=refresh_token",
                Authority::Anyone,
            )?
            .json(&body),
        )
        .await
    }

    pub async fn pkce_grant(
        &self,
        requester: &Requester,
        auth_code: &str,
        code_verifier: &str,
    ) -> Result<Grant> {
        let body = json!({ "auth_code": auth_code, "code_verifier": code_verifier });
        self.send(
            self.request(
                requester,
                Method::POST,
                "/token?grant_type=pkce",
                Authority::Anyone,
            )?
            .json(&body),
        )
        .await
    }

    /// The provider's consent URL. Asked for here, so that browsers need not reach Auth first.
    /// With a user's token, the provider is linked to that user.
    pub async fn authorize(
        &self,
        requester: &Requester,
        user: Option<&Jwt>,
        query: &[(&str, &str)],
    ) -> Result<String> {
        let (path, who) = user.map_or(("/authorize", Authority::Anyone), |jwt| {
            ("/user/identities/authorize", Authority::User(jwt))
        });
        let (status, headers, body) = self
            .exchange(
                self.request(requester, Method::GET, path, who)?
                    .query(query),
            )
            .await?;
        match headers
            .get(header::LOCATION)
            .and_then(|location| location.to_str().ok())
        {
            Some(location) if (300..400).contains(&status) => Ok(location.to_owned()),
            _ if status == 200 => Err(AuthError::Unsupported),
            _ => Err(AuthError::from_reply(status, &body)),
        }
    }

    /// Asks with half a PKCE challenge, so that no flow begins. Auth checks the provider first.
    pub async fn has_provider(&self, requester: &Requester, provider: &str) -> Result<bool> {
        let query = [("provider", provider), ("code_challenge_method", "s256")];
        match self.authorize(requester, None, &query).await {
            Err(AuthError::Refused { message, .. }) => Ok(message.contains("PKCE")),
            Err(AuthError::Unsupported) => Ok(false),
            answer => answer.map(|_| true),
        }
    }

    pub async fn unlink(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        identity: Uuid,
    ) -> Result<IgnoredAny> {
        self.send(self.request(
            requester,
            Method::DELETE,
            &format!("/user/identities/{identity}"),
            Authority::User(jwt),
        )?)
        .await
    }

    pub async fn user(&self, requester: &Requester, jwt: &Jwt) -> Result<AuthUser> {
        self.send(self.request(requester, Method::GET, "/user", Authority::User(jwt))?)
            .await
    }

    pub async fn set_password(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        password: &NewPassword,
        current: CurrentPassword<'_>,
    ) -> Result<AuthUser> {
        let body = json!({ "password": password.expose(), "current_password": current.password, "nonce": current.nonce });
        self.send(
            self.request(requester, Method::PUT, "/user", Authority::User(jwt))?
                .json(&body),
        )
        .await
    }

    /// A null removes its key.
    pub async fn set_metadata(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        data: Value,
    ) -> Result<AuthUser> {
        self.send(
            self.request(requester, Method::PUT, "/user", Authority::User(jwt))?
                .json(&json!({ "data": data })),
        )
        .await
    }

    /// `scope` is always given, because Auth's default signs out every device.
    pub async fn logout(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        scope: &str,
    ) -> crate::shared::error::Result<()> {
        match self
            .send(
                self.request(requester, Method::POST, "/logout", Authority::User(jwt))?
                    .query(&[("scope", scope)]),
            )
            .await
        {
            Ok(IgnoredAny) => Ok(()),
            Err(error) if error.is(&["session_not_found", "user_not_found"]) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    pub async fn settings(&self, requester: &Requester) -> Result<ProjectSettings> {
        self.send(self.request(
            requester,
            Method::GET,
            "/settings",
            Authority::BehindCaptcha,
        )?)
        .await
    }

    pub async fn health(&self, requester: &Requester) -> Result<IgnoredAny> {
        self.send(self.request(requester, Method::GET, "/health", Authority::Anyone)?)
            .await
    }

    pub async fn jwks(&self, requester: &Requester) -> Result<Value> {
        self.send(self.request(
            requester,
            Method::GET,
            "/.well-known/jwks.json",
            Authority::BehindCaptcha,
        )?)
        .await
    }

    async fn post<T: DeserializeOwned>(
        &self,
        requester: &Requester,
        path: &str,
        who: Authority<'_>,
        body: Value,
    ) -> Result<T> {
        self.send(
            self.request(requester, Method::POST, path, who)?
                .json(&body),
        )
        .await
    }

    fn request(
        &self,
        requester: &Requester,
        method: Method,
        path: &str,
        who: Authority<'_>,
    ) -> Result<RequestBuilder> {
        let mut headers = HeaderMap::new();
        requester.introduce(&mut headers);
        if let Some(ip) = headers.get("x-forwarded-for").cloned() {
            headers.insert("sb-forwarded-for", ip);
        }
        if let Authority::User(jwt) = who {
            headers.insert(
                header::AUTHORIZATION,
                jwt.header()
                    .map_err(|error| AuthError::Unavailable(error.to_string()))?,
            );
        }
        // Hosted Supabase believes the forwarded IP only with an sb_secret_ key. That key
        // also skips the captcha, so it is kept off the routes that one may guard.
        let forwarding_key = self.secret_key.as_ref().filter(|key| key.bearer.is_none());
        let key = match who {
            Authority::Admin => Some(self.secret_key.as_ref().ok_or(AuthError::Unsupported)?),
            Authority::BehindCaptcha if self.captcha_enabled => self.publishable_key.as_ref(),
            _ => forwarding_key.or(self.publishable_key.as_ref()),
        };
        key.inspect(|key| key.present(&mut headers));
        let request = self
            .http
            .request(method, format!("{}{path}", self.url))
            .headers(headers);
        Ok(request
            .header(
                header::USER_AGENT,
                concat!("postern/", env!("CARGO_PKG_VERSION")),
            )
            .timeout(self.timeout))
    }

    async fn send<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let (status, _, body) = self.exchange(request).await?;
        if !(200..300).contains(&status) {
            return Err(AuthError::from_reply(status, &body));
        }
        serde_json::from_slice(if body.is_empty() { b"null" } else { &body }).map_err(|_| {
            AuthError::Unavailable(
                "its reply is not the JSON expected; is supabase.auth_url right?".into(),
            )
        })
    }

    async fn exchange(&self, request: RequestBuilder) -> Result<(u16, HeaderMap, Vec<u8>)> {
        let unreachable = |error| AuthError::Unavailable(super::describe(error));
        let exchanged = async {
            let mut reply = request.send().await.map_err(unreachable)?;
            let mut body = Vec::new();
            while let Some(chunk) = reply.chunk().await.map_err(unreachable)? {
                body.extend_from_slice(&chunk);
                if body.len() > MAX_REPLY_BYTES {
                    return Err(AuthError::Unavailable("its reply is too large".into()));
                }
            }
            Ok((
                reply.status().as_u16(),
                std::mem::take(reply.headers_mut()),
                body,
            ))
        }
        .await;
        if !matches!(exchanged, Ok((..500, ..))) {
            self.metrics.upstream_error("auth");
        }
        exchanged
    }
}
