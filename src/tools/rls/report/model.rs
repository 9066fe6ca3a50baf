//! What a report holds, whatever its format. The JSON format is this, as it stands.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::tools::rls::finding::{Finding, Location, Severity};
use crate::tools::rls::locations::Locations;
use crate::tools::rls::options::{Format, Options};
use crate::tools::rls::probe::matrix::{Status, TableReport};
use crate::tools::rls::verdicts::{CallOutcome, CallSummary};
use crate::tools::rls::wording::{counted, listed};

/// Among findings of one severity, these checks come first, in this order.
const GRAVEST: [&str; 12] = [
    "escalation",
    "user_metadata",
    "auth_users_exposed",
    "rls_disabled",
    "leak",
    "former_member",
    "function_leak",
    "owner_rights_view",
    "personal_data",
    "open_access",
    "public_bucket",
    "own_privileges",
];
const MILDEST: [&str; 3] = ["loose_write", "deliberate_sharing", "skipped"];

#[derive(Serialize)]
pub struct Report {
    #[serde(skip)]
    pub(super) format: Format,
    /// Where SARIF puts a finding that no migration defines.
    #[serde(skip)]
    pub(super) fallback_location: Option<Location>,
    pub passed: bool,
    pub(super) errors: usize,
    pub(super) warnings: usize,
    #[serde(flatten)]
    pub(super) results: Results,
}

#[derive(Serialize)]
pub struct Results {
    pub schemas: Vec<String>,
    pub findings: Vec<Finding>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tables: Option<Vec<TableReport>>,
    #[serde(flatten)]
    pub audit: Option<AuditResults>,
}

#[derive(Serialize)]
pub struct AuditResults {
    /// The name of its folder.
    pub project: String,
    pub skipped: Vec<Skipped>,
    pub stand_ins: Vec<String>,
    pub buckets: Vec<TableReport>,
    pub calls: Vec<CallSummary>,
    pub advice: Vec<Finding>,
}

/// A statement that did not run.
#[derive(Serialize)]
pub struct Skipped {
    #[serde(flatten)]
    pub location: Location,
    pub statement: String,
    pub cause: String,
}

impl Report {
    pub fn new(options: &Options, locations: &Locations, mut results: Results) -> Self {
        let advice = results.audit.iter_mut().flat_map(|audit| &mut audit.advice);
        results
            .findings
            .iter_mut()
            .chain(advice)
            .for_each(|finding| locations.place(finding));
        results
            .findings
            .sort_by_key(|finding| (!finding.is_open(), finding.severity));
        if results.audit.is_some() {
            results.findings.sort_by_key(worst_first);
        }
        let open = || results.findings.iter().filter(|finding| finding.is_open());
        let count = |severity| {
            open()
                .filter(|finding| finding.severity == severity)
                .count()
        };
        let (errors, warnings) = (count(Severity::Error), count(Severity::Warning));
        let has_gaps = open().any(|finding| finding.check == "skipped");
        Self {
            format: options.format,
            fallback_location: locations.fallback(),
            passed: errors == 0 && !has_gaps && !(options.strict && warnings > 0),
            errors,
            warnings,
            results,
        }
    }

    /// What was covered and what was found, in one sentence.
    pub(super) fn summary(&self) -> String {
        let schemas = self.results.schemas.join(", ");
        let covered = match &self.results.tables {
            Some(tables) => {
                let with = |status| tables.iter().filter(|table| table.status == status).count();
                let locked = Some(with(Status::Locked))
                    .filter(|count| *count > 0)
                    .map(|count| format!(" ({count} locked)"));
                format!(
                    "Probed {} of {} in {schemas}{}",
                    tables.len() - with(Status::NotProbed),
                    counted(tables.len(), "table"),
                    locked.unwrap_or_default()
                )
            }
            None => format!("Checked {schemas}"),
        };
        let more = self.results.audit.as_ref().map(|audit| {
            let called = audit
                .calls
                .iter()
                .filter(|call| call.outcome != CallOutcome::NotProbed)
                .count();
            let calls = (!audit.calls.is_empty())
                .then(|| format!(", {called} of {} functions and views", audit.calls.len()));
            let buckets = (!audit.buckets.is_empty())
                .then(|| format!(", {}", counted(audit.buckets.len(), "bucket")));
            calls.into_iter().chain(buckets).collect::<String>()
        });
        let known = self
            .results
            .findings
            .iter()
            .filter(|finding| finding.in_baseline)
            .count();
        let known = (known > 0).then(|| format!(", and {known} in the baseline"));
        format!(
            "{covered}{}: {}, {}{}.",
            more.unwrap_or_default(),
            counted(self.errors, "error"),
            counted(self.warnings, "warning"),
            known.unwrap_or_default()
        )
    }

    /// The ways in which the audited database differs from the real one, a sentence each.
    pub(super) fn caveats(&self) -> Vec<String> {
        let Some(audit) = &self.results.audit else {
            return Vec::new();
        };
        let skipped = (!audit.skipped.is_empty()).then(|| {
            format!(
                "The audit is incomplete: {} did not run.",
                counted(audit.skipped.len(), "statement")
            )
        });
        let stand_ins = (!audit.stand_ins.is_empty())
            .then(|| format!("Stand-ins took the place of {}.", listed(&audit.stand_ins)));
        skipped.into_iter().chain(stand_ins).collect()
    }

    /// The advice by kind, a phrase each.
    pub(super) fn advice(&self) -> Vec<String> {
        let mut counts = BTreeMap::<_, usize>::new();
        for finding in self.results.audit.iter().flat_map(|audit| &audit.advice) {
            *counts.entry(finding.check).or_default() += 1;
        }
        let each = counts.into_iter().map(|(check, count)| {
            let what = match check {
                "auth_per_row" => "Policies that call an auth function for each row",
                "unindexed_policy_column" => "Columns that policies filter on, with no index",
                "definer_search_path" => "SECURITY DEFINER functions with no fixed search_path",
                _ => "Tables with grants but no policy",
            };
            format!("{what} [{check}]: {count}")
        });
        each.collect()
    }

    /// The statements that a `skipped` finding is about.
    pub(super) fn skipped_in(&self, finding: &Finding) -> Vec<&Skipped> {
        let all = self.results.audit.iter().flat_map(|audit| &audit.skipped);
        all.filter(|skipped| finding.check == "skipped" && skipped.location.file == finding.object)
            .collect()
    }

    /// The tables, and then the buckets.
    pub(super) fn matrices(&self) -> Vec<&TableReport> {
        let buckets = self.results.audit.iter().flat_map(|audit| &audit.buckets);
        self.results
            .tables
            .iter()
            .flatten()
            .chain(buckets)
            .collect()
    }
}

fn worst_first(finding: &Finding) -> impl Ord + use<> {
    let place = |checks: &[&str]| checks.iter().position(|check| *check == finding.check);
    let kind = (place(&MILDEST), place(&GRAVEST).unwrap_or(GRAVEST.len()));
    (
        !finding.is_open(),
        finding.severity,
        kind,
        finding.gravity,
        std::cmp::Reverse(finding.also.len()),
    )
}
