//! What `/readyz` asks of the upstreams.

use std::time::Duration;

use crate::flows::visit::Visit;
use crate::state::upstreams::Reachable;

const TIMEOUT: Duration = Duration::from_millis(800);

/// Whether Auth and PostgREST answer, in less time than a load balancer waits.
pub async fn upstreams_answer(visit: &Visit) -> Reachable {
    let app = &visit.app;
    let asking = async {
        let (auth, rest) = tokio::join!(
            tokio::time::timeout(TIMEOUT, app.auth.settings(&visit.requester)),
            tokio::time::timeout(TIMEOUT, app.rest.probe(&visit.requester, None)),
        );
        Ok(Reachable {
            auth: matches!(auth, Ok(Ok(_))),
            rest: matches!(rest, Ok(Ok(reply)) if !reply.status().is_server_error()),
        })
    };
    app.upstreams
        .reachable
        .get(asking)
        .await
        .unwrap_or_default()
}
