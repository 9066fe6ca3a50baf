//! Calls that send a mail, or spend what one brought.

use poem::http::Method;
use reqwest::RequestBuilder;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Map, Value, json};

use super::{Auth, Authority, Result};
use crate::shared::input::{Email, NewPassword};
use crate::supabase::{Jwt, MaybeGrant, Requester};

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

/// What shows that someone read a mail.
pub enum MailProof {
    /// With the address that it is said to be for, if one was given.
    TokenHash(String, Option<Email>),
    Code(Email, String),
}

impl Auth {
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

    pub async fn reauthenticate(&self, requester: &Requester, jwt: &Jwt) -> Result<IgnoredAny> {
        self.send(self.request(
            requester,
            Method::GET,
            "/reauthenticate",
            Authority::User(jwt),
        )?)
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
