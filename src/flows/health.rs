//! What `/readyz` asks of the upstreams.

use std::time::Duration;

use super::answer::Answer;
use crate::flows::visit::Visit;

const TIMEOUT: Duration = Duration::from_millis(800);

#[derive(Default)]
pub struct Health(Answer<(bool, bool), 2000>);

/// Whether Auth and PostgREST answer, in less time than a load balancer waits.
pub async fn upstreams_answer(visit: &Visit) -> (bool, bool) {
    let app = &visit.app;
    let asking = async {
        let (auth, rest) = tokio::join!(
            tokio::time::timeout(TIMEOUT, app.auth.settings(&visit.client)),
            tokio::time::timeout(TIMEOUT, app.rest.probe(&visit.client, None)),
        );
        Ok((
            matches!(auth, Ok(Ok(_))),
            matches!(rest, Ok(Ok(reply)) if !reply.status().is_server_error()),
        ))
    };
    app.health.0.get(asking).await.unwrap_or_default()
}
