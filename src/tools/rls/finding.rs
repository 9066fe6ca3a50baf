//! One problem that a check or the probe found.

use serde::Serialize;

#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Serialize)]
pub struct Finding {
    pub severity: Severity,
    pub check: &'static str,
    pub object: String,
    pub reason: String,
    pub fix: String,
    /// If `rls.toml` excuses this finding, the reason that it gives.
    pub excused: Option<String>,
    /// Whether the baseline has all that it says.
    pub in_baseline: bool,
    /// Other objects that are affected, for the same cause.
    pub also: Vec<String>,
    #[serde(flatten)]
    pub evidence: Evidence,
    pub location: Option<Location>,
    /// Entries for `rls.toml` that would declare it as intended.
    pub share: Option<String>,
    /// What it says, in a form that stays the same from run to run. The baseline keeps these.
    #[serde(skip)]
    pub facts: Vec<String>,
    /// The policy or function at fault, if that is not the object itself.
    #[serde(skip)]
    pub culprit: Option<String>,
    /// Orders the findings of one check. The lowest is the worst.
    #[serde(skip)]
    pub gravity: u8,
}

/// SQL that repeats what the probe did, when run in one transaction.
#[derive(Clone, Default, Serialize)]
pub struct Evidence {
    /// Makes the users and their rows.
    pub setup: Vec<String>,
    /// What the caller then does.
    pub steps: Vec<String>,
}

#[derive(Clone, PartialEq, Serialize)]
pub struct Location {
    pub file: String,
    pub line: usize,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
        }
    }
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
            in_baseline: false,
            also: Vec::new(),
            evidence: Evidence::default(),
            location: None,
            share: None,
            facts: vec![object.to_owned()],
            culprit: None,
            gravity: 0,
        }
    }

    /// Whether it counts towards the verdict.
    pub fn is_open(&self) -> bool {
        self.excused.is_none() && !self.in_baseline
    }

    /// Takes in another finding that has the same cause.
    pub fn absorb(&mut self, other: Self) {
        for object in [other.object].into_iter().chain(other.also) {
            if object != self.object && !self.also.contains(&object) {
                self.also.push(object);
            }
        }
        self.facts.extend(other.facts);
        self.severity = self.severity.min(other.severity);
        if self.evidence.steps.is_empty() {
            self.evidence = other.evidence;
        }
    }
}
