//! The audit trail of all users.

use uuid::Uuid;

use super::tab::{PAGE_SIZE, Tab, user_url};
use crate::shared::error::Result;
use crate::state::accounts::directory;
use crate::state::accounts::events::{self, Filter, Recorded};
use crate::web::pages::events::{KINDS, event_item};
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Field, Form, Item, Link, Page, Phrase};

pub async fn page(request: &PageRequest) -> Result<Page> {
    let [kind, about, by] = ["kind", "about", "by"].map(|name| request.text(name));
    let filter = Filter {
        user: user_named(request, about).await?,
        actor: user_named(request, by).await?,
        kind: Some(kind).filter(|kind| KINDS.iter().any(|(own, _)| own == kind)),
    };
    let before = request.text("before").parse().ok();
    let found = events::list(&request.visit.app.db, &filter, before, PAGE_SIZE).await?;
    let older = found.get(PAGE_SIZE as usize - 1).map(|last| {
        let last = last.id.to_string();
        let parameters = [
            ("kind", kind),
            ("about", about),
            ("by", by),
            ("before", &last),
        ];
        Link::new(Phrase::Older, Tab::Events.url(request, &parameters))
    });
    let kinds = [("", Phrase::AnyKind)]
        .into_iter()
        .chain(KINDS.iter().cloned());
    let form = Form::search(&request.page("/admin"), Phrase::Filter)
        .hidden("tab", "events")
        .field(Field::select("kind", Phrase::Kind, kinds).value(kind))
        .field(
            Field::text("about", Phrase::AboutUser, "off")
                .optional()
                .value(about),
        )
        .field(
            Field::text("by", Phrase::ByAdministrator, "off")
                .optional()
                .value(by),
        );
    Ok(Tab::Events
        .frame(request)
        .section(Phrase::Events)
        .form(form)
        .list(
            found.iter().map(|event| item(request, event, true)),
            Phrase::NoEventMatches,
        )
        .links(older))
}

/// By address, number or id. A name that is nobody's matches no event.
async fn user_named(request: &PageRequest, name: &str) -> Result<Option<Uuid>> {
    if name.is_empty() {
        return Ok(None);
    }
    let named = directory::users_named_by(&request.visit.app.db, name).await?;
    Ok(Some(named.first().copied().unwrap_or_default()))
}

pub fn item(request: &PageRequest, event: &Recorded, names_user: bool) -> Item {
    let name = |email: &Option<String>, id: Uuid| email.clone().unwrap_or_else(|| id.to_string());
    let user = event.user_id.filter(|_| names_user);
    let actor = event.actor_id.map(|id| Phrase::ActedBy {
        name: name(&event.actor_email, id),
    });
    Item {
        href: user.map(|id| user_url(request, id)),
        ..event_item(event, user.map(|id| name(&event.email, id))).detail(actor)
    }
}
