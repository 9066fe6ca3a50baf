//! Forms and their fields.

use super::link::Link;
use crate::shared::error::Error;
use crate::shared::input::{self, Fields};
use crate::shared::message::Message;

pub struct Form {
    /// Sent as `action`, and the prefix of its fields' ids.
    pub id: &'static str,
    pub path: String,
    pub submit: String,
    /// The button's CSS class.
    pub look: &'static str,
    pub hidden: Vec<(&'static str, String)>,
    pub fields: Vec<Field>,
}

#[derive(Default)]
pub struct Field {
    pub name: &'static str,
    pub label: &'static str,
    /// An input's `type`, or `select`.
    pub kind: &'static str,
    pub autocomplete: &'static str,
    pub inputmode: Option<&'static str>,
    pub required: bool,
    pub value: String,
    pub hint: Option<String>,
    /// Drawn beside a checkbox.
    pub aside: Option<Link>,
    pub error: Option<String>,
    pub options: Vec<&'static str>,
    /// The password checklist: each rule's name for the script, and its words.
    pub rules: Vec<(String, String)>,
    pub min_length: u32,
}

impl Form {
    pub fn new(id: &'static str, path: &str, submit: &str) -> Self {
        Self {
            id,
            path: path.to_owned(),
            submit: submit.to_owned(),
            look: "primary",
            hidden: Vec::new(),
            fields: Vec::new(),
        }
    }

    pub fn hidden(mut self, name: &'static str, value: impl ToString) -> Self {
        self.hidden
            .extend(Some((name, value.to_string())).filter(|(_, value)| !value.is_empty()));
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

    pub fn has_fields(&self) -> bool {
        !self.fields.is_empty()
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
            field.error = error.fields.get(field.name).map(Message::in_english);
        }
        self.fields.iter().any(|field| field.error.is_some())
    }
}

impl Field {
    pub fn text(name: &'static str, label: &'static str, autocomplete: &'static str) -> Self {
        Self {
            name,
            label,
            kind: "text",
            autocomplete,
            required: true,
            ..Self::default()
        }
    }

    pub fn email(label: &'static str) -> Self {
        Self {
            kind: "email",
            ..Self::text("email", label, "email")
        }
    }

    pub fn code(label: &'static str) -> Self {
        Self {
            inputmode: Some("numeric"),
            ..Self::text("code", label, "one-time-code")
        }
    }

    pub fn password(name: &'static str, label: &'static str) -> Self {
        Self {
            kind: "password",
            ..Self::text(name, label, "current-password")
        }
    }

    pub fn new_password(
        name: &'static str,
        label: &'static str,
        rules: &input::PasswordPolicy,
    ) -> Self {
        let checklist = input::password_rules(rules).into_iter().map(|rule| {
            (
                format!("{rule:?}").to_lowercase(),
                rule.describe(rules).in_english(),
            )
        });
        Self {
            autocomplete: "new-password",
            rules: checklist.collect(),
            min_length: rules.min_length,
            ..Self::password(name, label)
        }
    }

    pub fn checkbox(name: &'static str, label: &'static str) -> Self {
        Self {
            kind: "checkbox",
            ..Self::text(name, label, "off").optional()
        }
    }

    pub fn select(name: &'static str, label: &'static str, options: &[&'static str]) -> Self {
        Self {
            kind: "select",
            options: options.to_vec(),
            ..Self::text(name, label, "off")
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

    pub fn hint(self, hint: impl Into<String>) -> Self {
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
