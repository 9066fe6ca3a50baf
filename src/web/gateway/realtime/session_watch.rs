//! Follows the session behind a Realtime socket.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::sleep;

use crate::flows::visit::Visit;
use crate::shared::clock;
use crate::state::session::{Credential, Identity, Refresh, Resumed, SessionProof};
use crate::supabase::Jwt;
use crate::web::gateway::pass::Pass;

/// A long sleep is taken in parts, in case the clock is set meanwhile.
const LONGEST_SLEEP_MS: i64 = 10_000;

/// Returns when the socket must close.
pub async fn watch_session(pass: Pass, jwt: watch::Sender<Option<Jwt>>) {
    let (visit, identity) = (pass.visit.clone(), pass.identity.clone());
    tokio::select! {
        () = keep_refreshed(&visit, identity.as_ref(), jwt) => {}
        () = pass.lapses() => {}
    }
}

/// Publishes each new JWT, and returns when the session can give no more.
async fn keep_refreshed(
    visit: &Visit,
    identity: Option<&Identity>,
    jwt: watch::Sender<Option<Jwt>>,
) {
    let Some(identity) = identity else {
        return std::future::pending().await;
    };
    // Whoever has only a token must not get newer ones by keeping a socket open.
    let Credential::Cookie(session) = &identity.credential else {
        let ticket = visit
            .stand_in()
            .ok()
            .flatten()
            .and_then(|stand_in| stand_in.ticket);
        let stale_at = ticket.map_or(i64::MAX, |ticket| ticket.stale_at());
        return sleep_until(identity.token_expires_at.min(stale_at)).await;
    };
    let proof = SessionProof::indirect(session.id, session.generation);
    let sessions = &visit.app.sessions;
    loop {
        let watch = sessions.watchers.watch(&session.id);
        let resuming = sessions.resume(&proof, &visit.requester, Refresh::WhenDue);
        let Ok(Resumed::Live { jwt: newest, .. }) = Box::pin(resuming).await else {
            return;
        };
        if jwt.borrow().as_ref().is_none_or(|old| old.0 != newest.0) {
            jwt.send_replace(Some(newest));
        }
        let quiet = sessions.quiet_time(session.id, Refresh::WhenDue);
        watch.until_change_or(quiet).await;
    }
}

async fn sleep_until(unix_seconds: i64) {
    let end_ms = unix_seconds.saturating_mul(1000);
    while let left_ms @ 1.. = end_ms.saturating_sub(clock::now_ms()) {
        sleep(Duration::from_millis(
            left_ms.min(LONGEST_SLEEP_MS).unsigned_abs(),
        ))
        .await;
    }
}
