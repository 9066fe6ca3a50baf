//! Values that a column may accept, from its type and the constants in its constraints.

use regex_syntax::hir::{Class, Hir, HirKind};

use crate::tools::rls::catalogue::{Column, Table};
use crate::tools::rls::sql_text::{number_constants, string_constants};
use crate::tools::rls::vocabulary;

const LONGEST_TEXT: usize = 4096;

/// Values to try, the likeliest first. `serial` makes them differ from row to row. It does not
/// affect how many there are, so an index into the list stays valid.
pub fn candidates(table: &Table, index: usize, serial: u32) -> Vec<String> {
    let column = &table.columns[index];
    let checks = table
        .constraints
        .iter()
        .filter(|constraint| constraint.columns.contains(&index));
    let checks = checks.fold(column.domain_checks.clone(), |text, check| {
        text + " " + check.sql.as_deref().unwrap_or_default()
    });
    let mut values = scalars(column, &checks, serial);
    // Roles with many rights come last, so that a made-up user gets none by chance.
    if matches!(column.category, 'S' | 'E') {
        let is_made_up = |value: &str| value.contains("probe");
        values.sort_by_cached_key(|value| {
            let rank = if is_made_up(value) {
                None
            } else {
                vocabulary::rank(value)
            };
            rank.max(Some(vocabulary::ORDINARY_RANK))
        });
    }
    if !column.is_array {
        return values;
    }
    let repeated = [2, 3, 4]
        .into_iter()
        .filter_map(|count| Some(array(values.first()?, count)));
    values
        .iter()
        .map(|value| array(value, 1))
        .chain(repeated)
        .chain(["{}".into()])
        .collect()
}

/// A Postgres array literal that repeats one element.
pub fn array(element: &str, count: usize) -> String {
    format!(
        "{{{}}}",
        vec![format!("\"{}\"", element.replace('\\', "\\\\").replace('"', "\\\"")); count]
            .join(",")
    )
}

/// Candidates by `pg_type.typcategory`: E enum, B boolean, S string, N number, D date or time,
/// T interval, I network, V bit string, R range, G geometry, C composite.
fn scalars(column: &Column, checks: &str, serial: u32) -> Vec<String> {
    let list = |values: &[&str]| {
        values
            .iter()
            .map(|value| (*value).to_owned())
            .collect::<Vec<_>>()
    };
    let dates = || {
        string_constants(checks)
            .into_iter()
            .filter(|text| text.starts_with(|c: char| c.is_ascii_digit()) && text.contains('-'))
    };
    match (column.category, column.type_name.as_str()) {
        ('E', _) => column.labels.clone(),
        ('B', _) => list(&["false", "true"]),
        ('S', _) => texts(column, checks, serial),
        // Far above the numbers in use, so that the sequence need not advance.
        ('N', "int2") if column.is_serial() => vec![(30_000 + serial % 2_000).to_string()],
        ('N', _) if column.is_serial() => vec![(2_000_000_000 + serial % 100_000_000).to_string()],
        ('N', name) => {
            let near = number_constants(checks)
                .into_iter()
                .flat_map(|number| [number, number.saturating_add(1), number.saturating_sub(1)]);
            let whole = [1, 0, 2]
                .into_iter()
                .chain(near)
                .chain([i64::from(100 + serial % 30_000), -1]);
            whole
                .map(|number| number.to_string())
                .chain((!name.starts_with("int")).then(|| "0.5".into()))
                .collect()
        }
        ('D', "time" | "timetz") => list(&["09:00", "10:00", "17:00"]),
        ('D', _) => list(&["now", "tomorrow", "yesterday", "2100-01-01", "1990-01-01"])
            .into_iter()
            .chain(dates())
            .collect(),
        ('T', _) => list(&["1 hour", "1 day", "1 minute"]),
        ('I', _) => vec![format!("192.0.2.{}", serial % 255)],
        ('V', _) => vec!["0".repeat(column.modifier.max(1).unsigned_abs() as usize)],
        ('R', name) if name.contains("multirange") => list(&["{}"]),
        ('R', _) => list(&["(,)", "empty"]),
        (_, "uuid") => vec![uuid::Uuid::new_v4().to_string()],
        (_, "json" | "jsonb") => {
            let keyed: serde_json::Value = string_constants(checks)
                .into_iter()
                .map(|key| (key, "probe"))
                .collect();
            list(&[
                "{}",
                "[]",
                &keyed.to_string(),
                "[\"probe\"]",
                "[1,2]",
                "[{}]",
                "\"probe\"",
                "1",
            ])
        }
        (_, "bytea") => number_constants(checks)
            .into_iter()
            .chain([8])
            .map(|length| padded(&serial.to_string(), length))
            .collect(),
        (_, "vector" | "halfvec") => {
            vec![format!(
                "[{}]",
                vec!["1"; column.modifier.max(1).unsigned_abs() as usize].join(",")
            )]
        }
        (_, "geometry" | "geography") => list(&[
            "POINT(0 0)",
            "LINESTRING(0 0,1 1)",
            "POLYGON((0 0,0 1,1 1,0 0))",
        ]),
        (_, "macaddr" | "macaddr8") => list(&["02:00:00:00:00:01"]),
        ('G', _) => list(&["(0,0)", "((0,0),(1,1))", "<(0,0),1>"]),
        ('C', _) => (0..12)
            .map(|commas| format!("({})", ",".repeat(commas)))
            .collect(),
        _ => list(&["probe", "", "0"]),
    }
}

