//! Ways in, by password and by mail.

use chrono::{DateTime, Utc};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;

use super::Tag;
use super::session::{SessionDetails, SessionReply};
use super::wire::{Input, Message, Reply, message};
use crate::flows::features::{self, PublicSettings};
use crate::flows::mail::{self, MagicLinkRequest, MailRequest};
use crate::flows::register::{self, Register, Registered};
use crate::flows::visit::Visit;
use crate::flows::{SignedIn, confirm, login, reset, setup};
use crate::shared::clock;

pub struct SignIn;

#[derive(Object)]
struct NewUser {
    id: Uuid,
    email: String,
    confirmed_at: Option<DateTime<Utc>>,
}

#[derive(Object)]
struct RegisterReply {
    user: NewUser,
    /// Null until the address is confirmed.
    session: Option<SessionDetails>,
    message: String,
}

#[derive(Object)]
struct StepReply {
    #[oai(flatten)]
    standing: SessionReply,
    message: String,
    /// The `next` that was given when the mail was asked for.
    next: Option<String>,
}

fn registered(
    visit: &Visit,
    Registered {
        id,
        email,
        signed_in,
    }: Registered,
) -> Reply<RegisterReply> {
    let session = signed_in
        .map(|signed_in| SessionReply::new(visit, &signed_in))
        .transpose()?
        .and_then(|reply| reply.session);
    let confirmed_at = DateTime::from_timestamp(clock::now(), 0).filter(|_| session.is_some());
    let message = if session.is_some() {
        "Your account is ready."
    } else {
        "Check your mail to confirm your address."
    };
    Ok(Json(RegisterReply {
        user: NewUser {
            id,
            email: email.as_str().to_owned(),
            confirmed_at,
        },
        session,
        message: message.into(),
    }))
}

fn step(visit: &Visit, signed_in: &SignedIn, message: &str) -> Reply<StepReply> {
    let next = signed_in.next.as_ref().map(|next| next.as_str().to_owned());
    Ok(Json(StepReply {
        standing: SessionReply::new(visit, signed_in)?,
        message: message.into(),
        next,
    }))
}

#[OpenApi(prefix_path = "/api/auth", tag = "Tag::Auth")]
impl SignIn {
    /// Sign up
    ///
    /// Where confirmation is on, the reply is the same whether or not the address has an account.
    #[oai(path = "/register", method = "post", operation_id = "register")]
    async fn register(&self, visit: Visit, input: Input<Register>) -> Reply<RegisterReply> {
        registered(&visit, register::register(&visit, input.0).await?)
    }

    /// Spend a link or code, and sign in
    #[oai(path = "/confirm", method = "post", operation_id = "confirm")]
    async fn confirm(&self, visit: Visit, input: Input<confirm::Confirm>) -> Reply<StepReply> {
        match confirm::confirm(&visit, input.0).await? {
            Some(signed_in) => step(&visit, &signed_in, "Confirmed."),
            None => Ok(Json(StepReply {
                standing: SessionReply {
                    user: None,
                    session: None,
                },
                message: confirm::ONE_MORE_LINK.into(),
                next: None,
            })),
        }
    }

    /// Send the confirmation mail again
    #[oai(path = "/resend", method = "post", operation_id = "resend")]
    async fn resend(&self, visit: Visit, input: Input<MailRequest>) -> Reply<Message> {
        message(mail::resend(&visit, input.0).await)
    }

    /// Sign in with a password
    #[oai(path = "/login", method = "post", operation_id = "login")]
    async fn login(&self, visit: Visit, input: Input<login::Login>) -> Reply<SessionReply> {
        SessionReply::new(&visit, &login::login(&visit, input.0).await?).map(Json)
    }

    /// Send a sign-in link and code
    #[oai(path = "/magic-link", method = "post", operation_id = "magicLink")]
    async fn magic_link(&self, visit: Visit, input: Input<MagicLinkRequest>) -> Reply<Message> {
        message(mail::magic_link(&visit, input.0).await)
    }

    /// Send a reset link
    #[oai(
        path = "/forgot-password",
        method = "post",
        operation_id = "forgotPassword"
    )]
    async fn forgot_password(&self, visit: Visit, input: Input<MailRequest>) -> Reply<Message> {
        message(mail::forgot_password(&visit, input.0).await)
    }

    /// Choose a new password, and sign in
    ///
    /// Other sessions end, and API tokens are revoked. After a rejected password the same token can
    /// be sent again. With MFA enrolled the reply is 403 `mfa_required` (for the bearer transport, a
    /// session in the state `awaiting_mfa`): enter the code, then repeat the request.
    #[oai(
        path = "/reset-password",
        method = "post",
        operation_id = "resetPassword"
    )]
    async fn reset_password(
        &self,
        visit: Visit,
        input: Input<reset::ResetPassword>,
    ) -> Reply<StepReply> {
        let signed_in = reset::reset_password(&visit, input.0).await?;
        let is_done = !signed_in.current.session.needs_password;
        step(
            &visit,
            &signed_in,
            if is_done {
                "Your password has been changed."
            } else {
                "Enter your code, then send this again."
            },
        )
    }

    /// Make the first administrator
    ///
    /// 404 once there has been one.
    #[oai(path = "/setup", method = "post", operation_id = "setup")]
    async fn setup(&self, visit: Visit, input: Input<setup::Setup>) -> Reply<RegisterReply> {
        registered(&visit, setup::setup(&visit, input.0).await?)
    }

    /// Providers, switches and password rules
    #[oai(path = "/settings", method = "get", operation_id = "getSettings")]
    async fn settings(&self, visit: Visit) -> Reply<PublicSettings> {
        features::public_settings(&visit).await.map(Json)
    }
}
