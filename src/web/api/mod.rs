//! The JSON API. Handlers parse, call a flow and respond; their doc comments become the spec.

mod admin;
mod forward;
mod health;
mod oauth;
mod self_service;
mod session;
mod sign_in;
mod spec;
mod wire;

use std::sync::Arc;

use poem::{Endpoint, IntoEndpoint, Request};
use poem_openapi::{OpenApiService, Tags};

pub use spec::{allowed_methods, spec};

use crate::web::server::origin::Origins;

type Operations = (
    health::Health,
    session::Session,
    sign_in::SignIn,
    oauth::OAuth,
    forward::Forward,
    self_service::SelfService,
    admin::Administration,
);

#[derive(Tags)]
enum Tag {
    /// Signing up, in and out.
    Auth,
    /// The signed-in user's own account.
    User,
    /// For users with the `admin` role.
    Admin,
    /// For load balancers.
    Health,
}

fn service(origins: Option<Arc<Origins>>) -> OpenApiService<Operations, ()> {
    let operations = (
        health::Health,
        session::Session,
        sign_in::SignIn,
        oauth::OAuth,
        forward::Forward(origins),
        self_service::SelfService,
        admin::Administration,
    );
    OpenApiService::new(operations, "Postern", env!("CARGO_PKG_VERSION")).description(
        "A backend-for-frontend for Supabase. Browsers are known by their cookies, and other clients by a bearer token. \
         Bodies may be JSON or form-encoded.",
    )
}

pub fn endpoint(origins: Arc<Origins>) -> impl Endpoint<Output = poem::Response> {
    Api(service(Some(origins)).into_endpoint())
}

struct Api(poem::endpoint::BoxEndpoint<'static>);

impl Endpoint for Api {
    type Output = poem::Response;

    async fn call(&self, request: Request) -> poem::Result<poem::Response> {
        match request.uri().path() {
            "/api/openapi.json" => Ok(spec::document()),
            "/api/docs" => Ok(spec::swagger_ui()),
            _ => self.0.call(request).await,
        }
    }
}
