//! Reads Postern's variables from a `.env` file.
//!
//! The file is usually shared with a frontend, so other programs' lines are skipped whatever their
//! syntax. A bare `$` is literal, since generated passwords contain it; only `${NAME}` expands.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};

/// Adds the variables that `wanted` picks to `variables`, unless they are there already.
pub fn merge(
    text: &str,
    wanted: fn(&str) -> bool,
    variables: &mut BTreeMap<String, String>,
) -> Result<()> {
    let mut in_file = BTreeMap::new();
    for (index, line) in text.lines().enumerate() {
        let line = line.trim();
        let line = line.strip_prefix("export ").unwrap_or(line);
        let name_end = line
            .find(|c: char| !c.is_ascii_alphanumeric() && c != '_')
            .unwrap_or(line.len());
        let (name, rest) = line.split_at(name_end);
        let lookup = |name: &str| variables.get(name).or(in_file.get(name)).cloned();
        let raw = rest
            .trim_start()
            .strip_prefix('=')
            .context("write it as NAME=value");
        match raw.and_then(|raw| value(raw.trim(), lookup)) {
            Ok(value) => {
                in_file.insert(name.to_owned(), value);
            }
            Err(error) if wanted(name) => bail!(".env, line {}: {name}: {error}", index + 1),
            Err(_) => {}
        }
    }
    for (name, value) in in_file.into_iter().filter(|(name, _)| wanted(name)) {
        variables.entry(name).or_insert(value);
    }
    Ok(())
}

fn value(raw: &str, lookup: impl Fn(&str) -> Option<String>) -> Result<String> {
    let text = match raw.chars().next() {
        Some('\'') => return quoted(raw, '\''),
        Some('"') => quoted(raw, '"')?,
        Some('“' | '‘') => bail!("use straight quotes"),
        Some('#') => String::new(),
        _ => raw
            .split(" #")
            .next()
            .unwrap_or(raw)
            .split("\t#")
            .next()
            .unwrap_or(raw)
            .trim_end()
            .to_owned(),
    };
    let mut parts = text.split("${");
    let mut expanded = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (name, rest) = part
            .split_once('}')
            .context("`${` is not closed; single quotes keep it literal")?;
        expanded += &lookup(name)
            .context("it refers to a variable that is not set; single quotes keep `${` literal")?;
        expanded += rest;
    }
    Ok(expanded)
}

fn quoted(raw: &str, quote: char) -> Result<String> {
    let mut text = String::new();
    let mut chars = raw.chars().skip(1).peekable();
    while let Some(c) = chars.next() {
        match c {
            '\\' if quote == '"' => text.push(
                chars
                    .next_if(|next| matches!(next, '"' | '\\'))
                    .unwrap_or(c),
            ),
            _ if c == quote => {
                return match chars.find(|c| !c.is_whitespace()) {
                    None | Some('#') => Ok(text),
                    Some(_) => bail!("there is text after the closing quote"),
                };
            }
            _ => text.push(c),
        }
    }
    bail!("the quote is not closed on this line")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Option<String>> {
        let mut variables = BTreeMap::new();
        merge(text, |name| name == "PORT", &mut variables)?;
        Ok(variables.remove("PORT"))
    }

    #[test]
    fn values_are_read_as_people_write_them() {
        for (text, expected) in [
            ("export PORT = 80 # web", "80"),
            ("PORT=\"a \\\"b\\\" #c\" # d", "a \"b\" #c"),
            ("PORT=pa$word#1", "pa$word#1"),
            ("PORT='${X}'", "${X}"),
            ("X=8\nPORT=${X}0", "80"),
            ("TITLE=\"never closed\nnot a line\nPORT=80", "80"),
        ] {
            assert_eq!(read(text).unwrap().as_deref(), Some(expected), "{text}");
        }
    }

    #[test]
    fn a_broken_line_is_named_without_its_value() {
        for text in ["\nPORT=\"hunter2", "\nPORT: hunter2", "\nPORT=${hunter2}"] {
            let message = read(text).unwrap_err().to_string();
            assert!(
                message.contains("line 2: PORT") && !message.contains("hunter2"),
                "{message}"
            );
        }
    }
}
