//! Asking for a mail: another confirmation, a reset link or a magic link.
//!
//! The reply, its cookies, its limits and its timing are the same whether or not the address is known.

use std::time::Duration;

use poem_openapi::Object;
use tokio::time::{sleep_until, timeout_at};
use tracing::Instrument;

use super::MailLinks;
use super::allowances::AskedMail;
use super::delivery::Delivery;
use super::features::require_enabled;
use super::{allowances, features, mail_hints, pkce, timing};
use crate::config::Route;
use crate::flows::visit::Visit;
use crate::shared::clock;
use crate::shared::error::{Error, Result, best_effort};
use crate::shared::input::{self, Email, Next, all_valid, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::mail_requests::{self, MailPurpose, Request};
use crate::state::accounts::{self, UserWithEmail, signups, spaces};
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
    /// As for registering, if this link makes an account.
    pub data: Option<serde_json::Value>,
    #[oai(skip)]
    pub signup: SignupByLink,
}

/// What a magic link does for an address that has no account.
#[derive(Clone, Default)]
pub struct SignupByLink {
    /// In place of `auth.magic_link_registers`.
    pub is_allowed: Option<bool>,
    pub metadata: serde_json::Map<String, serde_json::Value>,
}

#[derive(Clone)]
struct Job {
    signup: SignupByLink,
    visit: Visit,
    email: Email,
    request: Request,
    redirect_to: String,
    challenge: String,
    captcha_token: Option<String>,
}

pub struct MailAsked {
    pub message: Message,
    pub asked_mail: AskedMail,
}

pub async fn resend(visit: &Visit, input: MailRequest, links: &MailLinks) -> Result<MailAsked> {
    let asked_mail = plain_request(visit, input, MailPurpose::Signup, links).await?;
    Ok(MailAsked {
        message: Message::ConfirmationResent,
        asked_mail,
    })
}

pub async fn forgot_password(
    visit: &Visit,
    input: MailRequest,
    links: &MailLinks,
) -> Result<MailAsked> {
    require_enabled(
        visit.app.settings.auth.password_login,
        Message::PasswordLoginOff,
    )?;
    let asked_mail = plain_request(visit, input, MailPurpose::Recovery, links).await?;
    Ok(MailAsked {
        message: Message::ResetLinkSent,
        asked_mail,
    })
}

pub async fn magic_link(
    visit: &Visit,
    input: MagicLinkRequest,
    links: &MailLinks,
) -> Result<MailAsked> {
    require_enabled(visit.app.settings.auth.magic_link, Message::MagicLinkOff)?;
    all_valid!(
        email = Email::parse(&input.email),
        space = given(&input.space)
            .map(|space| input::slug("space", space))
            .transpose()
    );
    let mut signup = input.signup;
    signup
        .metadata
        .extend(super::metadata::parse(visit, input.data)?);
    let request = Request {
        purpose: MailPurpose::MagicLink,
        next: visit
            .next(given(&input.next))
            .or_else(|| space_home(visit, space.as_deref()?)),
        space,
        remember: input.remember_me == Some(true),
    };
    let asked_mail = send(visit, email, request, &input.captcha_token, links, signup).await?;
    Ok(MailAsked {
        message: Message::MagicLinkSent,
        asked_mail,
    })
}

/// The first route that has the space in its path.
fn space_home(visit: &Visit, slug: &str) -> Option<Next> {
    let mut routes = visit.app.settings.routes.iter();
    let route = routes.find(|route| route.path.contains(Route::SPACE))?;
    visit.next(Some(&route.path.replace(Route::SPACE, slug)))
}

async fn plain_request(
    visit: &Visit,
    input: MailRequest,
    purpose: MailPurpose,
    links: &MailLinks,
) -> Result<AskedMail> {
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
        links,
        SignupByLink::default(),
    )
    .await
}

