//! Reads text files as editors and shells save them.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};

/// Reads UTF-8, or UTF-16 with a byte-order mark. The mark is dropped and line ends become `\n`.
pub fn read(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    decode(&bytes).with_context(|| path.display().to_string())
}

fn decode(bytes: &[u8]) -> Result<String> {
    let text = match bytes {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => std::str::from_utf8(rest)
            .map_err(|error| {
                let line = 1 + rest
                    .iter()
                    .take(error.valid_up_to())
                    .filter(|byte| **byte == b'\n')
                    .count();
                anyhow!("line {line} is not UTF-8; save the file as UTF-8")
            })?
            .to_owned(),
    };
    if text.contains('\0') {
        bail!("the file holds NUL bytes; save it as UTF-8");
    }
    Ok(if text.contains('\n') {
        text.replace("\r\n", "\n")
    } else {
        text.replace('\r', "\n")
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, rest) = bytes.as_chunks::<2>();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
    text.ok()
        .filter(|_| rest.is_empty())
        .context("the file is not valid UTF-16; save it as UTF-8")
}

/// The line, counted from 1, that a byte offset falls on.
pub fn line_at(text: &str, offset: usize) -> usize {
    1 + text
        .bytes()
        .take(offset)
        .filter(|byte| *byte == b'\n')
        .count()
}

/// The file that was asked for, or else the usual one if it exists.
pub fn given_or<'a>(given: Option<&'a Path>, usual: &'static str) -> Option<&'a Path> {
    given.or(Some(Path::new(usual)).filter(|path| path.exists()))
}

pub fn read_toml<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T> {
    parse_toml(path, &read(path)?)
}

/// Errors give the line's number but not its text, which may hold a secret.
pub fn parse_toml<T: serde::de::DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let line = line_at(text, error.span().map_or(0, |span| span.start));
        anyhow!("{}, line {line}: {}", path.display(), error.message())
    })
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn marks_and_line_ends_are_normalised() {
        let wide = |unit: fn(u16) -> [u8; 2]| {
            "\u{feff}é\r\nb"
                .encode_utf16()
                .flat_map(unit)
                .collect::<Vec<_>>()
        };
        for bytes in [
            "\u{feff}é\r\nb".into(),
            "é\rb".into(),
            wide(u16::to_le_bytes),
            wide(u16::to_be_bytes),
        ] {
            assert_eq!(decode(&bytes).unwrap(), "é\nb");
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert!(
            decode(b"a\ncaf\xe9")
                .unwrap_err()
                .to_string()
                .contains("line 2")
        );
        assert!(decode(b"a\0b\0").unwrap_err().to_string().contains("UTF-8"));
    }
}
