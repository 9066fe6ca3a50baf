//! Who could do what to a table.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::Table;
use crate::tools::rls::finding::Evidence;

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
    /// Allowed and not declared, but it looks deliberate. Only an audit says so.
    Open,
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
    /// No caller could do anything, so nothing was shown about those who can.
    Locked,
    NotProbed,
}

/// Which boundary between two users an attempt crosses.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Crossing {
    /// The row is, or becomes, wholly the other user's.
    #[default]
    Row,
    /// It names the other user, but stays under the caller's own parents.
    Name,
    /// It keeps the caller's name, but goes under a private parent of the other user's.
    Parent,
    /// It is a message to the caller, and comes to name the other user as its sender.
    Sender,
}

/// An access that was not declared, and the policy that allows it.
pub struct Leak {
    pub actor: Actor,
    pub action: Action,
    pub crossing: Crossing,
    pub state: Option<String>,
    /// Whether it took a role of which neither its name nor its table says that it is a tenant's.
    pub is_by_unknown_role: bool,
    /// Its quoted name. None if Row Level Security is off.
    pub policy: Option<String>,
    /// A function that the policy relies on.
    pub function: Option<String>,
    pub evidence: Evidence,
}

/// A column such as `credits` that the row's owner could set.
pub struct OwnPrivilege {
    pub column: usize,
    /// An update or an insert.
    pub action: Action,
    pub evidence: Evidence,
}

#[derive(Serialize)]
pub struct TableReport {
    pub table: String,
    /// Set if the report is on one bucket's files.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bucket: Option<String>,
    /// Whether anyone who has the URL of a file in that bucket can download it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_public: bool,
    pub status: Status,
    /// The columns that say whose a row is.
    pub owned_by: Vec<String>,
    /// Why it was not probed, or not wholly.
    pub cause: Option<String>,
    pub matrix: BTreeMap<Actor, BTreeMap<Action, Outcome>>,
    #[serde(skip)]
    pub index: usize,
    #[serde(skip)]
    pub leaks: Vec<Leak>,
    #[serde(skip)]
    pub own_privileges: Vec<OwnPrivilege>,
    #[serde(skip)]
    pub open_to_anonymous_users: Vec<(Action, Evidence)>,
    /// The conditions of shares that every state of the row met.
    #[serde(skip)]
    pub untested_shares: Vec<String>,
}

impl TableReport {
    pub fn new(index: usize, table: &Table) -> Self {
        Self {
            table: table.name.clone(),
            bucket: None,
            is_public: false,
            status: Status::NotProbed,
            owned_by: Vec::new(),
            cause: None,
            matrix: BTreeMap::new(),
            index,
            leaks: Vec::new(),
            own_privileges: Vec::new(),
            open_to_anonymous_users: Vec::new(),
            untested_shares: Vec::new(),
        }
    }

    /// Keeps the more worrying outcome. The first leak stays, as it has the simplest state of the
    /// row.
    pub fn record(&mut self, actor: Actor, action: Action, outcome: Outcome) {
        if let (Outcome::Unknown(cause), None) = (&outcome, &self.cause) {
            self.cause = Some(format!("{} as {}: {cause}", action.name(), actor.name()));
        }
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

    pub fn cells(&self) -> impl Iterator<Item = (Actor, Action, &Outcome)> {
        self.matrix.iter().flat_map(|(actor, row)| {
            row.iter()
                .map(|(action, outcome)| (*actor, *action, outcome))
        })
    }

    /// Whether the attempt worked, declared or not.
    pub fn allows(&self, actor: Actor, action: Action) -> bool {
        self.cells()
            .any(|cell| (cell.0, cell.1) == (actor, action) && cell.2.worked())
    }

    /// Shows the leaks for which `is_open` is true as deliberate or slight.
    pub fn mark_open(&mut self, is_open: impl Fn(Actor, Action) -> bool) {
        for (actor, row) in &mut self.matrix {
            for (action, outcome) in row {
                if matches!(outcome, Outcome::Leak(_)) && is_open(*actor, *action) {
                    *outcome = Outcome::Open;
                }
            }
        }
    }

    pub fn title(&self) -> String {
        self.bucket.as_ref().map_or_else(
            || self.table.clone(),
            |bucket| {
                format!(
                    "{}bucket {bucket}",
                    if self.is_public { "public " } else { "" }
                )
            },
        )
    }

    pub fn ownership(&self) -> String {
        if self.owned_by.is_empty() {
            "no owner".into()
        } else {
            format!("owned by {}", self.owned_by.join(", "))
        }
    }

    /// Those that any caller tried.
    pub fn actions(&self) -> BTreeSet<Action> {
        self.cells().map(|(_, action, _)| action).collect()
    }

    /// Sets the status from the matrix.
    pub fn conclude(&mut self) {
        let has = |test: fn(&Outcome) -> bool| self.cells().any(|(.., outcome)| test(outcome));
        self.status = if has(|outcome| matches!(outcome, Outcome::Leak(_) | Outcome::Error(_))) {
            Status::Failed
        } else if self.cause.is_some() {
            Status::NotProbed
        } else if has(Outcome::worked) {
            Status::Passed
        } else {
            Status::Locked
        };
    }
}

impl Leak {
    /// Whether the caller reads, changes or removes the owner's row itself.
    pub fn is_on_the_row(&self) -> bool {
        matches!(
            self.action,
            Action::Select | Action::Update | Action::Delete
        ) || (self.action == Action::Reassign && self.actor != Actor::Owner)
    }

    /// The lowest is the worst: first by the action, and then by how little the caller needs.
    pub fn gravity(&self) -> u8 {
        let action = match self.action {
            Action::Select => 0,
            Action::Delete | Action::Update => 1,
            Action::Join if self.crossing == Crossing::Row => 1,
            _ => 2,
        };
        action * 2 + u8::from(self.actor != Actor::Anonymous)
    }
}

impl Status {
    pub fn label(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Failed => "FAILED",
            Self::Locked => "locked",
            Self::NotProbed => "NOT PROBED",
        }
    }
}

impl Outcome {
    pub fn label(&self) -> &'static str {
        match self {
            Self::NoGrant => "no grant",
            Self::Denied => "no",
            Self::Shared => "shared",
            Self::Allowed => "yes",
            Self::Open => "open",
            Self::Unknown(_) => "?",
            Self::Error(_) => "ERROR",
            Self::Leak(_) => "LEAK",
        }
    }

    /// Whether it worked for a caller who had no claim to the row.
    pub fn needs_no_tie(&self) -> bool {
        self.worked() && *self != Self::Allowed
    }

    pub fn worked(&self) -> bool {
        matches!(
            self,
            Self::Shared | Self::Allowed | Self::Open | Self::Leak(_)
        )
    }
}
