//! Pages that come between a form and its effect: "Are you sure?", and "Confirm that it is you".
//!
//! Each carries the form's fields along and posts them again, so that nothing is typed twice.

use poem::Response;

use super::dev_mail::inbox_link;
use super::request::PageRequest;
use super::view::{Field, Form, Page, Phrase, Words};
use crate::flows::access::Owner;
use crate::flows::{credentials, reauthenticate};
use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;
use crate::state::accounts;

const PROOF_FIELDS: [&str; 4] = ["proof", "current_password", "code", "captcha_token"];
/// A page never holds one of these, so a form that has one must be filled in again.
const NEW_PASSWORDS: [&str; 2] = ["password", "new_password"];
const ONLY_PROOF: &str = "prove";

/// What to ask before something that cannot be undone.
pub struct Question {
    pub title: Phrase,
    pub consequence: Phrase,
    pub button: Phrase,
}

impl Question {
    pub fn new(title: Phrase, consequence: Phrase, button: Phrase) -> Self {
        Self {
            title,
            consequence,
            button,
        }
    }
}

/// The page to show in place of doing what was posted, if there is one.
pub async fn before(
    request: &mut PageRequest,
    owner: &Owner,
    question: Option<Question>,
) -> Result<Option<Response>> {
    if let Some(question) = question.filter(|_| request.text("certain").is_empty()) {
        return ask(request, question).map(Some);
    }
    match request.text("proof") {
        "" => return Ok(None),
        "send" => {
            let sent = reauthenticate::send_code(owner).await;
            return match sent {
                Ok(_) => ask_for_code(request, None),
                Err(error) => ask_for_proof(request, owner, Some(error)).await,
            }
            .map(Some);
        }
        _ => {}
    }
    if let Err(error) = reauthenticate::reauthenticate(owner, request.input()?).await {
        return match request.text("proof") {
            "code" => ask_for_code(request, Some(error)),
            _ => ask_for_proof(request, owner, Some(error)).await,
        }
        .map(Some);
    }
    if request.action() == ONLY_PROOF {
        return request
            .done(Message::Reauthenticated, &request.here)
            .map(Some);
    }
    for name in PROOF_FIELDS {
        request.fields.remove(name);
    }
    Ok(None)
}

/// Turns a refusal for want of recent proof into the page that asks for it.
pub async fn after(
    request: &PageRequest,
    owner: &Owner,
    outcome: Result<Response>,
) -> Result<Response> {
    let wants_proof = |error: &Error| {
        error.code == Code::RecentSignInRequired
            || (error.message == Message::EnterCurrentPassword
                && !request.fields.contains_key("current_password"))
    };
    match outcome {
        // With "secure password change", Auth takes no proof but a new sign-in.
        Err(error)
            if error.code == Code::RecentSignInRequired && owner.has_reauthenticated().await? =>
        {
            Err(error)
        }
        Err(error) if wants_proof(&error) => ask_for_proof(request, owner, None).await,
        outcome => outcome,
    }
}

fn ask(request: &PageRequest, question: Question) -> Result<Response> {
    let subject = request.text("subject").to_owned();
    let page = Page::new(question.title)
        .when(!subject.is_empty(), |page| page.section(subject))
        .text(question.consequence)
        .form(
            again(request, question.button)
                .hidden("certain", "yes")
                .danger(),
        )
        .link(Phrase::Cancel, &request.here);
    request.show(page, None)
}

async fn ask_for_proof(
    request: &PageRequest,
    owner: &Owner,
    error: Option<Error>,
) -> Result<Response> {
    let account = accounts::get(&owner.visit.app.db, owner.id()).await?;
    let by_password = credentials::email_for_password(owner).await?.map(|_| {
        again(request, Phrase::Continue)
            .hidden("proof", "password")
            .field(Field::password("current_password", Phrase::CurrentPassword))
            .with_captcha()
    });
    let by_code = match (account.is_sso, account.email, account.phone) {
        (false, Some(_), _) => Some(Phrase::MailMeACode),
        (false, None, Some(_)) => Some(Phrase::TextMeACode),
        _ => None,
    };
    let by_code = by_code.map(|label| again(request, label).hidden("proof", "send").quiet());
    // A new sign-in does not stand for the password of someone who has one.
    let here = request.visit.next(Some(&request.here));
    let afresh = by_password
        .is_none()
        .then(|| request.sign_out_form(Phrase::SignInAgain, here.as_ref()));
    let page = Page::new(Phrase::ConfirmItIsYou)
        .text(Phrase::WhyProof)
        .form(by_password)
        .form(by_code)
        .form(afresh)
        .link(Phrase::Cancel, &request.here);
    request.show(page, error)
}

fn ask_for_code(request: &PageRequest, error: Option<Error>) -> Result<Response> {
    let form = again(request, Phrase::Continue)
        .hidden("proof", "code")
        .field(Field::code());
    let page = Page::new(Phrase::ConfirmItIsYou)
        .text(Message::CodeSent)
        .form(form)
        .link(Phrase::Cancel, &request.here)
        .links(inbox_link(request));
    request.show(page, error)
}

/// The form that was posted, with its fields hidden.
fn again(request: &PageRequest, submit: impl Into<Words>) -> Form {
    let has_new_password = NEW_PASSWORDS
        .iter()
        .any(|name| request.fields.contains_key(*name));
    if has_new_password {
        return Form::new(ONLY_PROOF, &request.here, submit);
    }
    let mut form = Form::new(request.action(), &request.here, submit);
    for (name, value) in &request.fields {
        // Empty fields too: one may be meant to clear a value.
        if let Some(value) = value.as_str()
            && name != "action"
            && !PROOF_FIELDS.contains(&name.as_str())
        {
            form.hidden.push((name.clone(), value.to_owned()));
        }
    }
    form
}
