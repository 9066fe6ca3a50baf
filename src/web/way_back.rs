//! How a browser gets back to its app from a mail link, a provider or one of our pages, in drop-in mode.
//!
//! It travels as the sign-in's `next`: a URL under `/auth/v1/return`, which gives the app's client
//! its session in the form that it expects.

use url::form_urlencoded;

use crate::flows::visit::Visit;
use crate::shared::crypto;
use crate::shared::error::Result;
use crate::shared::input::Next;
use crate::shared::message::Message;
use crate::state::session::FlowCookie;
use crate::web::jar::Jar;

pub const PATH: &str = "/auth/v1/return";
const PERMIT_SECONDS: u32 = 120;

#[derive(Clone, PartialEq)]
pub enum ReturnMode {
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
    pub mode: ReturnMode,
    /// What the fragment's `type` says, such as `recovery`.
    pub kind: Option<String>,
}

impl WayBack {
    /// A target that is not ours to send anyone to is replaced by `auth.home`.
    pub fn new(visit: &Visit, to: Option<&str>, mode: ReturnMode, kind: Option<&str>) -> Self {
        let to = to.map(|to| on_our_origin(visit, to));
        let to = visit
            .next(to.as_deref())
            .filter(|to| !to.as_str().starts_with(PATH));
        let to = to
            .as_ref()
            .map_or(visit.app.settings.auth.home.as_str(), Next::as_str)
            .to_owned();
        Self {
            to,
            mode,
            kind: kind.map(str::to_owned),
        }
    }

    pub fn from_query(visit: &Visit, query: &str) -> Self {
        let get = |wanted| {
            form_urlencoded::parse(query.as_bytes())
                .find(|(name, _)| name == wanted)
                .map(|(_, value)| value.into_owned())
        };
        let mode = match (get("challenge"), get("fragment")) {
            (Some(challenge), _) => ReturnMode::Code(challenge),
            (None, Some(_)) => ReturnMode::Fragment,
            (None, None) => ReturnMode::Storage,
        };
        Self::new(visit, get("to").as_deref(), mode, get("type").as_deref())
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
        match &self.mode {
            ReturnMode::Code(challenge) => query.append_pair("challenge", challenge),
            ReturnMode::Fragment => query.append_pair("fragment", "1"),
            ReturnMode::Storage => &mut query,
        };
        query.extend_pairs(self.kind.iter().map(|kind| ("type", kind)));
        format!("{PATH}?{}", query.finish())
    }

    /// Lets this browser take `target` once, if it is a way back. Without this, any site could have a
    /// signed-in visitor's code or placeholder put into a URL of its choosing.
    pub fn permit(jar: &Jar, target: &str) -> Result<()> {
        let visit = &jar.visit;
        match Self::within(visit, visit.next(Some(target)).as_ref()) {
            Some(way_back) if way_back.mode != ReturnMode::Storage => {
                jar.set(FlowCookie::WayBack, &way_back.digest(), PERMIT_SECONDS)
            }
            _ => Ok(()),
        }
    }

    pub fn take_permit(&self, jar: &Jar) -> Result<bool> {
        let is_permitted = jar.visit.flow_cookie(FlowCookie::WayBack) == Some(self.digest());
        if is_permitted {
            jar.clear(FlowCookie::WayBack)?;
        }
        Ok(is_permitted)
    }

    fn digest(&self) -> String {
        crypto::base64url(&crypto::sha256(self.url()))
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
        match self.mode {
            ReturnMode::Code(_) if url.contains('?') => format!("{url}&{added}{fragment}"),
            ReturnMode::Code(_) => format!("{url}?{added}{fragment}"),
            ReturnMode::Fragment | ReturnMode::Storage => format!("{url}#{added}"),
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

/// An app's server may take its own port for the site's, and name that in `redirectTo`.
fn on_our_origin(visit: &Visit, to: &str) -> String {
    let mut routes = visit
        .app
        .settings
        .routes
        .iter()
        .filter(|route| !route.strip_prefix);
    match routes.find_map(|route| route.path_within_upstream(to)) {
        Some(path) => format!("/{}", path.trim_start_matches('/')),
        None => to.to_owned(),
    }
}
