//! The pages under `/auth`: server-rendered, and whole without JavaScript.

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

pub use navigation::{leave_notice, move_on, onward, redirect, refuse, sign_in_page_for, url};
pub use page::error_page;

use request::page;

pub fn endpoint() -> impl Endpoint<Output = Response> {
    Route::new()
        .at("/auth/login", page(login::login))
        .at("/auth/magic-link", page(login::magic_link))
        .at("/auth/mfa", page(login::mfa))
        .at("/auth/logout", page(login::logout))
        .at("/auth/register", page(register::register))
        .at("/auth/setup", page(register::setup))
        .at("/auth/confirm", page(mail_links::confirm))
        .at("/auth/forgot-password", page(mail_links::forgot_password))
        .at("/auth/reset-password", page(mail_links::reset_password))
        .at("/auth/account", page(account::account))
        .at("/auth/admin", page(admin::admin))
        .at("/auth/assets/:name", get(assets::asset))
        .at("/dev/mail", page(dev_mail::inbox))
}
