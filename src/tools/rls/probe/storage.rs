//! Probes each Storage bucket, with a file of the owner's at each path that the policies may expect.

use std::collections::BTreeMap;

use anyhow::Result;

use super::escalation::{Escalations, Goal};
use super::matrix::{Outcome, TableReport};
use super::plans::Attempt;
use super::population;
use super::row_maker::RowMaker;
use super::scene::{Cast, Scene, Stage};
use super::session::literal;
use super::shares;
use super::statements::{Row, Values, insert, read_row, whole_row};
use super::user::User;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::Table;
use crate::tools::rls::progress;
use crate::tools::rls::rules::Share;
use crate::tools::rls::schemas::FILES;
use crate::tools::rls::sql_text::{constant, string_constants, terms};
use crate::tools::rls::wording::distinct;

const MOST_PATHS: usize = 60;

/// `configured` says which buckets of `config.toml` are public.
pub async fn probe(
    stage: Stage<'_>,
    maker: &RowMaker<'_>,
    configured: &BTreeMap<String, bool>,
    shares: &[&Share],
    escalations: &mut Escalations,
) -> Result<Vec<TableReport>> {
    let Some(index) = stage
        .catalogue
        .tables
        .iter()
        .position(|table| table.name == FILES)
    else {
        return Ok(Vec::new());
    };
    let buckets = find_buckets(stage, &stage.catalogue.tables[index], configured).await?;
    let mut probed = Vec::new();
    for (nth, (name, is_public)) in buckets.iter().enumerate() {
        progress::step("Probing bucket", nth, buckets.len(), name);
        let trial = probe_bucket(stage, maker, index, (name, *is_public), shares, escalations);
        probed.push(stage.session.undoing(trial).await?);
    }
    Ok(probed)
}

/// Says whether each is public. One that only policies name was made in the dashboard, and counts as private.
async fn find_buckets(
    stage: Stage<'_>,
    files: &Table,
    configured: &BTreeMap<String, bool>,
) -> Result<BTreeMap<String, bool>> {
    let mut buckets: BTreeMap<_, _> = buckets_named(&files.policy_sql)
        .into_iter()
        .map(|name| (name, false))
        .collect();
    buckets.extend(
        configured
            .iter()
            .map(|(name, is_public)| (name.clone(), *is_public)),
    );
    let made = stage
        .session
        .value("select json_object_agg(id, coalesce(public, false)) from storage.buckets")
        .await?;
    buckets.extend(
        made.and_then(|json| serde_json::from_str::<BTreeMap<_, _>>(&json).ok())
            .unwrap_or_default(),
    );
    if buckets.is_empty() && !files.policies.is_empty() {
        buckets.insert("any".into(), false);
    }
    Ok(buckets)
}

fn buckets_named(sql: &str) -> Vec<String> {
    let terms = terms(sql);
    let after_each = (0..terms.len())
        .filter(|place| terms[*place].ends_with("bucket_id"))
        .map(|place| &terms[place + 1..]);
    let compared = after_each.flat_map(|rest| {
        rest.iter().take_while(|term| {
            ["=", "any", ","].contains(&term.as_str()) || constant(term).is_some()
        })
    });
    compared
        .filter_map(|term| constant(term))
        .map(str::to_owned)
        .collect()
}

