//! The tab for the ways in to an account, and for deleting it.

use poem::Response;

use super::tab::Tab;
use super::{contact, factors, linking, passkeys, shown_once};
use crate::flows::access::Owner;
use crate::flows::{credentials, features};
use crate::shared::error::Result;
use crate::shared::message::Message;
use crate::state::accounts::{self, Account};
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Field, Page, Phrase};
use crate::web::with_cookies;

pub async fn page(request: &PageRequest, owner: &Owner) -> Result<Page> {
    let visit = &owner.visit;
    let account = accounts::get(&visit.app.db, owner.id()).await?;
    let methods = features::methods(visit).await?;
    let mut page = shown_once::add(Tab::Security.frame(request, owner), request, owner);
    if account.is_sso {
        page = page
            .section(Phrase::SingleSignOn)
            .text(Message::ManagedBySso);
    } else {
        page = password_section(page, request, &account);
        page = contact::email_section(page, request, &account);
        if methods.phone {
            page = contact::phone_section(page, request, &account);
        }
        if methods.passkeys {
            page = passkeys::section(page, request, owner).await?;
        }
    }
    if features::has_mfa(visit).await? {
        page = factors::sections(page, request, owner).await?;
    }
    if !account.is_sso {
        page = linking::section(page, request, owner).await?;
    }
    let delete = Tab::Security.form(request, "delete", Phrase::DeleteMyAccount);
    Ok(page
        .section(Phrase::DeleteAccount)
        .text(Phrase::DeleteAccountEffect)
        .form(delete.danger()))
}

fn password_section(page: Page, request: &PageRequest, account: &Account) -> Page {
    let settings = &request.visit.app.settings;
    // A password signs in only together with an address.
    if !settings.auth.password_login || account.email.is_none() {
        return page;
    }
    let form = if account.has_password {
        Tab::Security
            .form(request, "password", Phrase::ChangePassword)
            .field(Field::password("current_password", Phrase::CurrentPassword))
            .with_captcha()
    } else {
        Tab::Security.form(request, "password", Phrase::SetAPassword)
    };
    let new = Field::new_password("new_password", Phrase::NewPassword, &settings.password);
    page.section(Phrase::Password).form(form.field(new))
}

pub async fn change_password(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let renewed = credentials::change_password(owner, request.input()?).await?;
    request.jar.keep_session(&renewed);
    Tab::Security.done(request, Message::PasswordChanged)
}

pub async fn delete_account(request: &PageRequest, owner: &Owner) -> Result<Response> {
    let notice = with_cookies::delete_account(&request.jar, owner, request.input()?).await?;
    request.done(notice, &request.page("/login"))
}
