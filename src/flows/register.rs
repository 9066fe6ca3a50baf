//! Signing up with an address and a password.

use poem_openapi::Object;
use serde_json::json;
use tokio::time::{Instant, sleep_until};
use uuid::Uuid;

use super::sign_in::{self, Method, SignedIn};
use super::{mail, pace, pkce, switch};
use crate::accounts::events::Event;
use crate::accounts::mail_requests::{self, Purpose};
use crate::accounts::signups::{self, Signup};
use crate::accounts::{self, Profile};
use crate::error::{Code, Result, best_effort};
use crate::input::{self, Email, NewPassword, Next, all_valid, given};
use crate::session::Terms;
use crate::supabase::{AuthError, Grant, MailOptions, MaybeGrant};
use crate::visit::Visit;

#[derive(Object)]
pub struct Register {
    pub email: String,
    pub password: String,
    /// If given, it must equal `password`.
    pub confirm_password: Option<String>,
    pub username: Option<String>,
    pub first_name: Option<String>,
    pub last_name: Option<String>,
    /// Where the confirmation link leads in the end.
    pub next: Option<String>,
    /// `cookie` (the default) or `bearer`. It matters where confirmation is off.
    pub transport: Option<String>,
    pub captcha_token: Option<String>,
}

pub struct Registered {
    /// For an address that has an account already, a made-up id that is the same every time.
    pub id: Uuid,
    pub email: Email,
    pub signed_in: Option<SignedIn>,
}

pub struct Application<'a> {
    pub email: &'a Email,
    pub password: &'a NewPassword,
    pub profile: &'a Profile,
    pub next: Option<Next>,
    pub captcha_token: Option<&'a str>,
}

pub async fn register(visit: &Visit, input: Register) -> Result<Registered> {
    let (app, settings) = (&visit.app, &visit.app.settings);
    switch(settings.auth.registration, "Registration")?;
    switch(settings.auth.password_login, "Registration with a password")?;
    all_valid!(
        email = Email::parse(&input.email),
        password = NewPassword::parse("password", &input.password, &input.confirm_password, &settings.password),
        username = input::username(given(&input.username), &settings.username),
        first_name = input::name("first_name", given(&input.first_name)),
        last_name = input::name("last_name", given(&input.last_name)),
        bearer = sign_in::wants_bearer(&input.transport),
    );
    let (profile, next) = (Profile { username, first_name, last_name }, visit.next(given(&input.next)));
    let earliest = pace::earliest_reply(visit);

    let used = app.limits.registration(visit.client.address).await?;
    let application = Application {
        email: &email,
        password: &password,
        profile: &profile,
        next: next.clone(),
        captcha_token: given(&input.captcha_token),
    };
    let (id, grant) = match apply(visit, application).await {
        Ok(applied) => applied,
        Err(error) => {
            // Learning that an address is taken does count, or it could be asked without end.
            if error.code != Code::EmailTaken {
                app.limits.give_back(used).await;
            }
            return Err(error);
        }
    };
    let Some(grant) = grant else {
        sleep_until(earliest).await;
        return Ok(Registered { id, email, signed_in: None });
    };
    let signed_in = sign_in::complete(visit, grant, Method::Signup, Terms { bearer, ..Terms::default() }).await?;
    Ok(Registered { id, email, signed_in: Some(SignedIn { next, ..signed_in }) })
}

/// Records the attempt and passes it to Auth. There is a grant where confirmation is off.
pub(super) async fn apply(visit: &Visit, application: Application<'_>) -> Result<(Uuid, Option<Grant>)> {
    let app = &visit.app;
    let Application { email, password, profile, next, captcha_token } = application;
    let holder = accounts::holder(&app.db, email).await?;
    let hold_seconds = app.settings.auth.confirmation_link_seconds;
    let attempt = signups::record(
        &app.db,
        &app.hasher,
        Signup { email, password, profile, holder: holder.as_ref(), hold_seconds },
    )
    .await?;

    // A project's own triggers often read these from the user's metadata.
    let mut data =
        json!({ "username": profile.username, "first_name": profile.first_name, "last_name": profile.last_name });
    data.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    let options = MailOptions {
        redirect_to: mail::landing(visit, Purpose::Signup),
        code_challenge: &pkce::mail_challenge(visit)?,
        captcha_token,
    };
    let started = Instant::now();
    let answer = app.auth.sign_up(&visit.client, email, password, data, &options).await;

    let is_taken = holder.as_ref().is_some_and(|holder| holder.confirmed);
    let (id, grant) = match answer {
        Ok(MaybeGrant::Grant(grant)) => (grant.user.id, Some(*grant)),
        Ok(MaybeGrant::User { id }) if !is_taken => (id, None),
        Err(error) if !mail::reveals_account(&error) => {
            // After a timeout Auth may have made the user, so the attempt must stay on record.
            if !matches!(error, AuthError::Unavailable(_)) {
                best_effort("withdraw a signup", signups::withdraw(&app.db, attempt).await);
            }
            return Err(error.about_password("password"));
        }
        unsent => {
            if let Err(error) = unsent {
                tracing::warn!(?error, "Auth sent no confirmation mail");
            }
            tokio::time::sleep_until(started + app.signup_pace.usual()).await;
            let unconfirmed = holder.filter(|holder| !holder.confirmed);
            return Ok((unconfirmed.map_or_else(|| app.keys.pseudonym(email.as_str()), |holder| holder.id), None));
        }
    };
    let request = mail_requests::Request { purpose: Purpose::Signup, space: None, next, remember: false };
    best_effort("record a mail", mail_requests::record(&app.db, email, &request).await);
    visit.record(Event::new("registered", id)).await;
    if holder.is_none() {
        app.signup_pace.observe(started.elapsed());
    }
    Ok((id, grant))
}
