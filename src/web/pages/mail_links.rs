//! The pages that mail links land on. Opening one spends nothing, since mail scanners open them too.

use poem::Response;

use super::dev_mail::inbox_link;
use super::form::{Field, Form};
use super::login::{ask_for_magic_link, sign_out_form};
use super::navigation::{redirect, with_parameter};
use super::page::Page;
use super::request::PageRequest;
use crate::flows::{self};
use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;
use crate::state::session::State;
use crate::web::with_cookies;

const LINK_FIELDS: [&str; 3] = ["token_hash", "token", "code"];

pub(super) fn check_your_mail(request: &PageRequest, email: &str) -> Page {
    let form = |id, submit| request.form(id, "/confirm", submit).hidden("email", email);
    Page::new("Check your mail")
        .text(format!(
            "If {email} is waiting to be confirmed, a mail is on its way. Follow its link, or enter its code here."
        ))
        .form(form("code", "Confirm").hidden("type", "signup").field(Field::code("Six-digit code")))
        .form(form("resend", "Send it again").quiet())
        .links([("Back to sign in", request.link("/login"))])
        .links(inbox_link(request))
}

pub async fn confirm(request: PageRequest) -> Result<Response> {
    let error = match request.text("action") {
        "resend" => match request.submit_with_cookies(with_cookies::resend).await {
            Some(Ok(message)) => {
                return request.show(
                    Page {
                        notice: Some(message.in_english()),
                        ..check_your_mail(&request, request.text("email"))
                    },
                    None,
                );
            }
            outcome => outcome.and_then(Result::err),
        },
        action => match request.submit(flows::confirm::confirm).await {
            Some(Ok(Some(signed_in))) => return request.signed_in(&signed_in),
            Some(Ok(None)) => {
                return request.show(
                    Page::new("One more step").text(Message::OneMoreLink.in_english()),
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
            "magiclink" | "email" => ("Sign in", "Sign me in"),
            "invite" => ("Accept your invitation", "Accept"),
            "email_change" => ("Confirm your new address", "Confirm"),
            "recovery" => ("Reset your password", "Continue"),
            _ => ("Confirm your address", "Confirm"),
        };
        let form = with_link(
            &request,
            request.form("confirm", "/confirm", button),
            &error,
        )
        .hidden("type", request.text("type"));
        return request.show(
            Page::new(title)
                .text("Press the button to finish. The link works once.")
                .form(form),
            error,
        );
    }
    if request.text("type") == "magiclink" && request.visit.app.settings.auth.magic_link {
        return request.show(ask_for_magic_link(&request), error);
    }
    let page = Page::new("Confirm your address")
        .text(if request.text("message").is_empty() {
            "If you have just followed a confirmation link, try signing in. Otherwise, ask for a new mail.".to_owned()
        } else {
            Message::OneMoreLink.in_english()
        })
        .form(request.form("resend", "/confirm", "Send a new mail").field(Field::email("E-mail")))
        .links([("Sign in", request.link("/login"))]);
    request.show(page, error)
}

pub async fn forgot_password(request: PageRequest) -> Result<Response> {
    let back = [("Back to sign in", request.link("/login"))];
    match request
        .submit_with_cookies(with_cookies::forgot_password)
        .await
    {
        Some(Ok(message)) => request.show(
            Page::new("Check your mail")
                .text(message.in_english())
                .links(back)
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
        Some(Ok(signed_in)) => return request.signed_in(&signed_in),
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
        request.form("reset", "/reset-password", "Set password"),
        &error,
    );
    let page = Page::new("Choose a new password")
        .text("You will be signed in here, and signed out everywhere else.")
        .form(form.field(Field::new_password(
            "new_password",
            "New password",
            &request.visit.app.settings.password,
        )))
        .when(is_waiting, |page| {
            page.form(sign_out_form(&request).quiet())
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
    form.field(needs_email.then(|| Field::email("E-mail").value(request.text("email"))))
}

fn ask_for_reset(request: &PageRequest) -> Page {
    Page::new("Reset your password")
        .text("Enter your address, and we will send you a link.")
        .form(
            request
                .form("forgot", "/forgot-password", "Send reset link")
                .field(Field::email("E-mail")),
        )
        .links([("Back to sign in", request.link("/login"))])
}

/// With stock templates Auth checks the link itself, and reports a bad one in the query.
fn error_from_auth(request: &PageRequest) -> Option<Error> {
    (!request.text("error").is_empty()).then(|| Code::InvalidLink.into())
}
