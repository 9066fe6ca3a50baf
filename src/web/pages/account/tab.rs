//! The account page's tabs.

use poem::Response;

use crate::flows::access::Owner;
use crate::shared::error::Result;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Form, Link, Page, Phrase, Words};

#[derive(Clone, Copy, PartialEq)]
pub enum Tab {
    Profile,
    Security,
    Sessions,
    Tokens,
}

impl Tab {
    pub fn of(request: &PageRequest) -> Self {
        match request.text("tab") {
            "security" => Self::Security,
            "sessions" => Self::Sessions,
            "tokens" => Self::Tokens,
            _ => Self::Profile,
        }
    }

    /// With `next`, which an anonymous user has on the way to a page that needs an account.
    pub fn url(self, request: &PageRequest) -> String {
        request.link(match self {
            Self::Profile => "/account",
            Self::Security => "/account?tab=security",
            Self::Sessions => "/account?tab=sessions",
            Self::Tokens => "/account?tab=tokens",
        })
    }

    pub fn form(self, request: &PageRequest, id: &str, submit: Phrase) -> Form {
        Form::new(id, &self.url(request), submit)
    }

    pub fn done(self, request: &PageRequest, notice: impl Into<Words>) -> Result<Response> {
        request.done(notice, &self.url(request))
    }

    /// An empty page, with this tab as the current one.
    pub fn frame(self, request: &PageRequest, owner: &Owner) -> Page {
        let has_tokens = owner.visit.app.sessions.signer().is_ok();
        let tabs = [
            (Self::Profile, Phrase::Profile),
            (Self::Security, Phrase::Security),
            (Self::Sessions, Phrase::Sessions),
            (Self::Tokens, Phrase::ApiTokens),
        ];
        let tabs = tabs
            .into_iter()
            .filter(|(tab, _)| *tab != Self::Tokens || has_tokens)
            .map(|(tab, label)| Link::new(label, tab.url(request)).current_if(tab == self));
        let administration = Link::new(Phrase::Administration, request.page("/admin"));
        Page {
            tabs: tabs
                .chain(owner.is_admin().then_some(administration))
                .collect(),
            offers_sign_out: true,
            ..Page::new(Phrase::YourAccount)
        }
    }
}
