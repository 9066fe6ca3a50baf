//! Making one call: choosing its arguments, and watching what it does.

pub mod arguments;
pub mod markers;
pub mod observer;
pub mod report;
pub mod states;
