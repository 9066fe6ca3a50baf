//! Tells a template that `init` wrote, which it may write again, from one that someone has edited.

use crate::shared::crypto;

const START: &str =
    "<!-- `postern init --remake-mails` writes this file again, unless you have edited it. ";
const END: &str = " -->";

/// The digests of the templates of version 0.1, which had no stamp.
const UNSTAMPED: [&str; 5] = [
    "313d6e3f8a40ac31",
    "303fb71f451c17ae",
    "32227dda6e666ce9",
    "4edf274bcbd3c101",
    "19ee1c490c860311",
];

pub fn add(html: &str) -> String {
    format!("{html}{START}{}{END}\n", digest(html))
}

pub fn is_unedited(file: &str) -> bool {
    // Git may have changed the line ends.
    let file = file.replace("\r\n", "\n");
    match file.rsplit_once(START) {
        Some((html, stamp)) => stamp.trim_end().strip_suffix(END) == Some(&digest(html)),
        None => UNSTAMPED.contains(&digest(&file).as_str()),
    }
}

fn digest(html: &str) -> String {
    crypto::hex(&crypto::sha256(html)[..8])
}
