//! The files that a developer writes: `.env` and SQL.

use std::collections::BTreeMap;

use crate::config::dotenv::merge;
use crate::tools::migrate::split::{split, tokens};

pub fn dotenv(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let mut variables = BTreeMap::from([("PORT".to_owned(), "set".to_owned())]);
    if merge(&text, |name| name.starts_with('P'), &mut variables).is_ok() {
        assert_eq!(variables["PORT"], "set");
        assert!(variables.keys().all(|name| name.starts_with('P')));
    }
    // Whatever other programs' lines hold, ours is read.
    let (text, mut variables) = (format!("{text}\nOURS=1"), BTreeMap::new());
    if merge(&text, |name| name == "OURS", &mut variables).is_ok() {
        assert_eq!(variables["OURS"], "1");
    }
}

pub fn sql(input: &[u8]) {
    let sql = String::from_utf8_lossy(input);
    let mut end = 0;
    for statement in split(&sql) {
        assert_only_semicolons(&sql[end..statement.offset]);
        end = statement.offset + statement.text.len();
        assert_eq!(&sql[statement.offset..end], statement.text);
        assert!(statement.text.ends_with(statement.code()));
        // These cut the text too, and must not panic.
        let _ = (statement.summary(), statement.extension());
        let _ = (statement.copy_with_rows(), statement.psql_command());
    }
    assert_only_semicolons(&sql[end..]);
}

/// No code may be lost between statements.
fn assert_only_semicolons(gap: &str) {
    assert!(tokens(gap).all(|(_, token)| token == ";"), "{gap:?}");
}
