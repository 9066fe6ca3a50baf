//! One problem that a check or the probe found.

use serde::Serialize;

#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Serialize)]
pub struct Finding {
    pub severity: Severity,
    pub check: &'static str,
    pub object: String,
    pub reason: String,
    pub fix: String,
    /// If `rls.toml` excuses this finding, the reason that it gives.
    pub excused: Option<String>,
}

impl Finding {
    pub fn new(
        severity: Severity,
        check: &'static str,
        object: &str,
        reason: String,
        fix: String,
    ) -> Self {
        Self {
            severity,
            check,
            object: object.to_owned(),
            reason,
            fix,
            excused: None,
        }
    }
}
