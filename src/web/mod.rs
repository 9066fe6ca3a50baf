//! The HTTP side: connections and the edge, the JSON API, the pages and the gateway.

pub mod api;
mod auth_v1;
mod body;
mod client_session;
mod devices;
mod errors;
mod extract;
pub mod gateway;
mod jar;
mod json_text;
mod origin;
mod pages;
pub mod readable_cookie;
pub mod server;
mod trips;
mod way_back;
mod with_cookies;
