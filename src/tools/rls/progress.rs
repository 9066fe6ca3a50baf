//! One line on the terminal that says how far a run has come.

use std::io::{IsTerminal, Write};

use crate::shared::terminal::inert_line;

const LONGEST: usize = 76;

/// Replaces the line. Nothing is written to a pipe or a file.
pub fn show(text: &str) {
    let mut terminal = std::io::stderr();
    if terminal.is_terminal() {
        let line: String = inert_line(text).chars().take(LONGEST).collect();
        let _ = write!(terminal, "\r\x1b[K{line}");
    }
}

pub fn step(doing: &str, index: usize, total: usize, name: &str) {
    show(&format!("{doing} {} of {total}: {name}", index + 1));
}

pub fn clear() {
    show("");
}
