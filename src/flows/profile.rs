//! A user's profile and preferences.

use poem_openapi::Object;
use poem_openapi::types::MaybeUndefined;
use uuid::Uuid;

use crate::config;
use crate::flows::access::{Caller, Owner};
use crate::postgres::Transaction;
use crate::shared::error::{Error, Result};
use crate::shared::input::{self, Fields, all_valid};
use crate::shared::message::Message;
use crate::state::accounts::{self, Account};
use crate::state::app::App;
use crate::supabase::Preferences;

/// Fields left out stay as they are. Null or blank clears one.
#[derive(Object)]
#[oai(deny_unknown_fields)]
pub struct ProfileChanges {
    pub username: MaybeUndefined<String>,
    pub first_name: MaybeUndefined<String>,
    pub last_name: MaybeUndefined<String>,
}

/// Fields left out stay as they are.
#[derive(Default, Object)]
#[oai(deny_unknown_fields)]
pub struct PreferenceChanges {
    /// A language tag, such as `en` or `pt-BR`.
    pub language: Option<String>,
    /// Such as `mm` or `in`.
    pub units: Option<String>,
    /// A three-letter code, such as `usd`.
    pub default_currency: Option<String>,
    /// `system`, `light` or `dark`.
    pub theme: Option<String>,
}

pub async fn update_profile(owner: &Owner, changes: ProfileChanges) -> Result<Account> {
    let app = &owner.visit.app;
    let transaction = owner.begin_write().await?;
    apply(app, &transaction, owner.id(), changes).await?;
    transaction.commit().await?;
    app.sessions.changed().await;
    accounts::get(&app.db, owner.id()).await
}

/// Returns whether there was anything to change.
pub(super) async fn apply(
    app: &App,
    transaction: &Transaction,
    user: Uuid,
    changes: ProfileChanges,
) -> Result<bool> {
    all_valid!(
        username = Change::checked(changes.username, |text| input::username(
            text,
            &app.settings.username
        )),
        first_name = Change::checked(changes.first_name, |text| input::name("first_name", text)),
        last_name = Change::checked(changes.last_name, |text| input::name("last_name", text)),
    );
    if [&username, &first_name, &last_name] == [&Change::Keep; 3] {
        return Ok(false);
    }
    accounts::edit_profile(transaction, user, |profile| {
        username.apply_to(&mut profile.username);
        first_name.apply_to(&mut profile.first_name);
        last_name.apply_to(&mut profile.last_name);
    })
    .await?;
    Ok(true)
}

#[derive(PartialEq)]
enum Change {
    Keep,
    Clear,
    Set(String),
}

impl Change {
    fn checked(
        input: MaybeUndefined<String>,
        check: impl FnOnce(Option<&str>) -> Result<Option<String>>,
    ) -> Result<Self> {
        if input.is_undefined() {
            return Ok(Self::Keep);
        }
        Ok(check(input::given(&input.take()))?.map_or(Self::Clear, Self::Set))
    }

    fn apply_to(self, field: &mut Option<String>) {
        match self {
            Self::Keep => {}
            Self::Clear => *field = None,
            Self::Set(value) => *field = Some(value),
        }
    }
}

/// Applies the changes, if there are any, and returns the preferences.
pub async fn preferences(caller: &Caller, changes: PreferenceChanges) -> Result<Preferences> {
    let PreferenceChanges {
        language,
        units,
        default_currency,
        theme,
    } = changes;
    let (mut fields, mut errors) = (Fields::new(), Vec::new());
    for (name, text) in [
        ("language", language),
        ("units", units),
        ("default_currency", default_currency),
        ("theme", theme),
    ] {
        match text.map(|text| checked(&caller.visit.app.settings.preferences, name, &text)) {
            Some(Ok(value)) => {
                fields.insert(name.into(), value.into());
            }
            Some(Err(error)) => errors.push(error),
            None => {}
        }
    }
    if !errors.is_empty() {
        return Err(input::merge(errors));
    }

    let (app, user) = (&caller.visit.app, caller.identity.user().id);
    let fetch = || {
        app.rest
            .preferences(&caller.visit.requester, &caller.identity.jwt, user, &fields)
    };
    let mut found = fetch().await?;
    if found.is_none() {
        accounts::repair(&app.db, user).await?;
        found = fetch().await?;
    }
    if found.is_some() && fields.contains_key("language") {
        accounts::look::note_chosen_language(&app.db, user).await?;
    }
    found.ok_or_else(|| {
        Error::unavailable(
            "user_preferences has no row that its owner can reach; check its policies and NOT NULL columns",
        )
    })
}

fn checked(settings: &config::Preferences, field: &'static str, text: &str) -> Result<String> {
    if !settings.fields.iter().any(|own| own == field) {
        return Err(Error::field(field, Message::NoSuchField));
    }
    let value = input::preference(field, text)?;
    match settings
        .choices
        .get(field)
        .filter(|choices| !choices.is_empty() && !choices.contains(&value))
    {
        Some(choices) => Err(Error::field(
            field,
            Message::BadChoice {
                field,
                choices: choices.join(", "),
            },
        )),
        None => Ok(value),
    }
}
