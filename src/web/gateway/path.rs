//! One spelling for each path, so that what is matched is what is forwarded.

use std::borrow::Cow;
use std::fmt::Write;

use percent_encoding::percent_decode_str;

use crate::shared::error::{Code, Result};
use crate::shared::message::Message;

/// Decodes needless escapes, encodes what a URL cannot hold, and resolves `//`, `.` and `..`.
pub fn normalise(path: &str) -> Result<Cow<'_, str>> {
    if !path.starts_with('/') {
        return Err(Code::InvalidInput.because(Message::PathNeedsSlash));
    }
    if path.bytes().all(is_literal) && !path.contains("//") && !path.contains("/.") {
        return Ok(path.into());
    }
    let mut spelled = String::with_capacity(path.len());
    let mut rest = path.as_bytes();
    while let [first, tail @ ..] = rest {
        let (byte, was_escaped);
        (byte, was_escaped, rest) = match (first, tail) {
            (b'%', [high, low, tail @ ..]) if let Some(byte) = hex_pair(*high, *low) => {
                (byte, true, tail)
            }
            _ => (*first, false, tail),
        };
        if byte.is_ascii_control() {
            return Err(Code::InvalidInput.because(Message::PathHasControl));
        } else if is_unreserved(byte) || (is_literal(byte) && !was_escaped) {
            spelled.push(byte.into());
        } else {
            let _ = write!(spelled, "%{byte:02X}");
        }
    }
    Ok(resolve(spelled.split('/')).into())
}

/// Whether a path or URL starts with all of `prefix`'s segments.
pub fn is_under(path: &str, prefix: &str) -> bool {
    path.strip_prefix(prefix)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with(['/', '?', '#']))
}

/// What follows a route's prefix, spelled as the client sent it, since an upstream may take a URL or a
/// signature in its path. None if that spelling could lead anywhere but where the normal one does.
pub fn rest_as_sent<'a>(sent: &'a str, prefix: &str) -> Option<&'a str> {
    let rest = sent.strip_prefix(prefix)?;
    let is_escape = |after: &str| matches!(after.as_bytes(), [high, low, ..] if hex_pair(*high, *low).is_some());
    let is_dots = |segment: &str| {
        matches!(
            &*percent_decode_str(segment).decode_utf8_lossy(),
            "." | ".."
        )
    };
    // Some servers read a leading `//` as the start of a host's name.
    let is_harmless = rest.starts_with('/')
        && !rest.starts_with("//")
        && rest.bytes().all(|byte| is_literal(byte) || byte == b'%')
        && rest.split('%').skip(1).all(is_escape)
        && !rest.split('/').any(is_dots);
    is_harmless.then_some(rest)
}

/// The path as the laxest upstream might read it: every escape decoded, backslashes as slashes,
/// `;parameters` dropped, case ignored. None where that has `..` in it.
pub fn laxest_reading(path: &str) -> Option<String> {
    let decoded = percent_decode_str(path).decode_utf8_lossy().to_lowercase();
    let segments = decoded
        .split(['/', '\\'])
        .map(|segment| segment.split(';').next().unwrap_or_default());
    segments
        .clone()
        .all(|segment| segment != "..")
        .then(|| resolve(segments))
}

fn resolve<'a>(segments: impl Iterator<Item = &'a str>) -> String {
    let (mut kept, mut is_folder) = (Vec::new(), false);
    for segment in segments {
        is_folder = matches!(segment, "" | "." | "..");
        match segment {
            "" | "." => {}
            ".." => {
                kept.pop();
            }
            name => kept.push(name),
        }
    }
    format!(
        "/{}{}",
        kept.join("/"),
        if is_folder && !kept.is_empty() {
            "/"
        } else {
            ""
        }
    )
}

fn hex_pair(high: u8, low: u8) -> Option<u8> {
    Some((char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?) as u8)
}

fn is_unreserved(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~')
}

fn is_literal(byte: u8) -> bool {
    is_unreserved(byte)
        || matches!(
            byte,
            b'/' | b'!' | b'$' | b'&'..=b',' | b':' | b';' | b'=' | b'@' | b'[' | b']' | b'|'
        )
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn spellings_of_one_path_become_the_same() {
        for (given, expected) in [
            ("/a//b/./c/../%64", "/a/b/d"),
            ("/%2e%2E/a/", "/a/"),
            ("/a%2fb\\c", "/a%2Fb%5Cc"),
            ("/100%", "/100%25"),
        ] {
            assert_eq!(normalise(given).unwrap(), expected);
        }
        assert!(normalise("/a%00").is_err());
    }

    proptest! {
        #![proptest_config(crate::shared::input::seeded())]

        #[test]
        fn a_path_that_passes_as_sent_has_the_same_normal_form(sent in r"/app(/|/|\.|%2e|%2F|%|%7e|%61|\\|a|;|:){0,10}") {
            if let Some(rest) = rest_as_sent(&sent, "/app") {
                prop_assert_eq!(format!("/app{}", normalise(rest).unwrap()), normalise(&sent).unwrap());
                let url = url::Url::parse("http://upstream.test").unwrap().join(rest).unwrap();
                prop_assert_eq!((url.host_str(), url.path()), (Some("upstream.test"), rest));
            }
        }

        #[test]
        fn a_url_parser_reads_a_normal_path_unchanged(path in r#"/(/|\.|%2e|%2F|%|%25|%4|\\|a|é|;|"|\{|\^|\||1){0,10}"#) {
            if let Ok(normal) = normalise(&path) {
                prop_assert_eq!(normalise(&normal).unwrap(), normal.clone());
                let url = url::Url::parse(&format!("http://upstream.test{normal}")).unwrap();
                prop_assert_eq!((url.host_str(), url.path()), (Some("upstream.test"), &*normal));
            }
        }
    }
}
