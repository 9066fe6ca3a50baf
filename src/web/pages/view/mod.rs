//! What a page is made of, and how it is drawn.

mod captcha;
mod form;
mod icon;
mod link;
mod page;
mod phrase;
mod policy;
mod qr_code;
mod render;
mod words;

pub use captcha::ANSWER_FIELDS as CAPTCHA_FIELDS;
pub use form::{Field, Form, Passkey};
pub use icon::Icon;
pub use link::Link;
pub use page::{Block, Cell, Item, Page, Stored, Table};
pub use phrase::Phrase;
pub use qr_code::qr_code;
pub use render::render;
pub use words::Words;
