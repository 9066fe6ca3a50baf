//! Ways in, by password and by mail.

use chrono::{DateTime, Utc};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;

use super::session::{SessionDetails, SessionReply};
use super::wire::Tag;
use super::wire::{Input, Notice, Reply, notice};
use crate::flows::features::{self, PublicSettings};
use crate::flows::mail::{MagicLinkRequest, MailRequest};
use crate::flows::register::{Register, Registered};
use crate::flows::visit::Visit;
use crate::flows::{SignedIn, confirm, login, reset, setup};
use crate::shared::clock;
use crate::shared::message::Message;
use crate::web::jar::Jar;
use crate::web::with_cookies;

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
    current: SessionReply,
    message: String,
    /// The `next` that was given when the mail was asked for.
    next: Option<String>,
}

fn registered(
    jar: &Jar,
    Registered {
        id,
        email,
        signed_in,
        ..
    }: Registered,
) -> Reply<RegisterReply> {
    let session = signed_in
        .map(|signed_in| SessionReply::deliver(jar, &signed_in))
        .transpose()?
        .and_then(|reply| reply.session);
    let confirmed_at = DateTime::from_timestamp(clock::now(), 0).filter(|_| session.is_some());
    let message = if session.is_some() {
        Message::AccountReady
    } else {
        Message::CheckMailToConfirm
    };
    Ok(Json(RegisterReply {
        user: NewUser {
            id,
            email: email.as_str().to_owned(),
            confirmed_at,
        },
        session,
        message: message.in_english(),
    }))
}

fn step(jar: &Jar, signed_in: &SignedIn, message: Message) -> Reply<StepReply> {
    let next = signed_in.next.as_ref().map(|next| next.as_str().to_owned());
    Ok(Json(StepReply {
        current: SessionReply::deliver(jar, signed_in)?,
        message: message.in_english(),
        next,
    }))
}

#[OpenApi(prefix_path = "/api/auth", tag = "Tag::Auth")]
impl SignIn {
    /// Sign up
    ///
    /// Where confirmation is on, the reply is the same whether or not the address has an account.
    #[oai(path = "/register", method = "post", operation_id = "register")]
    async fn register(&self, jar: Jar, input: Input<Register>) -> Reply<RegisterReply> {
        registered(&jar, with_cookies::register(&jar, input.0).await?)
    }

    /// Spend a link or code, and sign in
    #[oai(path = "/confirm", method = "post", operation_id = "confirm")]
    async fn confirm(&self, jar: Jar, input: Input<confirm::Confirm>) -> Reply<StepReply> {
        match confirm::confirm(&jar.visit, input.0).await? {
            Some(signed_in) => step(&jar, &signed_in, Message::Confirmed),
            None => Ok(Json(StepReply {
                current: SessionReply {
                    user: None,
                    session: None,
                },
                message: Message::OneMoreLink.in_english(),
                next: None,
            })),
        }
    }

    /// Send the confirmation mail again
    #[oai(path = "/resend", method = "post", operation_id = "resend")]
    async fn resend(&self, jar: Jar, input: Input<MailRequest>) -> Reply<Notice> {
        notice(with_cookies::resend(&jar, input.0).await)
    }

    /// Sign in with a password
    #[oai(path = "/login", method = "post", operation_id = "login")]
    async fn login(&self, jar: Jar, input: Input<login::Login>) -> Reply<SessionReply> {
        SessionReply::deliver(&jar, &login::login(&jar.visit, input.0).await?).map(Json)
    }

    /// Send a sign-in link and code
    #[oai(path = "/magic-link", method = "post", operation_id = "magicLink")]
    async fn magic_link(&self, jar: Jar, input: Input<MagicLinkRequest>) -> Reply<Notice> {
        notice(with_cookies::magic_link(&jar, input.0).await)
    }

    /// Send a reset link
    #[oai(
        path = "/forgot-password",
        method = "post",
        operation_id = "forgotPassword"
    )]
    async fn forgot_password(&self, jar: Jar, input: Input<MailRequest>) -> Reply<Notice> {
        notice(with_cookies::forgot_password(&jar, input.0).await)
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
        jar: Jar,
        input: Input<reset::ResetPassword>,
    ) -> Reply<StepReply> {
        let signed_in = with_cookies::reset_password(&jar, input.0).await?;
        let is_done = !signed_in.current.session.needs_password;
        step(
            &jar,
            &signed_in,
            if is_done {
                Message::PasswordReset
            } else {
                Message::EnterCodeThenRepeat
            },
        )
    }

    /// Make the first administrator
    ///
    /// 404 once there has been one.
    #[oai(path = "/setup", method = "post", operation_id = "setup")]
    async fn setup(&self, jar: Jar, input: Input<setup::Setup>) -> Reply<RegisterReply> {
        registered(&jar, with_cookies::setup(&jar, input.0).await?)
    }

    /// Providers, switches and password rules
    #[oai(path = "/settings", method = "get", operation_id = "getSettings")]
    async fn settings(&self, visit: Visit) -> Reply<PublicSettings> {
        features::public_settings(&visit).await.map(Json)
    }
}
