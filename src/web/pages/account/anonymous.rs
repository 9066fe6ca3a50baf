//! What an anonymous user sees in place of the tabs: ways to become a full user, with the same id.

use super::tab::Tab;
use super::{contact, linking};
use crate::flows::access::Owner;
use crate::flows::features;
use crate::shared::error::Result;
use crate::state::accounts;
use crate::web::pages::dev_mail::inbox_link;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Block, Field, Link, Page, Phrase};

/// All that such a user may post.
pub const ACTIONS: [&str; 5] = ["email", "phone", "confirm-phone", "link", "delete"];

pub async fn page(request: &PageRequest, owner: &Owner) -> Result<Page> {
    let (visit, settings) = (&owner.visit, &owner.visit.app.settings);
    let account = accounts::get(&visit.app.db, owner.id()).await?;
    let form = |id, submit| Tab::Security.form(request, id, submit);
    let by_mail = (settings.auth.password_login || settings.auth.magic_link)
        .then(|| form("email", Phrase::CreateAccount).field(Field::email(Phrase::Email)));
    let by_phone = features::methods(visit).await?.phone.then(|| {
        form("phone", Phrase::TextMeACode)
            .field(Field::phone())
            .quiet()
    });
    let providers = linking::buttons(request, owner, &[]).await?;
    let has_terms = !settings.pages.terms_url.is_empty();
    Ok(Page::new(Phrase::CreateYourAccount)
        .text(Phrase::KeepWhatYouMade)
        .block(contact::pending_email(&account))
        .form(by_mail)
        .form(by_phone)
        .block((!providers.is_empty()).then_some(Block::Ways(Vec::new(), providers)))
        .block(has_terms.then(|| Block::SmallPrint(Phrase::AcceptsTerms.into())))
        .links([
            Link::new(Phrase::IHaveAnAccount, request.link("/login")),
            Link::new(Phrase::SignOut, request.page("/logout")),
        ])
        .links(inbox_link(request).filter(|_| account.pending_email.is_some()))
        .form(form("delete", Phrase::DeleteMyData).danger()))
}
