//! `supabase/rls.toml`: sharing that is intended, and findings that are excused.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::probe::{self, Action, Actor};
use super::report::{Finding, Severity};
use crate::shared::text_file;

const DEFAULT_FILE: &str = "supabase/rls.toml";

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
        let known = [super::check::names(), probe::EXCUSABLE.to_vec()].concat();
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

    /// Marks what is excused. An excuse for one of `checks` that fits nothing becomes a warning,
    /// or it would wait to hide a later fault.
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
                .filter(|found| found.check == check && names(object, &found.object))
            {
                (finding.excused, used) = (Some(reason.clone()), true);
            }
            if !used {
                findings.push(unused(
                    object,
                    format!("It is excused from {check}, which does not report it."),
                ));
            }
        }
        findings
    }
}

pub fn unused(object: &str, reason: String) -> Finding {
    Finding::new(
        Severity::Warning,
        "unused_rule",
        object,
        reason,
        "Correct or remove the entry in rls.toml.".into(),
    )
}

/// Whether a name in the file means this object. Quotes and `public.` may be left out.
pub fn names(written: &str, object: &str) -> bool {
    let (written, object) = (written.trim().replace('"', ""), object.replace('"', ""));
    object == written || object.strip_prefix("public.") == Some(&written)
}
