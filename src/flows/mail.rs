//! Asking for a mail: another confirmation, a reset link or a magic link.
//!
//! The reply, its cookies, its limits and its timing are the same whether or not the address is known.

use std::time::Duration;

use poem_openapi::Object;
use tokio::time::{sleep_until, timeout_at};
use tracing::Instrument;

use super::delivery::Delivery;
use super::{allowances, features, pace, pkce, switch};
use crate::flows::visit::Visit;
use crate::shared::clock;
use crate::shared::error::{Error, Result, best_effort};
use crate::shared::input::{self, Email, all_valid, given};
use crate::state::accounts::events::Event;
use crate::state::accounts::mail_requests::{self, Purpose, Request};
use crate::state::accounts::{self, Holder, signups, spaces};
use crate::supabase::{AuthError, Captcha, MailOptions};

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

#[derive(Clone)]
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
    switch(
        visit.app.settings.auth.password_login,
        "Signing in with a password",
    )?;
    plain_request(visit, input, Purpose::Recovery).await?;
    Ok("If that address has an account, a reset link is on its way.")
}

pub async fn magic_link(visit: &Visit, input: MagicLinkRequest) -> Result<&'static str> {
    switch(visit.app.settings.auth.magic_link, "Signing in by mail")?;
    all_valid!(
        email = Email::parse(&input.email),
        space = given(&input.space)
            .map(|space| input::slug("space", space))
            .transpose()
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
    let request = Request {
        purpose,
        space: None,
        next: visit.next(given(&input.next)),
        remember: false,
    };
    send(
        visit,
        Email::parse(&input.email)?,
        request,
        &input.captcha_token,
    )
    .await
}

/// Answers at a fixed time. A mail that takes longer goes on in the background.
async fn send(
    visit: &Visit,
    email: Email,
    request: Request,
    captcha_token: &Option<String>,
) -> Result<()> {
    let limit = match request.purpose {
        Purpose::Signup => "resend",
        Purpose::MagicLink => "magic_link",
        Purpose::Recovery => "reset",
    };
    let (app, purpose) = (&visit.app, request.purpose);
    let reply_at = pace::earliest_reply(visit);
    let subject = allowances::known_user(visit, &email)
        .await?
        .map_or(email.as_str().to_owned(), |user| user.to_string());
    let used = app.limits.mail(limit, &subject).await?;
    let job = Job {
        visit: visit.clone(),
        email: email.clone(),
        request,
        challenge: pkce::mail_challenge(visit)?,
        captcha_token: given(captcha_token).map(str::to_owned),
    };
    let sending = async move {
        let result = async { job.run().await?.outcome(&job.visit).await }.await;
        result
            .inspect_err(|error| tracing::warn!(cause = ?error.to_string(), "a mail was not sent"))
    };

    let task = app.tasks.spawn(sending.in_current_span());
    let finished = match app.settings.auth.uniform_reply_ms {
        0 => task.await,
        _ => timeout_at(reply_at, task).await.unwrap_or(Ok(Ok(()))),
    };
    sleep_until(reply_at).await;
    if let Err(error) = finished.map_err(Error::internal)? {
        app.limits.give_back(used).await;
        return Err(error);
    }
    if purpose == Purpose::MagicLink {
        // Auth holds one token for both, so this mail kills any reset link that the owner has.
        app.limits.allow_another_mail("reset", email.as_str()).await;
    }
    allowances::remember_mail(visit, &email)
}

/// The route of Auth's that sends a mail.
#[derive(Clone, Copy)]
enum Route {
    Resend,
    Recover,
    Otp { create_user: bool },
}

impl Job {
    async fn run(&self) -> Result<Delivery> {
        let Self {
            visit,
            email,
            request,
            ..
        } = self;
        let app = &visit.app;
        if let Some(space) = &request.space
            && !spaces::is_member(&app.db, space, email.as_str()).await?
        {
            return self.ask_about_nobody().await;
        }
        let before = accounts::holder(&app.db, email).await?;
        let route = self.route(before.as_ref()).await?;
        if request.purpose != Purpose::Signup {
            signups::contest(&app.db, email).await?;
        }
        let error = match self
            .ask(route, email, Captcha::Token(self.captcha_token.as_deref()))
            .await
        {
            Ok(()) => return self.record(before).await,
            Err(error) => error,
        };
        if !error.is(&["otp_disabled"]) {
            tracing::warn!(?error, "Auth sent no mail");
        }
        if let (Purpose::Recovery, Some(owner), Some(pause)) =
            (request.purpose, before, error.pause_before_next_mail())
        {
            tokio::spawn(self.clone().retry_reset(owner, pause).in_current_span());
        }
        match Delivery::from_refusal(&error) {
            Some(delivery) => Ok(delivery),
            None if error.is_from_hook()
                || error.is(&["signup_disabled", "email_address_invalid"]) =>
            {
                Ok(Delivery::NotSent)
            }
            // A broken mail server fails only for addresses that it is asked to mail.
            None if matches!(error, AuthError::Unavailable(_)) => {
                match self.ask_about_nobody().await {
                    Err(error) if error.code.status().is_client_error() => Ok(Delivery::NotSent),
                    outcome => outcome,
                }
            }
            None => Err(error.into()),
        }
    }

