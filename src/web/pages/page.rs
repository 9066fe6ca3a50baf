//! What a page is made of. Handlers build this; one template draws it and escapes every text.

use askama::Template;
use chrono::{DateTime, Utc};
use poem::Response;
use poem::http::header;

use super::form::Form;
use super::link::Link;
use crate::config::{self, Settings};
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error};
use crate::shared::input;

#[derive(Default)]
pub struct Page {
    pub title: String,
    /// Goes after five seconds.
    pub notice: Option<String>,
    /// Stays until it is dismissed.
    pub error: Option<String>,
    /// With tabs, the page is wide.
    pub tabs: Vec<Link>,
    pub offers_sign_out: bool,
    pub sections: Vec<Section>,
    pub move_to: Option<String>,
    pub stored: Option<Stored>,
}

/// What the page's script puts in `localStorage`, and where it then goes.
pub struct Stored {
    pub key: String,
    pub value: String,
    pub then: String,
}

#[derive(Default)]
pub struct Section {
    pub heading: Option<String>,
    pub blocks: Vec<Block>,
}

pub enum Block {
    Text(String),
    Form(Form),
    Providers(Vec<Link>),
    Links(Vec<Link>),
    List(Vec<Item>),
    /// Text to copy.
    Copyable(String),
    QrCode(String),
}

#[derive(Default)]
pub struct Item {
    pub title: String,
    pub href: Option<String>,
    pub detail: String,
    pub badges: Vec<String>,
    pub actions: Vec<Form>,
}

#[derive(Template)]
#[template(path = "page.html")]
struct Drawn<'a> {
    page: &'a Page,
    brand: &'a config::Pages,
}

impl Item {
    /// The details that are not empty are shown in a row.
    pub fn new(title: impl Into<String>, details: impl IntoIterator<Item = String>) -> Self {
        let detail = details
            .into_iter()
            .filter(|detail| !detail.is_empty())
            .collect::<Vec<_>>()
            .join(" · ");
        Self {
            title: title.into(),
            detail,
            ..Self::default()
        }
    }
}

impl Page {
    pub fn new(title: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            ..Self::default()
        }
    }

    pub fn section(mut self, heading: impl Into<String>) -> Self {
        self.sections.push(Section {
            heading: Some(heading.into()),
            blocks: Vec::new(),
        });
        self
    }

    /// Adds to the last section.
    pub fn block(mut self, block: Block) -> Self {
        match self.sections.last_mut() {
            Some(section) => section.blocks.push(block),
            None => self.sections.push(Section {
                heading: None,
                blocks: vec![block],
            }),
        }
        self
    }

    pub fn text(self, text: impl Into<String>) -> Self {
        self.block(Block::Text(text.into()))
    }

    pub fn form(self, form: Form) -> Self {
        self.block(Block::Form(form))
    }

    pub fn links<'a>(self, links: impl IntoIterator<Item = (&'a str, String)>) -> Self {
        let links: Vec<_> = links
            .into_iter()
            .map(|(label, href)| Link::new(label, href))
            .collect();
        if links.is_empty() {
            self
        } else {
            self.block(Block::Links(links))
        }
    }

    pub fn list(self, items: impl IntoIterator<Item = Item>, when_empty: &str) -> Self {
        let items: Vec<_> = items.into_iter().collect();
        if items.is_empty() {
            self.text(when_empty)
        } else {
            self.block(Block::List(items))
        }
    }

    pub fn when(self, condition: bool, add: impl FnOnce(Self) -> Self) -> Self {
        if condition { add(self) } else { self }
    }

    pub fn forms(&mut self) -> impl Iterator<Item = &mut Form> {
        let blocks = self
            .sections
            .iter_mut()
            .flat_map(|section| &mut section.blocks);
        blocks.filter_map(|block| {
            if let Block::Form(form) = block {
                Some(form)
            } else {
                None
            }
        })
    }

    pub fn render(&self, visit: &Visit) -> Response {
        let settings = &visit.app.settings;
        match (Drawn {
            page: self,
            brand: &settings.pages,
        })
        .render()
        {
            Ok(html) => Response::builder()
                .content_type("text/html; charset=utf-8")
                .header(header::CONTENT_SECURITY_POLICY, policy(settings))
                .body(input::without_direction_overrides(&html)),
            Err(error) => Error::internal(error).response(),
        }
    }
}

pub fn error_page(visit: &Visit, error: &Error) -> Response {
    let title = match error.code.status().as_u16() {
        403 => "Not allowed",
        404 => "Page not found",
        429 => "Please wait",
        _ => "That did not work",
    };
    let account = (error.code == Code::Forbidden)
        .then(|| ("Sign out", visit.app.settings.pages.path("/logout")));
    let page = Page::new(title).text(error.message.in_english()).links(
        [("Home", visit.app.settings.auth.home.clone())]
            .into_iter()
            .chain(account),
    );
    error.stamp(page.render(visit))
}

pub fn capitalised(words: &str) -> String {
    words
        .chars()
        .take(1)
        .flat_map(char::to_uppercase)
        .chain(words.chars().skip(1))
        .collect()
}

pub fn moment(time: DateTime<Utc>) -> String {
    time.format("%-d %b %Y, %H:%M UTC").to_string()
}

/// No inline script or style. A form's redirect counts as its action, so `next`'s origins are listed.
fn policy(settings: &Settings) -> String {
    let origin = |url: &str| {
        url::Url::parse(url)
            .map(|url| url.origin().ascii_serialization())
            .unwrap_or_default()
    };
    let (logo, styles) = (
        origin(&settings.pages.logo_url),
        origin(&settings.pages.stylesheet_url),
    );
    let (home, allowed) = (
        origin(&settings.auth.home),
        settings.server.allowed_origins.join(" "),
    );
    let scheme = if settings.server.is_https() {
        "https"
    } else {
        "http"
    };
    let siblings = match settings.session.cookie_domain.as_str() {
        "" => String::new(),
        domain => format!("{scheme}://{domain}:* {scheme}://*.{domain}:*"),
    };
    let policy = format!(
        "default-src 'none'; script-src 'self'; style-src 'self' {styles}; font-src 'self' {styles}; img-src 'self' data: {logo} {styles}; \
         form-action 'self' {home} {allowed} {siblings}; frame-ancestors 'none'; base-uri 'none'"
    );
    policy
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .replace(" ;", ";")
}
