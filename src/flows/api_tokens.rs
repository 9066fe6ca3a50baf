//! Making, rotating and revoking API tokens.

use chrono::{DateTime, Utc};
use poem_openapi::Object;
use uuid::Uuid;

use crate::flows::access::{Owner, Proved};
use crate::shared::error::{Error, Result};
use crate::shared::input::{self, all_valid, given};
use crate::shared::message::Message;
use crate::shared::{clock, crypto};
use crate::state::accounts::api_tokens::{self, ApiToken};
use crate::state::accounts::events::Event;
use crate::state::session::api_tokens::generate;

const MOST_DAYS: i64 = 3650;

#[derive(Object)]
pub struct CreateToken {
    pub name: String,
    /// `read` (the default: GET, HEAD and OPTIONS only) or `write`.
    pub scope: Option<String>,
    /// By default, it does not expire.
    pub expires_in_days: Option<i64>,
    /// In place of `expires_in_days`: an RFC 3339 time.
    pub expires_at: Option<String>,
}

#[derive(Object)]
pub struct NewApiToken {
    #[oai(flatten)]
    pub details: ApiToken,
    /// Shown this once.
    pub token: String,
}

pub async fn create(owner: &Proved, input: CreateToken) -> Result<NewApiToken> {
    let app = &owner.visit.app;
    app.sessions.signer()?;
    let name = input::name("name", given(&Some(input.name.clone()))).transpose();
    all_valid!(
        name = name.unwrap_or_else(|| Err(Error::field("name", Message::TokenNeedsName))),
        scope = input::choice(
            "scope",
            given(&input.scope).unwrap_or("read"),
            &["read", "write"]
        ),
        expires_at = expiry(&input),
    );
    let id = Uuid::new_v4();
    let token = generate(id)?;
    let transaction = owner.begin_write().await?;
    app.sessions
        .require_known_role(api_tokens::role_is_hooked(&transaction, owner.id()).await?)?;
    let details = api_tokens::insert(
        &transaction,
        owner.id(),
        id,
        &name,
        scope,
        expires_at,
        crypto::sha256(&token),
    )
    .await?;
    transaction.commit().await?;
    record(owner, "token_created", &details).await;
    Ok(NewApiToken { details, token })
}

/// The old secret stops working at once.
pub async fn rotate(owner: &Proved, id: Uuid) -> Result<NewApiToken> {
    let token = generate(id)?;
    let transaction = owner.begin_write().await?;
    let details = api_tokens::rehash(&transaction, owner.id(), id, crypto::sha256(&token)).await?;
    transaction.commit().await?;
    record(owner, "token_rotated", &details).await;
    Ok(NewApiToken { details, token })
}

pub async fn revoke(owner: &Owner, id: Uuid) -> Result<Message> {
    let transaction = owner.begin_write().await?;
    let details = api_tokens::delete(&transaction, owner.id(), id).await?;
    transaction.commit().await?;
    record(owner, "token_revoked", &details).await;
    Ok(Message::TokenRevoked)
}

async fn record(owner: &Owner, kind: &'static str, token: &ApiToken) {
    owner.visit.app.sessions.changed().await;
    owner
        .visit
        .record(
            Event::new(kind, owner.id())
                .with("token_id", token.id)
                .with("name", &token.name),
        )
        .await;
}

fn expiry(input: &CreateToken) -> Result<Option<DateTime<Utc>>> {
    let now = clock::now();
    let (field, at) = match (input.expires_in_days, given(&input.expires_at)) {
        (None, None) => return Ok(None),
        (Some(_), Some(_)) => {
            return Err(Error::field("expires_at", Message::TwoExpiries));
        }
        (Some(days), _) => (
            "expires_in_days",
            now.saturating_add(days.saturating_mul(86_400)),
        ),
        (_, Some(text)) => {
            let at = DateTime::parse_from_rfc3339(text)
                .map_err(|_| Error::field("expires_at", Message::BadTime))?;
            ("expires_at", at.timestamp())
        }
    };
    let at = DateTime::from_timestamp(at, 0).filter(|_| at > now && at <= now + MOST_DAYS * 86_400);
    at.map(Some)
        .ok_or_else(|| Error::field(field, Message::ExpiryOutOfRange { days: MOST_DAYS }))
}
