//! Signing in with a code sent to a phone.

use poem::Response;

use super::dev_mail::inbox_link;
use super::request::PageRequest;
use super::view::{Field, Page, Phrase};
use crate::flows::{features, phone};
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;

pub async fn phone(request: PageRequest) -> Result<Response> {
    if !features::methods(&request.visit).await?.phone {
        return Err(Code::NotFound.into());
    }
    if request.action() == "code" {
        return match request.submit(phone::sign_in).await {
            Some(Ok(signed_in)) => request.signed_in(&signed_in),
            outcome => request.show(ask_for_code(&request), outcome.and_then(Result::err)),
        };
    }
    let error = match request.submit(phone::send_code).await {
        Some(Ok(_)) => return request.show(ask_for_code(&request), None),
        outcome => outcome.and_then(Result::err),
    };
    let form = request
        .form("phone", "/phone", Phrase::TextMeACode)
        .field(Field::phone())
        .field(Field::remember_me())
        .with_captcha();
    let page = Page::new(Phrase::SignInByPhone)
        .form(form)
        .link(Phrase::SignInAnotherWay, request.link("/login"));
    request.show(page, error)
}

fn ask_for_code(request: &PageRequest) -> Page {
    let form = request
        .form("code", "/phone", Phrase::SignIn)
        .hidden("phone", request.text("phone"))
        .hidden("remember_me", request.text("remember_me"))
        .field(Field::code());
    Page::new(Phrase::CheckYourPhone)
        .text(Message::PhoneCodeSent)
        .form(form)
        .link(Phrase::SendAnother, request.link("/phone"))
        .links(inbox_link(request))
}
