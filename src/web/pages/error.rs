//! The page for a request that could not be served.

use poem::Response;

use super::view::{Link, Page, Phrase, render};
use crate::flows::look;
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error};

pub async fn error_page(visit: &Visit, error: &Error) -> Response {
    let (settings, status) = (&visit.app.settings, error.code.status().as_u16());
    // The others may come of a database that is slow, or of too many requests.
    if matches!(status, 403 | 404) {
        look::learn(visit).await;
    }
    let title = match status {
        403 => Phrase::NotAllowed,
        404 => Phrase::PageNotFound,
        429 => Phrase::PleaseWait,
        502..=504 => Phrase::BackShortly,
        _ => Phrase::DidNotWork,
    };
    let may_pass = matches!(status, 429 | 500 | 502..);
    let links = [
        // An empty address is that of the page itself.
        may_pass.then(|| Link::new(Phrase::TryAgain, "")),
        Some(Link::new(Phrase::Home, &settings.auth.home)),
        (error.code == Code::Forbidden)
            .then(|| Link::new(Phrase::SignOut, settings.pages.path("/logout"))),
    ];
    let page = Page {
        shows_request_id: status >= 500,
        ..Page::new(title)
    };
    let page = page
        .text(error.message.clone())
        .links(links.into_iter().flatten());
    error.stamp(render(page, visit))
}
