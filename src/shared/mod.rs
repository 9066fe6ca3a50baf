//! What every other part may use. Nothing here imports the rest.

pub mod clock;
pub mod crypto;
pub mod error;
pub mod input;
pub mod metrics;
pub mod text_file;
