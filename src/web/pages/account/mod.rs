//! The account page: everything that users can do for themselves.

mod anonymous;
mod contact;
mod factors;
mod linking;
mod passkeys;
mod profile;
mod security;
mod sessions;
mod shown_once;
mod tab;
mod tokens;

use poem::Response;

use super::interlude::{self, Question};
use super::request::PageRequest;
use super::view::Phrase;
use crate::flows::access::Owner;
use crate::shared::error::{Code, Result};
use tab::Tab;

pub use profile::profile_fields;
pub use sessions::device_item;

pub async fn account(mut request: PageRequest) -> Result<Response> {
    let owner = match Owner::even_if_anonymous(&request.visit).await {
        Ok(owner) => owner,
        Err(error) => return request.refuse(&error).await,
    };
    let mut error = None;
    if request.posted {
        match answer_form(&mut request, &owner).await {
            Ok(response) => return Ok(response),
            Err(refusal) => error = Some(refusal),
        }
    }
    let page = match Tab::of(&request) {
        _ if owner.is_anonymous() => anonymous::page(&request, &owner).await?,
        Tab::Profile => profile::page(&request, &owner).await?,
        Tab::Security => security::page(&request, &owner).await?,
        Tab::Sessions => sessions::page(&request, &owner).await?,
        Tab::Tokens => tokens::page(&request, &owner).await?,
    };
    shown_once::forget(&request, &owner)?;
    request.show(page, error)
}

async fn answer_form(request: &mut PageRequest, owner: &Owner) -> Result<Response> {
    if owner.is_anonymous() && !anonymous::ACTIONS.contains(&request.action()) {
        return Err(Code::AccountRequired.into());
    }
    let question = question(request.action());
    if let Some(page) = interlude::before(request, owner, question).await? {
        return Ok(page);
    }
    let outcome = Box::pin(act(request, owner)).await;
    interlude::after(request, owner, outcome).await
}

async fn act(request: &PageRequest, owner: &Owner) -> Result<Response> {
    match request.action() {
        "profile" => profile::save(request, owner).await,
        "preferences" => profile::save_preferences(request).await,
        "password" => security::change_password(request, owner).await,
        "delete" => security::delete_account(request, owner).await,
        "email" => contact::change_email(request, owner).await,
        "phone" => contact::change_phone(request, owner).await,
        "confirm-phone" => contact::confirm_phone(request, owner).await,
        "link" => linking::link(request, owner).await,
        "unlink" => linking::unlink(request, owner).await,
        "new-passkey" => passkeys::begin_adding(request, owner).await,
        "add-passkey" => passkeys::add(request, owner).await,
        "rename-passkey" => passkeys::rename(request, owner).await,
        "remove-passkey" => passkeys::remove(request, owner).await,
        "enrol" => factors::enrol_app(request, owner).await,
        "enrol-phone" => factors::enrol_phone(request, owner).await,
        "enrol-passkey" => factors::enrol_passkey(request, owner).await,
        "verify" => factors::verify(request, owner).await,
        "remove-factor" => factors::remove(request, owner).await,
        "make-codes" | "replace-codes" => factors::make_recovery_codes(request, owner).await,
        "revoke-session" => sessions::end_one(request, owner).await,
        "end-others" => sessions::end_others(request).await,
        "create-token" => tokens::create(request, owner).await,
        "rotate-token" => tokens::rotate(request, owner).await,
        "revoke-token" => tokens::revoke(request, owner).await,
        _ => Err(Code::InvalidInput.into()),
    }
}

#[rustfmt::skip]
fn question(action: &str) -> Option<Question> {
    use Phrase::*;
    Some(match action {
        "delete" => Question::new(AskDeleteAccount, DeleteAccountEffect, DeleteMyAccount),
        "unlink" => Question::new(AskUnlink, NoLongerSignsIn, Unlink),
        "remove-passkey" => Question::new(AskRemovePasskey, NoLongerSignsIn, Remove),
        "remove-factor" => Question::new(AskRemoveFactor, RemoveFactorEffect, Remove),
        "replace-codes" => Question::new(AskReplaceCodes, ReplaceCodesEffect, MakeNewCodes),
        "revoke-session" => Question::new(AskEndSession, EndSessionEffect, End),
        "end-others" => Question::new(AskEndOthers, EndOthersEffect, EndOtherSessions),
        "rotate-token" => Question::new(AskRotateToken, RotateTokenEffect, Rotate),
        "revoke-token" => Question::new(AskRevokeToken, RevokeTokenEffect, Revoke),
        _ => return None,
    })
}
