//! The setting in which attempts are made.

use super::claims::TokenShape;
use super::session::Session;
use super::statements::{Row, Values};
use super::user::{User, anonymous_claims_sql};
use super::user_rows::UserRows;
use crate::tools::rls::access::Actor;
use crate::tools::rls::catalogue::{Catalogue, Table};

/// The database and its made-up users.
#[derive(Clone, Copy)]
pub struct Stage<'a> {
    pub session: &'a Session<'a>,
    pub catalogue: &'a Catalogue,
    pub tokens: &'a TokenShape,
    pub owner: &'a User,
    pub stranger: &'a User,
    /// The other party, where a row must name two people.
    pub bystander: &'a User,
    /// Whether the database is a throw-away one, where policies may be dropped and anything called.
    pub is_scratch: bool,
    pub has_anonymous_users: bool,
}

/// The rows that each user has been given.
#[derive(Clone)]
pub struct Cast<'a> {
    pub owner: UserRows<'a>,
    pub stranger: UserRows<'a>,
    pub bystander: UserRows<'a>,
}

/// A table, and the owner's row in it.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub stage: Stage<'a>,
    pub cast: &'a Cast<'a>,
    pub index: usize,
    pub table: &'a Table,
    pub row: &'a Row,
    /// The column values that make the row the owner's.
    pub owner_values: &'a Values,
    /// The values of the same columns that would make it the stranger's.
    pub stranger_values: &'a Values,
}

impl<'a> Stage<'a> {
    pub fn user(&self, actor: Actor) -> Option<&'a User> {
        match actor {
            Actor::Anonymous => None,
            Actor::Owner => Some(self.owner),
            Actor::Stranger | Actor::AnonymousUser => Some(self.stranger),
        }
    }

    /// Runs statements as the actor, and then returns to the connected role.
    pub fn acting(&self, actor: Actor, sql: &str) -> String {
        let claims = self
            .user(actor)
            .map_or_else(anonymous_claims_sql, |user| user.claims_sql.clone());
        format!(
            "{claims} set local role {}; {sql}; reset role",
            actor.role()
        )
    }

    /// The same, as steps for a person to read.
    pub fn acting_steps(&self, actor: Actor, sql: &str) -> Vec<String> {
        let claims = self.user(actor).map(User::brief_claims_sql);
        let claims =
            claims.unwrap_or_else(|| r#"set local request.jwt.claims = '{"role":"anon"}';"#.into());
        vec![
            claims,
            format!("set local role {};", actor.role()),
            format!("{sql};"),
        ]
    }

    pub fn empty_cast(&self) -> Cast<'a> {
        let [owner, stranger, bystander] =
            [self.owner, self.stranger, self.bystander].map(UserRows::new);
        Cast {
            owner,
            stranger,
            bystander,
        }
    }
}

impl<'a> Scene<'a> {
    /// The same scene with another stranger, or the same one with another token.
    pub fn with_stranger(self, stranger: &'a User) -> Self {
        Self {
            stage: Stage {
                stranger,
                ..self.stage
            },
            ..self
        }
    }
}
