//! Tries every exposed table as an anonymous caller, an owner and a stranger, then rolls back.

mod attempts;
mod catalogue;
mod matrix;
mod ownership;
mod rows;
mod sequences;
mod session;
mod statements;
mod table;
mod values;
mod variants;

use anyhow::Result;
use tokio_postgres::Client;

use super::report::{Finding, Severity};
use super::rules::{self, Share};
use catalogue::Catalogue;
pub use matrix::{Action, Actor, Status, TableReport};
use rows::Maker;
use session::Session;
use table::Probe;

/// The findings that an `[[excuse]]` may name. A leak is declared by a `[[share]]`.
pub const EXCUSABLE: [&str; 2] = ["not_probed", "share_untested"];

pub async fn run(
    client: &Client,
    schemas: &[String],
    shares: &[Share],
) -> Result<(Vec<TableReport>, Vec<Finding>)> {
    // Nothing here commits, so an error or a lost connection rolls back too.
    let session = Session::begin(client).await?;
    let before = sequences::positions(&session).await?;
    let mut catalogue = Catalogue::read(client, schemas).await?;
    ownership::infer(&mut catalogue);
    sequences::protect(&session, &catalogue).await?;

    let mut probe = Probe {
        session: &session,
        catalogue: &catalogue,
        maker: Maker::new(&session, &catalogue.tables),
        // First, because some projects make their first user an administrator.
        bystander: &session.sign_up().await?,
        owner: &session.sign_up().await?,
        stranger: &session.sign_up().await?,
    };
    let (mut reports, mut findings) = (Vec::new(), Vec::new());
    for (at, table) in catalogue
        .tables
        .iter()
        .enumerate()
        .filter(|(_, table)| table.exposed)
    {
        let shares: Vec<_> = shares
            .iter()
            .filter(|share| rules::names(&share.table, &table.name))
            .collect();
        session.run("savepoint each_table").await?;
        let mut report = probe.table(at, &shares, &mut findings).await?;
        session
            .run("rollback to each_table; release each_table")
            .await?;
        findings.extend(report.conclude());
        reports.push(report);
    }
    session.run("rollback").await?;

    for share in shares.iter().filter(|share| {
        !reports
            .iter()
            .any(|report| rules::names(&share.table, &report.table))
    }) {
        findings.push(rules::unused(
            &share.table,
            "It is shared, but no exposed table has this name.".into(),
        ));
    }
    for (name, position) in sequences::positions(&session).await? {
        if before
            .get(&name)
            .is_some_and(|earlier| *earlier != position)
        {
            let reason =
                "It advanced during the probe, through a trigger or in another session.".into();
            let fix = "None is needed unless its numbers must have no gaps; then probe a copy of the database.".into();
            findings.push(Finding::new(
                Severity::Warning,
                "sequence_moved",
                &name,
                reason,
                fix,
            ));
        }
    }
    Ok((reports, findings))
}
