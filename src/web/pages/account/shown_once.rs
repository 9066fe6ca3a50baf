//! Takes a new secret through a redirect, so that reloading its page makes no second one.

use poem::Response;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::tab::Tab;
use crate::flows::access::Owner;
use crate::shared::error::Result;
use crate::state::session::FlowCookie;
use crate::web::pages::navigation;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Block, Page, Phrase};

const SECONDS: u32 = 120;

#[derive(Deserialize, Serialize)]
pub enum Secret {
    Token { name: String, token: String },
    RecoveryCodes(Vec<String>),
}

impl Secret {
    fn tab(&self) -> Tab {
        match self {
            Self::Token { .. } => Tab::Tokens,
            Self::RecoveryCodes(_) => Tab::Security,
        }
    }
}

pub fn redirect(request: &PageRequest, owner: &Owner, secret: Secret) -> Result<Response> {
    let target = secret.tab().url(request);
    let for_session = (owner.session.id, secret);
    request
        .jar
        .set(FlowCookie::ShownOnce, &for_session, SECONDS)?;
    Ok(navigation::redirect(&target))
}

/// The secret that waits for this session and tab.
fn waiting(request: &PageRequest, owner: &Owner) -> Option<Secret> {
    let (session, secret): (Uuid, Secret) = request.visit.flow_cookie(FlowCookie::ShownOnce)?;
    (session == owner.session.id && secret.tab() == Tab::of(request)).then_some(secret)
}

/// Call it once the page is made, so that a failure on the way does not lose the secret.
pub fn forget(request: &PageRequest, owner: &Owner) -> Result<()> {
    match waiting(request, owner) {
        Some(_) => request.jar.clear(FlowCookie::ShownOnce),
        None => Ok(()),
    }
}

pub fn add(page: Page, request: &PageRequest, owner: &Owner) -> Page {
    match waiting(request, owner) {
        None => page,
        Some(Secret::Token { name, token }) => page
            .section(Phrase::TokenFor { name })
            .text(Phrase::CopyItNow)
            .block(Block::Copyable(token)),
        Some(Secret::RecoveryCodes(codes)) => page
            .section(Phrase::YourRecoveryCodes)
            .text(Phrase::KeepCodesSafe)
            .block(Block::Copyable(codes.join("\n"))),
    }
}
