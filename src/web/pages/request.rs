//! A request for a page. One function answers both its GET and its form's POST.

use poem::http::{HeaderMap, Method};
use poem::{Request, Response, RouteMethod};
use poem_openapi::types::ParseFromJSON;
use serde_json::Value;

use super::navigation::{self, redirect};
use super::notice::{leave_notice, take_notice};
use super::view::{CAPTCHA_FIELDS, Form, Page, Phrase, Words, render};
use crate::flows::visit::Visit;
use crate::flows::{SignedIn, look};
use crate::shared::error::{Error, Result};
use crate::shared::input::{self, Fields, Next};
use crate::shared::message::Message;
use crate::state::session::State;
use crate::web::body;
use crate::web::jar::Jar;
use crate::web::origin::is_navigation;
use crate::web::way_back::WayBack;

pub struct PageRequest {
    pub visit: Visit,
    pub jar: Jar,
    pub posted: bool,
    pub headers: HeaderMap,
    /// The path and query.
    pub here: String,
    /// From the query and the form. Where both have a field, the form wins.
    pub fields: Fields,
    pub next: Option<Next>,
}

pub fn page<F: Future<Output = Result<Response>> + Send + 'static>(
    answer: fn(PageRequest) -> F,
) -> RouteMethod {
    let endpoint = || {
        poem::endpoint::make(move |request| async move {
            let request = PageRequest::read(request)?;
            look::learn(&request.visit).await;
            answer(request).await
        })
    };
    poem::get(endpoint()).post(endpoint())
}

impl PageRequest {
    fn read(mut request: Request) -> Result<Self> {
        let jar = Jar::of(&request)?.clone();
        let visit = jar.visit.clone();
        let posted = request.method() == Method::POST;
        let mut fields = query_fields(request.uri().query().unwrap_or_default());
        if posted {
            fields.extend(body::read_fields(&request, &visit.app.settings.server)?);
        }
        for name in CAPTCHA_FIELDS {
            if let Some(answer) = fields.remove(name) {
                fields.entry("captcha_token").or_insert(answer);
            }
        }
        let next = visit.next(fields.get("next").and_then(Value::as_str));
        let here = request
            .uri()
            .path_and_query()
            .map(ToString::to_string)
            .unwrap_or_default();
        Ok(Self {
            visit,
            jar,
            posted,
            headers: std::mem::take(request.headers_mut()),
            here,
            fields,
            next,
        })
    }

    /// Empty if the field is absent.
    pub fn text(&self, name: &str) -> &str {
        self.fields
            .get(name)
            .and_then(Value::as_str)
            .map(input::trim)
            .unwrap_or_default()
    }

    /// The form that was posted. Empty for a GET.
    pub fn action(&self) -> &str {
        if self.posted { self.text("action") } else { "" }
    }

    pub fn rename(&mut self, from: &str, to: &str) {
        if let Some(value) = self.fields.get(from).cloned() {
            self.fields.insert(from.into(), "".into());
            self.fields.insert(to.into(), value);
        }
    }

    /// The fields as a flow's input.
    pub fn input<T: ParseFromJSON>(&self) -> Result<T> {
        input::parse_own(&self.fields)
    }

    /// Runs the flow if the form was posted.
    pub async fn submit<T: ParseFromJSON, U>(
        &self,
        flow: impl AsyncFnOnce(&Visit, T) -> Result<U>,
    ) -> Option<Result<U>> {
        if self.posted {
            Some(async { flow(&self.visit, self.input()?).await }.await)
        } else {
            None
        }
    }

    /// Like `submit`, for the flows in `with_cookies`.
    pub async fn submit_with_cookies<T: ParseFromJSON, U>(
        &self,
        flow: impl AsyncFnOnce(&Jar, T) -> Result<U>,
    ) -> Option<Result<U>> {
        if self.posted {
            Some(async { flow(&self.jar, self.input()?).await }.await)
        } else {
            None
        }
    }

    pub fn page(&self, path: &str) -> String {
        navigation::own_page(&self.visit, path)
    }

    /// A form that posts to one of our pages, and carries `next` along.
    pub fn form(&self, id: &str, path: &str, submit: impl Into<Words>) -> Form {
        Form::new(id, &self.page(path), submit).hidden(
            "next",
            self.next.as_ref().map(Next::as_str).unwrap_or_default(),
        )
    }

    /// Leads to the login page, and from there to `then`.
    pub fn sign_out_form(&self, label: Phrase, then: Option<&Next>) -> Form {
        Form::new("logout", &self.page("/logout"), label)
            .hidden("next", navigation::url(&self.page("/login"), then))
            .quiet()
    }

