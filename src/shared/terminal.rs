//! Text from a database or a project's files, made safe to print.

use crate::shared::input::overrides_direction;

/// Spells out the characters that would steer a terminal. The spelling is JSON's, so JSON keeps its meaning.
pub fn inert(text: &str) -> String {
    spell_out(text, |c| !matches!(c, '\n' | '\t'))
}

/// For a value, which must not begin a line of its own either.
pub fn inert_line(text: &str) -> String {
    spell_out(text, |_| true)
}

fn spell_out(text: &str, applies: impl Fn(char) -> bool) -> String {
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
