//! The OAuth providers that sign in to an account.

use poem::Response;

use super::tab::Tab;
use crate::flows::access::{Owner, Proved};
use crate::flows::features;
use crate::flows::identities::{self, LinkProvider, LinkedProvider};
use crate::shared::error::Result;
use crate::shared::input;
use crate::web::pages::navigation::move_on;
use crate::web::pages::providers;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Form, Icon, Item, Page, Phrase};
use crate::web::trips;

pub async fn section(page: Page, request: &PageRequest, owner: &Owner) -> Result<Page> {
    let linked = identities::list(owner).await?;
    let may_unlink = features::has_linking(owner).await? && linked.len() > 1;
    let items = linked.iter().map(|identity| {
        let is_oauth = !["email", "phone"].contains(&identity.provider.as_str());
        let unlink = Tab::Security
            .form(request, "unlink", Phrase::Unlink)
            .hidden("id", identity.id)
            .hidden("subject", providers::brand(&identity.provider));
        Item::new(providers::name(&identity.provider))
            .detail(identity.email.clone().filter(|email| !email.is_empty()))
            .action((may_unlink && is_oauth).then_some(unlink))
    });
    Ok(page
        .section(Phrase::LinkedProviders)
        .list(items, Phrase::NoneYet)
        .actions(buttons(request, owner, &linked).await?))
}

/// One for each provider that is not linked yet.
pub async fn buttons(
    request: &PageRequest,
    owner: &Owner,
    linked: &[LinkedProvider],
) -> Result<Vec<Form>> {
    if !features::has_linking(owner).await? {
        return Ok(Vec::new());
    }
    let mut offered = providers::offered(&owner.visit).await;
    offered.retain(|name| linked.iter().all(|identity| identity.provider != *name));
    let button = |name: &String| {
        let provider = providers::brand(name);
        let label = if owner.is_anonymous() {
            Phrase::ContinueWith { provider }
        } else {
            Phrase::LinkProvider { provider }
        };
        let form = Tab::Security.form(request, "link", label);
        form.hidden("provider", name)
            .icon(Icon::named(name))
            .quiet()
    };
    Ok(offered.iter().map(button).collect())
}

pub async fn link(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let mut input: LinkProvider = request.input()?;
    input.next.get_or_insert_with(|| Tab::Security.url(request));
    let provider_url = trips::link(&request.jar, &Proved::always(owner).await?, input).await?;
    Ok(move_on(&owner.visit, &provider_url))
}

pub async fn unlink(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let (id, owner) = (input::id(request.text("id"))?, Proved::always(owner).await?);
    Tab::Security.done(request, identities::unlink(&owner, id).await?)
}
