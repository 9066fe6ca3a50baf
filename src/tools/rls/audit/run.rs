//! The steps of an audit.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use tokio_postgres::Client;

use super::{extensions, folder, gaps, load};
use crate::shared::terminal::remark;
use crate::tools::local::install::{self, Installed};
use crate::tools::local::pgvector;
use crate::tools::local::scratch::Scratch;
use crate::tools::migrate::needs::Needs;
use crate::tools::project::Project;
use crate::tools::rls::baseline::Baseline;
use crate::tools::rls::finding::Finding;
use crate::tools::rls::locations::Locations;
use crate::tools::rls::options::Options;
use crate::tools::rls::report::{AuditResults, Report, Results, Skipped};
use crate::tools::rls::rules::{Command, Rules};
use crate::tools::rls::schemas::exposed_schemas;
use crate::tools::rls::sources::{self, Source};
use crate::tools::rls::wording::{counted, distinct};
use crate::tools::rls::{check, probe, progress, verdicts};
use crate::web::server;

#[derive(clap::Args)]
pub struct Arguments {
    /// The project, or a repository that holds one
    #[arg(default_value = ".")]
    dir: PathBuf,
    #[command(flatten)]
    options: Options,
    /// Add an entry to the rules file for each access that looks deliberate
    #[arg(long)]
    write_rules: bool,
}

struct Audit<'a> {
    arguments: &'a Arguments,
    project: Project,
    rules: Rules,
    schema: Vec<Source>,
    needs: Needs,
}

pub async fn run(arguments: &Arguments) -> Result<Report> {
    let options = &arguments.options;
    let project = folder::find(&arguments.dir)?;
    let schema = sources::schema(&project)?;
    ensure!(
        !schema.is_empty(),
        "{} has no SQL files",
        project.migrations().display()
    );
    let will_be_made = |file: &&std::path::Path| arguments.write_rules && !file.exists();
    let rules = match options.rules.as_deref().filter(will_be_made) {
        Some(_) => Rules::default(),
        None => Rules::read(options.rules.as_deref(), &project)?,
    };
    let baseline = Baseline::read(options)?;
    let needs = Needs::of(
        schema
            .iter()
            .filter_map(|source| source.sql.as_deref().ok()),
    );
    let audit = Audit {
        arguments,
        project,
        rules,
        schema,
        needs,
    };

    let results = audit.in_scratch_database().await;
    progress::clear();
    let mut results = results?;
    if arguments.write_rules {
        audit.write_rules(&results.findings)?;
    }
    let skipped = results
        .audit
        .as_ref()
        .map_or(&[][..], |audit| &audit.skipped);
    let locations = Locations::of(
        &audit.schema,
        &skipped
            .iter()
            .map(|skipped| &skipped.location)
            .collect::<Vec<_>>(),
    );
    for finding in &mut results.findings {
        locations.place(finding);
        gaps::doubt_if_from_another_history(finding, skipped);
        gaps::doubt_if_for_lack_of_the_skipped(finding, skipped);
    }
    baseline.apply(options, &mut results.findings)?;
    Ok(Report::new(options, &locations, results))
}

impl Audit<'_> {
    async fn in_scratch_database(&self) -> Result<Results> {
        const STOPPED: &str = "stopped before the audit was done";
        let stop = server::stop_signal()?;
        let installed = stop
            .run_until_cancelled(self.install())
            .await
            .context(STOPPED)??;
        progress::show("Starting a throw-away database");
        let mut scratch = Scratch::spawn(&installed)?;
        let work = async {
            scratch.start(&installed).await?;
            // The second has nothing left over from the project's SQL, which may also change the password.
            let (building, examining) = (scratch.connect().await?, scratch.connect().await?);
            let skipped = self.build(&building).await?;
            self.examine(&examining, skipped).await
        };
        let results = stop.run_until_cancelled(work).await;
        scratch.stop().await;
        results.context(STOPPED)?
    }

    async fn install(&self) -> Result<Installed> {
        let installed = install::ensure_installed().await?;
        if self.needs.has("vector") {
            progress::show("Getting pgvector");
            // If that fails, the report names the stand-in that takes its place.
            let _ = pgvector::ensure_installed(&installed).await;
        }
        Ok(installed)
    }

    async fn build(&self, client: &Client) -> Result<Vec<Skipped>> {
        if self.project.switch("api.auto_expose_new_tables") == Some(false) {
            client
                .batch_execute(include_str!("../../../../sql/audit/no_default_grants.sql"))
                .await?;
        }
        extensions::enable_assumed(client, &self.needs).await?;
        let mut skipped = load::load(client, &self.schema).await?;
        skipped.extend(load::load(client, &sources::seeds(&self.project)).await?);
        Ok(skipped)
    }

    async fn examine(&self, client: &Client, skipped: Vec<Skipped>) -> Result<Results> {
        let schemas =
            exposed_schemas(client, &self.project, &self.arguments.options.schemas).await?;
        let stand_ins = extensions::stand_ins(client).await?;
        progress::show("Checking the catalogue");
        let checked = check::run(client, &schemas).await?;
        let request = probe::Request {
            schemas: &schemas,
            rules: &self.rules,
            hook: self.project.access_token_hook(),
            has_anonymous_users: self.project.has_anonymous_users(),
            scratch_buckets: Some(self.project.public_buckets()),
        };
        let mut observed = probe::run(client, &request).await?;

        let signup_is_open = self.project.switch("auth.enable_signup") != Some(false);
        let verdicts = verdicts::of_audit(&mut observed, checked, &self.rules, signup_is_open);
        let mut doubts = [gaps::findings(&skipped), extensions::warnings(&stand_ins)].concat();
        self.rules.excuse(&mut doubts);
        let findings = [
            verdicts.findings,
            doubts,
            self.rules.unused_excuses(Command::Audit),
        ]
        .concat();
        let name = self
            .project
            .root()
            .canonicalize()?
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let buckets = observed.buckets;
        let audit = AuditResults {
            project: name,
            skipped,
            stand_ins,
            buckets,
            calls: verdicts.calls,
            advice: verdicts.advice,
        };
        Ok(Results {
            schemas,
            findings,
            tables: Some(observed.tables),
            audit: Some(audit),
        })
    }

    /// Appends, so that what the file has stays as it is.
    fn write_rules(&self, findings: &[Finding]) -> Result<()> {
        let deliberate = findings
            .iter()
            .filter(|finding| finding.check == "deliberate_sharing");
        let entries = distinct(deliberate.filter_map(|finding| finding.share.as_deref()));
        let path = self
            .arguments
            .options
            .rules
            .clone()
            .unwrap_or_else(|| Rules::usual_file(&self.project));
        if !entries.is_empty() {
            Rules::ensure_appendable(&path)?;
            let mut file = std::fs::File::options()
                .create(true)
                .append(true)
                .open(&path)
                .with_context(|| format!("cannot write {}", path.display()))?;
            write!(
                file,
                "\n# These looked deliberate to `postern rls audit`. Remove any that is not.\n\n{}",
                entries.join("\n")
            )?;
        }
        remark!(
            "Declared the sharing of {} in {}. The next run leaves it out.",
            counted(entries.len(), "finding"),
            path.display()
        );
        Ok(())
    }
}
