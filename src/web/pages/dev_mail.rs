//! `/dev/mail`: the local stack's inbox.

use chrono::{DateTime, Utc};
use poem::http::{HeaderValue, header};
use poem::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use super::link::Link;
use super::page::{Item, Page, moment};
use super::request::PageRequest;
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
pub fn inbox_link(request: &PageRequest) -> Option<(&'static str, String)> {
    let has_inbox = request.visit.app.dev_inbox_url.is_some();
    has_inbox.then(|| ("Open the local inbox", "/dev/mail".to_owned()))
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

    if text(header::ACCEPT).contains("application/json") {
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
    let items = items.map(|(index, mail)| Item {
        href: Some(format!("/dev/mail?show={index}")),
        ..Item::new(
            &mail.subject,
            [
                format!("to {}", mail.to),
                mail.at.map(moment).unwrap_or_default(),
            ],
        )
    });
    let tabs = vec![
        Link {
            current: true,
            ..Link::new("Inbox", "/dev/mail")
        },
        Link::new("App", "/"),
    ];
    let mut response = request.show(
        Page {
            tabs,
            ..Page::new("Local mail")
        }
        .section("Newest first")
        .list(items, "No mail yet. Register, and one arrives here."),
        None,
    )?;
    allow_polling(&mut response);
    Ok(response)
}

/// The pages' script fetches this page again and again, which no other page may do.
fn allow_polling(response: &mut Response) {
    if let Some(policy) = response
        .headers_mut()
        .get_mut(header::CONTENT_SECURITY_POLICY)
        && let Ok(wider) =
            HeaderValue::from_bytes(&[policy.as_bytes(), b"; connect-src 'self'"].concat())
    {
        *policy = wider;
    }
}
