//! Writes a mail in every language, as one template in which Auth picks the reader's.
//!
//! `supabase/local/src/mail-hints.js` does the picking for lite, and knows only the forms used here.

use anyhow::Result;
use askama::Template as _;
use serde::Serialize;

use super::kinds::{Content, Kind};
use super::phrase::MailPhrase;
use crate::config::{Pages, Settings};
use crate::flows::mail_hints;
use crate::shared::catalogue::{Catalogue, Language};

/// These stand for Auth's variables while the words around them are escaped.
const NEW_EMAIL: &str = "\u{e000}";
const SPACE: &str = "\u{e001}";
/// Anyone who signs up at Auth directly can choose the name, so it is kept short.
const SPACE_NAME: &str = r#"{{printf "%.60s" (print .)}}"#;

#[derive(Serialize)]
pub struct Template {
    pub subject: String,
    pub html: String,
}

pub struct Mails<'a> {
    settings: &'a Settings,
    catalogue: Catalogue,
}

/// One mail in one language. Its texts are HTML.
#[derive(askama::Template)]
#[template(path = "mail.html", escape = "none")]
struct Drawn<'a> {
    language: &'a Language,
    brand: &'a Pages,
    content: Content,
    link: Option<String>,
    life: String,
    has_code: bool,
    /// The key of the user's metadata that names a space, if this mail can be for one.
    space_key: Option<&'static str>,
}

impl Drawn<'_> {
    fn say(&self, phrase: &MailPhrase) -> String {
        escape(&phrase.in_language(self.language))
            .replace(NEW_EMAIL, "{{ .NewEmail }}")
            .replace(SPACE, SPACE_NAME)
    }

    fn app_name(&self) -> String {
        escape(&self.brand.app_name)
    }

    fn logo(&self) -> Option<String> {
        match self.brand.logo_url.as_str() {
            "" => None,
            path if path.starts_with('/') => Some(["{{ .SiteURL }}", &escape(path)].concat()),
            url => Some(escape(url)),
        }
    }

    fn link_life(&self) -> String {
        let life = self.life.clone();
        self.say(&MailPhrase::MailLinkLife { life })
    }

    fn for_space(&self) -> String {
        let space = SPACE.to_owned();
        self.say(&MailPhrase::MailForSpace { space })
    }

    fn footer(&self) -> String {
        let app = self.brand.app_name.clone();
        self.say(&MailPhrase::MailFooter { app })
    }
}

impl<'a> Mails<'a> {
    pub fn new(settings: &'a Settings) -> Result<Self> {
        Ok(Self {
            catalogue: settings.catalogue()?,
            settings,
        })
    }

    pub fn template(&self, kind: Kind) -> Result<Template> {
        // A subject is a template too, and nothing in it can be escaped.
        let plain = |text: &str| text.replace(|c: char| "{}<>".contains(c) || c.is_control(), "");
        let subject = self.in_readers_language(|language| {
            let subject = self.drawn(kind, language).content.subject;
            Ok(plain(&subject.in_language(language)))
        })?;
        let body =
            self.in_readers_language(|language| Ok(self.drawn(kind, language).render()?))?;
        Ok(Template {
            subject: format!("{}: {subject}", plain(&self.settings.pages.app_name)),
            html: body + "\n",
        })
    }

    fn in_readers_language(&self, write: impl Fn(&Language) -> Result<String>) -> Result<String> {
        let usual = &self.catalogue.usual;
        let mut others = Vec::new();
        for language in &self.catalogue.offered {
            if self.settings.pages.mail_hints && language.tag != usual.tag {
                others.push(format!(
                    "if eq $l \"{}\"}}}}{}",
                    language.tag,
                    write(language)?
                ));
            }
        }
        if others.is_empty() {
            return write(usual);
        }
        let chosen = ["{{$l:=print .Data.", mail_hints::LANGUAGE, "}}"].concat();
        let others = others.join("{{else ");
        Ok([
            &chosen,
            "{{",
            &others,
            "{{else}}",
            &write(usual)?,
            "{{end}}",
        ]
        .concat())
    }

    fn drawn<'b>(&'b self, kind: Kind, language: &'b Language) -> Drawn<'b> {
        let brand = &self.settings.pages;
        let life = duration(kind.life_seconds(self.settings)).in_language(language);
        Drawn {
            language,
            brand,
            content: kind.content(brand.app_name.clone(), life.clone(), NEW_EMAIL.to_owned()),
            link: kind.link(self.settings),
            life,
            has_code: kind.signs_in() || kind == Kind::Reauthentication,
            space_key: (kind.signs_in() && brand.mail_hints).then_some(mail_hints::SPACE),
        }
    }
}

/// Rounded down, so that it promises no more than it can keep.
fn duration(seconds: u32) -> MailPhrase {
    let minutes = i64::from(seconds / 60).max(1);
    if minutes % 60 == 0 || minutes > 180 {
        MailPhrase::MailHours {
            count: minutes / 60,
        }
    } else {
        MailPhrase::MailMinutes { count: minutes }
    }
}

/// For HTML, and for Auth, which would act on braces.
fn escape(text: &str) -> String {
    let escaped = text.chars().map(|c| match c {
        '&' | '<' | '>' | '"' | '\'' | '{' | '}' => format!("&#{};", u32::from(c)),
        other => other.to_string(),
    });
    escaped.collect()
}
