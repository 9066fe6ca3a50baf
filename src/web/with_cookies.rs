//! The flows that leave a browser something to remember besides its session. The JSON API and the
//! pages share these wrappers, which choose the cookies and where links lead back to.

use super::jar::Jar;
use crate::flows::access::Owner;
use crate::flows::allowances::AskedMail;
use crate::flows::mail::{MagicLinkRequest, MailAsked, MailRequest};
use crate::flows::register::{Register, Registered};
use crate::flows::sessions::{Logout, LogoutScope};
use crate::flows::visit::Visit;
use crate::flows::{self, MailLinks, SignedIn, credentials, pkce};
use crate::shared::crypto;
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::state::limits::ASKED_MAIL_SECONDS;
use crate::state::session::FlowCookie;

pub fn confirm_url(visit: &Visit) -> String {
    format!(
        "{}{}",
        visit.origin(),
        visit.app.settings.pages.path("/confirm")
    )
}

pub fn reset_url(visit: &Visit) -> String {
    format!(
        "{}{}",
        visit.origin(),
        visit.app.settings.pages.path("/reset-password")
    )
}

pub async fn register(jar: &Jar, input: Register) -> Result<Registered> {
    let links = mail_links(&jar.visit)?;
    let registered = flows::register::register(&jar.visit, input, &links).await;
    let registered = keep_verifier(jar, &links, registered)?;
    if let Some(asked) = &registered.asked_mail {
        keep_asked_mail(jar, asked)?;
    }
    Ok(registered)
}

pub async fn setup(jar: &Jar, input: flows::setup::Setup) -> Result<Registered> {
    let links = mail_links(&jar.visit)?;
    let next = jar
        .visit
        .next(Some(&jar.visit.app.settings.pages.path("/admin")));
    keep_verifier(
        jar,
        &links,
        flows::setup::setup(&jar.visit, input, &links, next).await,
    )
}

pub async fn resend(jar: &Jar, input: MailRequest) -> Result<Message> {
    let links = mail_links(&jar.visit)?;
    keep_mail(
        jar,
        &links,
        flows::mail::resend(&jar.visit, input, &links).await,
    )
}

pub async fn forgot_password(jar: &Jar, input: MailRequest) -> Result<Message> {
    let links = mail_links(&jar.visit)?;
    keep_mail(
        jar,
        &links,
        flows::mail::forgot_password(&jar.visit, input, &links).await,
    )
}

pub async fn magic_link(jar: &Jar, input: MagicLinkRequest) -> Result<Message> {
    let links = mail_links(&jar.visit)?;
    keep_mail(
        jar,
        &links,
        flows::mail::magic_link(&jar.visit, input, &links).await,
    )
}

pub async fn change_email(
    jar: &Jar,
    owner: &Owner,
    input: credentials::ChangeEmail,
) -> Result<Message> {
    let links = mail_links(&jar.visit)?;
    keep_verifier(
        jar,
        &links,
        credentials::change_email(owner, input, &links).await,
    )
}

/// A browser that must first enter a code gets its session along with the error `mfa_required`.
pub async fn reset_password(jar: &Jar, input: flows::reset::ResetPassword) -> Result<SignedIn> {
    let signed_in = flows::reset::reset_password(&jar.visit, input).await?;
    let session = &signed_in.current.session;
    if session.needs_password && session.needs_mfa && !session.bearer {
        jar.keep_session(&signed_in);
        return Err(Code::MfaRequired.into());
    }
    Ok(signed_in)
}

pub async fn logout(jar: &Jar, input: Logout) -> Result<Message> {
    let scope = input.scope()?;
    if scope == LogoutScope::Local {
        jar.forget_session();
    }
    let message = flows::sessions::logout(&jar.visit, input).await?;
    // Only now, so that a global logout that fails can be tried again.
    if scope == LogoutScope::Global {
        jar.forget_session();
    }
    Ok(message)
}

pub async fn revoke_session(jar: &Jar, owner: &Owner, id: uuid::Uuid) -> Result<Message> {
    let message = flows::sessions::revoke(owner, id).await?;
    if id == owner.session.id {
        jar.forget_session();
    }
    Ok(message)
}

pub async fn delete_account(
    jar: &Jar,
    owner: &Owner,
    input: credentials::DeleteAccount,
) -> Result<Message> {
    let message = credentials::delete_account(owner, input).await?;
    jar.forget_session();
    Ok(message)
}

/// A browser keeps one verifier, so that an earlier mail still works after a later one.
pub fn mail_links(visit: &Visit) -> Result<MailLinks> {
    let verifier = pkce::mail_verifier(visit).map_or_else(crypto::random_token, Ok)?;
    Ok(MailLinks {
        confirm_url: confirm_url(visit),
        reset_url: reset_url(visit),
        browser: verifier.clone(),
        verifier,
    })
}

/// The verifier is kept after an outage too, since Auth may have sent the mail all the same.
pub fn keep_verifier<T>(jar: &Jar, links: &MailLinks, outcome: Result<T>) -> Result<T> {
    let was_refused = outcome
        .as_ref()
        .is_err_and(|error| error.code.status().is_client_error());
    if !was_refused {
        jar.set(
            FlowCookie::Mail,
            &links.browser,
            jar.visit.app.settings.auth.confirmation_link_seconds,
        )?;
    }
    outcome
}

fn keep_mail(jar: &Jar, links: &MailLinks, outcome: Result<MailAsked>) -> Result<Message> {
    let MailAsked {
        message,
        asked_mail,
    } = keep_verifier(jar, links, outcome)?;
    keep_asked_mail(jar, &asked_mail)?;
    Ok(message)
}

pub fn keep_asked_mail(jar: &Jar, asked: &AskedMail) -> Result<()> {
    jar.set(FlowCookie::AskedMail, asked, ASKED_MAIL_SECONDS)
}
