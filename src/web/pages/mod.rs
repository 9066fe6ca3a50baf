//! The pages under `pages.prefix`: server-rendered, and whole without JavaScript.

mod account;
mod admin;
mod assets;
mod dev_mail;
mod events;
mod form;
mod link;
mod login;
mod mail_links;
mod navigation;
mod page;
mod register;
mod request;

use poem::{Endpoint, Response, Route, get};

pub use navigation::{
    leave_notice, move_on, onward, own_page, redirect, refuse, sign_in_page_for, store_and_move_on,
    url,
};
pub use page::error_page;

use request::page;

use crate::config;

pub fn endpoint(settings: &config::Pages) -> impl Endpoint<Output = Response> + use<> {
    Route::new()
        .at(settings.path("/login"), page(login::login))
        .at(settings.path("/magic-link"), page(login::magic_link))
        .at(settings.path("/mfa"), page(login::mfa))
        .at(settings.path("/logout"), page(login::logout))
        .at(settings.path("/register"), page(register::register))
        .at(settings.path("/setup"), page(register::setup))
        .at(settings.path("/confirm"), page(mail_links::confirm))
        .at(
            settings.path("/forgot-password"),
            page(mail_links::forgot_password),
        )
        .at(
            settings.path("/reset-password"),
            page(mail_links::reset_password),
        )
        .at(settings.path("/account"), page(account::account))
        .at(settings.path("/admin"), page(admin::admin))
        .at(settings.path("/assets/:name"), get(assets::asset))
        .at("/dev/mail", page(dev_mail::inbox))
}
