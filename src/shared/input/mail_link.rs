//! A mail's link as it arrives: after mail clients, trackers, line wrapping and copy-and-paste.

use percent_encoding::percent_decode_str;

use super::values::is_invisible;

/// In hex: Auth's SHA-224, and the SHA-256 of its lighter relative.
const HASH_CHARS: [usize; 2] = [56, 64];
const PKCE_MARK: &str = "pkce_";
/// `email_change` comes before the `email` that it starts with.
const LINK_KINDS: &[&str] = &[
    "signup",
    "magiclink",
    "recovery",
    "invite",
    "email_change",
    "email",
];

/// Without line breaks, or quoted-printable's marks for them and for `=`.
fn unwrapped(text: &str) -> String {
    let joined = text
        .replace("=\r\n", "")
        .replace("=\n", "")
        .replace("= ", "");
    joined.replace(|c: char| c.is_whitespace() || is_invisible(c), "")
}

/// The hash in a `token_hash`, without what has stuck to it. Other text is left for Auth to refuse.
pub fn link_hash(text: &str) -> String {
    let whole = unwrapped(text);
    let plain = whole
        .strip_prefix("3D")
        .filter(|rest| leading_hash(rest).is_some());
    leading_hash(plain.unwrap_or(&whole)).unwrap_or_else(|| text.to_owned())
}

fn leading_hash(text: &str) -> Option<String> {
    let text = text.to_ascii_lowercase();
    let start = if text.starts_with(PKCE_MARK) {
        PKCE_MARK.len()
    } else {
        0
    };
    let digits = text[start..]
        .bytes()
        .take_while(u8::is_ascii_hexdigit)
        .count();
    HASH_CHARS
        .contains(&digits)
        .then(|| text[..start + digits].to_owned())
}

/// The kind in a link's `type`, unless more of a word follows it.
pub fn link_kind(text: &str) -> Option<&'static str> {
    let text = unwrapped(text).to_ascii_lowercase();
    let text = text.strip_prefix("3d").unwrap_or(&text);
    LINK_KINDS.iter().copied().find(|kind| {
        text.strip_prefix(kind)
            .is_some_and(|rest| !rest.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_'))
    })
}

/// The hash and the kind in a link's query, however its `&` and `=` have been escaped.
pub fn link_in_query(query: &str) -> Option<(String, Option<&'static str>)> {
    let mut text = query.replace('+', " ");
    // Each tracker may have encoded it once more.
    for _ in 0..3 {
        text = percent_decode_str(&text).decode_utf8_lossy().into_owned();
    }
    let text = unwrapped(&text);
    let value_of = |name: &str| {
        let begins_name =
            |start: usize| !text[..start].ends_with(|c: char| c.is_ascii_alphabetic() || c == '_');
        let (start, _) = text
            .match_indices(name)
            .find(|(start, _)| begins_name(*start))?;
        Some(&text[start + name.len()..])
    };
    let hash = leading_hash(&link_hash(value_of("token_hash=")?))?;
    Some((hash, value_of("type=").and_then(link_kind)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mangled_link_is_read_as_it_was_sent() {
        let hash = format!("pkce_{}", "3d0a".repeat(14));
        let (start, end) = hash.split_at(30);
        for query in [
            format!("token_hash={hash}&type=email_change"),
            format!("token_hash={hash}&amp;type=email_change"),
            format!("token_hash={hash}&amp;amp;type=email_change)."),
            format!("token_hash={hash}&type=email_change?utm_source=x"),
            format!("utm_type=signup&token_hash={hash}?utm_source=x&type=email_change%3E"),
            format!("token_hash%253D{hash}%2526type%253Demail_change"),
            format!("token_hash=3D{start}=%0D%0A{end}&type=3Demail_change"),
            format!("token_hash={start}%20{end}&type=email_%E2%80%8Bchange"),
            format!("token_hash={}&type=EMAIL_CHANGE", hash.to_uppercase()),
            format!("token_hash={hash}\\u0026type=email_change"),
        ] {
            let expected = Some((hash.clone(), Some("email_change")));
            assert_eq!(link_in_query(&query), expected, "{query}");
        }
        assert_eq!(link_in_query(&format!("token_hash={start}")), None);
        assert_eq!(
            link_in_query(&format!("token_hash={hash}")),
            Some((hash, None))
        );
        assert_eq!(link_kind("signups"), None);
    }

    #[test]
    fn a_hash_that_starts_like_quoted_printable_is_left_whole() {
        let hash = "3D0A".repeat(14);
        assert_eq!(link_hash(&hash), hash.to_lowercase());
    }
}
