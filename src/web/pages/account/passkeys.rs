//! The passkeys that sign in to an account.

use poem::Response;

use super::tab::Tab;
use crate::flows::access::{Owner, Proved};
use crate::flows::passkeys;
use crate::shared::error::{Code, Error, Result};
use crate::shared::input;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Block, Field, Item, Page, Passkey, Phrase, Words};

pub async fn section(page: Page, request: &PageRequest, owner: &Owner) -> Result<Page> {
    let items = passkeys::list(owner).await?.into_iter().map(|passkey| {
        let name = passkey.name.filter(|name| !name.is_empty());
        let action = |id, label| {
            Tab::Security
                .form(request, id, label)
                .hidden("id", passkey.id)
                .hidden("subject", name.as_deref().unwrap_or_default())
        };
        Item::new(name.clone().map_or(Phrase::Passkey.into(), Words::from))
            .detail(Some(Phrase::AddedAt {
                time: passkey.created_at,
            }))
            .detail(passkey.last_used_at.map(|time| Phrase::LastUsed { time }))
            .action(action("rename-passkey", Phrase::Rename))
            .action(action("remove-passkey", Phrase::Remove))
    });
    Ok(page
        .section(Phrase::Passkeys)
        .list(items, Phrase::WhatPasskeysAre)
        .actions([Tab::Security.form(request, "new-passkey", Phrase::AddAPasskey)]))
}

/// Proof comes first, or the device would be left with a passkey that we then refuse.
pub async fn begin_adding(request: &PageRequest, owner: &Owner) -> Result<Response> {
    Proved::always(owner).await?;
    ask_for_passkey(request, None)
}

pub async fn add(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let owner = Proved::always(owner).await?;
    match passkeys::add(&owner, request.input()?).await {
        Ok(_) => Tab::Security.done(request, Phrase::PasskeyAdded),
        Err(error) => ask_for_passkey(request, Some(error)),
    }
}

fn ask_for_passkey(request: &PageRequest, error: Option<Error>) -> Result<Response> {
    let form = Tab::Security
        .form(request, "add-passkey", Phrase::CreatePasskey)
        .field(Field::text("name", Phrase::NameOptional, "off").optional())
        .with_passkey(Passkey {
            ceremony: "create",
            options_path: "/api/user/passkeys/options",
        });
    let page = Page::new(Phrase::AddAPasskey)
        .text(Phrase::WhatPasskeysAre)
        .form(form)
        .block(Block::SmallPrint(Phrase::PasskeysNeedBrowser.into()))
        .link(Phrase::Cancel, Tab::Security.url(request));
    request.show(page, error)
}

pub async fn rename(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let (id, mut error) = (input::id(request.text("id"))?, None);
    if request.fields.contains_key("name") {
        match passkeys::rename(owner, id, request.input()?).await {
            Ok(_) => return Tab::Security.done(request, Phrase::PasskeyRenamed),
            Err(refusal) if refusal.code == Code::InvalidInput => error = Some(refusal),
            Err(refusal) => return Err(refusal),
        }
    }
    let form = Tab::Security
        .form(request, "rename-passkey", Phrase::Save)
        .hidden("id", id)
        .field(Field::text("name", Phrase::Name, "off").value(request.text("subject")));
    let page = Page::new(Phrase::RenamePasskey)
        .form(form)
        .link(Phrase::Cancel, Tab::Security.url(request));
    request.show(page, error)
}

pub async fn remove(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let (id, owner) = (input::id(request.text("id"))?, Proved::always(owner).await?);
    Tab::Security.done(request, passkeys::remove(&owner, id).await?)
}
