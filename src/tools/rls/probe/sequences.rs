//! Sequences, which a rollback does not normally put back.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::session::Session;
use crate::tools::rls::catalogue::{Catalogue, Column, Table};
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::sql_text::{mentions, words};

/// The last value of each sequence, by name. None for one that was never used.
type Positions = BTreeMap<String, Option<i64>>;

/// Makes the final rollback also reset the sequences that triggers and defaults may use.
///
/// An ALTER SEQUENCE that changes nothing gives the transaction its own copy of a sequence, but
/// blocks other sessions. So the remaining sequences are left alone, and the probe supplies its
/// own numbers for their columns.
pub async fn protect(session: &Session<'_>, catalogue: &Catalogue) -> Result<()> {
    let defaults = catalogue
        .tables
        .iter()
        .flat_map(|table| &table.columns)
        .filter(|column| !column.is_serial());
    let triggers = catalogue
        .tables
        .iter()
        .flat_map(|table| &table.triggers)
        .chain(&catalogue.signup_triggers)
        .chain([&catalogue.hook_sql]);
    let sources: BTreeSet<_> = triggers
        .chain(defaults.filter_map(|column| column.default.as_ref()))
        .cloned()
        .collect();
    let named = words(&catalogue.expand(&Vec::from_iter(sources).join(" ")));
    let numbered_tables: Vec<_> = catalogue
        .tables
        .iter()
        .filter(|table| table.is_named_in(&named) || must_use_sequence(table))
        .collect();
    for sequence in &catalogue.sequences {
        if mentions(&named, &sequence.bare_name)
            || numbered_tables
                .iter()
                .any(|table| Some(&table.name) == sequence.table.as_ref())
        {
            // This fails if the sequence is in use. It is then reported if it advances.
            let _ = session
                .run_and_keep(&format!(
                    "alter sequence {} increment by {}",
                    sequence.name, sequence.increment
                ))
                .await?;
        }
    }
    Ok(())
}

/// Whether a role may insert rows but not set a serial column, so the probe cannot supply a number.
fn must_use_sequence(table: &Table) -> bool {
    ["anon", "authenticated"].iter().any(|role| {
        let may_insert = |column: &Column| column.grants(role, "insert");
        let is_withheld = |column: &Column| column.is_serial() && !may_insert(column);
        table.columns.iter().any(may_insert) && table.columns.iter().any(is_withheld)
    })
}

/// A warning for each sequence that has advanced since `before`.
pub async fn report_moved(session: &Session<'_>, before: &Positions) -> Result<Vec<Finding>> {
    let reason = "It advanced during the probe, through a trigger or in another session.";
    let fix =
        "None is needed unless its numbers must have no gaps; then probe a copy of the database.";
    let mut findings = Vec::new();
    for (name, position) in positions(session).await? {
        if before
            .get(&name)
            .is_some_and(|earlier| *earlier != position)
        {
            findings.push(Finding::new(
                Severity::Warning,
                "sequence_moved",
                &name,
                reason.into(),
                fix.into(),
            ));
        }
    }
    Ok(findings)
}

pub async fn positions(session: &Session<'_>) -> Result<Positions> {
    let sql = "select format('%I.%I', schemaname, sequencename), last_value from pg_sequences
               where schemaname not in ('auth', 'postern')";
    let rows = session.client.query_typed(sql, &[]).await?;
    rows.iter()
        .map(|row| Ok((row.try_get(0)?, row.try_get(1)?)))
        .collect()
}
