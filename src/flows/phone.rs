//! Signing in with a code sent to a phone, and giving one's account a number.
//!
//! As for mail, the reply, its limits and its timing are the same whether or not the number is known.

use poem_openapi::Object;
use serde_json::{Map, Value};
use tokio::time::{sleep_until, timeout_at};
use tracing::Instrument;

use super::access::{Owner, Proved};
use super::features::{self, require_method};
use super::sign_in::{self, Method, SignedIn};
use super::{metadata, texts, timing};
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{self, Phone, all_valid, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::{self, phones};
use crate::state::limits::Guessed;
use crate::state::session::Terms;
use crate::supabase::{AuthError, Grant};

#[derive(Default, Object)]
#[oai(deny_unknown_fields)]
pub struct PhoneCodeRequest {
    /// With its country code, such as `+49 30 1234567`.
    pub phone: String,
    /// `sms` (the default) or `whatsapp`.
    pub channel: Option<String>,
    pub captcha_token: Option<String>,
    /// As for registering, if this code makes an account.
    pub data: Option<Value>,
    /// The app wants no new account, whatever `auth.phone_registers` says.
    #[oai(skip)]
    pub only_if_known: bool,
}

#[derive(Default, Object)]
#[oai(deny_unknown_fields)]
pub struct PhoneSignIn {
    pub phone: String,
    pub code: String,
    pub remember_me: Option<bool>,
    /// `cookie` (the default) or `bearer`.
    pub transport: Option<String>,
}

#[derive(Object)]
#[oai(deny_unknown_fields)]
pub struct NewPhone {
    /// With its country code.
    pub phone: String,
}

#[derive(Object)]
#[oai(deny_unknown_fields)]
pub struct ConfirmPhone {
    pub phone: String,
    pub code: String,
}

/// One request for a code, which may outlast its reply.
struct Job {
    visit: Visit,
    phone: Phone,
    channel: Option<&'static str>,
    /// The metadata, if an unknown number gets an account.
    new_user: Option<Map<String, Value>>,
    captcha_token: Option<String>,
}

async fn require_phone(visit: &Visit) -> Result<()> {
    require_method(visit, |methods| methods.phone).await
}

pub async fn send_code(visit: &Visit, input: PhoneCodeRequest) -> Result<Message> {
    let (app, settings) = (&visit.app, &visit.app.settings.auth);
    require_phone(visit).await?;
    all_valid!(
        phone = Phone::parse(&input.phone),
        channel = texts::channel(&input.channel),
        data = metadata::parse(visit, input.data),
    );
    let reply_at = timing::earliest_reply(visit);
    let used = texts::allow(visit, &phone).await?;
    let mut data = data;
    super::mail_hints::add(visit, &mut data, None);
    let may_register = settings.registration && settings.phone_registers && !input.only_if_known;
    let job = Job {
        visit: visit.clone(),
        phone,
        channel,
        new_user: may_register.then_some(data),
        captcha_token: given(&input.captcha_token).map(str::to_owned),
    };
    let task = app.tasks.spawn(job.run().in_current_span());
    let finished = match settings.uniform_reply_ms {
        0 => task.await,
        _ => timeout_at(reply_at, task).await.unwrap_or(Ok(Ok(()))),
    };
    sleep_until(reply_at).await;
    let outcome = finished.map_err(Error::internal)?;
    // After an outage the text may have gone out all the same.
    if outcome
        .as_ref()
        .is_err_and(|error| error.code == Code::CaptchaFailed)
    {
        app.limits.give_back_all(used).await;
    }
    outcome.map(|()| Message::PhoneCodeSent)
}

impl Job {
    async fn run(self) -> Result<()> {
        let (app, requester) = (&self.visit.app, &self.visit.requester);
        let before = phones::user_with(&app.db, &self.phone).await?;
        let captcha_token = self.captcha_token.as_deref();
        // Auth is asked in any case, so that a bad captcha gives the same error.
        let (phone, new_user) = match &before {
            Some(user) if !user.opens_account() => (Phone::nobody(), None),
            _ => (self.phone.clone(), self.new_user.as_ref()),
        };
        let sent = app
            .auth
            .send_phone_code(requester, &phone, self.channel, new_user, captcha_token)
            .await;
        if let Err(error) = sent {
            return hide_if_telling(&self.visit, error).await;
        }
        if before.is_none()
            && let Some(made) = phones::user_with(&app.db, &self.phone).await?
        {
            accounts::repair(&app.db, made.id).await?;
            accounts::set_passwordless(&app.db, made.id, true).await?;
            self.visit.record(Event::new("registered", made.id)).await;
        }
        Ok(())
    }
}

/// Most of Auth's refusals come only for a number that has an account, or only for one that has none.
async fn hide_if_telling(visit: &Visit, error: AuthError) -> Result<()> {
    let is_for_all = match &error {
        AuthError::Unavailable(_) => visit.app.auth.health(&visit.requester).await.is_err(),
        _ => error.is(&[
            "captcha_failed",
            "over_request_rate_limit",
            "phone_provider_disabled",
        ]),
    };
    if is_for_all {
        return Err(error.into());
    }
    if !error.is(&["otp_disabled"]) {
        tracing::warn!(?error, "Auth sent no text");
    }
    Ok(())
}

pub async fn sign_in(visit: &Visit, input: PhoneSignIn) -> Result<SignedIn> {
    let app = &visit.app;
    require_phone(visit).await?;
    all_valid!(
        phone = Phone::parse(&input.phone),
        code = input::code(&input.code),
        bearer = sign_in::wants_bearer(&input.transport),
    );
    let before = phones::user_with(&app.db, &phone).await?;
    let asked_about = match &before {
        Some(user) if !user.opens_account() => Phone::nobody(),
        _ => phone.clone(),
    };
    let attempt = Attempt {
        kind: "sms",
        counted_as: phone.as_str(),
        user: before.as_ref().map(|user| user.id),
    };
    let grant = attempt.spend(visit, &asked_about, &code).await?;
    // Anyone can register a number at Auth with a password, before its owner comes.
    if before.is_some_and(|user| !user.confirmed) {
        accounts::drop_password(&app.db, grant.user.id).await?;
    }
    let terms = Terms {
        bearer,
        remember: input.remember_me == Some(true),
        ..Terms::default()
    };
    sign_in::complete(visit, grant, Method::Other("phone"), terms).await
}

/// Auth would take such a hash as a mail's link, and confirm the user's address by it.
pub(super) async fn is_hash_of_texted_code(visit: &Visit, hash: &str) -> Result<bool> {
    let app = &visit.app;
    Ok(app.settings.auth.phone
        && features::methods(visit).await?.phone
        && phones::is_texted_code(&app.db, hash).await?)
}

pub async fn change(owner: &Proved, input: NewPhone) -> Result<Message> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    require_phone(visit).await?;
    let phone = Phone::parse(&input.phone)?;
    // Anyone could take a number, and its owner would later sign in to their account.
    if features::project(visit).await?.phone_autoconfirm {
        return Err(Code::Disabled.because(Message::PhoneChangeUnconfirmed));
    }
    let reply_at = timing::earliest_reply(visit);
    owner.recheck().await?;
    let _spent = texts::allow(visit, &phone).await?;
    let outcome = app
        .auth
        .set_phone(&visit.requester, &owner.identity.jwt, &phone)
        .await;
    sleep_until(reply_at).await;
    match outcome {
        // Whether a number is taken is not for other users to learn.
        Err(error)
            if error.is(&[
                "phone_exists",
                "over_sms_send_rate_limit",
                "sms_send_failed",
            ]) =>
        {
            tracing::warn!(?error, "Auth sent no text");
            Ok(Message::PhoneCodeSent)
        }
        Err(error) => Err(error.into()),
        Ok(_) => Ok(Message::PhoneCodeSent),
    }
}

