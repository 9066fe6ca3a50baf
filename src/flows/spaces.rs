//! What administrators do to spaces.

use poem_openapi::Object;

use crate::flows::access::Admin;
use crate::shared::error::Result;
use crate::shared::input::{self, Email, all_valid, given};
use crate::shared::message::Message;
use crate::state::accounts;
use crate::state::accounts::events::Event;
use crate::state::accounts::spaces::{self, Member, Space};
use crate::state::session::Which;

#[derive(Object)]
pub struct CreateSpace {
    /// As it appears in URLs and in `postern.is_member(slug)`.
    pub slug: String,
    /// By default, the slug.
    pub name: Option<String>,
}

pub async fn create(admin: &Admin, input: CreateSpace) -> Result<Space> {
    all_valid!(
        slug = input::slug("slug", &input.slug),
        name = input::name("name", given(&input.name))
    );
    let transaction = admin.begin_write().await?;
    let space = spaces::create(&transaction, &slug, name.as_ref().unwrap_or(&slug)).await?;
    transaction.commit().await?;
    admin
        .record_change(Event::new("space_created", None).with("space", slug))
        .await;
    Ok(space)
}

pub async fn delete(admin: &Admin, slug: &str) -> Result<Message> {
    let slug = input::slug("slug", slug)?;
    let transaction = admin.begin_write().await?;
    spaces::delete(&transaction, &slug).await?;
    transaction.commit().await?;
    admin
        .record_change(Event::new("space_deleted", None).with("space", slug))
        .await;
    Ok(Message::SpaceDeleted)
}

pub async fn members(admin: &Admin, slug: &str) -> Result<Vec<Member>> {
    spaces::members(&admin.visit.app.db, &input::slug("slug", slug)?).await
}

/// Adds a member or withdraws one. Withdrawal also ends their sessions that are bound to the space.
pub async fn set_member(admin: &Admin, slug: &str, email: &str, active: bool) -> Result<Member> {
    let app = &admin.visit.app;
    all_valid!(
        slug = input::slug("slug", slug),
        email = Email::parse(email)
    );
    if active {
        let email = accounts::spelling_of(&app.db, email).await?;
        return change_member(admin, slug, email, true).await;
    }
    // An international address may be listed under both of its spellings.
    let mut withdrawn = None;
    if let Some(unicode) = email.in_unicode()
        && spaces::is_member(&app.db, &slug, unicode.as_str()).await?
    {
        withdrawn = Some(change_member(admin, slug.clone(), unicode, false).await?);
    }
    match withdrawn {
        Some(member) if !spaces::is_member(&app.db, &slug, email.as_str()).await? => Ok(member),
        _ => change_member(admin, slug, email, false).await,
    }
}

async fn change_member(admin: &Admin, slug: String, email: Email, active: bool) -> Result<Member> {
    let app = &admin.visit.app;
    let transaction = admin.begin_write().await?;
    let (kind, member) = if active {
        (
            "member_added",
            spaces::add_member(&transaction, &slug, &email).await?,
        )
    } else {
        (
            "member_withdrawn",
            spaces::withdraw_member(&transaction, &slug, &email).await?,
        )
    };
    transaction.commit().await?;
    if !active {
        app.sessions
            .end(Which::InSpace {
                space: &slug,
                email: email.as_str(),
            })
            .await?;
    }
    admin
        .record_change(
            Event::new(kind, None)
                .with("space", slug)
                .with("email", email.as_str()),
        )
        .await;
    Ok(member)
}
