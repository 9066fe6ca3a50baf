//! Changing the password or the address, and deleting the account. Each needs fresh proof.

use poem_openapi::Object;

use super::{login, mail, pace, pkce, reset, sign_in, switch};
use crate::access::Owner;
use crate::accounts::events::Event;
use crate::accounts::mail_requests::Purpose;
use crate::error::{Code, Error, Result};
use crate::input::{Email, NewPassword, given};
use crate::session::Credential;
use crate::supabase::MailOptions;
use crate::{accounts, clock};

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

pub async fn change_password(owner: &Owner, input: ChangePassword) -> Result<&'static str> {
    let (visit, settings) = (&owner.visit, &owner.visit.app.settings);
    switch(settings.auth.password_login, "Signing in with a password")?;
    let password =
        NewPassword::parse("new_password", &input.new_password, &input.confirm_password, &settings.password)?;
    prove(owner, &input.current_password, &input.captcha_token).await?;
    reset::replace_password(visit, &owner.session, &owner.identity.jwt, &password, input.current_password.as_deref())
        .await?;
    // Shuts out any copy of this session's own cookies too.
    if matches!(owner.identity.credential, Credential::Cookie(_)) {
        visit.issue_cookies(&visit.app.sessions.password_was_set(owner.session.id).await?.session);
    }
    visit.record(Event::new("password_changed", owner.id())).await;
    Ok("Your password has been changed, and your other sessions have ended.")
}

pub async fn change_email(owner: &Owner, input: ChangeEmail) -> Result<&'static str> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    let email = Email::parse(&input.email)?;
    if owner.session.user.email.as_deref() == Some(email.as_str()) {
        return Err(Error::field("email", "That is your address already."));
    }
    prove(owner, &input.current_password, &input.captcha_token).await?;

    let earliest = pace::earliest_reply(visit);
    let used = app.limits.mail("email_change", &email).await?;
    let options = MailOptions {
        redirect_to: mail::landing(visit, Purpose::Signup),
        code_challenge: &pkce::mail_challenge(visit)?,
        captcha_token: None,
    };
    match app.auth.set_email(&visit.client, &owner.identity.jwt, &email, &options).await {
        // Whether an address is taken is not for other users to learn.
        Err(error) if !error.is(&["email_exists"]) && !mail::reveals_account(&error) => {
            app.limits.give_back(used).await;
            return Err(error.into());
        }
        _ => visit.record(Event::new("email_change_requested", owner.id())).await,
    }
    tokio::time::sleep_until(earliest).await;
    Ok("Check the mail at your old and new addresses, and follow every link that arrives.")
}

pub async fn delete_account(owner: &Owner, input: DeleteAccount) -> Result<&'static str> {
    let visit = &owner.visit;
    prove(owner, &input.current_password, &input.captcha_token).await?;
    accounts::delete(&visit.app.db, owner.id()).await?;
    visit.app.sessions.changed().await;
    visit.record(Event::new("account_deleted", None).with("user_id", owner.id())).await;
    if visit.bearer().is_none() {
        visit.clear_cookies();
    }
    Ok("Your account has been deleted.")
}

/// The current password, or a recent sign-in where there is none.
async fn prove(owner: &Owner, password: &Option<String>, captcha_token: &Option<String>) -> Result<()> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    let account = accounts::get(&app.db, owner.id()).await?;
    let Some(email) = account.email.filter(|_| account.has_password && app.settings.auth.password_login) else {
        let is_recent = clock::now() - owner.session.created_at <= i64::from(app.settings.auth.recent_sign_in_seconds);
        return if is_recent { Ok(()) } else { Err(Code::RecentSignInRequired.into()) };
    };
    let password = password.as_deref().filter(|password| !password.is_empty());
    let password = password.ok_or_else(|| Error::field("current_password", "Enter your current password."))?;
    match login::check_password(visit, &Email::parse(&email)?, None, password, given(captcha_token)).await {
        Ok(grant) => sign_in::discard(visit, &grant).await,
        Err(error) if matches!(error.code, Code::InvalidCredentials | Code::EmailNotConfirmed) => {
            return Err(Code::InvalidCredentials.because("That is not your current password.").at("current_password"));
        }
        Err(error) => return Err(error),
    }
    Ok(())
}
