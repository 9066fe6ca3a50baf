//! Black-box tests: the real binary, over HTTP, against the stack that `postern dev` starts.
//!
//! A test that needs something this machine lacks is listed as ignored, with what it needs.

#![allow(clippy::disallowed_methods, reason = "those rules are for the product")]

#[macro_use]
mod support;

mod access;
mod admin;
mod admin_users;
mod allowances;
mod anonymous;
mod api_tokens;
mod caching;
mod compatibility;
mod cookie_names;
mod data;
mod data_limits;
mod dev;
mod docs;
mod drop_in;
mod edge;
mod forgeries;
mod forward_auth;
mod fuzz;
mod gateway;
mod guard;
mod hosted;
mod imported;
mod jwt;
mod languages;
mod late_writes;
mod limits;
mod links;
mod login;
mod metadata;
mod mfa;
mod oauth;
mod operations;
mod outages;
mod phone;
mod postgres_stress;
mod providers;
mod recent_proof;
mod recovery_codes;
mod refresh;
mod register;
mod self_service;
mod sessions;
mod settings;
mod spaces;
mod streaming;
mod takeover;
mod tooling;
mod typed_input;
mod upgrade;
mod upstreams;

fn main() -> std::process::ExitCode {
    support::run([
        access::tests(),
        admin::tests(),
        admin_users::tests(),
        allowances::tests(),
        anonymous::tests(),
        api_tokens::tests(),
        caching::tests(),
        compatibility::tests(),
        cookie_names::tests(),
        data::tests(),
        data_limits::tests(),
        dev::tests(),
        docs::tests(),
        drop_in::tests(),
        edge::tests(),
        forward_auth::tests(),
        fuzz::tests(),
        gateway::tests(),
        guard::tests(),
        hosted::tests(),
        imported::tests(),
        jwt::tests(),
        languages::tests(),
        late_writes::tests(),
        limits::tests(),
        links::tests(),
        login::tests(),
        metadata::tests(),
        mfa::tests(),
        oauth::tests(),
        operations::tests(),
        outages::tests(),
        phone::tests(),
        postgres_stress::tests(),
        providers::tests(),
        recent_proof::tests(),
        refresh::tests(),
        register::tests(),
        self_service::tests(),
        sessions::tests(),
        settings::tests(),
        spaces::tests(),
        forgeries::tests(),
        recovery_codes::tests(),
        streaming::tests(),
        takeover::tests(),
        tooling::tests(),
        typed_input::tests(),
        upgrade::tests(),
        upstreams::tests(),
    ])
}
