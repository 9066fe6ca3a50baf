//! The report as SARIF 2.1.0, which GitHub's code scanning and editors read.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::model::Report;
use crate::shared::crypto;
use crate::tools::rls::finding::Finding;
use crate::tools::rls::wording::{distinct, listed};

const ESCAPED_IN_PATHS: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'_')
    .remove(b'-');

pub fn document(report: &Report) -> Value {
    let findings = &report.results.findings;
    let checks = distinct(findings.iter().map(|finding| finding.check));
    let rules = checks.iter().map(
        |check| json!({ "id": check, "shortDescription": { "text": check.replace('_', " ") } }),
    );
    let caveats = report
        .caveats()
        .into_iter()
        .map(|text| json!({ "level": "warning", "message": { "text": text } }));
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": { "name": "postern", "version": env!("CARGO_PKG_VERSION"), "rules": rules.collect::<Value>() } },
            "invocations": [{ "executionSuccessful": true, "toolExecutionNotifications": caveats.collect::<Value>() }],
            "results": findings.iter().map(|finding| result(report, finding)).collect::<Value>(),
        }],
    })
}

fn result(report: &Report, finding: &Finding) -> Value {
    let mut location = json!({ "logicalLocations": [{ "fullyQualifiedName": finding.object }] });
    if let Some(place) = finding
        .location
        .as_ref()
        .or(report.fallback_location.as_ref())
    {
        location["physicalLocation"] = json!({
            "artifactLocation": { "uri": utf8_percent_encode(&place.file, ESCAPED_IN_PATHS).to_string() },
            "region": { "startLine": place.line },
        });
    }
    let identity = format!("{} {} {:?}", finding.check, finding.object, finding.culprit);
    let mut result = json!({
        "ruleId": finding.check,
        "level": finding.severity.name(),
        "message": { "text": message(report, finding) },
        "locations": [location],
        "partialFingerprints": { "postern/v1": crypto::hex(&crypto::sha256(identity)) },
    });
    if !finding.is_open() {
        let why = finding
            .excused
            .as_deref()
            .unwrap_or("It is in the baseline.");
        result["suppressions"] = json!([{ "kind": "external", "justification": why }]);
    }
    result
}

fn message(report: &Report, finding: &Finding) -> String {
    let mut lines = vec![format!("{}: {}", finding.object, finding.reason)];
    lines.extend(
        report
            .skipped_in(finding)
            .iter()
            .map(|each| format!("Line {}: {}", each.location.line, each.cause)),
    );
    lines.extend(
        (!finding.also.is_empty()).then(|| format!("Also affects: {}", listed(&finding.also))),
    );
    lines.extend(
        (!finding.evidence.steps.is_empty())
            .then(|| format!("The probe ran:\n{}", finding.evidence.steps.join("\n"))),
    );
    lines.push(format!("Fix: {}", finding.fix));
    // In a SARIF message, square brackets would make a link.
    lines.join("\n").replace('[', "\\[").replace(']', "\\]")
}
