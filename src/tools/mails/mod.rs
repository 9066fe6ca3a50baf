//! Templates for the mails that Supabase Auth sends, made from Postern's settings.

mod kinds;
mod phrase;
pub mod stamp;
mod template;

pub use kinds::{KINDS, Kind};
pub use template::{Mails, Template};
