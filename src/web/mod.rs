//! The HTTP side: connections and the edge, the JSON API, the pages and the gateway.

pub mod api;
pub mod gateway;
pub mod pages;
pub mod server;
