//! Calls that need the secret key.

use poem::http::Method;
use serde::de::IgnoredAny;
use serde_json::{Value, json};
use uuid::Uuid;

use super::{Auth, Authority, Result};
use crate::shared::input::{Email, NewPassword};
use crate::supabase::{AuthError, AuthUser, Requester};

impl Auth {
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
        self.update_as_admin(requester, user, body).await
    }

    /// Confirms the user's address, or gives them this one as confirmed.
    pub async fn confirm_as_admin(
        &self,
        requester: &Requester,
        user: Uuid,
        email: Option<&Email>,
    ) -> Result<AuthUser> {
        let body = json!({ "email": email.map(Email::as_str), "email_confirm": true });
        self.update_as_admin(requester, user, body).await
    }

    pub async fn set_email_as_admin(
        &self,
        requester: &Requester,
        user: Uuid,
        email: &Email,
    ) -> Result<AuthUser> {
        self.update_as_admin(requester, user, json!({ "email": email.as_str() }))
            .await
    }

    pub async fn user_as_admin(&self, requester: &Requester, user: Uuid) -> Result<AuthUser> {
        let path = format!("/admin/users/{user}");
        self.send(self.request(requester, Method::GET, &path, Authority::Admin)?)
            .await
    }

    pub async fn remove_factor_as_admin(
        &self,
        requester: &Requester,
        user: Uuid,
        factor: Uuid,
    ) -> Result<IgnoredAny> {
        let path = format!("/admin/users/{user}/factors/{factor}");
        self.send(self.request(requester, Method::DELETE, &path, Authority::Admin)?)
            .await
    }

    async fn update_as_admin(
        &self,
        requester: &Requester,
        user: Uuid,
        body: Value,
    ) -> Result<AuthUser> {
        let path = format!("/admin/users/{user}");
        self.send(
            self.request(requester, Method::PUT, &path, Authority::Admin)?
                .json(&body),
        )
        .await
    }
}
