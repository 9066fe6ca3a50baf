//! Sequences, which a rollback does not normally put back.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::catalogue::{Catalogue, Table, mentions, words};
use super::session::Session;

/// Makes the rollback cover the sequences that triggers and defaults may draw on. ALTER SEQUENCE
/// gives the transaction a copy of its own, but other sessions then wait for it, so the rest are
/// left alone: the probe gives their columns its own numbers.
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
        .chain(&catalogue.signup_triggers);
    let sources: BTreeSet<_> = triggers
        .chain(defaults.filter_map(|column| column.default.as_ref()))
        .cloned()
        .collect();
    let named = words(&catalogue.expand(&Vec::from_iter(sources).join(" ")));
    let numbers_itself = |table: &Table| {
        ["anon", "authenticated"].iter().any(|role| {
            table
                .columns
                .iter()
                .any(|column| column.grants(role, "insert"))
                && table
                    .columns
                    .iter()
                    .any(|column| column.is_serial() && !column.grants(role, "insert"))
        })
    };
    let drawn: Vec<_> = catalogue
        .tables
        .iter()
        .filter(|table| table.is_named_in(&named) || numbers_itself(table))
        .collect();
    for sequence in &catalogue.sequences {
        if mentions(&named, &sequence.bare_name)
            || drawn
                .iter()
                .any(|table| Some(&table.name) == sequence.table.as_ref())
        {
            // One that is busy stays unprotected, and is reported if it moves.
            let _ = session
                .keep(&format!(
                    "alter sequence {} increment by {}",
                    sequence.name, sequence.increment
                ))
                .await?;
        }
    }
    Ok(())
}

pub async fn positions(session: &Session<'_>) -> Result<BTreeMap<String, Option<i64>>> {
    let sql = "select format('%I.%I', schemaname, sequencename), last_value from pg_sequences
               where schemaname not in ('auth', 'postern')";
    let rows = session.0.query_typed(sql, &[]).await?;
    rows.iter()
        .map(|row| Ok((row.try_get(0)?, row.try_get(1)?)))
        .collect()
}
