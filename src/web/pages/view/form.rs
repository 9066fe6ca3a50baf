//! Forms and their fields.

use super::icon::Icon;
use super::link::Link;
use super::phrase::Phrase;
use super::words::Words;
use crate::shared::error::Error;
use crate::shared::input::{self, Fields};

pub struct Form {
    /// Sent as `action`, and the prefix of its fields' ids.
    pub id: String,
    pub path: String,
    pub submit: Words,
    /// The button's CSS class.
    pub look: &'static str,
    pub icon: Option<Icon>,
    pub hidden: Vec<(String, String)>,
    pub fields: Vec<Field>,
    /// It changes nothing, and its fields go in the URL.
    pub is_search: bool,
    pub needs_captcha: bool,
    pub passkey: Option<Passkey>,
}

/// What the script does before it sends a form, which is hidden without it.
pub struct Passkey {
    /// `get` or `create`.
    pub ceremony: &'static str,
    /// The route of the JSON API that gives the challenge.
    pub options_path: &'static str,
}

#[derive(Default)]
pub struct Field {
    pub name: &'static str,
    pub label: Words,
    /// An input's `type`, or `select`.
    pub kind: &'static str,
    pub autocomplete: &'static str,
    pub inputmode: Option<&'static str>,
    pub required: bool,
    pub value: String,
    pub hint: Option<Words>,
    /// Drawn beside a checkbox.
    pub aside: Option<Link>,
    pub error: Option<Words>,
    pub has_focus: bool,
    /// Each one's value and label.
    pub options: Vec<(String, Words)>,
    /// The password checklist: each rule's name for the script, and its words.
    pub rules: Vec<(String, Words)>,
    pub min_length: u32,
}

impl Form {
    pub fn new(id: &str, path: &str, submit: impl Into<Words>) -> Self {
        Self {
            id: id.to_owned(),
            path: path.to_owned(),
            submit: submit.into(),
            look: "primary",
            icon: None,
            hidden: Vec::new(),
            fields: Vec::new(),
            is_search: false,
            needs_captcha: false,
            passkey: None,
        }
    }

    pub fn search(path: &str, submit: Phrase) -> Self {
        Self {
            is_search: true,
            ..Self::new("search", path, submit).quiet()
        }
    }

    pub fn hidden(mut self, name: &str, value: impl ToString) -> Self {
        let pair = (name.to_owned(), value.to_string());
        self.hidden
            .extend(Some(pair).filter(|(_, value)| !value.is_empty()));
        self
    }

    pub fn field(mut self, field: impl Into<Option<Field>>) -> Self {
        self.fields.extend(field.into());
        self
    }

    pub fn quiet(self) -> Self {
        Self {
            look: "quiet",
            ..self
        }
    }

    pub fn danger(self) -> Self {
        Self {
            look: "danger",
            ..self
        }
    }

    pub fn icon(self, icon: Icon) -> Self {
        Self {
            icon: Some(icon),
            ..self
        }
    }

    pub fn with_captcha(self) -> Self {
        Self {
            needs_captcha: true,
            ..self
        }
    }

    pub fn with_passkey(self, passkey: Passkey) -> Self {
        Self {
            passkey: Some(passkey),
            ..self.icon(Icon::named("passkey"))
        }
    }

    /// Puts back what was typed, except passwords. Returns whether the error found a field to sit under.
    pub fn refill(&mut self, typed: &Fields, error: &Error) -> bool {
        for field in &mut self.fields {
            if field.kind != "password" {
                field.value = typed
                    .get(field.name)
                    .and_then(|value| value.as_str())
                    .unwrap_or_default()
                    .to_owned();
            }
            field.error = error.fields.get(field.name).cloned().map(Words::from);
        }
        self.fields.iter().any(|field| field.error.is_some())
    }
}

impl Field {
    pub fn text(name: &'static str, label: Phrase, autocomplete: &'static str) -> Self {
        Self {
            name,
            label: label.into(),
            kind: "text",
            autocomplete,
            required: true,
            ..Self::default()
        }
    }

    pub fn email(label: Phrase) -> Self {
        Self {
            kind: "email",
            ..Self::text("email", label, "email")
        }
    }

    pub fn phone() -> Self {
        Self {
            kind: "tel",
            ..Self::text("phone", Phrase::PhoneNumber, "tel").hint(Phrase::PhoneHint)
        }
    }

    pub fn code() -> Self {
        Self::text("code", Phrase::SixDigitCode, "one-time-code").numeric()
    }

    pub fn password(name: &'static str, label: Phrase) -> Self {
        Self {
            kind: "password",
            ..Self::text(name, label, "current-password")
        }
    }

    pub fn new_password(name: &'static str, label: Phrase, rules: &input::PasswordPolicy) -> Self {
        let checklist = input::password_rules(rules).into_iter().map(|rule| {
            let name = format!("{rule:?}").to_lowercase();
            (name, rule.describe(rules).into())
        });
        Self {
            autocomplete: "new-password",
            rules: checklist.collect(),
            min_length: rules.min_length,
            ..Self::password(name, label)
        }
    }

    pub fn password_again() -> Self {
        Self {
            autocomplete: "new-password",
            ..Self::password("confirm_password", Phrase::ConfirmPassword)
        }
    }

    pub fn remember_me() -> Self {
        Self {
            kind: "checkbox",
            ..Self::text("remember_me", Phrase::RememberMe, "off").optional()
        }
    }

    pub fn select(
        name: &'static str,
        label: Phrase,
        options: impl IntoIterator<Item = (impl ToString, impl Into<Words>)>,
    ) -> Self {
        let options = options.into_iter();
        Self {
            kind: "select",
            options: options
                .map(|(value, label)| (value.to_string(), label.into()))
                .collect(),
            ..Self::text(name, label, "off").optional()
        }
    }

    pub fn numeric(self) -> Self {
        Self {
            inputmode: Some("numeric"),
            ..self
        }
    }

    /// Keeps the browser from filling in its user's own details.
    pub fn of_another(self) -> Self {
        Self {
            autocomplete: "off",
            ..self
        }
    }

    pub fn optional(self) -> Self {
        Self {
            required: false,
            ..self
        }
    }

    pub fn value(self, value: impl Into<String>) -> Self {
        Self {
            value: value.into(),
            ..self
        }
    }

    pub fn hint(self, hint: Phrase) -> Self {
        Self {
            hint: Some(hint.into()),
            ..self
        }
    }

    /// The ids of what describes the field, given its own.
    pub fn described_by(&self, id: &str) -> String {
        let parts = [
            ("error", self.error.is_some()),
            ("hint", self.hint.is_some()),
            ("rules", !self.rules.is_empty()),
        ];
        parts
            .into_iter()
            .filter(|(_, present)| *present)
            .map(|(part, _)| format!("{id}-{part}"))
            .collect::<Vec<_>>()
            .join(" ")
    }
}
