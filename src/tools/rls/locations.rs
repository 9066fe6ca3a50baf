//! Where in the migrations each table, view, function and policy is defined.

use std::collections::HashMap;

use super::finding::{Finding, Location};
use super::sources::Source;
use crate::tools::migrate::split::tokens;

/// A schema, a name, and for a policy its own name.
type Name = Vec<String>;
type Token<'a> = (usize, &'a str);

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

/// The file's tokens, with those inside its DO blocks.
fn tokens_with_blocks(sql: &str) -> Vec<Token<'_>> {
    let mut all: Vec<Token<'_>> = Vec::new();
    for (offset, token) in tokens(sql) {
        let follows_do = all
            .last()
            .is_some_and(|(_, last)| last.eq_ignore_ascii_case("do"));
        match token
            .strip_prefix('$')
            .and_then(|rest| rest.find('$'))
            .filter(|_| follows_do)
        {
            Some(tag_length) => {
                let body = tag_length + 2;
                all.extend(
                    tokens(&token[body..]).map(|(inner, token)| (offset + body + inner, token)),
                );
            }
            None => all.push((offset, token)),
        }
    }
    all
}

/// What the statement that starts here defines, and whether that replaces an earlier definition.
fn definition(statement: &[Token<'_>]) -> Option<(Name, bool)> {
    let is = |token: &Token<'_>, words: &[&str]| {
        words.iter().any(|word| token.1.eq_ignore_ascii_case(word))
    };
    let (verb, rest) = statement
        .split_first()
        .filter(|(verb, _)| is(verb, &["create", "alter"]))?;
    let skip = |tokens: &[Token<'_>], words: &[&str]| {
        tokens.iter().take_while(|token| is(token, words)).count()
    };
    let (kind, rest) = rest[skip(
        rest,
        &["or", "replace", "unlogged", "materialized", "foreign"],
    )..]
        .split_first()?;
    let conditions = skip(rest, &["if", "not", "exists", "only"]);
    let (name, rest) = dotted_name(&rest[conditions..])?;
    if is(kind, &["policy"]) {
        let (table, _) = dotted_name(rest.get(1..)?)?;
        return Some(([table, vec![name.last()?.clone()]].concat(), true));
    }
    match rest {
        _ if !is(kind, &["table", "view", "function"]) => None,
        _ if is(verb, &["create"]) => Some((name, conditions == 0)),
        [action, row, ..] if is(action, &["disable"]) && is(row, &["row"]) => Some((name, true)),
        [action, to, new, ..] if is(action, &["rename"]) && is(to, &["to"]) => {
            Some((vec![name.first()?.clone(), identifier(new.1)], true))
        }
        _ => None,
    }
}

/// Reads a name such as `a."B"`, and returns it with the tokens after it.
fn dotted_name<'t, 'a>(tokens: &'t [Token<'a>]) -> Option<(Name, &'t [Token<'a>])> {
    let (first, mut rest) = tokens.split_first()?;
    let mut name = vec![identifier(first.1)];
    while let [(_, "."), (_, part), after @ ..] = rest {
        name.push(identifier(part));
        rest = after;
    }
    if name.len() == 1 {
        name.insert(0, "public".into());
    }
    Some((name, rest))
}

/// As Postgres keeps it: in lower case unless quoted, and cut to 63 bytes.
fn identifier(token: &str) -> String {
    let name = if token.starts_with('"') {
        token.trim_matches('"').to_owned()
    } else {
        token.to_ascii_lowercase()
    };
    name[..name.floor_char_boundary(63)].to_owned()
}