async fn probe_bucket(
    stage: Stage<'_>,
    maker: &RowMaker<'_>,
    index: usize,
    (name, is_public): (&str, bool),
    shares: &[&Share],
    escalations: &mut Escalations,
) -> Result<TableReport> {
    let table = &stage.catalogue.tables[index];
    let mut report = TableReport {
        bucket: Some(name.to_owned()),
        is_public,
        owned_by: vec!["its uploader".into()],
        ..TableReport::new(index, table)
    };
    let make_bucket = format!(
        "insert into storage.buckets (id, name, public) values ({0}, {0}, {is_public}) on conflict do nothing;",
        literal(name)
    );
    let _ = stage.session.run_and_keep(&make_bucket).await?;

    let conditions = table
        .policies
        .iter()
        .flat_map(|policy| policy.using.iter().chain(&policy.check));
    let applying = conditions.filter(|sql| {
        buckets_named(sql).is_empty() || buckets_named(sql).iter().any(|named| named == name)
    });
    let deciding_sql = stage
        .catalogue
        .expand_with_hook(&applying.cloned().collect::<Vec<_>>().join(" OR "));
    let mut named = stage.catalogue.tables_in(&deciding_sql);
    named.retain(|index| {
        stage.catalogue.tables[*index].owned
            && !stage.catalogue.tables[*index].name.starts_with("storage.")
    });
    let mut cast = population::across(stage, maker, &named).await?;
    population::add_self_made(stage, maker, &mut cast, &named).await?;

    let files = Files {
        stage,
        cast: &cast,
        index,
        bucket: name,
        shares,
    };
    let mut paths = Vec::new();
    let candidates = files.candidate_paths(&deciding_sql);
    for path in &candidates {
        if files.is_owners_place(path).await? {
            paths.push(path);
        }
    }
    // The server may store files where no user can, so the usual place is tried in any case.
    if paths.is_empty() {
        paths.extend(candidates.first());
    }
    if let Some(path) = paths.first() {
        let (known, known_lapses) = (escalations.found.len(), escalations.lapses.len());
        let escalate = async |scene: Scene<'_>| {
            escalations
                .try_against(Goal::Row(scene), &deciding_sql, maker)
                .await
                .map(drop)
        };
        files.with_file_at(path, escalate).await?;
        for escalation in &mut escalations.found[known..] {
            escalation.opened = report.title();
            escalation.evidence.setup.push(make_bucket.clone());
        }
        for lapse in &mut escalations.lapses[known_lapses..] {
            lapse.opened = report.title();
            lapse.evidence.setup.push(make_bucket.clone());
        }
    }
    for path in paths.into_iter().take(6) {
        files
            .with_file_at(path, async |scene| {
                files.try_all(scene, path, is_public, &mut report).await
            })
            .await?;
    }
    for leak in &mut report.leaks {
        leak.evidence.setup.push(make_bucket.clone());
    }
    if report.matrix.is_empty() {
        report.cause = Some("No file could be made".into());
    }
    Ok(report)
}

/// One bucket's files.
struct Files<'a> {
    stage: Stage<'a>,
    cast: &'a Cast<'a>,
    index: usize,
    bucket: &'a str,
    shares: &'a [&'a Share],
}

