//! Black-box tests: the real binary, over HTTP, against the stack that `postern dev` starts.
//!
//! A test that needs something this machine lacks is listed as ignored, with what it needs.

#![allow(clippy::disallowed_methods, reason = "those rules are for the product")]

#[macro_use]
mod support;

mod register;
mod tooling;

fn main() -> std::process::ExitCode {
    support::run([register::tests(), tooling::tests()])
}
