//! The providers linked to an account.

use poem_openapi::Object;
use uuid::Uuid;

use super::{features, oauth};
use crate::flows::access::{Owner, Proved};
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::state::accounts::devices;
use crate::state::accounts::events::Event;

#[derive(Object)]
pub struct LinkedProvider {
    pub id: Uuid,
    /// `email`, or an OAuth provider's name.
    pub provider: String,
    pub email: Option<String>,
}

#[derive(Object)]
pub struct LinkProvider {
    pub provider: String,
    /// Where to land afterwards. By default, the account page.
    pub next: Option<String>,
    #[oai(skip)]
    pub parameters: Vec<(String, String)>,
}

pub async fn list(owner: &Owner) -> Result<Vec<LinkedProvider>> {
    let user = owner
        .visit
        .app
        .auth
        .user(&owner.visit.requester, &owner.identity.jwt)
        .await?;
    let linked = user.identities().iter();
    Ok(linked
        .map(|linked| LinkedProvider {
            id: linked.identity_id,
            provider: linked.provider.clone(),
            email: linked.email.clone(),
        })
        .collect())
}

pub async fn link(
    owner: &Proved,
    input: LinkProvider,
    callback_url: &str,
) -> Result<oauth::Departure> {
    require_may_link(owner).await?;
    let transaction = owner.begin_write().await?;
    devices::note_linking(&transaction, owner.session.id).await?;
    transaction.commit().await?;
    oauth::start(
        &owner.visit,
        &input.provider,
        oauth::Start {
            next: input.next,
            remember_me: None,
            parameters: input.parameters,
        },
        callback_url,
        Some(owner),
    )
    .await
}

pub(super) async fn require_may_link(owner: &Owner) -> Result<()> {
    require_linking(owner).await?;
    owner.refuse_if_sso().await
}

pub async fn unlink(owner: &Owner, id: Uuid) -> Result<Message> {
    let visit = &owner.visit;
    require_linking(owner).await?;
    let linked = list(owner)
        .await?
        .into_iter()
        .find(|linked| linked.id == id)
        .ok_or(Code::NotFound)?;
    owner.recheck().await?;
    visit
        .app
        .auth
        .unlink(&visit.requester, &owner.identity.jwt, id)
        .await?;
    visit.app.sessions.user_changed(owner.id()).await;
    visit
        .record(Event::new("identity_unlinked", owner.id()).with("provider", linked.provider))
        .await;
    Ok(Message::ProviderUnlinked)
}

async fn require_linking(owner: &Owner) -> Result<()> {
    if features::has_linking(owner).await? {
        Ok(())
    } else {
        Err(Code::NotSupported.because(Message::LinkingUnsupported))
    }
}
