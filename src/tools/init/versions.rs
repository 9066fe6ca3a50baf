//! Versions for new migrations.

use anyhow::{Context, Result};
use chrono::{DateTime, NaiveDateTime};

const FORMAT: &str = "%Y%m%d%H%M%S";

/// `count` rising versions that sort after all of `taken`, both as versions and as file names.
/// They end at `now` where they can, so that the project's next migration comes after them.
pub fn after(taken: &[&str], now: i64, count: usize) -> Result<Vec<String>> {
    let mut last = taken
        .iter()
        .max_by_key(|version| format!("{version}_"))
        .map(|version| (*version).to_owned());
    let mut versions = Vec::new();
    for seconds_ago in (0..count as i64).rev() {
        let present = timestamp(now - seconds_ago).context("the clock is wrong")?;
        let version = match &last {
            Some(last) if format!("{present}_") <= format!("{last}_") || present <= *last => {
                successor(last).with_context(|| {
                    format!("no version sorts after {last}; name the migrations by timestamp")
                })?
            }
            _ => present,
        };
        versions.push(version.clone());
        last = Some(version);
    }
    Ok(versions)
}

fn timestamp(seconds: i64) -> Option<String> {
    Some(
        DateTime::from_timestamp(seconds, 0)?
            .format(FORMAT)
            .to_string(),
    )
}

/// The next version: a second later for a timestamp, or else the next number, padded with zeros to
/// the length of a timestamp. None if that would not sort after `version`.
fn successor(version: &str) -> Option<String> {
    if let Some(time) = NaiveDateTime::parse_from_str(version, FORMAT)
        .ok()
        .filter(|_| version.len() == 14)
    {
        return timestamp(time.and_utc().timestamp() + 1).filter(|next| next.as_str() > version);
    }
    let next = format!(
        "{:01$}",
        version.parse::<u128>().ok()?.checked_add(1)?,
        version.len()
    );
    (next.len() == version.len()).then(|| format!("{next:0<14}"))
}

#[cfg(test)]
mod tests {
    use super::after;

    const NEW_YEAR_2026: i64 = 1_767_225_600;

    #[test]
    fn new_versions_sort_last_under_any_numbering() {
        for (taken, expected) in [
            (&[][..], ["20251231235959", "20260101000000"]),
            (
                &["001", "20240101000000"],
                ["20251231235959", "20260101000000"],
            ),
            (&["20991231235959"], ["21000101000000", "21000101000001"]),
            (
                &["20251231", "20251231120000"],
                ["20251232000000", "20260101000000"],
            ),
            (&["1", "10", "3"], ["40000000000000", "40000000000001"]),
        ] {
            assert_eq!(after(taken, NEW_YEAR_2026, 2).unwrap(), expected);
        }
        assert!(
            after(&["9"], NEW_YEAR_2026, 1)
                .unwrap_err()
                .to_string()
                .contains("after 9")
        );
    }
}