/// Answers at a fixed time. A mail that takes longer goes on in the background.
async fn send(
    visit: &Visit,
    email: Email,
    request: Request,
    captcha_token: &Option<String>,
    links: &MailLinks,
    signup: SignupByLink,
) -> Result<AskedMail> {
    let limit = match request.purpose {
        MailPurpose::Signup => "resend",
        MailPurpose::MagicLink => "magic_link",
        MailPurpose::Recovery => "reset",
    };
    let (app, purpose) = (&visit.app, request.purpose);
    let reply_at = timing::earliest_reply(visit);
    let email = accounts::spelling_of(&app.db, email).await?;
    let subject = allowances::known_user(visit, &email)
        .await?
        .map_or(email.as_str().to_owned(), |user| user.to_string());
    let used = app.limits.mail(limit, &subject).await?;
    let job = Job {
        signup,
        visit: visit.clone(),
        email: email.clone(),
        request,
        redirect_to: match purpose {
            MailPurpose::Recovery => links.reset_url.clone(),
            MailPurpose::Signup | MailPurpose::MagicLink => links.confirm_url.clone(),
        },
        challenge: pkce::challenge(&links.verifier),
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
    if purpose == MailPurpose::MagicLink {
        // Auth holds one token for both, so this mail kills any reset link that the owner has.
        app.limits.allow_another_mail("reset", email.as_str()).await;
    }
    Ok(AskedMail::new(&email))
}

/// The endpoint of Auth's that sends a mail.
#[derive(Clone, Copy)]
enum AuthEndpoint {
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
        let before = accounts::user_with_email(&app.db, email).await?;
        let endpoint = self.endpoint(before.as_ref()).await?;
        if request.purpose != MailPurpose::Signup {
            signups::contest(&app.db, email).await?;
        }
        let error = match self
            .with_hints()
            .await?
            .ask(
                endpoint,
                email,
                Captcha::Token(self.captcha_token.as_deref()),
            )
            .await
        {
            Ok(()) => return self.record(before).await,
            Err(error) => error,
        };
        if !error.is(&["otp_disabled"]) {
            tracing::warn!(?error, "Auth sent no mail");
        }
        if let (MailPurpose::Recovery, Some(existing), Some(pause)) =
            (request.purpose, before, error.pause_before_next_mail())
        {
            tokio::spawn(self.clone().retry_reset(existing, pause).in_current_span());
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

    /// Leaves the hints with a user who exists, and takes them along for one whom this mail makes.
    async fn with_hints(&self) -> Result<Self> {
        let space = match &self.request.space {
            Some(slug) => Some(spaces::get(&self.visit.app.db, slug).await?.name),
            None => None,
        };
        mail_hints::leave(&self.visit, &self.email, space.as_deref()).await;
        let mut job = self.clone();
        mail_hints::add(&self.visit, &mut job.signup.metadata, space.as_deref());
        Ok(job)
    }

    async fn endpoint(&self, existing: Option<&UserWithEmail>) -> Result<AuthEndpoint> {
        let (app, settings) = (&self.visit.app, &self.visit.app.settings.auth);
        Ok(match (self.request.purpose, existing) {
            (MailPurpose::Signup, _) => AuthEndpoint::Resend,
            (MailPurpose::Recovery, _) => AuthEndpoint::Recover,
            // For an unconfirmed address `/otp` is a signup. That removes a phone user's identities, and
            // where confirmation is off it confirms the address with no proof.
            (MailPurpose::MagicLink, Some(existing)) if !existing.confirmed => {
                let is_harmless =
                    !existing.reserved && !features::project(&self.visit).await?.mailer_autoconfirm;
                if is_harmless {
                    AuthEndpoint::Otp { create_user: true }
                } else {
                    AuthEndpoint::Resend
                }
            }
            (MailPurpose::MagicLink, _) => {
                let may_register = self.request.space.is_some()
                    || (self
                        .signup
                        .is_allowed
                        .unwrap_or(settings.magic_link_registers)
                        && settings.registration);
                AuthEndpoint::Otp {
                    create_user: may_register
                        && !accounts::is_email_at_a_provider(&app.db, &self.email).await?,
                }
            }
        })
    }

    /// Auth sends one reset or magic link a minute. Without a second try, a stranger's magic link
    /// could use up the owner's resets unsent.
    async fn retry_reset(self, existing: UserWithEmail, pause: Duration) {
        let (db, asked_at) = (&self.visit.app.db, clock::now_ms());
        let retrying = async {
            // A second reset would spoil the first, which its owner may be halfway through.
            if mail_requests::latest_is_a_reset(db, &self.email).await? {
                return Ok(());
            }
            tokio::time::sleep(pause).await;
            let has_new_password =
                accounts::password_changed_at(db, existing.id).await? >= asked_at;
            if !has_new_password && !mail_requests::latest_is_a_reset(db, &self.email).await? {
                self.ask(AuthEndpoint::Recover, &self.email, Captcha::Passed)
                    .await?;
                self.record(Some(existing)).await?;
            }
            Ok::<_, Error>(())
        };
        best_effort("send a mail that Auth had put off", retrying.await);
    }

    /// Records the request, and works out whether a mail went out: Auth answers 200 either way.
    async fn record(&self, before: Option<UserWithEmail>) -> Result<Delivery> {
        let (db, request) = (&self.visit.app.db, &self.request);
        match request.purpose {
            MailPurpose::Signup => mail_requests::record_resent(db, &self.email, request).await?,
            _ => mail_requests::record(db, &self.email, request).await?,
        }
        let is_sent = match (request.purpose, before) {
            (MailPurpose::Signup, Some(existing)) => !existing.confirmed,
            (MailPurpose::Recovery, Some(existing)) => {
                self.visit
                    .record(Event::new("reset_requested", existing.id))
                    .await;
                true
            }
            (MailPurpose::MagicLink, Some(_)) => true,
            (MailPurpose::MagicLink, None) => {
                let created = accounts::user_with_email(db, &self.email).await?;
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

    /// Asks Auth to mail an address that cannot exist, so that a bad captcha or an outage gives the same
    /// error as it would for a real one.
    async fn ask_about_nobody(&self) -> Result<Delivery> {
        let endpoint = match self.request.purpose {
            MailPurpose::Signup => AuthEndpoint::Resend,
            MailPurpose::Recovery => AuthEndpoint::Recover,
            MailPurpose::MagicLink => AuthEndpoint::Otp { create_user: false },
        };
        match self
            .ask(
                endpoint,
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
        endpoint: AuthEndpoint,
        email: &Email,
        captcha: Captcha<'_>,
    ) -> Result<(), AuthError> {
        let (auth, requester) = (&self.visit.app.auth, &self.visit.requester);
        let redirect_to = self.redirect_to.clone();
        let options = MailOptions {
            redirect_to,
            code_challenge: &self.challenge,
            captcha,
        };
        match endpoint {
            AuthEndpoint::Resend => auth.resend(requester, email, &options).await,
            AuthEndpoint::Recover => auth.recover(requester, email, &options).await,
            AuthEndpoint::Otp { create_user } => {
                auth.magic_link(
                    requester,
                    email,
                    create_user,
                    &self.signup.metadata,
                    &options,
                )
                .await
            }
        }
        .map(drop)
    }
}
