//! A file of the findings that a team knows of, so that only new ones fail a run.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::finding::Finding;
use super::options::Options;
use crate::shared::text_file;

const VERSION: u32 = 1;

#[derive(Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Baseline {
    version: u32,
    known: BTreeSet<String>,
}

impl Baseline {
    /// Reads it before the run, so that a wrong file is reported at once.
    pub fn read(options: &Options) -> Result<Self> {
        ensure!(
            !options
                .write_baseline
                .as_deref()
                .is_some_and(Path::is_symlink),
            "--write-baseline does not write through a link"
        );
        if let Some(path) = options
            .write_baseline
            .as_deref()
            .filter(|path| path.metadata().is_ok_and(|file| file.len() > 0))
        {
            Self::parse(path).context("--write-baseline replaces only a baseline")?;
        }
        options
            .baseline
            .as_deref()
            .map_or(Ok(Self::default()), Self::parse)
    }

    fn parse(path: &Path) -> Result<Self> {
        let baseline: Self = serde_json::from_str(&text_file::read(path)?).with_context(|| {
            format!(
                "{} is not a baseline; make one with --write-baseline",
                path.display()
            )
        })?;
        ensure!(
            baseline.version == VERSION,
            "{} is from a later version of Postern",
            path.display()
        );
        Ok(baseline)
    }

    /// Marks the findings that it has, after saving them if the options ask for that. A finding that
    /// has grown, by another caller, action or table, is new.
    pub fn apply(mut self, options: &Options, findings: &mut [Finding]) -> Result<()> {
        if let Some(path) = &options.write_baseline {
            let open = findings.iter().filter(|finding| finding.is_open());
            self = Self {
                version: VERSION,
                known: open.flat_map(entries).collect(),
            };
            std::fs::write(path, serde_json::to_string_pretty(&self)? + "\n")
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        for finding in findings {
            let is_known = entries(finding).all(|entry| self.known.contains(&entry));
            finding.in_baseline = is_known && finding.excused.is_none();
        }
        Ok(())
    }
}

fn entries(finding: &Finding) -> impl Iterator<Item = String> {
    finding
        .facts
        .iter()
        .map(|fact| format!("{} {} {fact}", finding.severity.name(), finding.check))
}