pub async fn confirm_change(owner: &Owner, input: ConfirmPhone) -> Result<SignedIn> {
    let visit = &owner.visit;
    require_phone(visit).await?;
    all_valid!(
        phone = Phone::parse(&input.phone),
        code = input::code(&input.code)
    );
    owner.recheck().await?;
    // By the number: anonymous accounts cost nothing, and each would bring guesses of its own.
    let counted_as = format!("change {}", phone.as_str());
    let attempt = Attempt {
        kind: "phone_change",
        counted_as: &counted_as,
        user: Some(owner.id()),
    };
    // A taken number is never pending, and must get the same reply as a wrong code.
    let is_pending = phones::claim_change(&visit.app.db, owner.id(), &phone).await?;
    let asked_about = if is_pending {
        phone.clone()
    } else {
        Phone::nobody()
    };
    let grant = attempt.spend(visit, &asked_about, &code).await?;
    // The browser keeps the session that it has, which may have passed MFA as this one has not.
    sign_in::discard(visit, &grant).await;
    if grant.user.id != owner.id() {
        return Err(wrong_code());
    }
    visit.record(Event::new("phone_changed", owner.id())).await;
    let current = visit
        .app
        .sessions
        .renew_claims(&owner.session, &visit.requester)
        .await?;
    Ok(SignedIn::continued(&owner.identity, current))
}

struct Attempt<'a> {
    /// Auth's name for the kind of code.
    kind: &'static str,
    counted_as: &'a str,
    user: Option<uuid::Uuid>,
}

impl Attempt<'_> {
    /// Shows Auth the code, within the limit on wrong guesses.
    async fn spend(&self, visit: &Visit, phone: &Phone, code: &str) -> Result<Grant> {
        let (app, reply_at) = (&visit.app, timing::earliest_reply(visit));
        let guess = app
            .limits
            .guess(
                Guessed::PhoneCode,
                Some(self.counted_as),
                &visit.requester,
                None,
            )
            .await?;
        let granted = app
            .auth
            .phone_grant(&visit.requester, self.kind, phone, code)
            .await;
        // A ban is reported before the code is checked, so it must look like a wrong code.
        let granted = granted.map_err(|error| {
            if error.is(&["otp_expired", "user_not_found", "user_banned"]) {
                wrong_code()
            } else {
                error.into()
            }
        });
        if guess.settle(&granted, Code::InvalidLink).await {
            visit
                .record(Event::new("lockout", self.user).with("secret", "phone_code"))
                .await;
        }
        if granted.is_err() {
            sleep_until(reply_at).await;
        }
        granted
    }
}

fn wrong_code() -> Error {
    Code::InvalidLink
        .because(Message::WrongPhoneCode)
        .at("code")
}
