//! An account's e-mail address and phone number.

use poem::Response;

use super::tab::Tab;
use crate::flows::access::{Owner, Proved};
use crate::flows::phone;
use crate::shared::error::{Error, Result};
use crate::shared::message::Message;
use crate::state::accounts::Account;
use crate::web::pages::dev_mail::inbox_link;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Block, Field, Page, Phrase};
use crate::web::with_cookies;

pub fn email_section(page: Page, request: &PageRequest, account: &Account) -> Page {
    let (submit, label) = match account.email {
        Some(_) => (Phrase::ChangeAddress, Phrase::NewEmail),
        None => (Phrase::AddAddress, Phrase::Email),
    };
    let form = Tab::Security.form(request, "email", submit);
    page.section(Phrase::EmailAddress)
        .block(account.email.clone().map(|email| Block::Text(email.into())))
        .block(pending_email(account))
        .form(form.field(Field::email(label)))
}

pub fn pending_email(account: &Account) -> Option<Block> {
    let email = account.pending_email.clone()?;
    Some(Block::Text(Phrase::EmailIsPending { email }.into()))
}

pub fn phone_section(page: Page, request: &PageRequest, account: &Account) -> Page {
    let submit = match account.phone {
        Some(_) => Phrase::ChangeNumber,
        None => Phrase::AddNumber,
    };
    let form = Tab::Security.form(request, "phone", submit);
    page.section(Phrase::Phone)
        .block(account.phone.clone().map(|phone| Block::Text(phone.into())))
        .form(form.field(Field::phone()))
}

pub async fn change_email(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let notice = with_cookies::change_email(&request.jar, owner, request.input()?).await?;
    Tab::Security.done(request, notice)
}

pub async fn change_phone(request: &PageRequest, owner: &Owner) -> Result<Response> {
    phone::change(&Proved::always(owner).await?, request.input()?).await?;
    ask_for_code(request, None)
}

pub async fn confirm_phone(request: &PageRequest, owner: &Owner) -> Result<Response> {
    match phone::confirm_change(owner, request.input()?).await {
        Ok(renewed) if owner.is_anonymous() => request.announce(&renewed, Phrase::PhoneConfirmed),
        Ok(renewed) => {
            request.jar.keep_session(&renewed);
            Tab::Security.done(request, Phrase::PhoneConfirmed)
        }
        Err(error) => ask_for_code(request, Some(error)),
    }
}

fn ask_for_code(request: &PageRequest, error: Option<Error>) -> Result<Response> {
    let form = Tab::Security
        .form(request, "confirm-phone", Phrase::Confirm)
        .hidden("phone", request.text("phone"))
        .field(Field::code());
    let page = Page::new(Phrase::CheckYourPhone)
        .text(Message::PhoneCodeSent)
        .form(form)
        .link(Phrase::Cancel, Tab::Security.url(request))
        .links(inbox_link(request));
    request.show(page, error)
}
