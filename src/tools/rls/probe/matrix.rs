//! Who could do what to a table, and which of it is a fault.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::shared::terminal::inert_line;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::finding::{Finding, Severity};

/// The result of an attempt, from least to most worrying. When an action is tried on several states
/// of a row, the report keeps the most worrying.
#[derive(Clone, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "snake_case", tag = "outcome", content = "cause")]
pub enum Outcome {
    NoGrant,
    Denied,
    /// Allowed, and declared in `rls.toml`.
    Shared,
    Allowed,
    /// It failed for a reason that says nothing about the policies.
    Unknown(String),
    /// A policy itself raised an error.
    Error(String),
    /// Allowed and not declared, with the state of the row if that mattered.
    Leak(Option<String>),
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Passed,
    Failed,
    NotProbed,
}

#[derive(Serialize)]
pub struct TableReport {
    pub table: String,
    pub status: Status,
    /// The columns that say whose a row is.
    pub owned_by: Vec<String>,
    /// Why it was not probed, or not wholly.
    pub cause: Option<String>,
    matrix: BTreeMap<Actor, BTreeMap<Action, Outcome>>,
    #[serde(skip)]
    has_rls: bool,
}

fn lowercase_name(name: impl fmt::Debug) -> String {
    format!("{name:?}").to_lowercase()
}

impl TableReport {
    pub fn new(table: &str, has_rls: bool) -> Self {
        Self {
            table: table.into(),
            status: Status::NotProbed,
            owned_by: Vec::new(),
            cause: None,
            matrix: BTreeMap::new(),
            has_rls,
        }
    }

    /// Keeps the more worrying outcome. The first leak stays, as it has the simplest state of the
    /// row.
    pub fn record(&mut self, actor: Actor, action: Action, outcome: Outcome) {
        let cell = self
            .matrix
            .entry(actor)
            .or_default()
            .entry(action)
            .or_insert(Outcome::NoGrant);
        if outcome > *cell && !matches!(cell, Outcome::Leak(_)) {
            *cell = outcome;
        }
    }

    /// Sets the status, and returns the findings.
    pub fn conclude(&mut self) -> Vec<Finding> {
        let (mut findings, mut errors) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for (actor, cells) in &self.matrix {
            let mut leaks = BTreeMap::<_, Vec<_>>::new();
            for (action, outcome) in cells {
                let attempt = format!("{} as {}", lowercase_name(action), lowercase_name(actor));
                match outcome {
                    Outcome::Leak(state) => leaks.entry(state).or_default().push(*action),
                    Outcome::Error(message) => errors.entry(message).or_default().push(attempt),
                    Outcome::Unknown(cause) if self.cause.is_none() => {
                        self.cause = Some(format!("{attempt}: {cause}"));
                    }
                    _ => {}
                }
            }
            findings.extend(
                leaks
                    .into_iter()
                    .map(|(state, actions)| self.leak(*actor, &actions, state.as_deref())),
            );
        }
        for (message, attempts) in errors {
            let reason = format!("A policy fails on {}: {message}.", attempts.join(", "));
            let fix = if message.contains("recursion") || message.contains("stack depth") {
                "Move the lookup into a SECURITY DEFINER function, in a schema that is not exposed."
            } else {
                "Correct the policy, or grant the role what the policy reads."
            };
            findings.push(Finding::new(
                Severity::Error,
                "policy_error",
                &self.table,
                reason,
                fix.into(),
            ));
        }
        self.status = match (findings.is_empty(), &self.cause) {
            (false, _) => Status::Failed,
            (true, Some(_)) => Status::NotProbed,
            (true, None) => Status::Passed,
        };
        if let Some(cause) = &self.cause {
            let fix =
                "Seed a valid row for the probe to borrow from, or excuse the table in rls.toml.";
            findings.push(Finding::new(
                Severity::Warning,
                "not_probed",
                &self.table,
                format!("{cause}."),
                fix.into(),
            ));
        }
        findings
    }

    fn leak(&self, actor: Actor, actions: &[Action], state: Option<&str>) -> Finding {
        let who = match actor {
            Actor::Anonymous => "An anonymous caller",
            Actor::Owner => "An owner",
            Actor::Stranger => "Any signed-in user",
        };
        let whose = match actor {
            _ if self.owned_by.is_empty() => "a row",
            Actor::Owner => "their row",
            _ => "someone else's row",
        };
        let verbs = actions
            .iter()
            .map(|action| action.phrase())
            .collect::<Vec<_>>()
            .join(", ");
        let when = state
            .map(|state| format!(" when {state}"))
            .unwrap_or_default();
        let share = format!(
            "Narrow the policy or, if this is intended, add to supabase/rls.toml, with a reason:\n\
             [[share]]\ntable = {}\nwith = [{:?}]\nallow = {:?}{}",
            toml::Value::from(self.table.as_str()),
            lowercase_name(actor),
            actions.iter().map(lowercase_name).collect::<Vec<_>>(),
            if state.is_some() {
                "\nwhere = \"<SQL that is true of the shared rows>\""
            } else {
                ""
            },
        );
        let fix = if self.has_rls {
            share
        } else {
            format!(
                "Row Level Security is off. Turn it on, and write policies for what is intended:\nalter table {} enable row level security;",
                self.table
            )
        };
        Finding::new(
            Severity::Error,
            "leak",
            &self.table,
            format!("{who} can {verbs} {whose}{when}."),
            fix,
        )
    }
}

impl fmt::Display for TableReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let status = match self.status {
            Status::Passed => "passed",
            Status::Failed => "FAILED",
            Status::NotProbed => "NOT PROBED",
        };
        if self.matrix.is_empty() {
            return writeln!(
                out,
                "{}: {status} ({})",
                self.table,
                inert_line(self.cause.as_deref().unwrap_or_default())
            );
        }
        let owner = if self.owned_by.is_empty() {
            "no owner".into()
        } else {
            format!("owned by {}", self.owned_by.join(", "))
        };
        writeln!(out, "{}: {status} ({owner})", self.table)?;

        let mut actions: Vec<_> = self.matrix.values().flat_map(BTreeMap::keys).collect();
        actions.sort();
        actions.dedup();
        let mut line = |first: String, cells: Vec<String>| {
            let text: String = [first]
                .iter()
                .chain(&cells)
                .map(|cell| format!("{cell:<13}"))
                .collect();
            writeln!(out, "  {}", text.trim_end())
        };
        line(String::new(), actions.iter().map(lowercase_name).collect())?;
        for (actor, cells) in &self.matrix {
            let cell = |action: &&Action| match cells.get(action) {
                None => "-",
                Some(Outcome::NoGrant) => "no grant",
                Some(Outcome::Denied) => "no",
                Some(Outcome::Shared) => "shared",
                Some(Outcome::Allowed) => "yes",
                Some(Outcome::Unknown(_)) => "?",
                Some(Outcome::Error(_)) => "ERROR",
                Some(Outcome::Leak(_)) => "LEAK",
            };
            line(
                lowercase_name(actor),
                actions.iter().map(cell).map(str::to_owned).collect(),
            )?;
        }
        Ok(())
    }
}
