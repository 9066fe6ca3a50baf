//! Leaving for a company's own identity provider.

use poem::Response;

use super::navigation::move_on;
use super::request::PageRequest;
use super::view::{Field, Page, Phrase};
use crate::flows::features;
use crate::shared::error::{Code, Result};
use crate::web::trips;

pub async fn sso(request: PageRequest) -> Result<Response> {
    if !features::methods(&request.visit).await?.sso {
        return Err(Code::NotFound.into());
    }
    let error = match request.submit_with_cookies(trips::start_sso).await {
        Some(Ok(provider_url)) => return Ok(move_on(&request.visit, &provider_url)),
        outcome => outcome.and_then(Result::err),
    };
    let form = request
        .form("sso", "/sso", Phrase::Continue)
        .field(Field::email(Phrase::WorkEmail))
        .field(Field::remember_me())
        .with_captcha();
    let page = Page::new(Phrase::SingleSignOn)
        .text(Phrase::SsoIntroduction)
        .form(form)
        .link(Phrase::SignInAnotherWay, request.link("/login"));
    request.show(page, error)
}
