//! Spaces and their members.

use poem::Response;

use super::tab::Tab;
use crate::flows::access::Admin;
use crate::flows::spaces;
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::state::accounts;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Block, Field, Form, Item, Page, Phrase};

fn space_url(request: &PageRequest, slug: &str) -> String {
    Tab::Users.url(request, &[("space", slug)])
}

pub async fn list_page(request: &PageRequest) -> Result<Page> {
    let all = accounts::spaces::list(&request.visit.app.db).await?;
    let items = all.into_iter().map(|space| {
        Item::new(space.name)
            .leading_to(space_url(request, &space.slug))
            .detail(Some(space.slug))
            .detail(Some(Phrase::MemberCount {
                count: space.members,
            }))
    });
    let form = Form::new(
        "create-space",
        &Tab::Spaces.url(request, &[]),
        Phrase::CreateSpace,
    )
    .field(Field::text("slug", Phrase::Slug, "off").hint(Phrase::SlugHint))
    .field(Field::text("name", Phrase::NameOptional, "off").optional());
    Ok(Tab::Spaces
        .frame(request)
        .section(Phrase::Spaces)
        .list(items, Phrase::NoSpaces)
        .section(Phrase::NewSpace)
        .form(form))
}

pub async fn page(request: &PageRequest, admin: &Admin, slug: &str) -> Result<Page> {
    let space = accounts::spaces::get(&admin.visit.app.db, slug).await?;
    let form = |action, submit| Form::new(action, &space_url(request, slug), submit);
    let members = spaces::members(admin, slug).await?;
    let items = members.into_iter().map(|member| {
        let change = if member.active {
            form("withdraw-member", Phrase::Withdraw).hidden("subject", &member.email)
        } else {
            form("restore-member", Phrase::Restore)
        };
        Item::new(member.email.clone())
            .badge((!member.active).then_some(Phrase::Withdrawn))
            .detail(Some(Phrase::AddedAt {
                time: member.added_at,
            }))
            .action(change.hidden("email", member.email))
    });
    let sign_in = format!(
        "{}{}?space={slug}",
        admin.visit.origin(),
        request.page("/magic-link")
    );
    let email = Field::email(Phrase::Email).of_another();
    let delete = form("delete-space", Phrase::DeleteThisSpace).hidden("subject", &space.name);
    Ok(Tab::Spaces
        .frame(request)
        .section(space.name)
        .text(Phrase::MembersSignInAt)
        .block(Block::Copyable(sign_in))
        .list(items, Phrase::NoMembers)
        .section(Phrase::AddAMember)
        .form(form("add-member", Phrase::AddMember).field(email))
        .section(Phrase::DeleteSpace)
        .form(delete.danger()))
}

pub async fn create(request: &PageRequest, admin: &Admin) -> Result<Response> {
    let space = spaces::create(admin, request.input()?).await?;
    request.done(Message::SpaceCreated, &space_url(request, &space.slug))
}

pub async fn act(request: &PageRequest, admin: &Admin) -> Result<Response> {
    let (slug, email) = (request.text("space"), request.text("email"));
    let (is_member, notice) = match request.action() {
        "add-member" | "restore-member" => (true, Message::MemberAdded),
        "withdraw-member" => (false, Message::MemberWithdrawn),
        "delete-space" => {
            let notice = spaces::delete(admin, slug).await?;
            return request.done(notice, &Tab::Spaces.url(request, &[]));
        }
        _ => return Err(Code::InvalidInput.into()),
    };
    spaces::set_member(admin, slug, email, is_member).await?;
    request.done(notice, &request.here)
}
