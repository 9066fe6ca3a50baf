//! Where in the migrations each table, view, function and policy is defined.

use std::collections::HashMap;

use super::finding::{Finding, Location};
use super::sources::Source;
use crate::tools::migrate::names::{
    Name, Token, after_any, dotted_name, identifier, is_one_of, tokens_with_blocks,
};
use crate::tools::migrate::split::tokens;

#[derive(Default)]
pub struct Locations {
    defined: HashMap<Name, Location>,
    /// For what no file defines.
    fallback: Option<Location>,
}

impl Locations {
    /// The last definition counts, unless its place is among `skipped`.
    pub fn of(sources: &[Source], skipped: &[&Location]) -> Self {
        let mut locations = Self::default();
        for source in sources {
            let sql = source.sql.as_deref().unwrap_or_default();
            let line_starts: Vec<_> = sql.match_indices('\n').map(|(offset, _)| offset).collect();
            let at = |offset| Location {
                file: source.name.clone(),
                line: 1 + line_starts.partition_point(|start| *start < offset),
            };
            locations.fallback.get_or_insert_with(|| at(0));
            let all = tokens_with_blocks(sql);
            for (start, (offset, _)) in all.iter().enumerate() {
                let Some((name, replaces)) = definition(&all[start..]) else {
                    continue;
                };
                let location = at(*offset);
                if !skipped.contains(&&location)
                    && (replaces || !locations.defined.contains_key(&name))
                {
                    locations.defined.insert(name, location);
                }
            }
        }
        locations
    }

    pub fn place(&self, finding: &mut Finding) {
        let of = |object: &str| {
            let (name, _) = dotted_name(&tokens(object).collect::<Vec<_>>())?;
            // A column is defined with its table.
            self.defined.get(&name).or(self.defined.get(name.get(..2)?))
        };
        if finding.location.is_none() {
            let defined = finding
                .culprit
                .as_deref()
                .and_then(of)
                .or(of(&finding.object));
            finding.location = defined.cloned();
        }
    }

    pub fn fallback(&self) -> Option<Location> {
        self.fallback.clone()
    }
}

/// What the statement that starts here defines, and whether that replaces an earlier definition.
fn definition(statement: &[Token<'_>]) -> Option<(Name, bool)> {
    let (verb, rest) = statement
        .split_first()
        .filter(|(verb, _)| is_one_of(verb, &["create", "alter"]))?;
    let (kind, rest) = after_any(
        rest,
        &["or", "replace", "unlogged", "materialized", "foreign"],
    )
    .split_first()?;
    let is_conditional = rest.first().is_some_and(|token| is_one_of(token, &["if"]));
    let (name, rest) = dotted_name(after_any(rest, &["if", "not", "exists", "only"]))?;
    if is_one_of(kind, &["policy"]) {
        let (table, _) = dotted_name(rest.get(1..)?)?;
        return Some(([table, vec![name.last()?.clone()]].concat(), true));
    }
    match rest {
        _ if !is_one_of(kind, &["table", "view", "function"]) => None,
        _ if is_one_of(verb, &["create"]) => Some((name, !is_conditional)),
        [action, row, ..] if is_one_of(action, &["disable"]) && is_one_of(row, &["row"]) => {
            Some((name, true))
        }
        [action, to, new, ..] if is_one_of(action, &["rename"]) && is_one_of(to, &["to"]) => {
            Some((vec![name.first()?.clone(), identifier(new.1)], true))
        }
        _ => None,
    }
}
