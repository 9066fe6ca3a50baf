//! Calls to Supabase Auth.

use std::sync::Arc;
use std::time::Duration;

use poem::http::{HeaderMap, Method, header};
use reqwest::RequestBuilder;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Map, Value, json};
use uuid::Uuid;

use super::{
    ApiKey, AuthError, AuthUser, Enrolment, Grant, Jwt, MaybeGrant, ProjectSettings, Requester,
};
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

/// What every call that sends a mail has in common.
pub struct MailOptions<'a> {
    pub redirect_to: String,
    pub code_challenge: &'a str,
    pub captcha: Captcha<'a>,
}

#[derive(Clone, Copy)]
pub enum Captcha<'a> {
    /// What the person's browser sent, if anything.
    Token(Option<&'a str>),
    /// An earlier call has used up this request's token. Only the secret key gets past without one.
    Passed,
}

/// What Auth may ask for before it changes a password.
#[derive(Default)]
pub struct CurrentPassword<'a> {
    pub password: Option<&'a str>,
    /// The code that `reauthenticate` mails.
    pub nonce: Option<&'a str>,
}

/// What shows that someone read a mail.
pub enum MailProof {
    /// With the address that it is said to be for, if one was given.
    TokenHash(String, Option<Email>),
    Code(Email, String),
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

    pub async fn sign_up(
        &self,
        requester: &Requester,
        email: &Email,
        password: &NewPassword,
        data: Value,
        mail: &MailOptions<'_>,
    ) -> Result<MaybeGrant> {
        self.mail(
            requester,
            "/signup",
            json!({ "email": email.as_str(), "password": password.expose(), "data": data }),
            mail,
        )
        .await
    }

    /// Signs up an invalid address. Auth checks the captcha, its switches and its password rules
    /// first, so this fails where a real signup would, and touches no account.
    pub async fn rehearse_sign_up(
        &self,
        requester: &Requester,
        password: &NewPassword,
        mail: &MailOptions<'_>,
    ) -> Result<()> {
        let body = json!({ "email": "nobody", "password": password.expose() });
        match self
            .mail::<IgnoredAny>(requester, "/signup", body, mail)
            .await
        {
            Err(error) if !error.is(&["validation_failed", "email_address_invalid"]) => Err(error),
            _ => Ok(()),
        }
    }

    pub async fn resend(
        &self,
        requester: &Requester,
        email: &Email,
        mail: &MailOptions<'_>,
    ) -> Result<IgnoredAny> {
        self.mail(
            requester,
            "/resend",
            json!({ "type": "signup", "email": email.as_str() }),
            mail,
        )
        .await
    }

    pub async fn recover(
        &self,
        requester: &Requester,
        email: &Email,
        mail: &MailOptions<'_>,
    ) -> Result<IgnoredAny> {
        self.mail(
            requester,
            "/recover",
            json!({ "email": email.as_str() }),
            mail,
        )
        .await
    }

    pub async fn magic_link(
        &self,
        requester: &Requester,
        email: &Email,
        create_user: bool,
        data: &Map<String, Value>,
        mail: &MailOptions<'_>,
    ) -> Result<IgnoredAny> {
        self.mail(
            requester,
            "/otp",
            json!({ "email": email.as_str(), "create_user": create_user, "data": data }),
            mail,
        )
        .await
    }

