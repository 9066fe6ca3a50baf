//! Signing up with an address and a password.

use poem_openapi::Object;
use serde_json::{Map, Value, json};
use tokio::time::{Instant, sleep_until};
use uuid::Uuid;

use super::MailLinks;
use super::allowances::AskedMail;
use super::delivery::Delivery;
use super::features::require_enabled;
use super::sign_in::{self, Method, SignedIn};
use super::{features, pkce, timing};
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::input::{self, Email, NewPassword, Next, PasswordPolicy, all_valid, given};
use crate::shared::message::Message;
use crate::state::accounts::contest::Availability;
use crate::state::accounts::events::Event;
use crate::state::accounts::mail_requests::{self, MailPurpose};
use crate::state::accounts::signups::{self, Signup};
use crate::state::accounts::{self, Profile, UserWithEmail};
use crate::state::session::Terms;
use crate::supabase::{AuthError, Captcha, Grant, MailOptions, MaybeGrant};

#[derive(Default, Object)]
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
    /// An object for the user's metadata, which a project's signup trigger can read. At most 4 KB by default.
    pub data: Option<Value>,
    #[oai(skip)]
    pub extras: SignupExtras,
}

/// What supabase-js asks for and the JSON API does not.
#[derive(Default)]
pub struct SignupExtras {
    pub metadata: Map<String, Value>,
    /// In place of `[password]`.
    pub password_policy: Option<PasswordPolicy>,
    pub remember: bool,
}

pub struct Registered {
    /// For an address that has an account already, a made-up id that is the same every time.
    pub id: Uuid,
    pub email: Email,
    pub signed_in: Option<SignedIn>,
    pub asked_mail: Option<AskedMail>,
}

pub struct Application<'a> {
    pub email: &'a Email,
    pub password: &'a NewPassword,
    pub profile: &'a Profile,
    pub next: Option<Next>,
    pub captcha_token: Option<&'a str>,
    pub links: &'a MailLinks,
    pub metadata: Map<String, Value>,
}

pub async fn register(visit: &Visit, input: Register, links: &MailLinks) -> Result<Registered> {
    let (app, settings) = (&visit.app, &visit.app.settings);
    require_enabled(settings.auth.registration, Message::RegistrationOff)?;
    require_enabled(
        settings.auth.password_login,
        Message::PasswordRegistrationOff,
    )?;
    all_valid!(
        email = Email::parse(&input.email),
        password = NewPassword::parse(
            "password",
            &input.password,
            &input.confirm_password,
            input
                .extras
                .password_policy
                .as_ref()
                .unwrap_or(&settings.password)
        ),
        username = input::username(given(&input.username), &settings.username),
        first_name = input::name("first_name", given(&input.first_name)),
        last_name = input::name("last_name", given(&input.last_name)),
        bearer = sign_in::wants_bearer(&input.transport),
        data = super::metadata::parse(visit, input.data),
    );
    let (profile, next) = (
        Profile {
            username,
            first_name,
            last_name,
        },
        visit.next(given(&input.next)),
    );
    let earliest = timing::earliest_reply(visit);

    let email = accounts::spelling_of(&app.db, email).await?;
    let used = app.limits.registration(&visit.requester).await?;
    let mut metadata = data.into_iter().chain(input.extras.metadata).collect();
    super::mail_hints::add(visit, &mut metadata, None);
    let application = Application {
        email: &email,
        password: &password,
        profile: &profile,
        next: next.clone(),
        captcha_token: given(&input.captcha_token),
        links,
        metadata,
    };
    let (id, grant) = match apply(visit, application).await {
        Ok(applied) => applied,
        Err(error) => {
            // Learning that an address is taken does count, or it could be asked without end.
            if error.code != Code::EmailTaken {
                app.limits.give_back(used).await;
            }
            sleep_until(earliest).await;
            return Err(error);
        }
    };
    let Some(grant) = grant else {
        // Only a few an hour, since each is a fresh set of guesses at the address's code.
        let is_within_limit = app.limits.mail("signup", email.as_str()).await.is_ok();
        let asked_mail = is_within_limit.then(|| AskedMail::new(&email));
        sleep_until(earliest).await;
        return Ok(Registered {
            id,
            email,
            signed_in: None,
            asked_mail,
        });
    };
    let signed_in = sign_in::complete(
        visit,
        grant,
        Method::Signup,
        Terms {
            bearer,
            remember: input.extras.remember,
            ..Terms::default()
        },
    )
    .await?;
    Ok(Registered {
        id,
        email,
        signed_in: Some(SignedIn { next, ..signed_in }),
        asked_mail: None,
    })
}

