//! Liveness and readiness.

use poem_openapi::payload::Json;
use poem_openapi::{ApiResponse, Object, OpenApi};

use super::wire::Tag;
use crate::flows::visit::Visit;
use crate::state::upstreams::Reachable;

pub struct Health;

#[derive(Object)]
struct Liveness {
    status: String,
}

#[derive(Object)]
struct Readiness {
    /// `ok`, `degraded` (a dependency is down, but known sessions are being served) or `unavailable`.
    status: String,
    /// `ok` or `down`, as are the two below.
    database: String,
    auth: String,
    rest: String,
}

#[derive(ApiResponse)]
enum ReadinessReply {
    /// Send traffic here.
    #[oai(status = 200)]
    Ready(Json<Readiness>),
    /// Postgres has been unreachable for longer than the grace period.
    #[oai(status = 503)]
    NotReady(Json<Readiness>),
}

#[OpenApi(tag = "Tag::Health")]
impl Health {
    /// Liveness
    ///
    /// Does no work.
    #[oai(path = "/healthz", method = "get", operation_id = "health")]
    async fn health(&self) -> Json<Liveness> {
        Json(Liveness {
            status: "ok".into(),
        })
    }

    /// Readiness
    ///
    /// An Auth or PostgREST outage is reported but leaves the replica ready: it hits every replica
    /// alike, and signed-in users can carry on through it.
    #[oai(path = "/readyz", method = "get", operation_id = "ready")]
    async fn ready(&self, visit: Visit) -> ReadinessReply {
        let app = &visit.app;
        let Reachable { auth, rest } = crate::flows::health::upstreams_answer(&visit).await;
        let database = !app.db.is_down();
        let is_ready = database
            || app
                .db
                .answered_within(app.settings.session.outage_grace_seconds);
        let word = |is_up| if is_up { "ok" } else { "down" }.to_owned();
        let status = match (is_ready, database && auth && rest) {
            (false, _) => "unavailable",
            (true, false) => "degraded",
            (true, true) => "ok",
        };
        let body = Json(Readiness {
            status: status.into(),
            database: word(database),
            auth: word(auth),
            rest: word(rest),
        });
        if is_ready {
            ReadinessReply::Ready(body)
        } else {
            ReadinessReply::NotReady(body)
        }
    }
}
