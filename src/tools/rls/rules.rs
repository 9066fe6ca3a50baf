//! `supabase/rls.toml`: sharing that is intended, and findings that are excused.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::access::{Action, Actor};
use super::finding::{Finding, Severity};
use crate::shared::text_file;

const DEFAULT_FILE: &str = "supabase/rls.toml";

/// The probe's findings that an `[[excuse]]` may name. A leak needs a `[[share]]` instead.
pub const EXCUSABLE_PROBE_CHECKS: [&str; 2] = ["not_probed", "share_untested"];

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rules {
    #[serde(default, rename = "share")]
    pub shares: Vec<Share>,
    #[serde(default, rename = "excuse")]
    excuses: Vec<Excuse>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Share {
    pub table: String,
    pub with: Vec<Actor>,
    pub allow: Vec<Action>,
    /// SQL that is true of the rows which are shared. Without it, all are.
    #[serde(rename = "where")]
    pub condition: Option<String>,
    reason: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Excuse {
    check: String,
    object: String,
    reason: String,
}

impl Rules {
    pub fn read(file: Option<&Path>) -> Result<Self> {
        let Some(path) = text_file::given_or(file, DEFAULT_FILE) else {
            return Ok(Self::default());
        };
        let rules: Self = text_file::read_toml(path)?;
        rules
            .validate()
            .with_context(|| path.display().to_string())?;
        Ok(rules)
    }

    fn validate(&self) -> Result<()> {
        for Share {
            table,
            with,
            allow,
            reason,
            ..
        } in &self.shares
        {
            ensure!(
                !reason.trim().is_empty(),
                "the share of {table} needs a reason"
            );
            ensure!(
                !with.is_empty() && !allow.is_empty(),
                "the share of {table} has an empty `with` or `allow`"
            );
        }
        let known = [super::check::names(), EXCUSABLE_PROBE_CHECKS.to_vec()].concat();
        for Excuse {
            check,
            object,
            reason,
        } in &self.excuses
        {
            ensure!(
                !reason.trim().is_empty(),
                "the excuse for {object} needs a reason"
            );
            ensure!(
                known.contains(&check.as_str()),
                "{check:?} is not a check; they are {}",
                known.join(", ")
            );
        }
        Ok(())
    }

    /// Marks the findings that are excused. An excuse for one of `checks` that matches no finding
    /// becomes a warning, because it could hide a fault that appears later.
    pub fn excuse(&self, mut findings: Vec<Finding>, checks: &[&str]) -> Vec<Finding> {
        for Excuse {
            check,
            object,
            reason,
        } in self
            .excuses
            .iter()
            .filter(|excuse| checks.contains(&&*excuse.check))
        {
            let mut used = false;
            for finding in findings
                .iter_mut()
                .filter(|found| found.check == check && refers_to(object, &found.object))
            {
                finding.excused = Some(reason.clone());
                used = true;
            }
            if !used {
                findings.push(unused_rule(
                    object,
                    format!("It is excused from {check}, which does not report it."),
                ));
            }
        }
        findings
    }
}

pub fn unused_rule(object: &str, reason: String) -> Finding {
    Finding::new(
        Severity::Warning,
        "unused_rule",
        object,
        reason,
        "Correct or remove the entry in rls.toml.".into(),
    )
}

/// Whether a name in the file means this object. Quotes and `public.` may be left out.
pub fn refers_to(written: &str, object: &str) -> bool {
    let (written, object) = (written.trim().replace('"', ""), object.replace('"', ""));
    object == written || object.strip_prefix("public.") == Some(&written)
}
