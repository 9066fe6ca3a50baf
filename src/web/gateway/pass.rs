//! A request's permission, for as long as its body, its event stream or its WebSocket goes on.

use std::time::Duration;

use crate::config::Requirement;
use crate::flows::requirement::Guarded;
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Result};
use crate::state::session::{Credential, Identity, Refresh};

/// How often a WebSocket or an event stream looks whether its API token has expired.
const WATCH_TOKEN_EVERY: Duration = Duration::from_secs(1);

pub struct Pass {
    pub visit: Visit,
    /// None where the route let the request through as nobody.
    pub identity: Option<Identity>,
    pub requirement: Requirement,
    pub space: Option<String>,
}

impl Pass {
    /// Fails if the caller no longer meets the route's requirement.
    pub async fn check(&self) -> Result<()> {
        let Some(identity) = &self.identity else {
            return Ok(());
        };
        let current = self
            .visit
            .app
            .sessions
            .current_identity(identity)
            .await?
            .ok_or(Code::NotSignedIn)?;
        let route = Guarded {
            requirement: &self.requirement,
            space: self.space.as_deref(),
            is_safe: self.visit.is_safe,
            // The route admitted the caller as they were, and nobody becomes anonymous later.
            admits_anonymous: true,
        };
        route.require(&current)
    }

    /// Resolves when `check` would fail, or the server is stopping.
    pub async fn lapses(self) {
        let watching = async {
            let Some(identity) = &self.identity else {
                return std::future::pending().await;
            };
            let sessions = &self.visit.app.sessions;
            let id = match &identity.credential {
                Credential::Cookie(session) | Credential::Bearer(session) => session.id,
                Credential::ApiToken(token) => token.id,
            };
            loop {
                let watch = sessions.watchers.watch(&id);
                if Box::pin(self.check()).await.is_err() {
                    return;
                }
                let quiet = match identity.session() {
                    Some(_) => sessions.quiet_time(id, Refresh::Never),
                    None => WATCH_TOKEN_EVERY,
                };
                watch.until_change_or(quiet).await;
            }
        };
        // `run_until_cancelled` would hold the future twice, for as long as a socket is open.
        tokio::select! {
            () = self.visit.app.stopping.cancelled() => {}
            () = watching => {}
        }
    }
}
