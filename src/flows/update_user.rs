//! `updateUser` as supabase-js sends it: any of a password, an e-mail address and metadata, often with
//! no current password.

use serde::Deserialize;
use serde_json::{Map, Value};

use super::access::{AnySession, Owner};
use super::features::{self, require_enabled};
use super::{MailLinks, SignedIn, credentials, reauthenticate, reset};
use crate::config::Settings;
use crate::shared::error::{Code, Result};
use crate::shared::input::{Email, NewPassword, PasswordPolicy, given};
use crate::shared::message::Message;
use crate::state::session::State;
use crate::supabase::CurrentPassword;

#[derive(Deserialize)]
pub struct UserUpdate {
    email: Option<String>,
    password: Option<String>,
    current_password: Option<String>,
    nonce: Option<String>,
    data: Option<Map<String, Value>>,
}

pub fn password_policy(settings: &Settings) -> PasswordPolicy {
    if settings.drop_in.password_rules {
        settings.password.clone()
    } else {
        PasswordPolicy::NONE
    }
}

/// Returns the session under new credentials, if its password was changed.
pub async fn update(
    holder: &AnySession,
    update: UserUpdate,
    links: &MailLinks,
) -> Result<Option<SignedIn>> {
    let (visit, app) = (&holder.visit, &holder.visit.app);
    let parse_password =
        |text| NewPassword::parse("password", text, &None, &password_policy(&app.settings));
    let password = update.password.as_deref().map(parse_password).transpose()?;
    if password.is_some() {
        require_enabled(app.settings.auth.password_login, Message::PasswordLoginOff)?;
    }
    // Forms often send the address back unchanged.
    let own_email = holder.session.user.email.as_deref().map(str::to_lowercase);
    let email = given(&update.email)
        .filter(|email| Some(email.to_lowercase()) != own_email)
        .map(Email::parse)
        .transpose()?;

    match (&password, &email) {
        (Some(password), None) if holder.identity.state == State::AwaitingPassword => {
            reset::in_waiting_session(visit, password)
                .await?
                .ok_or(Code::NotSignedIn.into())
                .map(Some)
        }
        _ => {
            change_credentials(
                &Owner::even_if_anonymous(visit).await?,
                &update,
                password,
                email,
                links,
            )
            .await
        }
    }
}

/// It is apart from `update` so that a failure here cannot lose the credentials that a new password brings.
pub async fn set_metadata(
    holder: &AnySession,
    renewed: Option<&SignedIn>,
    data: Map<String, Value>,
) -> Result<()> {
    let jwt = renewed.map_or(&holder.identity.jwt, |renewed| &renewed.current.jwt);
    holder
        .visit
        .app
        .auth
        .set_metadata(&holder.visit.requester, jwt, data.into())
        .await?;
    Ok(())
}

impl UserUpdate {
    pub fn take_metadata(&mut self) -> Option<Map<String, Value>> {
        self.data.take()
    }
}

async fn change_credentials(
    owner: &Owner,
    update: &UserUpdate,
    password: Option<NewPassword>,
    email: Option<Email>,
    links: &MailLinks,
) -> Result<Option<SignedIn>> {
    if password.is_some() || email.is_some() {
        prove(owner, update).await?;
    }
    if owner.is_anonymous() && password.is_some() {
        // Until the address is confirmed, it may be someone else's.
        let has_address_at_once =
            email.is_some() && features::project(&owner.visit).await?.mailer_autoconfirm;
        if !has_address_at_once {
            return Err(Code::Conflict.because(Message::PasswordNeedsEmail));
        }
    }
    owner.recheck().await?;
    if let Some(email) = &email {
        credentials::request_email_change(owner, email, links).await?;
    }
    let Some(password) = password else {
        return Ok(None);
    };
    let current = CurrentPassword {
        password: update.current_password.as_deref(),
        nonce: given(&update.nonce),
    };
    credentials::set_password(owner, &password, current)
        .await
        .map(Some)
}

/// The current password, a mailed code or a recent sign-in.
async fn prove(owner: &Owner, update: &UserUpdate) -> Result<()> {
    if given(&update.current_password).is_some() {
        return credentials::prove(owner, &update.current_password, &None).await;
    }
    if let Some(nonce) = given(&update.nonce) {
        return reauthenticate::check_code(owner, nonce).await;
    }
    if owner
        .is_recent(owner.visit.app.settings.drop_in.recent_sign_in_seconds)
        .await?
    {
        return Ok(());
    }
    // An account with no password still has the JSON API's own window.
    credentials::prove(owner, &None, &None)
        .await
        .map_err(|error| match error.code {
            Code::InvalidInput => Code::RecentSignInRequired.into(),
            _ => error,
        })
}
