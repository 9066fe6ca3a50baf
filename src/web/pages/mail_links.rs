//! The pages that mail links land on. Opening one spends nothing, since mail scanners open them too.

use poem::Response;

use super::dev_mail::inbox_link;
use super::magic_link::ask_for_address;
use super::navigation::{redirect, with_parameter};
use super::request::PageRequest;
use super::view::{Field, Form, Page, Phrase, Words};
use crate::flows::{self};
use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;
use crate::state::session::State;
use crate::web::with_cookies;

const LINK_FIELDS: [&str; 3] = ["token_hash", "token", "code"];

pub(super) fn check_your_mail(request: &PageRequest, email: &str) -> Page {
    let form = |id, submit| request.form(id, "/confirm", submit).hidden("email", email);
    Page::new(Phrase::CheckYourMail)
        .text(Phrase::ConfirmationOnItsWay {
            email: email.to_owned(),
        })
        .form(
            form("code", Phrase::Confirm)
                .hidden("type", "signup")
                .field(Field::code()),
        )
        .form(form("resend", Phrase::SendItAgain).quiet().with_captcha())
        .link(Phrase::BackToSignIn, request.link("/login"))
        .links(inbox_link(request))
}

pub async fn confirm(request: PageRequest) -> Result<Response> {
    let error = match request.text("action") {
        "resend" => match request.submit_with_cookies(with_cookies::resend).await {
            Some(Ok(message)) => {
                return request.show(
                    Page {
                        notice: Some(message.into()),
                        ..check_your_mail(&request, request.text("email"))
                    },
                    None,
                );
            }
            outcome => outcome.and_then(Result::err),
        },
        action => match request.submit(flows::confirm::confirm).await {
            Some(Ok(Some(signed_in))) => {
                return match request.text("type") {
                    "signup" | "email_change" => {
                        request.announce(&signed_in, Phrase::EmailConfirmed)
                    }
                    _ => request.signed_in(&signed_in),
                };
            }
            Some(Ok(None)) => {
                return request.show(
                    Page::new(Phrase::OneMoreStep).text(Message::OneMoreLink),
                    None,
                );
            }
            Some(Err(error)) if action == "code" => {
                return request.show(
                    check_your_mail(&request, request.text("email")),
                    Some(error),
                );
            }
            outcome => outcome.and_then(Result::err).or(error_from_auth(&request)),
        },
    };

    let has_link = has_link(&request);
    // After an outage or a limit the link is unspent, and the button is worth another try.
    if has_link
        && error
            .as_ref()
            .is_none_or(|error| error.code.status() != 400 || error.code == Code::EmailRequired)
    {
        let (title, button) = match request.text("type") {
            "magiclink" | "email" => (Phrase::SignIn, Phrase::SignMeIn),
            "invite" => (Phrase::AcceptYourInvitation, Phrase::Accept),
            "email_change" => (Phrase::ConfirmNewAddress, Phrase::Confirm),
            "recovery" => (Phrase::ResetYourPassword, Phrase::Continue),
            _ => (Phrase::ConfirmYourAddress, Phrase::Confirm),
        };
        let form = with_link(
            &request,
            request.form("confirm", "/confirm", button),
            &error,
        )
        .hidden("type", request.text("type"));
        return request.show(
            Page::new(title).text(Phrase::PressToFinish).form(form),
            error,
        );
    }
    if request.text("type") == "magiclink" && request.visit.app.settings.auth.magic_link {
        return request.show(ask_for_address(&request).await, error);
    }
    let page = Page::new(Phrase::ConfirmYourAddress)
        .text(if request.text("message").is_empty() {
            Words::from(Phrase::TrySigningIn)
        } else {
            Message::OneMoreLink.into()
        })
        .form(
            request
                .form("resend", "/confirm", Phrase::SendANewMail)
                .field(Field::email(Phrase::Email))
                .with_captcha(),
        )
        .link(Phrase::SignIn, request.link("/login"));
    request.show(page, error)
}

