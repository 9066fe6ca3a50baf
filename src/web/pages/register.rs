//! Making an account, and making the first administrator's.

use poem::Response;

use super::form::Field;
use super::links::check_your_mail;
use super::login::{already_in, with_providers};
use super::page::Page;
use super::request::PageRequest;
use crate::flows::register::Registered;
use crate::flows::{self, features, setup};
use crate::shared::error::{Code, Result};

pub async fn register(request: PageRequest) -> Result<Response> {
    let settings = &request.visit.app.settings;
    if !features::offers_registration(&request.visit).await {
        return Err(Code::Disabled.because("Registration is switched off."));
    }
    if let Some(sent_on) = already_in(&request).await {
        return sent_on;
    }
    let error = match request.submit(flows::register::register).await {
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
        .form("register", "/auth/register", "Create account")
        .field(Field::email("E-mail"))
        .field(Field::text("username", "Username (optional)", "nickname").optional())
        .field(Field::new_password(
            "password",
            "Password",
            &settings.password,
        ));
    let page = with_providers(&request, Page::new("Create your account").form(form)).await;
    request.show(
        page.links([("I have an account", request.link("/auth/login"))]),
        error,
    )
}

pub async fn setup(request: PageRequest) -> Result<Response> {
    let app = &request.visit.app;
    setup::require_open(app).await?;
    let error = match request.submit(setup::setup).await {
        Some(Ok(Registered {
            signed_in: Some(_), ..
        })) => {
            return request.done("You are the administrator.", "/auth/admin");
        }
        Some(Ok(Registered { email, .. })) => {
            return request.show(check_your_mail(&request, email.as_str()), None);
        }
        Some(Err(error)) if error.code == Code::NotFound => return Err(error),
        outcome => outcome.and_then(Result::err),
    };
    let form = request
        .form("setup", "/auth/setup", "Create administrator")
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
