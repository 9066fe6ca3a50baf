//! Where a browser is sent next.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use poem::Response;
use poem::http::{HeaderMap, StatusCode, header};

use super::error::error_page;
use super::view::{Page, Phrase, Stored, render};
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error};
use crate::shared::input::Next;
use crate::state::session::State;
use crate::web::jar::NO_STORE;
use crate::web::origin::SEC_FETCH_SITE;
use crate::web::way_back::{ReturnMode, WayBack};

const IN_A_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

const LONGEST_REDIRECT: usize = 1200;

/// The path of one of our pages, such as `/login`.
pub fn own_page(visit: &Visit, path: &str) -> String {
    visit.app.settings.pages.path(path)
}

pub fn redirect(target: &str) -> Response {
    Response::builder()
        .status(StatusCode::SEE_OTHER)
        .header(header::LOCATION, target)
        .finish()
}

/// A redirect, unless the URL and the cookies together might overflow a proxy's 4 KB header buffer.
pub fn send_to(visit: &Visit, target: &str) -> Response {
    if target.len() <= LONGEST_REDIRECT {
        redirect(target)
    } else {
        move_on(visit, target)
    }
}

/// Adds a parameter to a URL, unless its value is empty.
pub fn with_parameter(url: &str, name: &str, value: &str) -> String {
    if value.is_empty() {
        return url.to_owned();
    }
    let (url, fragment) = url.split_at(url.find('#').unwrap_or(url.len()));
    format!(
        "{url}{}{name}={}{fragment}",
        if url.contains('?') { '&' } else { '?' },
        utf8_percent_encode(value, IN_A_QUERY)
    )
}

pub fn url(path: &str, next: Option<&Next>) -> String {
    with_parameter(path, "next", next.map(Next::as_str).unwrap_or_default())
}

/// Where a session in this state belongs.
pub fn onward(visit: &Visit, state: State, next: Option<&Next>) -> String {
    // An app that began the sign-in has its own screens for an MFA code and for a reset.
    if let Some(way_back) = WayBack::within(visit, next)
        && (state != State::AwaitingPassword || way_back.is_recovery())
    {
        return way_back.url();
    }
    match state {
        State::Full if visit.app.settings.drop_in.enabled => {
            WayBack::new(visit, next.map(Next::as_str), ReturnMode::Storage, None).url()
        }
        State::Full => next
            .map_or(visit.app.settings.auth.home.as_str(), Next::as_str)
            .to_owned(),
        State::AwaitingMfa => url(&own_page(visit, "/mfa"), next),
        State::AwaitingPassword => url(&own_page(visit, "/reset-password"), next),
    }
}

/// A page that moves on by itself. Unlike a redirect it starts a navigation from our own site,
/// which Strict cookies accompany and a form's CSP does not confine.
pub fn move_on(visit: &Visit, target: &str) -> Response {
    let page = Page {
        move_to: Some(target.to_owned()),
        ..Page::new(Phrase::OneMoment).link(Phrase::Continue, target)
    };
    render(page, visit)
}

/// Like `move_on`, once its script has put this value in `localStorage`.
pub fn store_and_move_on(visit: &Visit, key: String, value: String, target: &str) -> Response {
    let stored = Stored {
        key,
        value,
        then: target.to_owned(),
    };
    let page = Page {
        stored: Some(stored),
        ..Page::new(Phrase::OneMoment).link(Phrase::Continue, target)
    };
    render(page, visit)
}

/// A browser that follows a link from another site leaves its Strict cookies behind. Asking again brings them.
pub fn ask_again(visit: &Visit, headers: &HeaderMap, here: &str) -> Option<Response> {
    let from_elsewhere = headers
        .get(&SEC_FETCH_SITE)
        .is_some_and(|site| site == "cross-site");
    let may_have_cookies = from_elsewhere
        && visit.is_safe
        && visit.app.settings.session.same_site == "strict"
        && visit.session_proof().is_none();
    visit
        .next(Some(here))
        .filter(|_| may_have_cookies)
        .map(|here| move_on(visit, here.as_str()))
}

/// The page that would get past this refusal and come back, if there is one.
pub fn sign_in_page_for(
    visit: &Visit,
    error: &Error,
    here: &str,
    login_url: Option<&str>,
) -> Option<String> {
    let next = visit.next(Some(here));
    match error.code {
        Code::NotSignedIn => Some(match login_url {
            Some(own) => url(own, next.as_ref()),
            None => {
                let why = visit.session_proof().map_or("", |_| "ended");
                with_parameter(&url(&own_page(visit, "/login"), next.as_ref()), "why", why)
            }
        }),
        // An app's own login page may send anyone who is signed in straight back.
        Code::AccountRequired if login_url.is_none() => {
            Some(url(&own_page(visit, "/account"), next.as_ref()))
        }
        Code::MfaRequired => Some(onward(visit, State::AwaitingMfa, next.as_ref())),
        Code::PasswordRequired => Some(onward(visit, State::AwaitingPassword, next.as_ref())),
        _ => None,
    }
}

/// Answers a page navigation that was refused.
pub async fn refuse(
    visit: &Visit,
    headers: &HeaderMap,
    error: &Error,
    here: &str,
    login_url: Option<&str>,
) -> Response {
    let mut response = match sign_in_page_for(visit, error, here, login_url) {
        Some(target) => ask_again(visit, headers, here).unwrap_or_else(|| send_to(visit, &target)),
        None => error_page(visit, error).await,
    };
    response
        .headers_mut()
        .insert(header::CACHE_CONTROL, NO_STORE);
    response
}
