//! What administrators do to a user's ways in, through Auth's admin routes.

use poem_openapi::Object;
use uuid::Uuid;

use super::factors::{self, Factor};
use super::features::{self, require_enabled};
use crate::flows::access::{Admin, Proved};
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{Email, NewPassword};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::{self, Account, signups};
use crate::state::session::Which;

#[derive(Object)]
#[oai(deny_unknown_fields)]
pub struct NewAccount {
    pub email: String,
    /// With one, the user is confirmed and gets no mail. Without, they are invited.
    pub password: Option<String>,
}

#[derive(Object)]
#[oai(deny_unknown_fields)]
pub struct NewEmail {
    pub email: String,
}

async fn require_admin_routes(admin: &Admin) -> Result<()> {
    admin.recheck().await?;
    if features::has_admin_routes(&admin.visit).await? {
        Ok(())
    } else {
        Err(Code::NotSupported.because(Message::InvitationsUnsupported))
    }
}

pub async fn add(admin: &Admin, input: NewAccount, confirm_url: &str) -> Result<Account> {
    let email = Email::parse(&input.email)?;
    let user = match &input.password {
        Some(password) => create(admin, &email, password).await?,
        None => invite(admin, &email, confirm_url).await?,
    };
    accounts::get(&admin.visit.app.db, user).await
}

async fn invite(admin: &Admin, email: &Email, confirm_url: &str) -> Result<Uuid> {
    let (visit, app) = (&admin.visit, &admin.visit.app);
    require_admin_routes(admin).await?;
    signups::contest(&app.db, email).await?;
    let user = app
        .auth
        .invite(&visit.requester, email, confirm_url)
        .await?
        .id;
    accounts::repair(&app.db, user).await?;
    accounts::set_passwordless(&app.db, user, true).await?;
    admin.record_change(Event::new("invited", user)).await;
    Ok(user)
}

async fn create(admin: &Admin, email: &Email, password: &str) -> Result<Uuid> {
    let (visit, app) = (&admin.visit, &admin.visit.app);
    Proved::always(admin).await?;
    require_enabled(app.settings.auth.password_login, Message::PasswordLoginOff)?;
    let password = NewPassword::parse("password", password, &None, &app.settings.password)?;
    require_admin_routes(admin).await?;
    // Attempts from before an earlier user was deleted would have this password removed.
    if accounts::user_with_email(&app.db, email).await?.is_none() {
        signups::forget(&app.db, email.as_str()).await?;
    }
    let created = app
        .auth
        .create_confirmed_user(&visit.requester, email, &password)
        .await;
    let user = created
        .map_err(|error| error.about_password("password"))?
        .id;
    accounts::repair(&app.db, user).await?;
    admin.record_change(Event::new("created", user)).await;
    Ok(user)
}

/// Confirms the user's address, as their link would.
pub async fn confirm(admin: &Admin, user: Uuid) -> Result<Account> {
    let (visit, app) = (&admin.visit, &admin.visit.app);
    let account = accounts::get(&app.db, user).await?;
    if account.email.is_none() {
        return Err(Code::Conflict.because(Message::UserHasNoEmail));
    }
    // Anyone can register any address, so this is as good as making a user with a password.
    Proved::always(admin).await?;
    require_admin_routes(admin).await?;
    app.auth
        .confirm_as_admin(&visit.requester, user, None)
        .await?;
    app.sessions.user_changed(user).await;
    admin.record_change(Event::new("confirmed", user)).await;
    accounts::get(&app.db, user).await
}

/// The new address counts as confirmed, and no mail is sent.
pub async fn change_email(admin: &Admin, user: Uuid, input: NewEmail) -> Result<Account> {
    let (visit, app) = (&admin.visit, &admin.visit.app);
    let email = accounts::spelling_of(&app.db, Email::parse(&input.email)?).await?;
    let account = accounts::get(&app.db, user).await?;
    if account.is_sso {
        return Err(Code::Conflict.because(Message::ManagedBySso));
    }
    Proved::always(admin).await?;
    // Auth would answer 500.
    let holders = accounts::users_with_email(&app.db, &email).await?;
    if holders.iter().any(|holder| holder.id != user) {
        return Err(Error::from(Code::EmailTaken).at("email"));
    }
    require_admin_routes(admin).await?;
    if holders.is_empty() {
        signups::forget(&app.db, email.as_str()).await?;
    }
    // In one call Auth would confirm the old address first, and its memberships would move.
    if account.confirmed_at.is_none() {
        // Anyone could have registered the old address, and chosen the password.
        accounts::drop_password(&app.db, user).await?;
        app.auth
            .set_email_as_admin(&visit.requester, user, &email)
            .await?;
    }
    app.auth
        .confirm_as_admin(&visit.requester, user, Some(&email))
        .await?;
    accounts::note_pending_email(&app.db, user, None).await?;
    app.sessions.user_changed(user).await;
    admin.record_change(Event::new("email_changed", user)).await;
    accounts::get(&app.db, user).await
}

pub async fn factors(admin: &Admin, user: Uuid) -> Result<Vec<Factor>> {
    let (visit, app) = (&admin.visit, &admin.visit.app);
    accounts::get(&app.db, user).await?;
    require_admin_routes(admin).await?;
    Ok(Factor::all_of(
        &app.auth.user_as_admin(&visit.requester, user).await?,
    ))
}

/// Ends the user's sessions too: whoever has the lost device may have one.
pub async fn remove_factor(admin: &Admin, user: Uuid, factor: Uuid) -> Result<Message> {
    let (visit, app) = (&admin.visit, &admin.visit.app);
    accounts::get(&app.db, user).await?;
    Proved::always(admin).await?;
    // That would end the session that asks.
    if user == admin.id() {
        return Err(Code::Conflict.because(Message::OwnFactor));
    }
    require_admin_routes(admin).await?;
    factors::has_another_than(
        &app.auth.user_as_admin(&visit.requester, user).await?,
        factor,
    )?;
    app.auth
        .remove_factor_as_admin(&visit.requester, user, factor)
        .await?;
    admin.record_change(Event::new("mfa_removed", user)).await;
    app.sessions
        .end(Which::OfUser { user, except: None })
        .await?;
    Ok(Message::AuthenticatorRemoved)
}
