//! Asking for a mail: another confirmation, a reset link or a magic link.
//!
//! The reply, its cookies, its limits and its timing are the same whether or not the address is known.

use poem_openapi::Object;
use tokio::time::{sleep_until, timeout_at};
use tracing::Instrument;

use super::{pace, pkce, switch};
use crate::accounts::events::Event;
use crate::accounts::mail_requests::{self, Purpose, Request};
use crate::accounts::{self, signups, spaces};
use crate::error::{Error, Result};
use crate::input::{self, Email, all_valid, given};
use crate::supabase::{AuthError, MailOptions};
use crate::visit::Visit;

#[derive(Object)]
pub struct MailRequest {
    pub email: String,
    /// Where the link leads in the end.
    pub next: Option<String>,
    pub captcha_token: Option<String>,
}

#[derive(Object)]
pub struct MagicLinkRequest {
    pub email: String,
    /// Mails the address only if it is an active member, and binds the session to this space.
    pub space: Option<String>,
    pub remember_me: Option<bool>,
    /// Where the link leads in the end.
    pub next: Option<String>,
    pub captcha_token: Option<String>,
}

struct Job {
    visit: Visit,
    email: Email,
    request: Request,
    challenge: String,
    captcha_token: Option<String>,
}

pub async fn resend(visit: &Visit, input: MailRequest) -> Result<&'static str> {
    plain_request(visit, input, Purpose::Signup).await?;
    Ok("If that address is waiting to be confirmed, a new mail is on its way.")
}

pub async fn forgot_password(visit: &Visit, input: MailRequest) -> Result<&'static str> {
    switch(visit.app.settings.auth.password_login, "Signing in with a password")?;
    plain_request(visit, input, Purpose::Recovery).await?;
    Ok("If that address has an account, a reset link is on its way.")
}

pub async fn magic_link(visit: &Visit, input: MagicLinkRequest) -> Result<&'static str> {
    switch(visit.app.settings.auth.magic_link, "Signing in by mail")?;
    all_valid!(
        email = Email::parse(&input.email),
        space = given(&input.space).map(|space| input::slug("space", space)).transpose()
    );
    let request = Request {
        purpose: Purpose::MagicLink,
        space,
        next: visit.next(given(&input.next)),
        remember: input.remember_me == Some(true),
    };
    send(visit, email, request, &input.captcha_token).await?;
    Ok("If that address may sign in here, a link and a code are on their way.")
}

async fn plain_request(visit: &Visit, input: MailRequest, purpose: Purpose) -> Result<()> {
    let request = Request { purpose, space: None, next: visit.next(given(&input.next)), remember: false };
    send(visit, Email::parse(&input.email)?, request, &input.captcha_token).await
}

/// Answers at a fixed time. A mail that takes longer goes on in the background.
async fn send(visit: &Visit, email: Email, request: Request, captcha_token: &Option<String>) -> Result<()> {
    let limit = match request.purpose {
        Purpose::Signup => "resend",
        Purpose::MagicLink => "magic_link",
        Purpose::Recovery => "reset",
    };
    let used = visit.app.limits.mail(limit, &email).await?;
    let job = Job {
        visit: visit.clone(),
        email,
        request,
        challenge: pkce::mail_challenge(visit)?,
        captcha_token: given(captcha_token).map(str::to_owned),
    };
    let sending = async move {
        let result = job.run().await;
        if let Err(error) = &result {
            tracing::warn!(cause = ?error.to_string(), "a mail was not sent");
            job.visit.app.limits.give_back(used).await;
        }
        result
    };

    let reply_at = pace::earliest_reply(visit);
    let task = visit.app.tasks.spawn(sending.in_current_span());
    if visit.app.settings.auth.uniform_reply_ms == 0 {
        return task.await.map_err(Error::internal)?;
    }
    if let Ok(finished) = timeout_at(reply_at, task).await {
        finished.map_err(Error::internal)??;
    }
    sleep_until(reply_at).await;
    Ok(())
}

impl Job {
    async fn run(&self) -> Result<()> {
        let Self { visit, email, request, .. } = self;
        let app = &visit.app;
        let (welcome, create_user) = match &request.space {
            Some(space) => (spaces::is_member(&app.db, space, email.as_str()).await?, true),
            None => (true, app.settings.auth.magic_link_registers && app.settings.auth.registration),
        };
        if !welcome {
            return self.ask_about_nobody().await;
        }
        let before = accounts::holder(&app.db, email).await?;
        if request.purpose != Purpose::Signup {
            signups::contest(&app.db, email).await?;
        }
        match self.ask(email, create_user).await {
            Ok(()) => self.record(before).await,
            Err(error) if error.is(&["otp_disabled"]) => Ok(()),
            Err(error) if reveals_account(&error) || error.is(&["signup_disabled", "email_address_invalid"]) => {
                tracing::warn!(?error, "Auth sent no mail");
                Ok(())
            }
            // A broken mail server fails only for addresses that it is asked to mail.
            Err(AuthError::Unavailable(cause)) => {
                tracing::error!(?cause, "Auth could not send a mail");
                self.ask_about_nobody()
                    .await
                    .or_else(|error| if error.code.status().is_client_error() { Ok(()) } else { Err(error) })
            }
            Err(error) => Err(error.into()),
        }
    }

    async fn record(&self, before: Option<accounts::Holder>) -> Result<()> {
        let (app, request) = (&self.visit.app, &self.request);
        mail_requests::record(&app.db, &self.email, request).await?;
        match (request.purpose, before) {
            (Purpose::Recovery, Some(holder)) => self.visit.record(Event::new("reset_requested", holder.id)).await,
            (Purpose::MagicLink, None) => {
                if let Some(created) = accounts::holder(&app.db, &self.email).await? {
                    accounts::repair(&app.db, created.id).await?;
                    accounts::set_passwordless(&app.db, created.id, true).await?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Meets the same captcha and the same outage as a real request would.
    async fn ask_about_nobody(&self) -> Result<()> {
        match self.ask(&Email::nobody(), false).await {
            Err(error) if !reveals_account(&error) => Err(error.into()),
            _ => Ok(()),
        }
    }

    async fn ask(&self, email: &Email, create_user: bool) -> Result<(), AuthError> {
        let (auth, client, purpose) = (&self.visit.app.auth, &self.visit.client, self.request.purpose);
        let options = MailOptions {
            redirect_to: landing(&self.visit, purpose),
            code_challenge: &self.challenge,
            captcha_token: self.captcha_token.as_deref(),
        };
        match purpose {
            Purpose::Signup => auth.resend(client, email, &options).await,
            Purpose::Recovery => auth.recover(client, email, &options).await,
            Purpose::MagicLink => auth.magic_link(client, email, create_user, &options).await,
        }
        .map(drop)
    }
}

/// Where Supabase's stock templates send people.
pub(super) fn landing(visit: &Visit, purpose: Purpose) -> String {
    format!("{}/auth/{}", visit.origin(), if purpose == Purpose::Recovery { "reset-password" } else { "confirm" })
}

/// Refusals that Auth gives for some addresses and not for others.
pub(super) fn reveals_account(error: &AuthError) -> bool {
    error.is(&["otp_disabled", "over_email_send_rate_limit", "email_address_not_authorized", "user_banned"])
}
