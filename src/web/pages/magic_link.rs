//! Signing in by a mailed link or code.

use poem::Response;

use super::dev_mail::inbox_link;
use super::navigation::with_parameter;
use super::request::PageRequest;
use super::view::{Field, Page, Phrase, Words};
use crate::flows;
use crate::shared::error::{Code, Result};
use crate::shared::input;
use crate::state::accounts::spaces;
use crate::web::with_cookies;

pub async fn magic_link(request: PageRequest) -> Result<Response> {
    if !request.visit.app.settings.auth.magic_link {
        return Err(Code::NotFound.into());
    }
    if request.action() == "code" {
        let outcome = request.submit(flows::confirm::confirm).await;
        return match outcome.transpose().map(Option::flatten) {
            Ok(Some(signed_in)) => request.signed_in(&signed_in),
            outcome => request.show(
                ask_for_code(&request, Phrase::FollowLinkOrEnterCode.into()),
                outcome.err(),
            ),
        };
    }
    let error = match request.submit_with_cookies(with_cookies::magic_link).await {
        Some(Ok(message)) => return request.show(ask_for_code(&request, message.into()), None),
        outcome => outcome.and_then(Result::err),
    };
    request.show(ask_for_address(&request).await, error)
}

pub async fn ask_for_address(request: &PageRequest) -> Page {
    let title = match space_name(request).await {
        Some(space) => Phrase::SignInToSpace { space },
        None => Phrase::SignInByMail,
    };
    let form = request
        .form("magic", "/magic-link", Phrase::SendMeALink)
        .hidden("space", request.text("space"))
        .field(Field::email(Phrase::Email))
        .field(Field::remember_me())
        .with_captcha();
    Page::new(title)
        .text(Phrase::WeSendLinkAndCode)
        .form(form)
        .link(Phrase::SignInAnotherWay, request.link("/login"))
}

/// Looking one up counts against the limit, or slugs could be tried without end.
async fn space_name(request: &PageRequest) -> Option<String> {
    let slug = input::slug("space", request.text("space")).ok()?;
    request.visit.spend_api_call().await.ok()?;
    let space = spaces::get(&request.visit.app.db, &slug).await.ok()?;
    Some(space.name)
}

fn ask_for_code(request: &PageRequest, introduction: Words) -> Page {
    let space = request.text("space");
    let form = request
        .form("code", "/magic-link", Phrase::SignIn)
        .hidden("email", request.text("email"))
        .hidden("type", "magiclink")
        .hidden("space", space)
        .field(Field::code());
    let again = request.link(&with_parameter("/magic-link", "space", space));
    Page::new(Phrase::CheckYourMail)
        .text(introduction)
        .form(form)
        .link(Phrase::SendAnother, again)
        .links(inbox_link(request))
}
