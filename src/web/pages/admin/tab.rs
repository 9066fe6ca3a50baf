//! The administration page's tabs.

use crate::web::pages::navigation::with_parameter;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Link, Page, Phrase};

pub const PAGE_SIZE: i64 = 25;

#[derive(Clone, Copy, PartialEq)]
pub enum Tab {
    Users,
    Spaces,
    Events,
}

impl Tab {
    /// Empty parameters are left out.
    pub fn url(self, request: &PageRequest, parameters: &[(&str, &str)]) -> String {
        let start = request.page(match self {
            Self::Users => "/admin",
            Self::Spaces => "/admin?tab=spaces",
            Self::Events => "/admin?tab=events",
        });
        let with = |url: String, (name, value): &(&str, &str)| with_parameter(&url, name, value);
        parameters.iter().fold(start, with)
    }

    /// An empty page, with this tab as the current one.
    pub fn frame(self, request: &PageRequest) -> Page {
        let tabs = [
            (Self::Users, Phrase::Users),
            (Self::Spaces, Phrase::Spaces),
            (Self::Events, Phrase::Events),
        ];
        let tabs = tabs
            .map(|(tab, label)| Link::new(label, tab.url(request, &[])).current_if(tab == self));
        let account = Link::new(Phrase::YourAccount, request.page("/account"));
        Page {
            tabs: tabs.into_iter().chain([account]).collect(),
            offers_sign_out: true,
            ..Page::new(Phrase::Administration)
        }
    }
}

pub fn user_url(request: &PageRequest, id: uuid::Uuid) -> String {
    Tab::Users.url(request, &[("user", &id.to_string())])
}
