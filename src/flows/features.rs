//! What this project's Auth server offers, asked at most once a minute.

use std::collections::{BTreeMap, BTreeSet};

use poem_openapi::Object;

use crate::flows::access::Owner;
use crate::flows::visit::Visit;
use crate::postgres::Sql;
use crate::postgres::sql;
use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;
use crate::supabase::{AuthError, ProjectSettings};

const UNLISTED_PROVIDERS: &[&str] = &["x", "vercel_marketplace"];

/// What a frontend needs to draw its own forms.
#[derive(Object)]
pub struct PublicSettings {
    /// OAuth providers that the project enables and Postern has not switched off.
    pub providers: Vec<String>,
    pub registration: bool,
    pub password_login: bool,
    pub magic_link: bool,
    /// Whether a new address must be confirmed before it can sign in.
    pub email_confirmation: bool,
    pub mfa: bool,
    pub api_tokens: bool,
    #[oai(flatten)]
    pub methods: Methods,
    /// The values that each preference may have. An empty list allows any.
    pub preferences: BTreeMap<String, Vec<String>>,
    pub password: PasswordRules,
    pub username: UsernameRules,
}

/// The ways in that both the project and Postern's settings enable.
#[derive(Default, Object)]
pub struct Methods {
    pub passkeys: bool,
    pub anonymous: bool,
    pub phone: bool,
    pub sso: bool,
    pub id_token: bool,
}

#[derive(Object)]
pub struct PasswordRules {
    min_length: u32,
    max_bytes: u32,
    require_uppercase: bool,
    require_lowercase: bool,
    require_digit: bool,
    refuse_common: bool,
    /// How many recent passwords cannot be chosen again.
    history: u32,
}

#[derive(Object)]
pub struct UsernameRules {
    min_length: u32,
    max_length: u32,
}

pub async fn public_settings(visit: &Visit) -> Result<PublicSettings> {
    let (project, settings) = (project(visit).await?, &visit.app.settings);
    let crate::shared::input::PasswordPolicy {
        min_length,
        max_bytes,
        require_uppercase,
        require_lowercase,
        require_digit,
        refuse_common,
        history,
    } = settings.password;
    Ok(PublicSettings {
        providers: providers(visit).await?,
        registration: offers_registration(visit).await,
        password_login: settings.auth.password_login,
        magic_link: settings.auth.magic_link,
        email_confirmation: !project.mailer_autoconfirm,
        mfa: has_mfa(visit).await?,
        api_tokens: visit.app.sessions.signer().is_ok(),
        methods: methods(visit).await?,
        preferences: (settings.preferences.choices.clone().into_iter())
            .filter(|(field, _)| settings.preferences.fields.contains(field))
            .collect(),
        password: PasswordRules {
            min_length,
            max_bytes,
            require_uppercase,
            require_lowercase,
            require_digit,
            refuse_common,
            history,
        },
        username: UsernameRules {
            min_length: settings.username.min_length,
            max_length: settings.username.max_length,
        },
    })
}

pub async fn methods(visit: &Visit) -> Result<Methods> {
    let (app, project) = (&visit.app, project(visit).await?);
    let own = &app.settings.auth;
    let has_sso_providers = app
        .upstreams
        .has_sso_providers
        .get(app.db.one(sql!("auth/has_sso_providers"), &[]));
    Ok(Methods {
        passkeys: own.passkeys && project.passkeys_enabled,
        anonymous: own.anonymous
            && own.registration
            && project.enables("anonymous_users")
            && !project.disable_signup,
        phone: own.phone && project.enables("phone"),
        sso: own.sso && project.saml_enabled && has_sso_providers.await?,
        // Every Auth server that has second factors takes ID tokens, and says nothing of them.
        id_token: own.id_token && has_mfa(visit).await?,
    })
}

/// Fails unless the way in that `is_on` picks is offered.
pub(super) async fn require_method(visit: &Visit, is_on: fn(&Methods) -> bool) -> Result<()> {
    require_enabled(is_on(&methods(visit).await?), Message::MethodOff)
}

pub async fn has_phone_factors(owner: &Owner) -> Result<bool> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    let asking = async {
        let answer = app
            .auth
            .has_phone_factors(&visit.requester, &owner.identity.jwt);
        Ok(answer.await?)
    };
    Ok(app.settings.auth.phone && app.upstreams.has_phone_factors.get(asking).await?)
}

/// While Auth cannot be asked, Postern's own settings decide.
pub async fn offers_registration(visit: &Visit) -> bool {
    let auth = &visit.app.settings.auth;
    auth.registration
        && auth.password_login
        && !project(visit)
            .await
            .is_ok_and(|project| project.disable_signup)
}

/// Auth's settings leave some providers out. It is asked about `x`; the rest are switched on by name.
pub async fn providers(visit: &Visit) -> Result<Vec<String>> {
    let (project, switches) = (project(visit).await?, &visit.app.settings.auth.providers);
    let mut unlisted: BTreeSet<_> = switches.keys().map(String::as_str).collect();
    let asking = async { Ok(visit.app.auth.has_provider(&visit.requester, "x").await?) };
    if !switches.contains_key("x") && visit.app.upstreams.has_x.get(asking).await.unwrap_or(false) {
        unlisted.insert("x");
    }
    unlisted.retain(|name| {
        !project.external.contains_key(*name)
            && (name.starts_with("custom:") || UNLISTED_PROVIDERS.contains(name))
    });
    Ok(project
        .oauth_providers()
        .chain(unlisted)
        .filter(|name| switches.get(*name) != Some(&false))
        .map(str::to_owned)
        .collect())
}

pub(super) async fn project(visit: &Visit) -> Result<ProjectSettings> {
    let asking = async {
        visit
            .app
            .auth
            .settings(&visit.requester)
            .await
            .map_err(|error| Error::unavailable(Error::from(error)))
    };
    visit.app.upstreams.project_settings.get(asking).await
}

/// Read off Auth's tables, since no route tells without a user.
pub async fn has_mfa(visit: &Visit) -> Result<bool> {
    visit
        .app
        .upstreams
        .has_mfa
        .get(visit.app.db.one(sql!("auth/has_mfa"), &[]))
        .await
}

pub async fn has_admin_routes(visit: &Visit) -> Result<bool> {
    visit
        .app
        .upstreams
        .has_admin_routes
        .get(async { Ok(visit.app.auth.has_admin_routes(&visit.requester).await?) })
        .await
}

/// Asks Auth to link a provider without naming one. It answers 400 if it offers linking, and 404 if not.
pub async fn has_linking(owner: &Owner) -> Result<bool> {
    let visit = &owner.visit;
    let asking = async {
        match visit
            .app
            .auth
            .authorize(&visit.requester, Some(&owner.identity.jwt), &[])
            .await
        {
            Ok(_) | Err(AuthError::Refused { status: 400, .. }) => Ok(true),
            Err(AuthError::Unsupported | AuthError::Refused { status: 404, .. }) => Ok(false),
            Err(error) => Err(error.into()),
        }
    };
    visit.app.upstreams.has_linking.get(asking).await
}

/// Fails with `refusal` if a switch in `[auth]` is off.
pub(super) fn require_enabled(is_enabled: bool, refusal: Message) -> Result<()> {
    if is_enabled {
        Ok(())
    } else {
        Err(Code::Disabled.because(refusal))
    }
}
