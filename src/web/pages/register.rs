//! Making an account, and making the first administrator's.

use poem::Response;

use super::login::{is_anonymous, redirect_if_signed_in};
use super::mail_links::check_your_mail;
use super::navigation::redirect;
use super::providers;
use super::request::PageRequest;
use super::view::{Block, Field, Page, Phrase};
use crate::flows::register::Registered;
use crate::flows::{features, setup};
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::web::with_cookies;

pub async fn register(request: PageRequest) -> Result<Response> {
    let settings = &request.visit.app.settings;
    // There they keep their id, and with it their data.
    if !request.posted && is_anonymous(&request).await {
        return Ok(redirect(&request.link("/account")));
    }
    if !features::offers_registration(&request.visit).await {
        return Err(Code::Disabled.because(Message::RegistrationOff));
    }
    if let Some(sent_on) = redirect_if_signed_in(&request).await {
        return sent_on;
    }
    let error = match request.submit_with_cookies(with_cookies::register).await {
        Some(Ok(Registered {
            signed_in: Some(signed_in),
            ..
        })) => return request.signed_in(&signed_in),
        Some(Ok(Registered { email, .. })) => {
            return request.show(check_your_mail(&request, email.as_str()), None);
        }
        outcome => outcome.and_then(Result::err),
    };
    let form = request
        .form("register", "/register", Phrase::CreateAccount)
        .field(Field::email(Phrase::Email))
        .field(Field::text("username", Phrase::UsernameOptional, "nickname").optional())
        .field(Field::new_password(
            "password",
            Phrase::Password,
            &settings.password,
        ))
        .field(settings.pages.confirm_password.then(Field::password_again))
        .with_captcha();
    let buttons = providers::buttons(&request).await;
    let has_terms = !settings.pages.terms_url.is_empty();
    let page = Page::new(Phrase::CreateYourAccount)
        .form(form)
        .block((!buttons.is_empty()).then_some(Block::Ways(buttons, Vec::new())))
        .block(has_terms.then(|| Block::SmallPrint(Phrase::AcceptsTerms.into())))
        .link(Phrase::IHaveAnAccount, request.link("/login"));
    request.show(page, error)
}

pub async fn setup(request: PageRequest) -> Result<Response> {
    let app = &request.visit.app;
    setup::require_open(app).await?;
    let error = match request.submit_with_cookies(with_cookies::setup).await {
        Some(Ok(Registered {
            signed_in: Some(signed_in),
            ..
        })) => {
            request.jar.keep_session(&signed_in);
            return request.done(Message::NowAdministrator, &request.page("/admin"));
        }
        Some(Ok(Registered { email, .. })) => {
            return request.show(check_your_mail(&request, email.as_str()), None);
        }
        Some(Err(error)) if error.code == Code::NotFound => return Err(error),
        outcome => outcome.and_then(Result::err),
    };
    let form = request
        .form("setup", "/setup", Phrase::CreateAdministrator)
        .field(Field::text("code", Phrase::SetupCode, "off").hint(Phrase::SetupCodeHint))
        .field(Field::email(Phrase::Email))
        .field(Field::new_password(
            "password",
            Phrase::Password,
            &setup::password_rules(app),
        ))
        .field(Field::password_again())
        .with_captcha();
    let page = Page::new(Phrase::FirstRunSetup)
        .text(Phrase::SetupIntroduction)
        .form(form);
    request.show(page, error)
}
