//! All the API's operations, as one service.

use std::sync::Arc;

use poem_openapi::OpenApiService;

use super::{
    admin, forward, health, methods, oauth, own_methods, second_step, self_service, session,
    sign_in,
};
use crate::web::origin::Origins;

pub type Operations = (
    health::Health,
    session::Session,
    sign_in::SignIn,
    methods::Methods,
    oauth::OAuth,
    forward::Forward,
    self_service::SelfService,
    own_methods::OwnMethods,
    second_step::SecondStep,
    admin::Administration,
);

pub fn service(origins: Option<Arc<Origins>>) -> OpenApiService<Operations, ()> {
    let operations = (
        health::Health,
        session::Session,
        sign_in::SignIn,
        methods::Methods,
        oauth::OAuth,
        forward::Forward(origins),
        self_service::SelfService,
        own_methods::OwnMethods,
        second_step::SecondStep,
        admin::Administration,
    );
    OpenApiService::new(operations, "Postern", env!("CARGO_PKG_VERSION")).description(
        "A backend-for-frontend for Supabase. Browsers are known by their cookies, and other clients by a bearer token. \
         Bodies may be JSON or form-encoded.",
    )
}
