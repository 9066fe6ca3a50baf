//! An account's second factors, and its recovery codes.

use poem::Response;

use super::shown_once::{self, Secret};
use super::tab::Tab;
use crate::flows::access::{Owner, Proved};
use crate::flows::factors::{self, Enrol, EnrolPhone};
use crate::flows::mfa::{self, AskChallenge};
use crate::flows::{features, recovery_codes};
use crate::shared::error::{Code, Error, Result};
use crate::shared::input;
use crate::shared::message::Message;
use crate::state::accounts;
use crate::web::pages::dev_mail::inbox_link;
use crate::web::pages::factor_item::factor_item;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Block, Field, Form, Page, Passkey, Phrase, qr_code};

pub async fn sections(page: Page, request: &PageRequest, owner: &Owner) -> Result<Page> {
    let app = &owner.visit.app;
    let form = |id, submit| Tab::Security.form(request, id, submit);
    let mut own = factors::list(owner).await?;
    own.retain(|factor| factor.verified);
    let has_factors = !own.is_empty();
    let items = own
        .into_iter()
        .map(|factor| factor_item(factor, form("remove-factor", Phrase::Remove)));
    let kinds = [
        (
            owner.session.user.email.is_some(),
            "enrol",
            Phrase::AddAuthenticator,
        ),
        (
            features::has_phone_factors(owner).await?,
            "enrol-phone",
            Phrase::AddPhoneFactor,
        ),
        (
            app.settings.auth.passkey_factor,
            "enrol-passkey",
            Phrase::AddPasskeyFactor,
        ),
    ];
    let offered = kinds.into_iter().filter(|(is_offered, ..)| *is_offered);
    let page = page
        .section(Phrase::TwoStepVerification)
        .list(items, Phrase::WhatSecondStepIs)
        .actions(offered.map(|(_, id, label)| form(id, label)));
    if !has_factors {
        return Ok(page);
    }
    let page = page.section(Phrase::RecoveryCodes);
    Ok(
        match accounts::recovery_codes::count(&app.db, owner.id()).await? {
            0 => page
                .text(Phrase::NoRecoveryCodes)
                .actions([form("make-codes", Phrase::MakeCodes)]),
            count => page
                .text(Phrase::RecoveryCodesLeft {
                    count: count.into(),
                })
                .actions([form("replace-codes", Phrase::MakeNewCodes)]),
        },
    )
}

/// Auth wants each factor's name to be its own, and the flow numbers them.
fn unnamed() -> Enrol {
    Enrol {
        name: None,
        issuer: None,
    }
}

pub async fn enrol_app(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let new = factors::enrol(&Proved::always(owner).await?, unnamed()).await?;
    ask_for_app_code(request, &new.id.to_string(), &new.uri, None)
}

/// The form carries the key, which Auth gives out only once, so that a wrong code does not lose it.
fn ask_for_app_code(
    request: &PageRequest,
    factor: &str,
    uri: &str,
    error: Option<Error>,
) -> Result<Response> {
    let query = uri.rsplit_once('?').unwrap_or_default().1;
    let mut parameters = url::form_urlencoded::parse(query.as_bytes());
    let key = parameters.find(|(name, _)| name == "secret");
    let form = verify_form(request, factor, Phrase::TurnOn)
        .hidden("uri", uri)
        .field(Field::code());
    let page = Page::new(Phrase::AddAuthenticator)
        .text(Phrase::ScanThis)
        .block(qr_code(uri))
        .block(key.map(|(_, key)| Block::Copyable(key.into_owned())))
        .form(form);
    show_step(request, page, error)
}

pub async fn enrol_phone(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let (owner, mut error) = (Proved::always(owner).await?, None);
    if request.fields.contains_key("phone") {
        match text_new_phone(&owner, request.input()?).await {
            Ok((factor, challenge)) => return ask_for_text(request, &factor, &challenge, None),
            Err(refusal) => error = Some(refusal),
        }
    }
    let form = Tab::Security.form(request, "enrol-phone", Phrase::TextMeACode);
    let page = Page::new(Phrase::AddPhoneFactor).form(form.field(Field::phone()));
    show_step(request, page, error)
}

/// Returns the ids of the factor and of its challenge.
async fn text_new_phone(owner: &Proved, input: EnrolPhone) -> Result<(String, String)> {
    let factor_id = factors::enrol_phone(owner, input).await?.id.to_string();
    let asking = AskChallenge {
        factor_id: factor_id.clone(),
        channel: None,
    };
    let challenge = mfa::challenge(owner, asking).await?;
    Ok((factor_id, challenge.challenge_id.to_string()))
}

fn ask_for_text(
    request: &PageRequest,
    factor: &str,
    challenge: &str,
    error: Option<Error>,
) -> Result<Response> {
    let form = verify_form(request, factor, Phrase::TurnOn)
        .hidden("challenge_id", challenge)
        .field(Field::code());
    let page = Page::new(Phrase::CheckYourPhone)
        .text(Message::CodeSent)
        .form(form)
        .links(inbox_link(request));
    show_step(request, page, error)
}

pub async fn enrol_passkey(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let new = factors::enrol_passkey(&Proved::always(owner).await?, unnamed()).await?;
    ask_for_passkey(request, &new.id.to_string(), None)
}

fn ask_for_passkey(request: &PageRequest, factor: &str, error: Option<Error>) -> Result<Response> {
    let form = verify_form(request, factor, Phrase::CreatePasskey).with_passkey(Passkey {
        ceremony: "create",
        options_path: "/api/user/mfa/challenge",
    });
    let page = Page::new(Phrase::AddPasskeyFactor)
        .text(Phrase::WhatSecondStepIs)
        .form(form)
        .block(Block::SmallPrint(Phrase::PasskeysNeedBrowser.into()));
    show_step(request, page, error)
}

fn verify_form(request: &PageRequest, factor: &str, submit: Phrase) -> Form {
    Tab::Security
        .form(request, "verify", submit)
        .hidden("factor_id", factor)
}

fn show_step(request: &PageRequest, page: Page, error: Option<Error>) -> Result<Response> {
    request.show(page.link(Phrase::Cancel, Tab::Security.url(request)), error)
}

pub async fn verify(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let error = match mfa::verify(owner, request.input()?).await {
        Ok(renewed) => {
            request.jar.keep_session(&renewed);
            return Tab::Security.done(request, Message::MfaEnabled);
        }
        Err(error) if matches!(error.code, Code::NotFound | Code::RecentSignInRequired) => {
            return Err(error);
        }
        Err(error) => Some(error),
    };
    let factor = request.text("factor_id");
    match (request.text("uri"), request.text("credential")) {
        ("", "") => ask_for_text(request, factor, request.text("challenge_id"), error),
        ("", _) => ask_for_passkey(request, factor, error),
        (uri, _) => ask_for_app_code(request, factor, uri, error),
    }
}

pub async fn remove(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let (id, owner) = (input::id(request.text("id"))?, Proved::always(owner).await?);
    Tab::Security.done(request, factors::remove(&owner, id).await?)
}

pub async fn make_recovery_codes(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let new = recovery_codes::generate(&Proved::always(owner).await?).await?;
    shown_once::redirect(request, owner, Secret::RecoveryCodes(new.codes))
}
