//! Changing the password or the address, and deleting the account. Each needs fresh proof.

use poem_openapi::Object;

use super::MailLinks;
use super::delivery::Delivery;
use super::features::require_enabled;
use super::login::{self, PasswordAttempt};
use super::{SignedIn, pkce, reset, sign_in, timing};
use crate::flows::access::{Owner, Proved};
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{Email, NewPassword, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::{self, NamedEmail};
use crate::state::limits::OwnAllowance;
use crate::supabase::CurrentPassword;
use crate::supabase::{Captcha, MailOptions};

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

/// The session goes on under new credentials.
pub async fn change_password(owner: &Owner, input: ChangePassword) -> Result<SignedIn> {
    let settings = &owner.visit.app.settings;
    require_enabled(settings.auth.password_login, Message::PasswordLoginOff)?;
    let password = NewPassword::parse(
        "new_password",
        &input.new_password,
        &input.confirm_password,
        &settings.password,
    )?;
    // A password signs in only together with an address.
    if owner.session.user.email.is_none() {
        return Err(Code::Conflict.because(Message::PasswordNeedsEmail));
    }
    prove(owner, &input.current_password, &input.captcha_token).await?;
    let current = CurrentPassword {
        password: input.current_password.as_deref(),
        nonce: None,
    };
    set_password(owner, &password, current).await
}

/// For an owner who has given fresh proof.
pub(super) async fn set_password(
    owner: &Owner,
    password: &NewPassword,
    current: CurrentPassword<'_>,
) -> Result<SignedIn> {
    let visit = &owner.visit;
    let auth_user = reset::replace_password(
        visit,
        &owner.session,
        &owner.identity.jwt,
        password,
        current,
    )
    .await?;
    visit
        .record(Event::new("password_changed", owner.id()))
        .await;
    let current = visit
        .app
        .sessions
        .password_was_set(&owner.session, &visit.requester)
        .await?;
    Ok(SignedIn {
        proved_identity: true,
        auth_user: Some(Box::new(auth_user)),
        ..SignedIn::continued(&owner.identity, current)
    })
}

pub async fn change_email(owner: &Owner, input: ChangeEmail, links: &MailLinks) -> Result<Message> {
    let email = Email::parse(&input.email)?;
    if owner
        .session
        .user
        .email
        .as_ref()
        .is_some_and(|own| own.to_lowercase() == email.as_str())
    {
        return Err(Error::field("email", Message::SameEmail));
    }
    prove(owner, &input.current_password, &input.captcha_token).await?;

    request_email_change(owner, &email, links).await
}

/// For an owner who has given fresh proof.
pub(super) async fn request_email_change(
    owner: &Owner,
    email: &Email,
    links: &MailLinks,
) -> Result<Message> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    let earliest = timing::earliest_reply(visit);
    let by_user = app
        .limits
        .mail("email_change", &owner.id().to_string())
        .await?;
    let to_recipient = match app.limits.mail("email_change", email.as_str()).await {
        Ok(used) => used,
        Err(error) => {
            app.limits.give_back(by_user).await;
            return Err(error);
        }
    };
    super::mail_hints::leave_for_own(visit, owner.session.user.email.as_deref()).await;
    let options = MailOptions {
        redirect_to: links.confirm_url.clone(),
        code_challenge: &pkce::challenge(&links.verifier),
        captcha: Captcha::Token(None),
    };
    // Whether an address is taken is not for other users to learn.
    let delivery = match app
        .auth
        .set_email(&visit.requester, &owner.identity.jwt, email, &options)
        .await
    {
        Ok(_) => Ok(Delivery::Sent),
        Err(error) => Delivery::from_refusal(&error).ok_or(error),
    };
    let outcome = async { delivery?.outcome(visit).await }.await;
    tokio::time::sleep_until(earliest).await;
    if let Err(error) = outcome {
        app.limits.give_back(by_user).await;
        app.limits.give_back(to_recipient).await;
        return Err(error);
    }
    accounts::note_pending_email(&app.db, owner.id(), Some(email)).await?;
    app.sessions.user_changed(owner.id()).await;
    visit
        .record(Event::new("email_change_requested", owner.id()))
        .await;
    if owner.session.user.email.is_some() {
        return Ok(Message::EmailChangeRequested);
    }
    // Where confirmation is off, an anonymous user has the address at once.
    if owner.is_anonymous() && !accounts::get(&app.db, owner.id()).await?.is_anonymous {
        app.sessions
            .renew_claims(&owner.session, &visit.requester)
            .await?;
        return Ok(Message::AccountReady);
    }
    Ok(Message::CheckMailToConfirm)
}

pub async fn delete_account(owner: &Owner, input: DeleteAccount) -> Result<Message> {
    let visit = &owner.visit;
    prove(owner, &input.current_password, &input.captcha_token).await?;
    let (transaction, _) = owner.begin_write_to_roles().await?;
    accounts::delete(&transaction, owner.id()).await?;
    transaction.commit().await?;
    visit.app.sessions.changed().await;
    visit
        .record(Event::new("account_deleted", None).with("user_id", owner.id()))
        .await;

    Ok(Message::AccountDeleted)
}

/// The current password or a reauthentication, or else a recent sign-in where there is no password.
pub(super) async fn prove(
    owner: &Owner,
    password: &Option<String>,
    captcha_token: &Option<String>,
) -> Result<()> {
    let has_password = email_for_password(owner).await?.is_some();
    let is_given = password
        .as_deref()
        .is_some_and(|password| !password.is_empty());
    if has_password && (is_given || !owner.has_reauthenticated().await?) {
        return check_password(owner, password, captcha_token).await;
    }
    Proved::always(owner).await?.recheck().await
}

/// The address with which the user signs in by password, if they can.
pub async fn email_for_password(owner: &Owner) -> Result<Option<String>> {
    let app = &owner.visit.app;
    let account = accounts::get(&app.db, owner.id()).await?;
    Ok(account
        .email
        .filter(|_| account.has_password && app.settings.auth.password_login))
}

pub(super) async fn check_password(
    owner: &Owner,
    password: &Option<String>,
    captcha_token: &Option<String>,
) -> Result<()> {
    let visit = &owner.visit;
    let email = email_for_password(owner).await?;
    let email = email.ok_or_else(|| Error::field("current_password", Message::HasNoPassword))?;
    let password = password.as_deref().filter(|password| !password.is_empty());
    let password =
        password.ok_or_else(|| Error::field("current_password", Message::EnterCurrentPassword))?;
    let attempt = PasswordAttempt {
        named: NamedEmail {
            email: Email::stored(&email)?,
            opens_account: true,
        },
        typed: email.to_lowercase(),
        own_allowance: Some(OwnAllowance::Session {
            session: owner.session.id,
            user: owner.id(),
            began_with_password: owner.identity.jwt.began_with_password(),
        }),
        password,
        captcha_token: given(captcha_token),
    };
    let wrong = || {
        Code::InvalidCredentials
            .because(Message::WrongCurrentPassword)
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