fn texts(column: &Column, checks: &str, serial: u32) -> Vec<String> {
    let word = format!("probe{serial}");
    let mut values = Vec::new();
    for constant in string_constants(checks) {
        // Postgres prints LIKE as ~~, and a regular expression match as ~.
        if checks.contains(" ~~") && constant.contains('%') {
            values.push(constant.replace('%', &word));
        } else if checks.contains('~') || checks.contains("regexp_") {
            values.extend(
                [0, 7]
                    .into_iter()
                    .filter_map(|extra| text_matching(&constant, extra, serial)),
            );
        }
        values.push(constant);
    }
    let (email, url) = (
        format!("{word}@example.com"),
        format!("https://example.com/{word}"),
    );
    let general = if column.bare_name.contains("email") {
        [email, word.clone(), url]
    } else {
        [word.clone(), email, url]
    };
    // A list of allowed values goes first. Otherwise, constants are the last resort.
    let place = if checks.contains("= ANY") {
        values.len()
    } else {
        0
    };
    values.splice(place..place, general);
    values.extend(
        number_constants(checks)
            .into_iter()
            .flat_map(|length| [length, length.saturating_add(1)])
            .map(|length| padded(&word, length)),
    );
    let digits = |length| padded(&serial.to_string(), length).replace('a', "1");
    values.extend(number_constants(checks).into_iter().map(digits));
    values.extend([word.to_uppercase(), "UTC".into()]);
    // The modifier of varchar(n) and char(n) is n + 4. Cut from the start, because values differ
    // at the end.
    let limit = usize::try_from(column.modifier - 4).unwrap_or(usize::MAX);
    values
        .iter()
        .map(|value| {
            value
                .chars()
                .skip(value.chars().count().saturating_sub(limit))
                .collect()
        })
        .collect()
}

/// The text, padded or cut at its start to exactly this length.
fn padded(text: &str, length: i64) -> String {
    let length = usize::try_from(length).unwrap_or(0).min(LONGEST_TEXT);
    let text = format!("{text:a>length$}");
    text[text.len() - length..].to_owned()
}

/// Text that a regular expression matches, with each open repetition taken `extra` more times than
/// it must be.
fn text_matching(pattern: &str, extra: u32, serial: u32) -> Option<String> {
    fn write(node: &Hir, extra: u32, serial: &mut usize, out: &mut Vec<u8>) {
        match node.kind() {
            HirKind::Literal(text) => out.extend(&text.0),
            HirKind::Class(Class::Bytes(class)) => {
                let all: Vec<u8> = class
                    .iter()
                    .flat_map(|range| range.start()..=range.end())
                    .collect();
                let kinds = [
                    u8::is_ascii_lowercase,
                    u8::is_ascii_alphanumeric,
                    u8::is_ascii_graphic,
                    u8::is_ascii,
                ];
                let mut choices = kinds
                    .iter()
                    .map(|kind| all.iter().copied().filter(kind).collect::<Vec<_>>());
                if let Some(choice) = choices.find(|choice| !choice.is_empty()) {
                    out.push(choice[*serial % choice.len()]);
                    *serial /= choice.len();
                }
            }
            HirKind::Repetition(repeat) => {
                for _ in 0..repeat
                    .min
                    .saturating_add(extra)
                    .min(repeat.max.unwrap_or(u32::MAX))
                {
                    if out.len() < LONGEST_TEXT {
                        write(&repeat.sub, extra, serial, out);
                    }
                }
            }
            HirKind::Capture(group) => write(&group.sub, extra, serial, out),
            HirKind::Concat(parts) => parts
                .iter()
                .for_each(|part| write(part, extra, serial, out)),
            HirKind::Alternation(parts) => parts
                .iter()
                .take(1)
                .for_each(|part| write(part, extra, serial, out)),
            HirKind::Class(Class::Unicode(_)) | HirKind::Empty | HirKind::Look(_) => {}
        }
    }
    let parsed = regex_syntax::ParserBuilder::new()
        .unicode(false)
        .utf8(false)
        .build()
        .parse(pattern)
        .ok()?;
    let mut out = Vec::new();
    write(&parsed, extra, &mut (serial as usize), &mut out);
    String::from_utf8(out)
        .ok()
        .filter(|text| !text.contains('\0'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_give_text_that_differs_by_serial() {
        assert_eq!(
            text_matching(r"^(INV|CRN)-\d{3}[a-z]*$", 0, 21).unwrap(),
            "INV-120"
        );
        assert_eq!(text_matching(r"^#[0-9A-F]{2}x?$", 7, 10).unwrap(), "#A0x");
    }
}
