//! Text from a database or a project's files, made safe to print.

use crate::shared::input::overrides_direction;

/// Escapes control characters, which could steer a terminal, except newlines and tabs. The escapes
/// are JSON's `\uXXXX`, so JSON output keeps its meaning.
pub fn inert(text: &str) -> String {
    escape(text, |c| !matches!(c, '\n' | '\t'))
}

/// Like `inert`, but escapes newlines and tabs too, so that a value cannot fake a line of output.
pub fn inert_line(text: &str) -> String {
    escape(text, |_| true)
}

fn escape(text: &str, applies: impl Fn(char) -> bool) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if (c.is_control() || overrides_direction(c)) && applies(c) {
            safe += &format!("\\u{:04x}", u32::from(c));
        } else {
            safe.push(c);
        }
    }
    safe
}
