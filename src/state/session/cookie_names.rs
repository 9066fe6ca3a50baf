//! What Postern's cookies are called, under the scheme and the settings.

use crate::config::Settings;

pub const ACCESS: &str = "access_token";
pub const REFRESH: &str = "refresh_token";
/// Each trip to a provider has a cookie of its own, whose name starts with this.
const OAUTH: &str = "postern_oauth";

/// Cookies that hold no session. They must come back from another site, and so are Lax.
#[derive(Clone, Copy)]
pub enum FlowCookie {
    OAuth,
    Mail,
    /// A message for the page that a form redirects to.
    Notice,
    /// The mail that this browser last asked for.
    AskedMail,
    /// The users who have signed in from this browser.
    KnownUsers,
    /// The way back to the app that a sign-in has just allowed, in drop-in mode.
    WayBack,
    /// A new token or recovery codes, on their way to the page that shows them once.
    ShownOnce,
}

impl FlowCookie {
    const ALL: [Self; 7] = [
        Self::OAuth,
        Self::Mail,
        Self::Notice,
        Self::AskedMail,
        Self::KnownUsers,
        Self::WayBack,
        Self::ShownOnce,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::OAuth => OAUTH,
            Self::Mail => "postern_mail",
            Self::Notice => "postern_notice",
            Self::AskedMail => "postern_asked",
            Self::KnownUsers => "postern_known",
            Self::WayBack => "postern_return",
            Self::ShownOnce => "postern_shown",
        }
    }
}

/// What comes before a cookie's plain name.
pub struct Prefixes {
    pub session: String,
    pub flow: String,
    /// Those that sessions had before `cookie_prefix` or `cookie_domain` was set. They are still read,
    /// so that setting one signs nobody out.
    pub former: Vec<String>,
    /// The former one whose cookies had a domain.
    pub for_domain: &'static str,
}

impl Prefixes {
    pub fn new(settings: &Settings) -> Self {
        let own = &settings.session.cookie_prefix;
        let (for_host, for_domain) = if settings.server.is_https() {
            ("__Host-", "__Secure-")
        } else {
            // A name of its own, or a cookie for the host alone would hide it.
            ("", "shared_")
        };
        let flow = format!("{for_host}{own}");
        let mut former = vec![flow.clone(), for_host.to_owned()];
        former.dedup();
        let session = if settings.session.cookie_domain.is_empty() {
            flow.clone()
        } else {
            former.push(for_domain.to_owned());
            format!("{for_domain}{own}")
        };
        former.retain(|prefix| *prefix != session);
        Self {
            session,
            flow,
            former,
            for_domain,
        }
    }

    /// Whether Postern sets a cookie of this name. The default names under https always count.
    pub fn is_current(&self, name: &[u8]) -> bool {
        let has = |prefix: &str, is_plain: fn(&[u8]) -> bool| {
            after_prefix(name, prefix).is_some_and(is_plain)
        };
        [&self.session, "__Host-"]
            .iter()
            .any(|prefix| has(prefix, is_session))
            || [&self.flow, "__Host-"]
                .iter()
                .any(|prefix| has(prefix, is_flow))
    }
}

/// The prefix is usually empty, and comparing with an empty `String` takes glibc's slow path.
pub fn after_prefix<'a>(name: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    if prefix.is_empty() {
        Some(name)
    } else {
        name.strip_prefix(prefix.as_bytes())
    }
}

fn is_session(plain: &[u8]) -> bool {
    plain == ACCESS.as_bytes() || plain == REFRESH.as_bytes()
}

fn is_flow(plain: &[u8]) -> bool {
    plain.starts_with(OAUTH.as_bytes())
        || FlowCookie::ALL
            .iter()
            .any(|kind| plain == kind.name().as_bytes())
}
