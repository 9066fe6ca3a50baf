//! Draws a page in its reader's language and theme. The template escapes every text.

use askama::Template;
use poem::Response;
use poem::http::header;

use super::captcha::Captcha;
use super::form::Form;
use super::icon::Icon;
use super::page::{Block, Page};
use super::phrase::Phrase;
use super::policy::policy;
use super::words::Words;
use crate::config;
use crate::flows::look;
use crate::flows::visit::Visit;
use crate::shared::catalogue::Language;
use crate::shared::error::Error;
use crate::shared::input;

#[derive(Template)]
#[template(path = "page.html")]
struct Drawn<'a> {
    page: &'a Page,
    brand: &'a config::Pages,
    language: &'a Language,
    theme: Option<&'static str>,
    captcha: Option<&'a Captcha>,
    uses_passkeys: bool,
    request_id: &'a str,
}

impl Drawn<'_> {
    fn say(&self, words: &Words) -> String {
        words.in_language(self.language)
    }

    fn phrase(&self, phrase: Phrase) -> String {
        phrase.in_language(self.language)
    }

    fn favicon(&self) -> String {
        let chosen = [&self.brand.favicon_url, &self.brand.logo_url];
        let chosen = chosen.into_iter().find(|url| !url.is_empty()).cloned();
        chosen.unwrap_or_else(|| self.brand.path("/assets/icon.svg"))
    }

    /// One widget serves all of a page's forms, and sits in the first that needs it.
    fn captcha_in(&self, form: &Form) -> Option<&Captcha> {
        let first = self.page.forms().find(|form| form.needs_captcha)?;
        self.captcha.filter(|_| std::ptr::eq(first, form))
    }
}

pub fn render(mut page: Page, visit: &Visit) -> Response {
    let (settings, language) = (&visit.app.settings, look::language(visit));
    page.choose_focus();
    let captcha = Captcha::of(&settings.pages, &language.tag)
        .filter(|_| page.forms().any(|form| form.needs_captcha));
    let uses_passkeys = page.forms().any(|form| form.passkey.is_some());
    let drawn = Drawn {
        page: &page,
        brand: &settings.pages,
        language,
        theme: look::theme(visit),
        captcha: captcha.as_ref(),
        uses_passkeys,
        request_id: visit.requester.request_id.to_str().unwrap_or_default(),
    };
    match drawn.render() {
        Ok(html) => Response::builder()
            .content_type("text/html; charset=utf-8")
            .header(header::CONTENT_LANGUAGE, &language.tag)
            .header(
                header::CONTENT_SECURITY_POLICY,
                policy(settings, uses_passkeys || page.polls, captcha.as_ref()),
            )
            .body(input::without_direction_overrides(&html)),
        Err(error) => Error::internal(error).response(),
    }
}