impl Files<'_> {
    /// Paths made of the owner's id, their rows' ids, and the constants in the policies.
    fn candidate_paths(&self, sql: &str) -> Vec<String> {
        let mut constants = string_constants(sql);
        constants.retain(|text| {
            text != self.bucket
                && text.starts_with(char::is_alphanumeric)
                && text != "authenticated"
        });
        let constants = distinct(
            constants
                .iter()
                .map(|text| text.trim_end_matches(['%', '/']).to_owned()),
        );
        let extension = constants
            .iter()
            .find(|text| ["png", "jpg", "jpeg", "pdf", "webp", "mp4"].contains(&text.as_str()));
        let file = format!("file.{}", extension.map_or("png", String::as_str));

        let keys = self.cast.owner.rows.iter().filter_map(|(index, row)| {
            match self.stage.catalogue.tables[*index].key[..] {
                [column] => row.values[column].clone(),
                _ => None,
            }
        });
        let ids = distinct([self.stage.owner.id.clone()].into_iter().chain(keys));
        let mut paths: Vec<_> = ids.iter().map(|id| format!("{id}/{file}")).collect();
        for outer in constants
            .iter()
            .take(4)
            .chain(&ids)
            .chain([&"folder".to_owned()])
        {
            paths.extend(
                ids.iter()
                    .filter(|id| *id != outer)
                    .map(|id| format!("{outer}/{id}/{file}")),
            );
        }
        paths.insert(ids.len(), format!("{}.png", self.stage.owner.id));
        paths.truncate(MOST_PATHS);
        paths
    }

    /// A file as Storage would record the user's upload.
    fn upload(&self, user: Option<&User>, path: &str) -> Values {
        let id = user.map(|user| user.id.clone());
        let metadata = r#"{"size": 1, "mimetype": "image/png"}"#;
        let values = [
            ("bucket_id", Some(self.bucket.into())),
            ("name", Some(path.into())),
            ("owner", id.clone()),
            ("owner_id", id),
            ("metadata", Some(metadata.into())),
        ];
        values
            .into_iter()
            .filter_map(|(name, value)| Some((self.table().column_named(name)?, value)))
            .collect()
    }

    fn table(&self) -> &Table {
        &self.stage.catalogue.tables[self.index]
    }

    async fn add_owners_file(&self, path: &str) -> Result<Option<Row>> {
        let sql = format!(
            "{} returning {}",
            insert(self.table(), &self.upload(Some(self.stage.owner), path)),
            whole_row(self.table())
        );
        Ok(read_row(
            self.table(),
            self.stage.session.run_and_keep_past_triggers(&sql).await?,
        ))
    }

    /// Whether the owner can upload to this path, or read a file there.
    async fn is_owners_place(&self, path: &str) -> Result<bool> {
        let (stage, table) = (self.stage, self.table());
        let upload = stage.acting(
            Actor::Owner,
            &insert(table, &self.upload(Some(stage.owner), path)),
        );
        if stage.session.run_and_undo(&upload).await?.is_ok() {
            return Ok(true);
        }
        let trial = async {
            let Some(row) = self.add_owners_file(path).await? else {
                return Ok(false);
            };
            let select = format!("select 'seen' from {FILES} where {}", row.filter);
            Ok(stage
                .session
                .value(&stage.acting(Actor::Owner, &select))
                .await?
                .is_some())
        };
        stage.session.undoing(trial).await
    }

    /// Does some work while the owner has a file at the path.
    async fn with_file_at(
        &self,
        path: &str,
        work: impl AsyncFnOnce(Scene<'_>) -> Result<()>,
    ) -> Result<()> {
        let (stage, table, index) = (self.stage, self.table(), self.index);
        let trial = async {
            let Some(row) = self.add_owners_file(path).await? else {
                return Ok(());
            };
            let mut cast = self.cast.clone();
            cast.owner.rows.insert(index, row.clone());
            let none = Values::new();
            work(Scene {
                stage,
                cast: &cast,
                index,
                table,
                row: &row,
                owner_values: &none,
                stranger_values: &none,
            })
            .await
        };
        stage.session.undoing(trial).await
    }

    async fn try_all(
        &self,
        scene: Scene<'_>,
        path: &str,
        is_public: bool,
        report: &mut TableReport,
    ) -> Result<()> {
        let shares = shares::in_force(scene, self.shares).await?;
        for actor in Actor::ALL {
            for (action, attempt) in self.plans(scene, actor, path) {
                let outcome = match scene.outcome(actor, action, &attempt).await? {
                    Outcome::Allowed if shares.iter().any(|share| share.covers(actor, action)) => {
                        Outcome::Shared
                    }
                    Outcome::Allowed
                        if actor == Actor::Owner || (action == Action::Select && is_public) =>
                    {
                        Outcome::Allowed
                    }
                    Outcome::Allowed => {
                        let leaks = scene
                            .leaks((actor, action), &attempt, None, &report.leaks)
                            .await?;
                        report.leaks.extend(leaks);
                        Outcome::Leak(None)
                    }
                    // A policy casts a part of the path, and this made-up path has no such part.
                    Outcome::Error(message) if message.starts_with("invalid input syntax") => {
                        Outcome::Denied
                    }
                    outcome => outcome,
                };
                report.record(actor, action, outcome);
            }
        }
        Ok(())
    }

    /// `insert` uploads into the owner's folder.
    fn plans(&self, scene: Scene<'_>, actor: Actor, path: &str) -> Vec<(Action, Attempt)> {
        let beside = path.replace("file.", "other.");
        let upload = Attempt {
            sql: insert(scene.table, &self.upload(self.stage.user(actor), &beside)),
            is_granted: scene
                .table
                .columns
                .iter()
                .any(|column| column.grants(actor.role(), "insert")),
            ..Attempt::default()
        };
        let on_file = [Action::Select, Action::Update, Action::Delete].into_iter();
        on_file
            .filter_map(|action| Some((action, scene.plan(actor, action)?)))
            .chain([(Action::Insert, upload)])
            .collect()
    }
}
