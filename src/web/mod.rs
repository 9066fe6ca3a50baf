//! The HTTP side: connections and the edge, the JSON API, the pages and the gateway.

pub mod api;
mod body;
mod errors;
mod extract;
mod gateway;
mod jar;
mod origin;
mod pages;
pub mod server;
mod with_cookies;
