//! Anything that a page says. It is put in the reader's language when the page is drawn.

use chrono::{DateTime, Utc};

use super::phrase::Phrase;
use crate::shared::catalogue::Language;
use crate::shared::message::Message;
use crate::shared::wording;

#[derive(Clone)]
pub enum Words {
    Phrase(Phrase),
    Message(Message),
    Moment(DateTime<Utc>),
    /// A name, or something else that no language changes.
    Plain(String),
}

impl Words {
    pub fn in_language(&self, language: &Language) -> String {
        match self {
            Self::Phrase(phrase) => phrase.in_language(language),
            Self::Message(message) => message.in_language(language),
            Self::Moment(at) => wording::moment(*at, language),
            Self::Plain(text) => text.clone(),
        }
    }

    pub fn id(&self) -> Option<&'static str> {
        match self {
            Self::Phrase(phrase) => Some(phrase.id()),
            Self::Message(message) => Some(message.id()),
            Self::Moment(_) | Self::Plain(_) => None,
        }
    }
}

impl Default for Words {
    fn default() -> Self {
        Self::Plain(String::new())
    }
}

impl From<Phrase> for Words {
    fn from(phrase: Phrase) -> Self {
        Self::Phrase(phrase)
    }
}

impl From<Message> for Words {
    fn from(message: Message) -> Self {
        Self::Message(message)
    }
}

impl From<DateTime<Utc>> for Words {
    fn from(at: DateTime<Utc>) -> Self {
        Self::Moment(at)
    }
}

/// There is none from `&str`, so that a sentence cannot be written in one language by accident.
impl From<String> for Words {
    fn from(text: String) -> Self {
        Self::Plain(text)
    }
}
