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

/// Adds the secret that waits for this session and tab, if there is one.
pub fn add(page: Page, request: &PageRequest, owner: &Owner) -> Result<Page> {
    let waiting = request
        .visit
        .flow_cookie::<(Uuid, Secret)>(FlowCookie::ShownOnce);
    let Some((_, secret)) = waiting.filter(|(session, secret)| {
        *session == owner.session.id && secret.tab() == Tab::of(request)
    }) else {
        return Ok(page);
    };
    request.jar.clear(FlowCookie::ShownOnce)?;
    Ok(match secret {
        Secret::Token { name, token } => page
            .section(Phrase::TokenFor { name })
            .text(Phrase::CopyItNow)
            .block(Block::Copyable(token)),
        Secret::RecoveryCodes(codes) => page
            .section(Phrase::YourRecoveryCodes)
            .text(Phrase::KeepCodesSafe)
            .block(Block::Copyable(codes.join("\n"))),
    })
}
