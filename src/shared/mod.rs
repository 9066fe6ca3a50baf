//! What every other part may use. Nothing here imports the rest.

pub mod cached;
pub mod catalogue;
pub mod clock;
pub mod crypto;
pub mod error;
pub mod input;
pub mod message;
pub mod metrics;
pub mod secret;
pub mod terminal;
pub mod text_file;
pub mod wording;
