//! A request for a page. One function answers both its GET and its form's POST.

use poem::http::{HeaderMap, Method};
use poem::{Request, Response, RouteMethod};
use poem_openapi::types::ParseFromJSON;
use serde_json::Value;

use super::form::Form;
use super::navigation::{self, redirect};
use super::page::Page;
use crate::flows::SignedIn;
use crate::flows::visit::Visit;
use crate::shared::error::{Error, Result};
use crate::shared::input::{self, Fields, Next};
use crate::shared::message::Message;
use crate::state::session::{FlowCookie, State};
use crate::web::body;
use crate::web::jar::Jar;
use crate::web::way_back::WayBack;

pub struct PageRequest {
    pub visit: Visit,
    pub jar: Jar,
    pub posted: bool,
    pub headers: HeaderMap,
    /// The path and query.
    pub here: String,
    /// From the query and the form. Where both have a field, the form wins.
    fields: Fields,
    pub next: Option<Next>,
}

pub fn page<F: Future<Output = Result<Response>> + Send + 'static>(
    answer: fn(PageRequest) -> F,
) -> RouteMethod {
    let endpoint = || {
        poem::endpoint::make(
            move |request| async move { answer(PageRequest::read(request)?).await },
        )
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

    pub fn rename(&mut self, from: &str, to: &str) {
        if let Some(value) = self.fields.get(from).cloned() {
            self.fields.insert(from.into(), "".into());
            self.fields.insert(to.into(), value);
        }
    }

    /// The fields as a flow's input.
    pub fn input<T: ParseFromJSON>(&self) -> Result<T> {
        let own = ["action", "id", "tab", "user"];
        input::parse(
            self.fields
                .iter()
                .filter(|(name, _)| !own.contains(&name.as_str()))
                .map(|(name, value)| (name.clone(), value.clone()))
                .collect(),
        )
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
    pub fn form(&self, id: &'static str, path: &str, submit: &str) -> Form {
        Form::new(id, &self.page(path), submit).hidden(
            "next",
            self.next.as_ref().map(Next::as_str).unwrap_or_default(),
        )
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

    /// Gives the browser its session, and sends it on.
    pub fn signed_in(&self, signed_in: &SignedIn) -> Result<Response> {
        self.jar.keep_session(signed_in);
        let next = self.next.as_ref().or(signed_in.next.as_ref());
        let target = navigation::onward(&self.visit, signed_in.current.session.state(), next);
        WayBack::permit(&self.jar, &target)?;
        Ok(navigation::send_to(&self.visit, &target))
    }

    /// Redirects, with a success message for the page there.
    pub fn done(&self, notice: Message, target: &str) -> Result<Response> {
        navigation::leave_notice(&self.jar, &notice)?;
        Ok(redirect(target))
    }

    pub fn refuse(&self, error: &Error) -> Result<Response> {
        Ok(navigation::refuse(
            &self.visit,
            &self.headers,
            error,
            &self.here,
            None,
        ))
    }

    /// Renders the page, with a failed form's errors and typed values in their places.
    pub fn show(&self, mut page: Page, error: Option<Error>) -> Result<Response> {
        let notice: Option<String> = self.visit.flow_cookie(FlowCookie::Notice);
        if notice.is_some() {
            self.jar.clear(FlowCookie::Notice)?;
        }
        if self.text("error") == "oauth_failed" {
            let general = || Message::TryAnotherProvider.in_english();
            page.error = Some(notice.unwrap_or_else(general));
        } else {
            page.notice = page.notice.or(notice);
        }
        let Some(error) = error else {
            return Ok(page.render(&self.visit));
        };
        let action = self.text("action");
        let form = page
            .forms()
            .find(|form| form.has_fields() && (action.is_empty() || form.id == action));
        if !form.is_some_and(|form| form.refill(&self.fields, &error)) {
            page.error = Some(error.message.in_english());
        }
        Ok(error.stamp(page.render(&self.visit)))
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
