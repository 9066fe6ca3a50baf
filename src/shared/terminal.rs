//! Printing that is safe: text from a database or a project's files cannot steer the terminal, and a
//! reader such as `head` may close the pipe early, at which `println!` would panic.

use std::io::Write;

use crate::shared::input::overrides_direction;

/// Prints a line on standard output.
macro_rules! say {
    ($($text:tt)*) => { $crate::shared::terminal::write_line(std::io::stdout(), format!($($text)*)) };
}
/// Prints a line on standard error.
macro_rules! remark {
    ($($text:tt)*) => { $crate::shared::terminal::write_line(std::io::stderr(), format!($($text)*)) };
}
pub(crate) use {remark, say};

pub fn write_line(stream: impl Write, text: String) {
    write(stream, &(text + "\n"));
}

pub fn write(mut stream: impl Write, text: &str) {
    let _ = stream
        .write_all(inert(text).as_bytes())
        .and_then(|()| stream.flush());
}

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
