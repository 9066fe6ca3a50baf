//! A link, in a page or beside a field.

use super::icon::Icon;
use super::words::Words;

pub struct Link {
    pub label: Words,
    pub href: String,
    pub current: bool,
    pub icon: Option<Icon>,
    /// How many things there are behind it.
    pub count: Option<u64>,
}

impl Link {
    pub fn new(label: impl Into<Words>, href: impl Into<String>) -> Self {
        Self {
            label: label.into(),
            href: href.into(),
            current: false,
            icon: None,
            count: None,
        }
    }

    pub fn current_if(self, current: bool) -> Self {
        Self { current, ..self }
    }

    pub fn icon(self, icon: Icon) -> Self {
        Self {
            icon: Some(icon),
            ..self
        }
    }
}
