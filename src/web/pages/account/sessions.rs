//! The tab for where a user is signed in, and what has happened to their account.

use poem::Response;

use super::tab::Tab;
use crate::flows::access::Owner;
use crate::shared::error::Result;
use crate::shared::input;
use crate::state::accounts::devices::Device;
use crate::state::accounts::events;
use crate::web::pages::events::event_item;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Item, Page, Phrase};
use crate::web::{devices, with_cookies};

const EVENTS_SHOWN: i64 = 20;

pub async fn page(request: &PageRequest, owner: &Owner) -> Result<Page> {
    let form = |id, submit| Tab::Sessions.form(request, id, submit);
    let own = devices::list(owner).await?;
    let end_others = form("end-others", Phrase::EndOtherSessions).hidden("scope", "others");
    let end_others = (own.len() > 1).then_some(end_others);
    let items = own.into_iter().map(|device| {
        let end = form("revoke-session", Phrase::End).hidden("id", device.id);
        device_item(device).action(end)
    });
    let recent = events::own(&owner.visit.app.db, owner.id(), None, EVENTS_SHOWN).await?;
    Ok(Tab::Sessions
        .frame(request, owner)
        .section(Phrase::WhereSignedIn)
        .list(items, Phrase::NoneYet)
        .actions(end_others)
        .section(Phrase::RecentSecurityEvents)
        .list(
            recent.iter().map(|event| event_item(event, None)),
            Phrase::NoneYet,
        ))
}

pub fn device_item(device: Device) -> Item {
    Item::new(devices::describe(device.user_agent.as_deref()))
        .badge(device.current.then_some(Phrase::ThisDevice))
        .detail(device.address)
        .detail(Some(Phrase::LastUsed {
            time: device.last_used_at,
        }))
}

pub async fn end_one(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let id = input::id(request.text("id"))?;
    let notice = with_cookies::revoke_session(&request.jar, owner, id).await?;
    Tab::Sessions.done(request, notice)
}

pub async fn end_others(request: &PageRequest) -> Result<Response> {
    let notice = with_cookies::logout(&request.jar, request.input()?).await?;
    Tab::Sessions.done(request, notice)
}