    pub fn link(&self, path: &str) -> String {
        navigation::url(&self.page(path), self.next.as_ref())
    }

    pub fn go_on(&self, state: State) -> Result<Response> {
        Ok(redirect(&navigation::onward(
            &self.visit,
            state,
            self.next.as_ref(),
        )))
    }

    /// Gives the browser its session, and returns where it should go.
    pub fn keep(&self, signed_in: &SignedIn) -> Result<String> {
        self.jar.keep_session(signed_in);
        let next = self.destination(signed_in);
        let target = navigation::onward(&self.visit, signed_in.current.session.state(), next);
        WayBack::permit(&self.jar, &target)?;
        Ok(target)
    }

    fn destination<'a>(&'a self, signed_in: &'a SignedIn) -> Option<&'a Next> {
        self.next.as_ref().or(signed_in.next.as_ref())
    }

    /// Gives the browser its session, and sends it on.
    pub fn signed_in(&self, signed_in: &SignedIn) -> Result<Response> {
        Ok(navigation::send_to(&self.visit, &self.keep(signed_in)?))
    }

    /// Like `signed_in`, with a greeting if the next page is one of ours.
    pub fn welcome_back(&self, signed_in: &SignedIn) -> Result<Response> {
        let target = self.keep(signed_in)?;
        if signed_in.current.session.state() == State::Full && self.is_own_page(&target) {
            leave_notice(&self.jar, Phrase::WelcomeBack)?;
        }
        Ok(navigation::send_to(&self.visit, &target))
    }

    /// Like `signed_in`, and says what has worked. An app's page would not, so ours is shown first.
    pub fn announce(&self, signed_in: &SignedIn, news: Phrase) -> Result<Response> {
        let target = self.keep(signed_in)?;
        let app_began_it = WayBack::within(&self.visit, self.destination(signed_in)).is_some();
        if self.is_own_page(&target) {
            leave_notice(&self.jar, news)?;
        } else if is_navigation(&self.headers) && !app_began_it {
            let page = Page {
                then_move_to: Some(target.clone()),
                ..Page::new(news)
            };
            let page = page
                .text(Phrase::TakingYouOn)
                .link(Phrase::Continue, target);
            return Ok(render(page, &self.visit));
        }
        Ok(navigation::send_to(&self.visit, &target))
    }

    fn is_own_page(&self, target: &str) -> bool {
        target.starts_with(&self.page("/")) && !target.starts_with(crate::web::way_back::PATH)
    }

    /// Redirects, with a success message for the page there.
    pub fn done(&self, notice: impl Into<Words>, target: &str) -> Result<Response> {
        leave_notice(&self.jar, notice)?;
        Ok(redirect(target))
    }

    pub async fn refuse(&self, error: &Error) -> Result<Response> {
        Ok(navigation::refuse(&self.visit, &self.headers, error, &self.here, None).await)
    }

    /// Renders the page, with a failed form's errors and typed values in their places.
    pub fn show(&self, mut page: Page, error: Option<Error>) -> Result<Response> {
        let notice = take_notice(&self.jar)?;
        if self.text("error") == "oauth_failed" {
            page.error = Some(notice.unwrap_or(Message::TryAnotherProvider.into()));
        } else {
            page.notice = page.notice.or(notice);
        }
        let Some(error) = error else {
            return Ok(render(page, &self.visit));
        };
        let action = self.text("action");
        let form = page
            .forms_with_fields()
            .find(|form| action.is_empty() || form.id == action);
        if !form.is_some_and(|form| form.refill(&self.fields, &error)) {
            page.error = Some(error.message.clone().into());
        }
        page.shows_request_id = error.code.status().is_server_error();
        Ok(error.stamp(render(page, &self.visit)))
    }
}

/// Lenient, since a mail's link may have been mangled, and a tracker's parameters may be in any encoding.
fn query_fields(query: &str) -> Fields {
    let pairs = url::form_urlencoded::parse(query.as_bytes());
    let mut fields: Fields = pairs
        .map(|(name, value)| (name.into_owned(), value.into()))
        .collect();
    // `next` may be an app's own link.
    let others: Vec<_> = query
        .split('&')
        .filter(|pair| !pair.starts_with("next="))
        .collect();
    if let Some((hash, kind)) = input::link_in_query(&others.join("&")) {
        fields.insert("token_hash".into(), hash.into());
        fields.extend(kind.map(|kind| ("type".into(), kind.into())));
    }
    fields
}