pub async fn forgot_password(request: PageRequest) -> Result<Response> {
    match request
        .submit_with_cookies(with_cookies::forgot_password)
        .await
    {
        Some(Ok(message)) => request.show(
            Page::new(Phrase::CheckYourMail)
                .text(message)
                .link(Phrase::BackToSignIn, request.link("/login"))
                .links(inbox_link(&request)),
            None,
        ),
        outcome => request.show(ask_for_reset(&request), outcome.and_then(Result::err)),
    }
}

pub async fn reset_password(request: PageRequest) -> Result<Response> {
    // The app may have a reset screen of its own, which only spending the link will tell.
    if request.visit.app.settings.drop_in.enabled && !request.posted && has_link(&request) {
        let start = request.link("/confirm?type=recovery");
        let with_field = |url: String, name| with_parameter(&url, name, request.text(name));
        return Ok(redirect(&LINK_FIELDS.into_iter().fold(start, with_field)));
    }
    let error = match request
        .submit_with_cookies(with_cookies::reset_password)
        .await
    {
        Some(Ok(signed_in)) => return request.announce(&signed_in, Phrase::NewPasswordSaved),
        Some(Err(error)) if error.code == Code::MfaRequired => {
            return request.go_on(State::AwaitingMfa);
        }
        outcome => outcome.and_then(Result::err).or(error_from_auth(&request)),
    };
    let has_link = has_link(&request);
    let state = if has_link {
        None
    } else {
        request
            .visit
            .identity()
            .await?
            .map(|identity| identity.state)
    };
    if state == Some(State::AwaitingMfa) {
        return request.go_on(State::AwaitingMfa);
    }
    let is_waiting = state == Some(State::AwaitingPassword);
    if !(has_link || is_waiting)
        || error
            .as_ref()
            .is_some_and(|error| error.code == Code::InvalidLink)
    {
        return request.show(
            ask_for_reset(&request),
            error.or(Some(Code::InvalidLink.into())),
        );
    }

    let form = with_link(
        &request,
        request.form("reset", "/reset-password", Phrase::SetPassword),
        &error,
    );
    let page = Page::new(Phrase::ChooseNewPassword)
        .text(Phrase::SignedOutElsewhere)
        .form(form.field(Field::new_password(
            "new_password",
            Phrase::NewPassword,
            &request.visit.app.settings.password,
        )))
        .when(is_waiting, |page| {
            page.form(request.sign_out_form(Phrase::SignOut, request.next.as_ref()))
        });
    request.show(page, error)
}

fn has_link(request: &PageRequest) -> bool {
    LINK_FIELDS
        .iter()
        .any(|name| !request.text(name).is_empty())
}

/// Carries the link along in the form. While the limit on wrong links is reached, it also asks for
/// the e-mail address.
fn with_link(request: &PageRequest, form: Form, error: &Option<Error>) -> Form {
    let needs_email = !request.text("email").is_empty()
        || error
            .as_ref()
            .is_some_and(|error| error.code == Code::EmailRequired);
    let form = LINK_FIELDS
        .into_iter()
        .fold(form, |form, name| form.hidden(name, request.text(name)));
    form.field(needs_email.then(|| Field::email(Phrase::Email).value(request.text("email"))))
}

fn ask_for_reset(request: &PageRequest) -> Page {
    Page::new(Phrase::ResetYourPassword)
        .text(Phrase::WeSendResetLink)
        .form(
            request
                .form("forgot", "/forgot-password", Phrase::SendResetLink)
                .field(Field::email(Phrase::Email))
                .with_captcha(),
        )
        .link(Phrase::BackToSignIn, request.link("/login"))
}

/// With stock templates Auth checks the link itself, and reports a bad one in the query.
fn error_from_auth(request: &PageRequest) -> Option<Error> {
    (!request.text("error").is_empty()).then(|| Code::InvalidLink.into())
}