    pub async fn verify(
        &self,
        requester: &Requester,
        kind: &str,
        proof: &MailProof,
    ) -> Result<MaybeGrant> {
        let body = match proof {
            MailProof::TokenHash(hash, _) => json!({ "type": kind, "token_hash": hash }),
            MailProof::Code(email, code) => {
                json!({ "type": kind, "email": email.as_str(), "token": code })
            }
        };
        self.send(
            self.request(requester, Method::POST, "/verify", Authority::Anyone)?
                .json(&body),
        )
        .await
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

    pub async fn reauthenticate(&self, requester: &Requester, jwt: &Jwt) -> Result<IgnoredAny> {
        self.send(self.request(
            requester,
            Method::GET,
            "/reauthenticate",
            Authority::User(jwt),
        )?)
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

    pub async fn set_email(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        email: &Email,
        mail: &MailOptions<'_>,
    ) -> Result<IgnoredAny> {
        let request = self.request(requester, Method::PUT, "/user", Authority::User(jwt))?;
        self.send(with_mail(request, json!({ "email": email.as_str() }), mail))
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

    pub async fn enrol_totp(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        name: &str,
        issuer: &str,
    ) -> Result<Enrolment> {
        let body = json!({ "factor_type": "totp", "friendly_name": name, "issuer": issuer });
        self.send(
            self.request(requester, Method::POST, "/factors", Authority::User(jwt))?
                .json(&body),
        )
        .await
    }

    /// Challenge and answer in one go, so that both come from the same IP.
    pub async fn verify_totp(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        factor: Uuid,
        code: &str,
    ) -> Result<Grant> {
        #[derive(Deserialize)]
        struct Challenge {
            id: Uuid,
        }
        let step = |name| {
            self.request(
                requester,
                Method::POST,
                &format!("/factors/{factor}/{name}"),
                Authority::User(jwt),
            )
        };
        let challenge: Challenge = self.send(step("challenge")?.json(&json!({}))).await?;
        self.send(step("verify")?.json(&json!({ "challenge_id": challenge.id, "code": code })))
            .await
    }

    pub async fn remove_factor(
        &self,
        requester: &Requester,
        jwt: &Jwt,
        factor: Uuid,
    ) -> Result<IgnoredAny> {
        self.send(self.request(
            requester,
            Method::DELETE,
            &format!("/factors/{factor}"),
            Authority::User(jwt),
        )?)
        .await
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

    /// Whether there are admin routes that take our secret key. It asks for a user who cannot exist.
    pub async fn has_admin_routes(&self, requester: &Requester) -> Result<bool> {
        let asking = async {
            self.send::<AuthUser>(self.request(
                requester,
                Method::GET,
                &format!("/admin/users/{}", Uuid::new_v4()),
                Authority::Admin,
            )?)
            .await
        };
        match asking.await {
            Err(AuthError::Unavailable(cause)) => Err(AuthError::Unavailable(cause)),
            answer => Ok(
                matches!(answer, Err(AuthError::Refused { status: 404, code, .. }) if code == "user_not_found"),
            ),
        }
    }

    pub async fn create_confirmed_user(
        &self,
        requester: &Requester,
        email: &Email,
        password: &NewPassword,
    ) -> Result<AuthUser> {
        let body = json!({ "email": email.as_str(), "password": password.expose(), "email_confirm": true });
        self.send(
            self.request(requester, Method::POST, "/admin/users", Authority::Admin)?
                .json(&body),
        )
        .await
    }

    pub async fn invite(
        &self,
        requester: &Requester,
        email: &Email,
        redirect_to: &str,
    ) -> Result<AuthUser> {
        let request = self
            .request(requester, Method::POST, "/invite", Authority::Admin)?
            .query(&[("redirect_to", redirect_to)]);
        self.send(request.json(&json!({ "email": email.as_str() })))
            .await
    }

    /// A reset mail on an administrator's word, which no captcha stands in the way of.
    pub async fn recover_as_admin(
        &self,
        requester: &Requester,
        email: &Email,
        redirect_to: &str,
    ) -> Result<IgnoredAny> {
        let who = if self.secret_key.is_some() {
            Authority::Admin
        } else {
            Authority::BehindCaptcha
        };
        let request = self
            .request(requester, Method::POST, "/recover", who)?
            .query(&[("redirect_to", redirect_to)]);
        self.send(request.json(&json!({ "email": email.as_str() })))
            .await
    }

    pub async fn set_banned(
        &self,
        requester: &Requester,
        user: Uuid,
        banned: bool,
    ) -> Result<AuthUser> {
        let body = json!({ "ban_duration": if banned { "876000h" } else { "none" } });
        self.send(
            self.request(
                requester,
                Method::PUT,
                &format!("/admin/users/{user}"),
                Authority::Admin,
            )?
            .json(&body),
        )
        .await
    }

    async fn mail<T: DeserializeOwned>(
        &self,
        requester: &Requester,
        path: &str,
        body: Value,
        mail: &MailOptions<'_>,
    ) -> Result<T> {
        let who = match mail.captcha {
            Captcha::Passed if self.secret_key.is_some() => Authority::Admin,
            _ => Authority::BehindCaptcha,
        };
        self.send(with_mail(
            self.request(requester, Method::POST, path, who)?,
            body,
            mail,
        ))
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

fn with_mail(request: RequestBuilder, mut body: Value, mail: &MailOptions<'_>) -> RequestBuilder {
    body["code_challenge"] = mail.code_challenge.into();
    body["code_challenge_method"] = "s256".into();
    if let Captcha::Token(token) = mail.captcha {
        body["gotrue_meta_security"] = json!({ "captcha_token": token });
    }
    request
        .query(&[("redirect_to", &mail.redirect_to)])
        .json(&body)
}
