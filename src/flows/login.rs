//! Signing in with a password.

use poem_openapi::Object;

use super::features::require_enabled;
use super::sign_in::{self, Method, SignedIn};
use super::{allowances, timing};
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{Email, all_valid, given, looks_like_email};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::{self, NamedEmail, signups};
use crate::state::limits::{Guessed, OwnAllowance};
use crate::state::session::Terms;
use crate::supabase::Grant;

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

pub(super) struct PasswordAttempt<'a> {
    pub named: NamedEmail,
    /// What was typed, in lower case. An address and its username are counted apart, or a lockout
    /// of the public one would point out the other.
    pub typed: String,
    pub own_allowance: Option<OwnAllowance>,
    pub password: &'a str,
    pub captcha_token: Option<&'a str>,
}

pub async fn login(visit: &Visit, input: Login) -> Result<SignedIn> {
    require_enabled(
        visit.app.settings.auth.password_login,
        Message::PasswordLoginOff,
    )?;
    let name = match (given(&input.email), given(&input.username)) {
        (Some(email), _) => Email::parse_existing(email).map(Name::Email),
        (_, Some(email)) if looks_like_email(email) => Email::parse_existing(email)
            .map(Name::Email)
            .map_err(|error| error.at("username")),
        (_, Some(username)) => Ok(Name::Username(username)),
        _ => Err(Error::field("email", Message::EnterEmailOrUsername)),
    };
    let password = Some(input.password.as_str()).filter(|password| !password.is_empty());
    all_valid!(
        name = name,
        password = password.ok_or_else(|| Error::field("password", Message::EnterPassword)),
        bearer = sign_in::wants_bearer(&input.transport),
    );

    let (named, typed) = match name {
        Name::Email(email) => (
            NamedEmail {
                email: accounts::spelling_of(&visit.app.db, email.clone()).await?,
                opens_account: true,
            },
            email.as_str().to_owned(),
        ),
        Name::Username(username) => {
            let named = accounts::email_of_username(&visit.app.db, username).await?;
            (
                named.unwrap_or(NamedEmail {
                    email: Email::nobody(),
                    opens_account: true,
                }),
                username.to_lowercase(),
            )
        }
    };
    // Seeded users may have an address like admin@localhost. If the password is wrong, such an address
    // is more likely a typo, and the error says so.
    let field = if given(&input.email).is_some() {
        "email"
    } else {
        "username"
    };
    let typo = Email::parse(&typed)
        .err()
        .filter(|_| typed.contains('@'))
        .map(|error| error.at(field));
    let known_user = allowances::known_user(visit, &named.email)
        .await?
        .filter(|_| named.opens_account);
    let attempt = PasswordAttempt {
        named,
        typed,
        own_allowance: known_user.map(OwnAllowance::KnownBrowsers),
        password,
        captcha_token: given(&input.captcha_token),
    };
    let grant = check_password(visit, attempt).await.map_err(|error| {
        typo.filter(|_| error.code == Code::InvalidCredentials)
            .unwrap_or(error)
    })?;
    let terms = Terms {
        bearer,
        remember: input.remember_me == Some(true),
        ..Terms::default()
    };
    sign_in::complete(visit, grant, Method::Password(password), terms).await
}

/// Asks Auth about a password, within the limits on guessing.
pub(super) async fn check_password(visit: &Visit, attempt: PasswordAttempt<'_>) -> Result<Grant> {
    let app = &visit.app;
    let PasswordAttempt {
        named: NamedEmail {
            email,
            opens_account,
        },
        typed,
        own_allowance,
        password,
        captcha_token,
    } = attempt;
    let earliest = timing::earliest_reply(visit);
    let guess = app
        .limits
        .guess(
            Guessed::Password,
            Some(&typed),
            &visit.requester,
            own_allowance,
        )
        .await?;
    let (email, asked_about) = (
        &email,
        if opens_account {
            email.clone()
        } else {
            Email::nobody()
        },
    );
    let refusal = match app
        .auth
        .password_grant(&visit.requester, &asked_about, password, captcha_token)
        .await
    {
        Ok(grant) => {
            guess.right().await;
            return Ok(grant);
        }
        // Auth reports a ban before it checks the password, so a ban must look like a wrong one.
        Err(error)
            if error.is(&[
                "invalid_credentials",
                "invalid_grant",
                "email_not_confirmed",
                "user_banned",
            ]) =>
        {
            error
        }
        Err(error) => {
            guess.void().await;
            return Err(error.into());
        }
    };

    // Judged by the latest signup, not by Auth: registering an address and then trying that
    // password must give the same answer whether or not the address was taken.
    // By username, only signups with that name count, or the answer would tie it to an address.
    let username = Some(typed.as_str()).filter(|typed| !typed.contains('@'));
    let unconfirmed = signups::matches_latest(&app.db, &app.hasher, email, username, password)
        .await
        .ok()
        .flatten();
    let unconfirmed = unconfirmed.unwrap_or(refusal.is(&["email_not_confirmed"]));
    let locked = guess.wrong().await;
    let error = if !unconfirmed {
        Code::InvalidCredentials.into()
    } else if signups::lost_its_password(&app.db, email).await? {
        Code::InvalidCredentials.because(Message::PasswordWasNotKept)
    } else {
        Code::EmailNotConfirmed.into()
    };
    let user = accounts::user_with_email(&app.db, email)
        .await?
        .map(|owner| owner.id);
    visit
        .record(Event::new("login_failed", user).with(
            "reason",
            if unconfirmed {
                "unconfirmed"
            } else {
                "credentials"
            },
        ))
        .await;
    if locked {
        visit
            .record(Event::new("lockout", user).with("secret", "password"))
            .await;
    }
    app.metrics.login("failed");
    tokio::time::sleep_until(earliest).await;
    Err(error)
}
