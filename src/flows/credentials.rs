//! Changing the password or the address, and deleting the account. Each needs fresh proof.

use poem_openapi::Object;

use super::delivery::Delivery;
use super::login::{self, PasswordAttempt};
use super::{SignedIn, allowances, mail, pace, pkce, reset, sign_in, switch};
use crate::flows::access::Owner;
use crate::shared::clock;
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{Email, NewPassword, given};
use crate::state::accounts::events::Event;
use crate::state::accounts::mail_requests::Purpose;
use crate::state::accounts::{self, NamedAddress};
use crate::state::limits::OwnAllowance;
use crate::supabase::{Captcha, MailOptions};

pub const PASSWORD_CHANGED: &str =
    "Your password has been changed, and your other sessions have ended.";

#[derive(Object)]
pub struct ChangePassword {
    /// Required if the account has a password. If not, the sign-in must be recent.
    pub current_password: Option<String>,
    pub new_password: String,
    /// If given, it must equal `new_password`.
    pub confirm_password: Option<String>,
    pub captcha_token: Option<String>,
}

#[derive(Object)]
pub struct ChangeEmail {
    /// The new address.
    pub email: String,
    /// Required if the account has a password. If not, the sign-in must be recent.
    pub current_password: Option<String>,
    pub captcha_token: Option<String>,
}

#[derive(Object)]
pub struct DeleteAccount {
    /// Required if the account has a password. If not, the sign-in must be recent.
    pub current_password: Option<String>,
    pub captcha_token: Option<String>,
}

/// The session goes on under new cookies or tokens.
pub async fn change_password(owner: &Owner, input: ChangePassword) -> Result<SignedIn> {
    let (visit, settings) = (&owner.visit, &owner.visit.app.settings);
    switch(settings.auth.password_login, "Signing in with a password")?;
    let password = NewPassword::parse(
        "new_password",
        &input.new_password,
        &input.confirm_password,
        &settings.password,
    )?;
    prove(owner, &input.current_password, &input.captcha_token).await?;
    reset::replace_password(
        visit,
        &owner.session,
        &owner.identity.jwt,
        &password,
        input.current_password.as_deref(),
    )
    .await?;
    visit
        .record(Event::new("password_changed", owner.id()))
        .await;
    let current = visit
        .app
        .sessions
        .password_was_set(&owner.session, &visit.client)
        .await?;
    if visit.bearer().is_none() {
        allowances::remember_user(visit, owner.id());
    }
    Ok(SignedIn::continued(visit, &owner.identity, current))
}

pub async fn change_email(owner: &Owner, input: ChangeEmail) -> Result<&'static str> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    let email = Email::parse(&input.email)?;
    if owner
        .session
        .user
        .email
        .as_ref()
        .is_some_and(|own| own.to_lowercase() == email.as_str())
    {
        return Err(Error::field("email", "That is your address already."));
    }
    prove(owner, &input.current_password, &input.captcha_token).await?;

    let earliest = pace::earliest_reply(visit);
    let by_user = app
        .limits
        .mail("email_change", &owner.id().to_string())
        .await?;
    let to_address = match app.limits.mail("email_change", email.as_str()).await {
        Ok(used) => used,
        Err(error) => {
            app.limits.give_back(by_user).await;
            return Err(error);
        }
    };
    let options = MailOptions {
        redirect_to: mail::landing(visit, Purpose::Signup),
        code_challenge: &pkce::mail_challenge(visit)?,
        captcha: Captcha::Token(None),
    };
    // Whether an address is taken is not for other users to learn.
    let delivery = match app
        .auth
        .set_email(&visit.client, &owner.identity.jwt, &email, &options)
        .await
    {
        Ok(_) => Ok(Delivery::Sent),
        Err(error) => Delivery::from_refusal(&error).ok_or(error),
    };
    let outcome = async { delivery?.outcome(visit).await }.await;
    tokio::time::sleep_until(earliest).await;
    if let Err(error) = outcome {
        app.limits.give_back(by_user).await;
        app.limits.give_back(to_address).await;
        return Err(error);
    }
    visit
        .record(Event::new("email_change_requested", owner.id()))
        .await;
    Ok("Check the mail at your old and new addresses, and follow every link that arrives.")
}

pub async fn delete_account(owner: &Owner, input: DeleteAccount) -> Result<&'static str> {
    let visit = &owner.visit;
    prove(owner, &input.current_password, &input.captcha_token).await?;
    let (transaction, _) = owner.begin_write_to_roles().await?;
    accounts::delete(&transaction, owner.id()).await?;
    transaction.commit().await?;
    visit.app.sessions.changed().await;
    visit
        .record(Event::new("account_deleted", None).with("user_id", owner.id()))
        .await;
    if visit.bearer().is_none() {
        visit.clear_cookies();
    }
    Ok("Your account has been deleted.")
}

/// The current password, or a recent sign-in where there is none.
async fn prove(
    owner: &Owner,
    password: &Option<String>,
    captcha_token: &Option<String>,
) -> Result<()> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    let account = accounts::get(&app.db, owner.id()).await?;
    let Some(email) = account
        .email
        .filter(|_| account.has_password && app.settings.auth.password_login)
    else {
        let is_recent = clock::now() - owner.session.created_at
            <= i64::from(app.settings.auth.recent_sign_in_seconds);
        return if is_recent {
            owner.recheck().await
        } else {
            Err(Code::RecentSignInRequired.into())
        };
    };
    let password = password.as_deref().filter(|password| !password.is_empty());
    let password =
        password.ok_or_else(|| Error::field("current_password", "Enter your current password."))?;
    let attempt = PasswordAttempt {
        address: NamedAddress {
            email: Email::parse_existing(&email)?,
            opens_account: true,
        },
        typed: email.to_lowercase(),
        own_allowance: Some(OwnAllowance::Session {
            session: owner.session.id,
            user: owner.id(),
        }),
        password,
        captcha_token: given(captcha_token),
    };
    let wrong = || {
        Code::InvalidCredentials
            .because("That is not your current password.")
            .at("current_password")
    };
    let grant = login::check_password(visit, attempt)
        .await
        .map_err(|error| match error.code {
            Code::InvalidCredentials | Code::EmailNotConfirmed => wrong(),
            _ => error,
        })?;
    sign_in::discard(visit, &grant).await;
    // Two users can share an address, through single sign-on or an import.
    if grant.user.id != owner.id() {
        return Err(wrong());
    }
    owner.recheck().await
}
