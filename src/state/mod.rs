//! What Postern remembers between requests: sessions, accounts and limits.

pub mod accounts;
pub mod app;
pub mod limits;
pub mod session;
mod sweep;
pub mod upstreams;