    async fn route(&self, holder: Option<&Holder>) -> Result<Route> {
        let (app, settings) = (&self.visit.app, &self.visit.app.settings.auth);
        Ok(match (self.request.purpose, holder) {
            (Purpose::Signup, _) => Route::Resend,
            (Purpose::Recovery, _) => Route::Recover,
            // For an unconfirmed address `/otp` is a signup. That removes a phone user's identities, and
            // where confirmation is off it confirms the address with no proof.
            (Purpose::MagicLink, Some(holder)) if !holder.confirmed => {
                let is_harmless =
                    !holder.reserved && !features::project(&self.visit).await?.mailer_autoconfirm;
                if is_harmless {
                    Route::Otp { create_user: true }
                } else {
                    Route::Resend
                }
            }
            (Purpose::MagicLink, _) => {
                let may_register = self.request.space.is_some()
                    || (settings.magic_link_registers && settings.registration);
                Route::Otp {
                    create_user: may_register
                        && !accounts::is_address_at_a_provider(&app.db, &self.email).await?,
                }
            }
        })
    }

    /// Auth sends one reset or magic link a minute. Without a second try, a stranger's magic link
    /// could use up the owner's resets unsent.
    async fn retry_reset(self, owner: Holder, pause: Duration) {
        let (db, asked_at) = (&self.visit.app.db, clock::now_ms());
        let retrying = async {
            // A second reset would spoil the first, which its owner may be halfway through.
            if mail_requests::latest_is_a_reset(db, &self.email).await? {
                return Ok(());
            }
            tokio::time::sleep(pause).await;
            let has_new_password = accounts::password_changed_at(db, owner.id).await? >= asked_at;
            if !has_new_password && !mail_requests::latest_is_a_reset(db, &self.email).await? {
                self.ask(Route::Recover, &self.email, Captcha::Passed)
                    .await?;
                self.record(Some(owner)).await?;
            }
            Ok::<_, Error>(())
        };
        best_effort("send a mail that Auth had put off", retrying.await);
    }

    /// Auth has answered that all is well, which it also does where it sends nothing.
    async fn record(&self, before: Option<Holder>) -> Result<Delivery> {
        let (db, request) = (&self.visit.app.db, &self.request);
        match request.purpose {
            Purpose::Signup => mail_requests::record_resent(db, &self.email, request).await?,
            _ => mail_requests::record(db, &self.email, request).await?,
        }
        let is_sent = match (request.purpose, before) {
            (Purpose::Signup, Some(holder)) => !holder.confirmed,
            (Purpose::Recovery, Some(holder)) => {
                self.visit
                    .record(Event::new("reset_requested", holder.id))
                    .await;
                true
            }
            (Purpose::MagicLink, Some(_)) => true,
            (Purpose::MagicLink, None) => {
                let created = accounts::holder(db, &self.email).await?;
                if let Some(created) = &created {
                    accounts::repair(db, created.id).await?;
                    accounts::set_passwordless(db, created.id, true).await?;
                }
                created.is_some()
            }
            (_, None) => false,
        };
        Ok(if is_sent {
            Delivery::Sent
        } else {
            Delivery::NotSent
        })
    }

    /// Meets the same captcha and the same outage as a real request would.
    async fn ask_about_nobody(&self) -> Result<Delivery> {
        let route = match self.request.purpose {
            Purpose::Signup => Route::Resend,
            Purpose::Recovery => Route::Recover,
            Purpose::MagicLink => Route::Otp { create_user: false },
        };
        match self
            .ask(
                route,
                &Email::nobody(),
                Captcha::Token(self.captcha_token.as_deref()),
            )
            .await
        {
            Err(error) if Delivery::from_refusal(&error).is_none() => Err(error.into()),
            _ => Ok(Delivery::NotSent),
        }
    }

    async fn ask(
        &self,
        route: Route,
        email: &Email,
        captcha: Captcha<'_>,
    ) -> Result<(), AuthError> {
        let (auth, client) = (&self.visit.app.auth, &self.visit.client);
        let redirect_to = landing(&self.visit, self.request.purpose);
        let options = MailOptions {
            redirect_to,
            code_challenge: &self.challenge,
            captcha,
        };
        match route {
            Route::Resend => auth.resend(client, email, &options).await,
            Route::Recover => auth.recover(client, email, &options).await,
            Route::Otp { create_user } => {
                auth.magic_link(client, email, create_user, &options).await
            }
        }
        .map(drop)
    }
}

/// Where Supabase's stock templates send people.
pub(super) fn landing(visit: &Visit, purpose: Purpose) -> String {
    format!(
        "{}/auth/{}",
        visit.origin(),
        if purpose == Purpose::Recovery {
            "reset-password"
        } else {
            "confirm"
        }
    )
}
