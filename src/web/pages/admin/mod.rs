//! The administration page: users, spaces and events.

mod events;
mod spaces;
mod tab;
mod user;
mod users;

use poem::Response;

use super::interlude::{self, Question};
use super::request::PageRequest;
use super::view::Phrase;
use crate::flows::access::Admin;
use crate::shared::error::{Code, Result};
use crate::shared::input;

pub async fn admin(mut request: PageRequest) -> Result<Response> {
    let admin = match Admin::of(&request.visit).await {
        Ok(admin) => admin,
        Err(error) => return request.refuse(&error).await,
    };
    let mut error = None;
    if request.posted {
        match answer_form(&mut request, &admin).await {
            Ok(response) => return Ok(response),
            Err(refusal) => error = Some(refusal),
        }
    }
    let page = match ["tab", "user", "space"].map(|name| request.text(name)) {
        ["events", ..] => events::page(&request).await?,
        ["spaces", "", ""] => spaces::list_page(&request).await?,
        [_, "", ""] => users::page(&request).await?,
        [_, "", slug] => spaces::page(&request, &admin, &input::slug("space", slug)?).await?,
        [_, id, _] => user::page(&request, &admin, input::id(id)?).await?,
    };
    request.show(page, error)
}

async fn answer_form(request: &mut PageRequest, admin: &Admin) -> Result<Response> {
    let question = question(request.action());
    if let Some(page) = interlude::before(request, admin, question).await? {
        return Ok(page);
    }
    let outcome = match request.action() {
        "invite" | "create-user" => users::add(request, admin).await,
        _ if !request.text("user").is_empty() => Box::pin(user::act(request, admin)).await,
        "create-space" => spaces::create(request, admin).await,
        _ if !request.text("space").is_empty() => spaces::act(request, admin).await,
        _ => Err(Code::InvalidInput.into()),
    };
    interlude::after(request, admin, outcome).await
}

#[rustfmt::skip]
fn question(action: &str) -> Option<Question> {
    use Phrase::*;
    Some(match action {
        "confirm" => Question::new(AskConfirmUser, ConfirmUserEffect, ConfirmAddress),
        "change-email" => Question::new(AskChangeEmail, ChangeEmailEffect, ChangeAddress),
        "deactivate" => Question::new(AskDeactivate, DeactivateEffect, Deactivate),
        "end-sessions" => Question::new(AskEndSessions, EndSessionsEffect, EndSessions),
        "remove-factor" => Question::new(AskRemoveFactor, RemoveTheirFactorEffect, Remove),
        "delete-user" => Question::new(AskDeleteUser, DeleteUserEffect, DeleteThisUser),
        "withdraw-member" => Question::new(AskWithdraw, WithdrawEffect, Withdraw),
        "delete-space" => Question::new(AskDeleteSpace, DeleteSpaceEffect, DeleteThisSpace),
        _ => return None,
    })
}
