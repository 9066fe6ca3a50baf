//! What an error from Postgres says about a table's policies.

use tokio_postgres::error::{DbError, SqlState};

use super::matrix::Outcome;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::Catalogue;

/// Classes of error, which are the first two characters of a SQLSTATE.
pub const BAD_VALUE_CLASS: &str = "22";
pub const CONSTRAINT_VIOLATION_CLASS: &str = "23";
/// Errors that say nothing about policies: constraints, cursor state, deadlocks, lack of
/// resources, locks and timeouts.
const INCONCLUSIVE_CLASSES: [&str; 6] = [CONSTRAINT_VIOLATION_CLASS, "24", "40", "53", "55", "57"];

/// `is_granted` is whether the actor's role has the grants that the statement needed.
pub fn outcome(
    catalogue: &Catalogue,
    actor: Actor,
    action: Action,
    is_granted: bool,
    error: &DbError,
) -> Outcome {
    let message = error.message().to_owned();
    let is_in_class = |class: &str| error.code().code().starts_with(class);
    let in_trigger = is_from_trigger(catalogue, error);
    // A RAISE in the project's own code, or a policy's WITH CHECK.
    let is_deliberate = matches!(
        error.routine(),
        Some("exec_stmt_raise" | "ExecWithCheckOptions")
    );
    let changes_ownership = matches!(
        action,
        Action::Reassign | Action::Impersonate | Action::Join
    );
    match *error.code() {
        SqlState::INSUFFICIENT_PRIVILEGE if !is_granted => Outcome::NoGrant,
        _ if is_deliberate => Outcome::Denied,
        // Infinite recursion in a policy.
        SqlState::INVALID_OBJECT_DEFINITION => Outcome::Error(message),
        SqlState::INSUFFICIENT_PRIVILEGE if in_trigger || actor == Actor::Anonymous => {
            Outcome::Denied
        }
        // The policies allowed the delete, and only rows that depend on this one stopped it.
        _ if is_in_class(CONSTRAINT_VIOLATION_CLASS) && action == Action::Delete && !in_trigger => {
            Outcome::Allowed
        }
        // A default such as auth.uid() is null for this caller.
        SqlState::NOT_NULL_VIOLATION if actor == Actor::Anonymous || !in_trigger => Outcome::Denied,
        _ if in_trigger => Outcome::Unknown(format!("a trigger failed: {message}")),
        // Postgres checks keys after policies, so the policies allowed it.
        SqlState::UNIQUE_VIOLATION | SqlState::EXCLUSION_VIOLATION => Outcome::Allowed,
        SqlState::FOREIGN_KEY_VIOLATION | SqlState::RESTRICT_VIOLATION
            if action == Action::Reassign && message.starts_with("update or delete") =>
        {
            Outcome::Allowed
        }
        // A foreign key or check ties the owner to the rest of the row.
        SqlState::FOREIGN_KEY_VIOLATION | SqlState::CHECK_VIOLATION if changes_ownership => {
            Outcome::Denied
        }
        SqlState::GENERATED_ALWAYS => Outcome::Denied,
        _ if INCONCLUSIVE_CLASSES.into_iter().any(is_in_class) => Outcome::Unknown(message),
        _ => Outcome::Error(message),
    }
}

/// Whether the outermost call in the error's context is a trigger's function.
fn is_from_trigger(catalogue: &Catalogue, error: &DbError) -> bool {
    let context = error.where_().unwrap_or_default();
    let outermost = context.lines().last().unwrap_or_default().replace('"', "");
    catalogue.triggers.iter().any(|name| {
        outermost.contains(&format!(" {name}()")) || outermost.contains(&format!(".{name}()"))
    })
}
