//! Tries a table as someone who has signed in anonymously. Policies for `authenticated` admit them,
//! and they need no address, password or invitation.

use anyhow::Result;
use serde_json::json;

use super::matrix::{Outcome, TableReport};
use super::scene::Scene;
use super::session::Session;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::rules::Share;

pub async fn exist(session: &Session<'_>) -> Result<bool> {
    let sql = include_str!("../../../../sql/auth/has_anonymous_users.sql");
    Ok(session.value(sql).await?.as_deref() == Some("true"))
}

/// Has the stranger try the actions again, with an anonymous user's token.
pub async fn try_all(
    scene: Scene<'_>,
    shares: &[&Share],
    actions: &[Action],
    report: &mut TableReport,
) -> Result<()> {
    let stage = scene.stage;
    if !stage.has_anonymous_users {
        return Ok(());
    }
    let user = stage
        .stranger
        .with_claim(stage.tokens, &["is_anonymous".into()], json!(true))
        .with_claim(stage.tokens, &["email".into()], json!(""));
    let scene = scene.with_stranger(&user);
    for action in actions.iter().copied() {
        let Some(attempt) = scene.plan(Actor::Stranger, action) else {
            continue;
        };
        let is_shared = shares.iter().any(|share| {
            share.covers(Actor::AnonymousUser, action) || share.covers(Actor::Anonymous, action)
        });
        let outcome = match scene.outcome(Actor::Stranger, action, &attempt).await? {
            Outcome::Allowed if is_shared => Outcome::Shared,
            // The stranger's own attempt has reported it.
            Outcome::Unknown(_) | Outcome::Error(_) => continue,
            outcome => outcome,
        };
        let is_own_row = action == Action::Insert && scene.table.owned;
        if outcome == Outcome::Allowed && !is_own_row {
            let evidence = scene.evidence(Actor::Stranger, &attempt).await?;
            report.open_to_anonymous_users.push((action, evidence));
        }
        report.record(Actor::AnonymousUser, action, outcome);
    }
    Ok(())
}
