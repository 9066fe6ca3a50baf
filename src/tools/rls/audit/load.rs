//! Runs a project's SQL files, and notes what did not run.

use anyhow::{Context, Result};
use tokio_postgres::Client;

use crate::tools::migrate::lenient::{self, Failure};
use crate::tools::rls::finding::Location;
use crate::tools::rls::progress;
use crate::tools::rls::report::Skipped;
use crate::tools::rls::sources::Source;

pub async fn load(client: &Client, sources: &[Source]) -> Result<Vec<Skipped>> {
    let mut skipped = Vec::new();
    for (nth, source) in sources.iter().enumerate() {
        progress::step("Loading file", nth, sources.len(), &source.name);
        let failures = match &source.sql {
            Ok(sql) => lenient::run(client, sql, None)
                .await
                .context(source.name.clone())?,
            Err(cause) => vec![Failure {
                line: 1,
                statement: "The whole file".into(),
                cause: cause.clone(),
            }],
        };
        skipped.extend(failures.into_iter().map(
            |Failure {
                 line,
                 statement,
                 cause,
             }| Skipped {
                location: Location {
                    file: source.name.clone(),
                    line,
                },
                statement,
                cause,
            },
        ));
    }
    Ok(skipped)
}
