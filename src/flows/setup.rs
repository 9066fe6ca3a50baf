//! First run: making the first administrator.

use poem_openapi::Object;
use uuid::Uuid;

use super::MailLinks;
use super::features;
use super::register::{self, Application, Registered};
use super::sign_in::{self, Method};
use crate::flows::visit::Visit;
use crate::shared::crypto;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::input::{self, Email, NewPassword, Next, all_valid, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::{self, Profile, roles, setup, signups};
use crate::state::app::App;
use crate::state::session::Terms;
use crate::supabase::Grant;

const MIN_PASSWORD_CHARS: u32 = 12;

#[derive(Object)]
pub struct Setup {
    /// Printed by the server at start-up.
    pub code: String,
    pub email: String,
    /// At least 12 characters.
    pub password: String,
    /// If given, it must equal `password`.
    pub confirm_password: Option<String>,
    pub captcha_token: Option<String>,
}

/// A new code, while there has never been an administrator. Its 80 bits need no limit on guesses.
pub async fn offer(app: &App) -> Result<Option<String>> {
    let code = crypto::random::<10>()?
        .chunks(2)
        .map(crypto::hex)
        .collect::<Vec<_>>()
        .join("-");
    Ok(setup::offer(&app.db, code_hash(&code))
        .await?
        .then_some(code))
}

pub async fn require_open(app: &App) -> Result<()> {
    if setup::is_open(&app.db).await? {
        Ok(())
    } else {
        Err(Code::NotFound.into())
    }
}

pub fn password_rules(app: &App) -> input::PasswordPolicy {
    let rules = app.settings.password.clone();
    input::PasswordPolicy {
        min_length: rules.min_length.max(MIN_PASSWORD_CHARS),
        max_bytes: rules.max_bytes.max(MIN_PASSWORD_CHARS),
        ..rules
    }
}

pub async fn setup(
    visit: &Visit,
    input: Setup,
    links: &MailLinks,
    next: Option<Next>,
) -> Result<Registered> {
    let app = &visit.app;
    require_open(app).await?;
    if !setup::is_code(&app.db, code_hash(&input.code)).await? {
        return Err(Code::Forbidden.because(Message::WrongSetupCode).at("code"));
    }
    all_valid!(
        email = Email::parse(&input.email),
        password = NewPassword::parse(
            "password",
            &input.password,
            &input.confirm_password,
            &password_rules(app)
        ),
    );
    if !setup::claim(&app.db).await? {
        return Err(Code::NotFound.into());
    }
    let application = Application {
        email: &email,
        password: &password,
        profile: &Profile::default(),
        next,
        captcha_token: given(&input.captcha_token),
        links,
        metadata: Default::default(),
    };
    let made = async {
        let (id, grant) = make_user(visit, application).await?;
        roles::grant(&app.db, id, roles::ADMIN).await?;
        Ok::<_, Error>((id, grant))
    };
    let made = made.await;
    if made.is_err() {
        best_effort("reopen setup", setup::reopen(&app.db).await);
    }
    let (id, grant) = made?;
    visit
        .record(
            Event::new("role_granted", id)
                .with("role", roles::ADMIN)
                .with("by", "setup"),
        )
        .await;

    let signed_in = match grant {
        Some(grant) => Some(
            sign_in::complete(
                visit,
                grant,
                Method::Password(password.expose()),
                Terms::default(),
            )
            .await?,
        ),
        None => None,
    };
    Ok(Registered {
        id,
        email,
        signed_in,
        asked_mail: None,
    })
}

async fn make_user(visit: &Visit, application: Application<'_>) -> Result<(Uuid, Option<Grant>)> {
    let Application {
        email,
        password,
        captcha_token,
        ..
    } = application;
    let app = &visit.app;
    if accounts::user_with_email(&app.db, email).await?.is_some() {
        return Err(Code::EmailTaken
            .because(Message::SetupEmailTaken)
            .at("email"));
    }
    if !features::has_admin_routes(visit).await? {
        let made = register::apply(visit, application).await?;
        // Registration hides a mail that Auth would not send. Here there is nobody to hide it from.
        accounts::user_with_email(&app.db, email)
            .await?
            .ok_or_else(|| Code::Unavailable.because(Message::SetupMailUnsent))?;
        return Ok(made);
    }
    let user = app
        .auth
        .create_confirmed_user(&visit.requester, email, password)
        .await
        .map_err(|error| error.about_password("password"))?;
    signups::forget(&app.db, email.as_str()).await?;
    let grant = app
        .auth
        .password_grant(&visit.requester, email, password.expose(), captcha_token)
        .await;
    Ok((
        user.id,
        best_effort(
            "sign the first administrator in",
            grant.map_err(Error::from),
        ),
    ))
}

fn code_hash(code: &str) -> [u8; 32] {
    crypto::sha256(input::trim(code).to_lowercase().replace(['-', ' '], ""))
}