/// Records the attempt and passes it to Auth. There is a grant where confirmation is off.
pub(super) async fn apply(
    visit: &Visit,
    application: Application<'_>,
) -> Result<(Uuid, Option<Grant>)> {
    let app = &visit.app;
    let Application {
        email,
        password,
        profile,
        captcha_token,
        links,
        ..
    } = application;
    let existing = accounts::user_with_email(&app.db, email).await?;
    // Auth answers a signup for an existing account with that account's session, unless it must
    // first confirm the address and there is no confirmed phone. So it is not asked about those.
    let availability = match &existing {
        _ if accounts::is_email_at_a_provider(&app.db, email).await? => Availability::Taken,
        None => Availability::Free,
        Some(existing)
            if existing.confirmed || existing.reserved || confirmation_is_off(visit).await? =>
        {
            Availability::Taken
        }
        Some(_) => Availability::Pending,
    };

    let hold_seconds = app.settings.auth.confirmation_link_seconds;
    let signup = Signup {
        email,
        password,
        profile,
        metadata: &application.metadata,
        availability,
        browser: &links.browser,
        hold_seconds,
    };
    let attempt = signups::record(&app.db, &app.hasher, signup).await?;

    let options = MailOptions {
        redirect_to: links.confirm_url.clone(),
        code_challenge: &pkce::challenge(&links.verifier),
        captcha: Captcha::Token(captcha_token),
    };
    let started = Instant::now();
    let answer = match availability {
        Availability::Taken => app
            .auth
            .rehearse_sign_up(&visit.requester, password, &options)
            .await
            .map(|()| None),
        _ => app
            .auth
            .sign_up(
                &visit.requester,
                email,
                password,
                metadata(profile, application.metadata),
                &options,
            )
            .await
            .map(Some),
    };
    // After a timeout Auth may have made the user, so the attempt must stay on record.
    let may_have_user = matches!(
        answer,
        Ok(Some(MaybeGrant::User { .. })) | Err(AuthError::Unavailable(_))
    );

    let outcome = match answer {
        Ok(Some(MaybeGrant::Grant(grant))) => own_grant(visit, email, availability, *grant).await,
        Ok(Some(MaybeGrant::User { id })) => {
            if availability == Availability::Free {
                app.upstreams.signup_duration.observe(started.elapsed());
            }
            Delivery::Sent.outcome(visit).await.map(|()| (id, None))
        }
        Ok(_) => return answer_for_taken(visit, email, existing, options, started, attempt).await,
        Err(error) if error.is(&["user_already_exists"]) => {
            return answer_for_taken(visit, email, None, options, started, attempt).await;
        }
        Err(error) => match Delivery::from_refusal(&error) {
            Some(delivery) => {
                tracing::warn!(?error, "Auth sent no confirmation mail");
                let id = existing.map_or_else(
                    || app.keys.pseudonym(email.as_str()),
                    |existing| existing.id,
                );
                return unsent(visit, delivery, started, attempt)
                    .await
                    .map(|()| (id, None));
            }
            None if error.may_be_from_trigger() => Err(name_triggers(visit, error).await),
            None => Err(error.about_password("password")),
        },
    };
    match &outcome {
        Ok((id, _)) => {
            let request = mail_requests::Request {
                purpose: MailPurpose::Signup,
                space: None,
                next: application.next,
                remember: false,
            };
            best_effort(
                "record a mail",
                mail_requests::record(&app.db, email, &request).await,
            );
            visit.record(Event::new("registered", *id)).await;
        }
        Err(_) if may_have_user => {}
        Err(_) => withdraw(visit, attempt).await,
    }
    outcome
}

async fn name_triggers(visit: &Visit, error: AuthError) -> Error {
    let triggers = accounts::signup_triggers(&visit.app.db).await;
    Error::unavailable(format!(
        "{}. Does one of these signup triggers need a field of `data`? {}",
        Error::from(error),
        triggers.unwrap_or_default().join(", ")
    ))
}

async fn confirmation_is_off(visit: &Visit) -> Result<bool> {
    Ok(features::project(visit).await?.mailer_autoconfirm)
}

/// A project's own triggers often read these from the user's metadata.
fn metadata(profile: &Profile, mut given: Map<String, Value>) -> Value {
    let fields = profile
        .fields()
        .into_iter()
        .filter_map(|(name, value)| Some((name.to_owned(), json!(value?))));
    given.extend(fields);
    Value::Object(given)
}

/// Accepts a signup's session only if this signup made the user. Auth may hand out an existing
/// user's session without checking any password.
async fn own_grant(
    visit: &Visit,
    email: &Email,
    availability: Availability,
    grant: Grant,
) -> Result<(Uuid, Option<Grant>)> {
    let made = accounts::user_with_email(&visit.app.db, email).await?;
    if availability == Availability::Free
        && made.is_some_and(|made| made.id == grant.user.id && !made.reserved)
    {
        return Ok((grant.user.id, Some(grant)));
    }
    sign_in::discard(visit, &grant).await;
    Err(Error::from(Code::EmailTaken).at("email"))
}

/// Answers as for a new address. Where confirmation is off there is no such answer to imitate.
async fn answer_for_taken(
    visit: &Visit,
    email: &Email,
    existing: Option<UserWithEmail>,
    options: MailOptions<'_>,
    started: Instant,
    attempt: Uuid,
) -> Result<(Uuid, Option<Grant>)> {
    let app = &visit.app;
    if confirmation_is_off(visit).await? {
        withdraw(visit, attempt).await;
        return Err(Error::from(Code::EmailTaken).at("email"));
    }
    // Whoever was invited and registers instead is waiting for a mail.
    let mut delivery = Delivery::NotSent;
    if existing.is_some_and(|existing| existing.reserved && !existing.confirmed) {
        let resent = app
            .auth
            .resend(
                &visit.requester,
                email,
                &MailOptions {
                    captcha: Captcha::Passed,
                    ..options
                },
            )
            .await;
        delivery = resent.map_or_else(
            |error| Delivery::from_refusal(&error).unwrap_or(delivery),
            |_| Delivery::Sent,
        );
    }
    unsent(visit, delivery, started, attempt).await?;
    Ok((app.keys.pseudonym(email.as_str()), None))
}

/// Ends a signup for which Auth made no user, in the time that making one takes.
async fn unsent(visit: &Visit, delivery: Delivery, started: Instant, attempt: Uuid) -> Result<()> {
    sleep_until(started + visit.app.upstreams.signup_duration.usual()).await;
    let outcome = delivery.outcome(visit).await;
    if outcome.is_err() {
        withdraw(visit, attempt).await;
    }
    outcome
}

async fn withdraw(visit: &Visit, attempt: Uuid) {
    best_effort(
        "withdraw a signup",
        signups::withdraw(&visit.app.db, attempt).await,
    );
}
