//! What an escalation aims to open, and how much of it a user can reach.

use std::collections::BTreeMap;

use anyhow::Result;

use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::probe::calling::observer::{Observer, Reply};
use crate::tools::rls::probe::matrix::Outcome;
use crate::tools::rls::probe::scene::{Cast, Scene, Stage};
use crate::tools::rls::probe::user::User;

/// What a user can do to the owner's data, each with the steps that do it.
pub type Reach = BTreeMap<Action, Vec<String>>;

#[derive(Clone, Copy)]
pub enum Goal<'a> {
    /// The owner's row or file.
    Row(Scene<'a>),
    /// A function that turns the stranger away.
    Function {
        signature: &'a str,
        observer: &'a Observer<'a>,
        /// Statements that call it, each with the values that it passes.
        calls: &'a [(String, Vec<String>)],
    },
}

impl<'a> Goal<'a> {
    pub fn stage(&self) -> Stage<'a> {
        match self {
            Self::Row(scene) => scene.stage,
            Self::Function { observer, .. } => observer.stage,
        }
    }

    pub fn cast(&self) -> &'a Cast<'a> {
        match self {
            Self::Row(scene) => scene.cast,
            Self::Function { observer, .. } => observer.cast,
        }
    }

    pub fn name(&self) -> &'a str {
        match self {
            Self::Row(scene) => &scene.table.name,
            Self::Function { signature, .. } => signature,
        }
    }

    pub fn scene(&self) -> Option<Scene<'a>> {
        match self {
            Self::Row(scene) => Some(*scene),
            Self::Function { .. } => None,
        }
    }

    pub async fn reach(&self) -> Result<Reach> {
        self.reach_of(self.stage().stranger).await
    }

    pub async fn reach_of(&self, stranger: &User) -> Result<Reach> {
        let mut reach = Reach::new();
        match *self {
            Self::Row(scene) => {
                let scene = scene.with_stranger(stranger);
                let adding = if scene.table.owned {
                    Action::Impersonate
                } else {
                    Action::Insert
                };
                for action in [Action::Select, Action::Update, Action::Delete, adding] {
                    if let Some(attempt) = scene.plan(Actor::Stranger, action)
                        && scene.outcome(Actor::Stranger, action, &attempt).await?
                            == Outcome::Allowed
                    {
                        reach.insert(action, scene.steps(Actor::Stranger, &attempt));
                    }
                }
            }
            Self::Function {
                observer, calls, ..
            } => {
                let stage = Stage {
                    stranger,
                    ..observer.stage
                };
                for (sql, passed) in calls {
                    let Reply::Answered { effect, .. } = observer
                        .watch_on(stage, Actor::Stranger, sql, passed)
                        .await?
                    else {
                        continue;
                    };
                    let seen = [
                        (Action::Select, effect.shows_content()),
                        (Action::Update, effect.alters_a_row()),
                    ];
                    for (action, _) in seen.into_iter().filter(|(_, is_seen)| *is_seen) {
                        reach.insert(action, stage.acting_steps(Actor::Stranger, sql));
                    }
                }
            }
        }
        Ok(reach)
    }
}

/// What is new in `after`. Nothing if something was lost too, as that is a different role and not a
/// higher one.
pub fn gain(before: &Reach, mut after: Reach) -> Reach {
    let lost = before.keys().any(|action| !after.contains_key(action));
    after.retain(|action, _| !lost && !before.contains_key(action));
    after
}
