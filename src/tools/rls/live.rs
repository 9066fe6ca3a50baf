//! `rls check` and `rls probe`, which work on a database that is already there.

use std::path::Path;

use anyhow::Result;
use tokio_postgres::Client;

use super::baseline::Baseline;
use super::finding::Finding;
use super::locations::Locations;
use super::options::Options;
use super::probe::matrix::TableReport;
use super::report::{Report, Results};
use super::rules::{Command, Rules};
use super::schemas::exposed_schemas;
use super::{progress, sources, verdicts};
use crate::tools::project::Project;

struct Run<'a> {
    options: &'a Options,
    project: Project,
    rules: Rules,
    baseline: Baseline,
    schemas: Vec<String>,
}

pub async fn check(client: &Client, root: &Path, options: &Options) -> Result<Report> {
    let run = Run::begin(client, root, options).await?;
    let findings = super::check::run(client, &run.schemas).await?;
    run.report(Command::Check, findings, None)
}

pub async fn probe(client: &Client, root: &Path, options: &Options) -> Result<Report> {
    let run = Run::begin(client, root, options).await?;
    let request = super::probe::Request {
        schemas: &run.schemas,
        rules: &run.rules,
        hook: run.project.access_token_hook(),
        has_anonymous_users: run.project.has_anonymous_users(),
        scratch_buckets: None,
    };
    let observed = super::probe::run(client, &request).await;
    progress::clear();
    let mut observed = observed?;
    let findings = verdicts::of_probe(&mut observed, &run.rules);
    run.report(Command::Probe, findings, Some(observed.tables))
}

impl<'a> Run<'a> {
    async fn begin(client: &Client, root: &Path, options: &'a Options) -> Result<Self> {
        // With --schema, a config.toml that cannot be read has never stopped these commands.
        let project = match Project::open(root) {
            Err(_) if !options.schemas.is_empty() => Project::without_config(root),
            opened => opened?,
        };
        Ok(Self {
            options,
            rules: Rules::read(options.rules.as_deref(), &project)?,
            baseline: Baseline::read(options)?,
            schemas: exposed_schemas(client, &project, &options.schemas).await?,
            project,
        })
    }

    fn report(
        self,
        command: Command,
        mut findings: Vec<Finding>,
        tables: Option<Vec<TableReport>>,
    ) -> Result<Report> {
        self.rules.excuse(&mut findings);
        findings.extend(self.rules.unused_excuses(command));
        self.baseline.apply(self.options, &mut findings)?;
        let locations = Locations::of(&sources::schema(&self.project).unwrap_or_default(), &[]);
        Ok(Report::new(
            self.options,
            &locations,
            Results {
                schemas: self.schemas,
                findings,
                tables,
                audit: None,
            },
        ))
    }
}
