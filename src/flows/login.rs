//! Signing in with a password.

use poem_openapi::Object;

use super::sign_in::{self, Method, SignedIn};
use super::{pace, switch};
use crate::accounts::events::Event;
use crate::accounts::{self, signups};
use crate::error::{Code, Error, Result};
use crate::input::{Email, all_valid, given};
use crate::limits::Secret;
use crate::session::Terms;
use crate::supabase::Grant;
use crate::visit::Visit;

#[derive(Object)]
pub struct Login {
    /// Give this or `username`.
    pub email: Option<String>,
    /// An address is taken here too, for forms with one field.
    pub username: Option<String>,
    pub password: String,
    /// Lets the session idle for 30 days instead of 7.
    pub remember_me: Option<bool>,
    /// `cookie` (the default) or `bearer`.
    pub transport: Option<String>,
    pub captcha_token: Option<String>,
}

enum Name<'a> {
    Email(Email),
    Username(&'a str),
}

pub async fn login(visit: &Visit, input: Login) -> Result<SignedIn> {
    switch(visit.app.settings.auth.password_login, "Signing in with a password")?;
    let name = match (given(&input.email), given(&input.username)) {
        (Some(email), _) => Email::parse(email).map(Name::Email),
        (_, Some(email)) if email.contains('@') => {
            Email::parse(email).map(Name::Email).map_err(|error| error.at("username"))
        }
        (_, Some(username)) => Ok(Name::Username(username)),
        _ => Err(Error::field("email", "Enter your e-mail address or username.")),
    };
    let password = Some(input.password.as_str()).filter(|password| !password.is_empty());
    all_valid!(
        name = name,
        password = password.ok_or_else(|| Error::field("password", "Enter your password.")),
        bearer = sign_in::wants_bearer(&input.transport),
    );

    // Counted by address, so that a username earns no second set of tries.
    let (email, account) = match name {
        Name::Email(email) => (email, None),
        Name::Username(username) => match accounts::email_of(&visit.app.db, username).await? {
            Some(email) => (email, None),
            None => (Email::nobody(), Some(username.to_lowercase())),
        },
    };
    let grant = check_password(visit, &email, account.as_deref(), password, given(&input.captcha_token)).await?;
    let terms = Terms { bearer, remember: input.remember_me == Some(true), ..Terms::default() };
    sign_in::complete(visit, grant, Method::Password(password), terms).await
}

/// Asks Auth about a password, within the limits on guessing. Failures count under `account`, or else the address.
pub(super) async fn check_password(
    visit: &Visit,
    email: &Email,
    account: Option<&str>,
    password: &str,
    captcha_token: Option<&str>,
) -> Result<Grant> {
    let app = &visit.app;
    let earliest = pace::earliest_reply(visit);
    let guess =
        app.limits.guess(Secret::Password, Some(account.unwrap_or(email.as_str())), visit.client.address).await?;
    let refusal = match app.auth.password_grant(&visit.client, email, password, captcha_token).await {
        Ok(grant) => {
            guess.right().await;
            return Ok(grant);
        }
        // Auth reports a ban before it checks the password, so a ban must look like a wrong one.
        Err(error) if error.is(&["invalid_credentials", "invalid_grant", "email_not_confirmed", "user_banned"]) => {
            error
        }
        Err(error) => {
            guess.void().await;
            return Err(error.into());
        }
    };

    // Judged by the latest signup, not by Auth: registering an address and then trying that
    // password must give the same answer whether or not the address was taken.
    let unconfirmed = signups::matches_latest(&app.db, &app.hasher, email, password).await.ok().flatten();
    let unconfirmed = unconfirmed.unwrap_or(refusal.is(&["email_not_confirmed"]));
    let locked = guess.wrong().await;
    let user = accounts::holder(&app.db, email).await?.map(|holder| holder.id);
    visit
        .record(
            Event::new("login_failed", user).with("reason", if unconfirmed { "unconfirmed" } else { "credentials" }),
        )
        .await;
    if locked {
        visit.record(Event::new("lockout", user).with("secret", "password")).await;
    }
    app.metrics.login("failed");
    tokio::time::sleep_until(earliest).await;
    Err(if unconfirmed { Code::EmailNotConfirmed } else { Code::InvalidCredentials }.into())
}
