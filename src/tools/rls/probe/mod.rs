//! Tries every exposed table as an anonymous caller, an owner and a stranger, then rolls back.

mod anonymous_users;
mod attempts;
pub mod calling;
pub mod calls;
mod causes;
mod claims;
pub mod escalation;
mod evidence;
mod implied_keys;
mod intrusions;
pub mod matrix;
mod metadata;
pub mod ownership;
mod plans;
mod population;
mod privileges;
mod refusal;
mod row_maker;
mod scene;
mod sequences;
mod session;
mod shares;
mod signup;
mod standings;
mod statements;
pub mod storage;
mod suspects;
mod table;
mod user;
mod user_rows;
mod values;
mod variants;

use std::collections::BTreeMap;

use anyhow::Result;
use tokio_postgres::Client;

use super::catalogue::Catalogue;
use super::finding::Finding;
use super::progress;
use super::rules::Rules;
use super::schemas::FILES;
use calling::report::CallReport;
use escalation::{Escalation, Escalations, Lapse};
use matrix::TableReport;
use row_maker::RowMaker;
use scene::Stage;

use session::Session;

use user::User;

pub struct Request<'a> {
    pub schemas: &'a [String],
    pub rules: &'a Rules,
    /// The access token hook that `config.toml` names.
    pub hook: Option<String>,
    /// Whether `config.toml` enables anonymous sign-ins.
    pub has_anonymous_users: bool,
    /// Given only for a throw-away database, where functions, views and Storage are probed too. It
    /// says which buckets of `config.toml` are public.
    pub scratch_buckets: Option<BTreeMap<String, bool>>,
}

/// All that the probe saw.
pub struct Observed {
    pub catalogue: Catalogue,
    pub tables: Vec<TableReport>,
    pub escalations: Vec<Escalation>,
    pub lapses: Vec<Lapse>,
    pub calls: Vec<CallReport>,
    pub buckets: Vec<TableReport>,
    pub moved_sequences: Vec<Finding>,
    /// Why users had to be made without the project's signup triggers.
    pub signup_failure: Option<String>,
}

pub async fn run(client: &Client, request: &Request<'_>) -> Result<Observed> {
    // Nothing here commits, so an error or a lost connection rolls back too.
    let session = Session::begin(client).await?;
    let is_scratch = request.scratch_buckets.is_some();
    let before = sequences::positions(&session).await?;
    let mut catalogue = Catalogue::read(client, request.schemas).await?;
    let mut tokens = claims::infer(&mut catalogue, request.hook.as_deref(), is_scratch);
    ownership::infer(&mut catalogue);
    if !is_scratch {
        sequences::protect(&session, &catalogue).await?;
    }

    let signup_failure = signup::fit(&session, &catalogue, &mut tokens).await?;
    let sign_up = async || {
        User::new(&tokens)
            .in_own_tenant(&tokens)
            .sign_up(&session)
            .await
    };
    // Some projects make their first user an administrator.
    sign_up().await?;
    let (bystander, owner, stranger) = (&sign_up().await?, &sign_up().await?, &sign_up().await?);
    signup::mark_filled(&session, &mut catalogue, stranger, signup_failure.is_some()).await?;
    let stage = Stage {
        session: &session,
        catalogue: &catalogue,
        tokens: &tokens,
        owner,
        stranger,
        bystander,
        is_scratch,
        has_anonymous_users: request.has_anonymous_users
            || anonymous_users::exist(&session).await?,
    };
    let maker = RowMaker::new(&session, &catalogue.tables);

    let mut escalations = Escalations::default();
    let tables = probe_tables(stage, &maker, request.rules, &mut escalations).await?;
    let (mut calls, mut buckets) = (Vec::new(), Vec::new());
    if let Some(configured) = &request.scratch_buckets {
        calls = calls::probe(stage, &maker, &mut escalations).await?;
        buckets = storage::probe(
            stage,
            &maker,
            configured,
            &request.rules.shares_of(FILES),
            &mut escalations,
        )
        .await?;
    }
    session.run("rollback").await?;

    let moved_sequences = if is_scratch {
        Vec::new()
    } else {
        sequences::report_moved(&session, &before).await?
    };
    Ok(Observed {
        catalogue,
        tables,
        escalations: escalations.found,
        lapses: escalations.lapses,
        calls,
        buckets,
        moved_sequences,
        signup_failure,
    })
}

async fn probe_tables(
    stage: Stage<'_>,
    maker: &RowMaker<'_>,
    rules: &Rules,
    escalations: &mut Escalations,
) -> Result<Vec<TableReport>> {
    let exposed: Vec<_> = stage
        .catalogue
        .tables
        .iter()
        .enumerate()
        .filter(|(_, table)| table.exposed)
        .collect();
    let mut reports = Vec::new();
    for (nth, (index, table)) in exposed.iter().enumerate() {
        progress::step("Probing table", nth, exposed.len(), &table.name);
        let shares = rules.shares_of(&table.name);
        let trial = table::probe(stage, maker, *index, &shares, escalations);
        reports.push(stage.session.undoing(trial).await?);
    }
    Ok(reports)
}
