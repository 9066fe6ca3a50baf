//! The tab for API tokens.

use poem::Response;

use super::shown_once::{self, Secret};
use super::tab::Tab;
use crate::flows::access::{Owner, Proved};
use crate::flows::api_tokens::{self, NewApiToken};
use crate::shared::error::Result;
use crate::shared::input;
use crate::state::accounts;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Field, Item, Page, Phrase};

const SCOPES: [(&str, Phrase); 2] = [("read", Phrase::ScopeRead), ("write", Phrase::ScopeWrite)];

pub async fn page(request: &PageRequest, owner: &Owner) -> Result<Page> {
    let own = accounts::api_tokens::list(&owner.visit.app.db, owner.id()).await?;
    let items = own.into_iter().map(|token| {
        let action = |id, label| {
            Tab::Tokens
                .form(request, id, label)
                .hidden("id", token.id)
                .hidden("subject", &token.name)
        };
        let scope = SCOPES.into_iter().find(|(name, _)| *name == token.scope);
        let used = token.last_used_at.map(|time| Phrase::LastUsed { time });
        let expires = token.expires_at.map(|time| Phrase::ExpiresAt { time });
        Item::new(token.name.clone())
            .badge(scope.map(|(_, label)| label))
            .detail(used.or(Some(Phrase::NeverUsed)))
            .detail(expires.or(Some(Phrase::NoExpiry)))
            .action(action("rotate-token", Phrase::Rotate))
            .action(action("revoke-token", Phrase::Revoke))
    });
    let days = Field::text("expires_in_days", Phrase::DaysUntilExpiry, "off");
    let form = Tab::Tokens
        .form(request, "create-token", Phrase::CreateToken)
        .field(Field::text("name", Phrase::Name, "off"))
        .field(Field::select("scope", Phrase::Scope, SCOPES))
        .field(days.numeric().optional());
    Ok(
        shown_once::add(Tab::Tokens.frame(request, owner), request, owner)
            .section(Phrase::YourTokens)
            .list(items, Phrase::NoTokens)
            .section(Phrase::NewToken)
            .form(form),
    )
}

pub async fn create(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let new = api_tokens::create(&Proved::always(owner).await?, request.input()?).await?;
    hand_over(request, owner, new)
}

pub async fn rotate(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let id = input::id(request.text("id"))?;
    let new = api_tokens::rotate(&Proved::always(owner).await?, id).await?;
    hand_over(request, owner, new)
}

fn hand_over(request: &PageRequest, owner: &Owner, new: NewApiToken) -> Result<Response> {
    let (name, token) = (new.details.name, new.token);
    shown_once::redirect(request, owner, Secret::Token { name, token })
}

pub async fn revoke(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let notice = api_tokens::revoke(owner, input::id(request.text("id"))?).await?;
    Tab::Tokens.done(request, notice)
}
