//! The pages under `pages.prefix`: server-rendered, and whole without JavaScript.

mod account;
mod admin;
mod assets;
mod dev_mail;
mod error;
mod events;
mod factor_item;
mod interlude;
mod login;
mod magic_link;
mod mail_links;
mod mfa;
mod navigation;
mod notice;
mod phone;
mod providers;
mod register;
mod request;
mod sso;
mod view;

use poem::{Endpoint, Response, Route, get};

pub use error::error_page;
pub use navigation::{
    move_on, onward, own_page, redirect, refuse, sign_in_page_for, store_and_move_on, url,
};
pub use notice::leave_notice;

use request::page;

use crate::config;

pub fn endpoint(settings: &config::Pages) -> impl Endpoint<Output = Response> + use<> {
    Route::new()
        .at(settings.path("/login"), page(login::login))
        .at(settings.path("/magic-link"), page(magic_link::magic_link))
        .at(settings.path("/phone"), page(phone::phone))
        .at(settings.path("/sso"), page(sso::sso))
        .at(settings.path("/mfa"), page(mfa::mfa))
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
