//! Proving again, within a session, that one is its user.

use poem_openapi::Object;

use super::access::Owner;
use super::credentials;
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{self, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::{self, devices, mail_requests};
use crate::state::limits::Guessed;

#[derive(Default, Object)]
#[oai(deny_unknown_fields)]
pub struct Reauthenticate {
    /// Give this or `code`.
    pub current_password: Option<String>,
    /// From `/api/user/reauthenticate/code`.
    pub code: Option<String>,
    pub captcha_token: Option<String>,
}

pub async fn reauthenticate(owner: &Owner, input: Reauthenticate) -> Result<Message> {
    let method = match given(&input.code) {
        Some(code) => {
            let checked = check_code(owner, &input::code(code)?).await;
            checked.map_err(|error| {
                if error.message == Message::BadNonce {
                    error.at("code")
                } else {
                    error
                }
            })?;
            mail_requests::spend_nonce(&owner.visit.app.db, owner.id()).await?;
            "code"
        }
        None => {
            credentials::check_password(owner, &input.current_password, &input.captcha_token)
                .await?;
            "password"
        }
    };
    let transaction = owner.begin_write().await?;
    devices::note_proof(&transaction, owner.session.id).await?;
    transaction.commit().await?;
    owner
        .visit
        .record(Event::new("reauthenticated", owner.id()).with("method", method))
        .await;
    Ok(Message::Reauthenticated)
}

/// By mail, or by text to a user who has no address.
pub async fn send_code(owner: &Owner) -> Result<Message> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    owner.refuse_if_sso().await?;
    let account = accounts::get(&app.db, owner.id()).await?;
    let user = owner.id().to_string();
    let used = match (&account.email, &account.phone) {
        (Some(_), _) => vec![app.limits.mail("reauthenticate", &user).await?],
        (None, Some(phone)) => app.limits.text_to_own_phone(owner.id(), phone).await?,
        (None, None) => return Err(Code::AccountRequired.into()),
    };
    super::mail_hints::leave_for_own(visit, account.email.as_deref()).await;
    let sent = app
        .auth
        .reauthenticate(&visit.requester, &owner.identity.jwt)
        .await;
    app.limits
        .give_back_if_refused(used, sent.map_err(Error::from))
        .await?;
    Ok(Message::CodeSent)
}

/// Auth ignores its code unless the project asks for one, so it is checked here.
pub(super) async fn check_code(owner: &Owner, code: &str) -> Result<()> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    let account = format!("nonce {}", owner.id());
    let guess = app
        .limits
        .guess(Guessed::MailCode, Some(&account), &visit.requester, None)
        .await?;
    let checked = mail_requests::is_nonce(&app.db, owner.id(), code)
        .await
        .and_then(|is_right| {
            is_right
                .then_some(())
                .ok_or_else(|| -> Error { Code::InvalidInput.because(Message::BadNonce) })
        });
    guess.settle(&checked, Code::InvalidInput).await;
    checked
}
