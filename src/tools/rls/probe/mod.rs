//! Tries every exposed table as an anonymous caller, an owner and a stranger, then rolls back.

mod attempts;
mod catalogue;
mod matrix;
mod ownership;
mod plans;
mod refusal;
mod row_maker;
mod scene;
mod sequences;
mod session;
mod statements;
mod table;
mod user_rows;
mod values;
mod variants;

use anyhow::Result;
use tokio_postgres::Client;

use super::finding::Finding;
use super::rules::{self, Share};
use catalogue::Catalogue;
pub use matrix::{Status, TableReport};
use row_maker::RowMaker;
use session::Session;
use table::Probe;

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
        maker: RowMaker::new(&session, &catalogue.tables),
        // Signed up first, because some projects make their first user an administrator.
        bystander: &session.sign_up().await?,
        owner: &session.sign_up().await?,
        stranger: &session.sign_up().await?,
    };
    let (mut reports, mut findings) = (Vec::new(), Vec::new());
    for (index, table) in catalogue
        .tables
        .iter()
        .enumerate()
        .filter(|(_, table)| table.exposed)
    {
        let shares: Vec<_> = shares
            .iter()
            .filter(|share| rules::refers_to(&share.table, &table.name))
            .collect();
        session.run("savepoint each_table").await?;
        let mut report = probe.table(index, &shares, &mut findings).await?;
        session
            .run("rollback to each_table; release each_table")
            .await?;
        findings.extend(report.conclude());
        reports.push(report);
    }
    session.run("rollback").await?;

    for share in shares {
        let is_its_table = |report: &TableReport| rules::refers_to(&share.table, &report.table);
        if !reports.iter().any(is_its_table) {
            findings.push(rules::unused_rule(
                &share.table,
                "It is shared, but no exposed table has this name.".into(),
            ));
        }
    }
    findings.extend(sequences::report_moved(&session, &before).await?);
    Ok((reports, findings))
}
