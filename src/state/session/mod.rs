//! Sessions. Cookies carry the tokens, and a row in Postgres decides whether they are still good.

pub mod api_tokens;
mod cache;
mod cache_entry;
mod cookie_names;
pub mod cookies;
mod feed;
pub mod handovers;
mod lifecycle;
mod model;
mod packed;
pub mod provider_tokens;
mod reader;
mod refresh;
mod resume;
mod sessions;
mod sightings;
pub mod stand_ins;
mod store;
mod users;
mod watchers;

pub use cookie_names::FlowCookie;
pub use cookies::{Cookies, Tagged};
pub use model::*;
pub use resume::{Refresh, Resumed};
pub use sessions::Sessions;
pub use store::{Terms, Verified, Which};
