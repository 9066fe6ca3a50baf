//! How a browser gets back to its app from a mail link, a provider or one of our pages, in drop-in mode.
//!
//! It travels as the sign-in's `next`: a URL under `/auth/v1/return`, which gives the app's client
//! its session in the form that it expects.

use url::form_urlencoded;

use crate::flows::visit::Visit;
use crate::shared::input::Next;
use crate::shared::message::Message;

pub const PATH: &str = "/auth/v1/return";

#[derive(Clone, PartialEq)]
pub enum Delivery {
    /// `?code=`, for the PKCE client that sent this challenge.
    Code(String),
    /// `#access_token=`, for an implicit client.
    Fragment,
    /// Written straight to storage and the readable cookie, where the kind of client is not known.
    Storage,
}

pub struct WayBack {
    /// One of our paths, or a URL on an allowed origin.
    pub to: String,
    pub delivery: Delivery,
    /// What the fragment's `type` says, such as `recovery`.
    pub kind: Option<String>,
}

impl WayBack {
    /// A target that is not ours to send anyone to is replaced by `auth.home`.
    pub fn new(visit: &Visit, to: Option<&str>, delivery: Delivery, kind: Option<&str>) -> Self {
        let to = visit.next(to).filter(|to| !to.as_str().starts_with(PATH));
        let to = to
            .as_ref()
            .map_or(visit.app.settings.auth.home.as_str(), Next::as_str)
            .to_owned();
        Self {
            to,
            delivery,
            kind: kind.map(str::to_owned),
        }
    }

    pub fn from_query(visit: &Visit, query: &str) -> Self {
        let get = |wanted| {
            form_urlencoded::parse(query.as_bytes())
                .find(|(name, _)| name == wanted)
                .map(|(_, value)| value.into_owned())
        };
        let delivery = match (get("challenge"), get("fragment")) {
            (Some(challenge), _) => Delivery::Code(challenge),
            (None, Some(_)) => Delivery::Fragment,
            (None, None) => Delivery::Storage,
        };
        Self::new(
            visit,
            get("to").as_deref(),
            delivery,
            get("type").as_deref(),
        )
    }

    /// Some if the app's own client began this sign-in.
    pub fn within(visit: &Visit, next: Option<&Next>) -> Option<Self> {
        let query = next?.as_str().strip_prefix(PATH)?.strip_prefix('?')?;
        visit
            .app
            .settings
            .drop_in
            .enabled
            .then(|| Self::from_query(visit, query))
    }

    pub fn url(&self) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.append_pair("to", &self.to);
        match &self.delivery {
            Delivery::Code(challenge) => query.append_pair("challenge", challenge),
            Delivery::Fragment => query.append_pair("fragment", "1"),
            Delivery::Storage => &mut query,
        };
        query.extend_pairs(self.kind.iter().map(|kind| ("type", kind)));
        format!("{PATH}?{}", query.finish())
    }

    pub fn is_recovery(&self) -> bool {
        self.kind.as_deref() == Some("recovery")
    }

    /// The app's URL, with these parameters where its client looks for them.
    pub fn with(&self, parameters: &[(&str, &str)]) -> String {
        let added = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(parameters)
            .finish();
        let (url, fragment) = self.to.split_at(self.to.find('#').unwrap_or(self.to.len()));
        match self.delivery {
            Delivery::Code(_) if url.contains('?') => format!("{url}&{added}{fragment}"),
            Delivery::Code(_) => format!("{url}?{added}{fragment}"),
            Delivery::Fragment | Delivery::Storage => format!("{url}#{added}"),
        }
    }

    pub fn after_failure(&self) -> String {
        let description = Message::ProviderRefused.in_english();
        self.with(&[
            ("error", "access_denied"),
            ("error_code", "bad_oauth_callback"),
            ("error_description", &description),
        ])
    }
}
