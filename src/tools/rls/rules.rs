//! `supabase/rls.toml`: sharing that is intended, and findings that are excused.

use std::cell::Cell;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::access::{Action, Actor};
use super::finding::{Finding, Severity};
use crate::shared::text_file;
use crate::tools::project::Project;

/// The probe's findings that an `[[excuse]]` may name. A leak needs a `[[share]]` instead.
const PROBE_CHECKS: [&str; 3] = ["not_probed", "share_untested", "escalation"];
/// Those that only an audit makes.
const AUDIT_CHECKS: [&str; 6] = [
    "former_member",
    "function_leak",
    "own_privileges",
    "public_bucket",
    "skipped",
    "stand_in",
];

#[derive(Clone, Copy)]
pub enum Command {
    Check,
    Probe,
    Audit,
}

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
    #[serde(skip)]
    is_used: Cell<bool>,
}

impl Share {
    pub fn covers(&self, actor: Actor, action: Action) -> bool {
        self.with.contains(&actor) && self.allow.contains(&action)
    }
}

impl Excuse {
    /// Whether the command could make the finding that this is for.
    fn concerns(&self, command: Command) -> bool {
        let check = self.check.as_str();
        // `check` finds metadata in a policy. The probe finds it in a trigger's function.
        let is_probes = PROBE_CHECKS.contains(&check)
            || (check == "user_metadata" && self.object.ends_with(')'));
        let needs_scratch =
            (check == "escalation" && self.object.ends_with(')')) || self.object == "auth.users";
        match command {
            Command::Check => !is_probes && !AUDIT_CHECKS.contains(&check),
            Command::Probe => is_probes && !needs_scratch,
            Command::Audit => true,
        }
    }
}

impl Rules {
    pub fn usual_file(project: &Project) -> PathBuf {
        project.supabase_folder().join("rls.toml")
    }

    /// Fails unless entries added at the file's end would be read as such.
    pub fn ensure_appendable(path: &Path) -> Result<()> {
        if path.symlink_metadata().is_err() {
            return Ok(());
        }
        let text = std::fs::read_to_string(path)
            .ok()
            .filter(|_| !path.is_symlink());
        let takes_more =
            text.is_some_and(|text| format!("{text}\n[[share]]").parse::<toml::Table>().is_ok());
        ensure!(
            takes_more,
            "cannot add to {}: it must be a plain UTF-8 file whose shares are written as [[share]]",
            path.display()
        );
        Ok(())
    }

    pub fn shares_of(&self, table: &str) -> Vec<&Share> {
        self.shares
            .iter()
            .filter(|share| refers_to(&share.table, table))
            .collect()
    }

    pub fn read(file: Option<&Path>, project: &Project) -> Result<Self> {
        let usual = Self::usual_file(project);
        let usual = usual.as_path();
        let Some(path) = file.or(usual.exists().then_some(usual)) else {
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
        let known = [
            super::check::names(),
            PROBE_CHECKS.to_vec(),
            AUDIT_CHECKS.to_vec(),
        ]
        .concat();
        for Excuse {
            check,
            object,
            reason,
            ..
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

    /// Marks the findings that are excused.
    pub fn excuse(&self, findings: &mut [Finding]) {
        for finding in findings {
            let fitting = self.excuses.iter().filter(|excuse| {
                excuse.check == finding.check && refers_to(&excuse.object, &finding.object)
            });
            for excuse in fitting {
                finding.excused = Some(excuse.reason.clone());
                excuse.is_used.set(true);
            }
        }
    }

    /// A warning for each excuse that has fitted no finding, because it could hide a later fault.
    pub fn unused_excuses(&self, command: Command) -> Vec<Finding> {
        let unused = self
            .excuses
            .iter()
            .filter(|excuse| excuse.concerns(command) && !excuse.is_used.get());
        unused
            .map(|Excuse { check, object, .. }| {
                unused_rule(
                    object,
                    format!("It is excused from {check}, which does not report it."),
                )
            })
            .collect()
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
