//! `/dev/mail`: the local stack's inbox.

use chrono::{DateTime, Utc};
use poem::http::header;
use poem::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use url::Url;

use super::request::PageRequest;
use super::view::{Item, Link, Page, Phrase};
use crate::config;
use crate::shared::error::{Code, Error, Result};

const MAILS_SHOWN: usize = 50;

#[derive(Deserialize, Serialize)]
struct Mail {
    to: String,
    subject: String,
    html: String,
    /// Mail from before times were kept has none.
    at: Option<DateTime<Utc>>,
}

/// A link to the inbox, under `postern dev` alone.
pub fn inbox_link(request: &PageRequest) -> Option<Link> {
    let has_inbox = request.visit.app.dev_inbox_url.is_some();
    has_inbox.then(|| Link::new(Phrase::OpenLocalInbox, "/dev/mail"))
}

pub async fn inbox(request: PageRequest) -> Result<Response> {
    let app = &request.visit.app;
    let text = |name| {
        request
            .headers
            .get(name)
            .and_then(|value| value.to_str().ok())
            .unwrap_or_default()
    };
    // The name matters: another site can point its own at 127.0.0.1.
    let url = app
        .dev_inbox_url
        .as_ref()
        .filter(|_| config::is_loopback(&format!("http://{}", text(header::HOST))))
        .ok_or(Code::NotFound)?;
    let wants_json = text(header::ACCEPT).contains("application/json");
    // The page links to each mail by its place in the whole inbox, and so is never filtered.
    let recipient = if wants_json { request.text("to") } else { "" };
    let url = Url::parse_with_params(url, [("to", recipient)]).map_err(Error::unavailable)?;
    let fetching = async {
        app.http
            .get(url)
            .timeout(std::time::Duration::from_secs(10))
            .send()
            .await?
            .json::<Vec<Mail>>()
            .await
    };
    let mails = fetching.await.map_err(Error::unavailable)?;

    if wants_json {
        return Ok(poem::web::Json(mails).into_response());
    }
    if let Some(mail) = request
        .text("show")
        .parse()
        .ok()
        .and_then(|index: usize| mails.get(index))
    {
        let policy = "sandbox allow-same-origin allow-top-navigation-by-user-activation; default-src 'none'; style-src 'unsafe-inline'; img-src * data:";
        return Ok(poem::web::Html(mail.html.clone())
            .with_header(header::CONTENT_SECURITY_POLICY, policy)
            .into_response());
    }
    let items = mails.iter().enumerate().rev().take(MAILS_SHOWN);
    let items = items.map(|(index, mail)| {
        let to = mail.to.clone();
        Item::new(mail.subject.clone())
            .leading_to(format!("/dev/mail?show={index}"))
            .detail(Some(Phrase::SentTo { to }))
            .detail(mail.at)
    });
    let page = Page {
        tabs: vec![
            Link::new(Phrase::Inbox, "/dev/mail").current_if(true),
            Link::new(Phrase::App, "/"),
        ],
        polls: true,
        ..Page::new(Phrase::LocalMail)
    };
    let page = page
        .section(Phrase::NewestFirst)
        .list(items, Phrase::NoMailYet);
    request.show(page, None)
}
