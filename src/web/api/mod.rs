//! The JSON API. Handlers parse, call a flow and respond; their doc comments become the spec.

mod admin;
mod examples;
mod forward;
mod health;
mod methods;
mod oauth;
mod own_methods;
mod second_step;
mod self_service;
mod service;
mod session;
mod sign_in;
mod spec;
mod wire;

use std::sync::Arc;

use poem::{Endpoint, IntoEndpoint, Request};

pub use session::{asks_for_session, session};
pub use spec::{allowed_methods, spec};

use crate::web::origin::Origins;

pub fn endpoint(origins: Arc<Origins>) -> impl Endpoint<Output = poem::Response> {
    Api(service::service(Some(origins)).into_endpoint())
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
