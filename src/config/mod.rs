//! Settings: their types, their sources and their checks.

pub mod dotenv;
mod essentials;
mod layers;
mod pages;
mod routes;
mod settings;
mod urls;
mod validate;

pub use layers::{DEV_HEADING, Layers};
pub use pages::Pages;
pub use routes::{Requirement, Route};
pub use settings::*;
pub use urls::is_loopback;
pub use validate::key_role;
