//! Making an account, and making the first administrator's.

use poem::Response;

use super::form::Field;
use super::login::{redirect_if_signed_in, with_providers};
use super::mail_links::check_your_mail;
use super::page::Page;
use super::request::PageRequest;
use crate::flows::register::Registered;
use crate::flows::{features, setup};
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::web::with_cookies;

pub async fn register(request: PageRequest) -> Result<Response> {
    let settings = &request.visit.app.settings;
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
        .form("register", "/register", "Create account")
        .field(Field::email("E-mail"))
        .field(Field::text("username", "Username (optional)", "nickname").optional())
        .field(Field::new_password(
            "password",
            "Password",
            &settings.password,
        ));
    let page = with_providers(&request, Page::new("Create your account").form(form)).await;
    request.show(
        page.links([("I have an account", request.link("/login"))]),
        error,
    )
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
        .form("setup", "/setup", "Create administrator")
        .field(
            Field::text("code", "Setup code", "off").hint("The server printed it when it started."),
        )
        .field(Field::email("E-mail"))
        .field(Field::new_password(
            "password",
            "Password",
            &setup::password_rules(app),
        ));
    request.show(
        Page::new("First-run setup")
            .text("Make the first administrator. This page goes away afterwards.")
            .form(form),
        error,
    )
}
