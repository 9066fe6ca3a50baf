//! The tab for names and preferences.

use poem::Response;

use super::tab::Tab;
use crate::flows::access::{Caller, Owner};
use crate::flows::visit::Visit;
use crate::flows::{look, profile};
use crate::shared::error::Result;
use crate::shared::input::THEMES;
use crate::shared::message::Message;
use crate::state::accounts::{self, Account};
use crate::supabase::Preferences;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Field, Form, Page, Phrase, Words};

pub async fn page(request: &PageRequest, owner: &Owner) -> Result<Page> {
    let visit = &owner.visit;
    let account = accounts::get(&visit.app.db, owner.id()).await?;
    let name = account.email.clone().or(account.phone.clone());
    let form = Tab::Profile.form(request, "profile", Phrase::SaveProfile);
    let mut page = Tab::Profile.frame(request, owner).section(Phrase::Profile);
    if let Some(name) = name {
        page = page.text(Phrase::SignedInAs { name });
    }
    let page = page.form(profile_fields(&account).fold(form, Form::field));
    if visit.app.settings.preferences.fields.is_empty() {
        return Ok(page);
    }
    let page = page.section(Phrase::Preferences);
    let saved = profile::preferences(&Caller::of(visit).await?, Default::default()).await;
    Ok(match saved {
        Ok(saved) => page.form(preferences_form(request, saved)),
        Err(error) => page.text(error.message),
    })
}

pub fn profile_fields(account: &Account) -> impl Iterator<Item = Field> {
    let fields = [
        ("username", Phrase::Username, "nickname", &account.username),
        (
            "first_name",
            Phrase::FirstName,
            "given-name",
            &account.first_name,
        ),
        (
            "last_name",
            Phrase::LastName,
            "family-name",
            &account.last_name,
        ),
    ];
    fields
        .into_iter()
        .map(|(name, label, autocomplete, value)| {
            Field::text(name, label, autocomplete)
                .optional()
                .value(value.clone().unwrap_or_default())
        })
}

fn preferences_form(request: &PageRequest, mut saved: Preferences) -> Form {
    let (visit, settings) = (&request.visit, &request.visit.app.settings.preferences);
    // Saving the form makes its language the user's choice, so it must be the one that they see.
    let shown = &look::language(visit).tag;
    let languages = settings
        .choices
        .get("language")
        .cloned()
        .unwrap_or_default();
    if !look::has_chosen_language(visit) && *shown != visit.app.catalogue.usual.tag {
        let is_shown = |tag: &&String| {
            visit
                .app
                .catalogue
                .find(tag)
                .is_some_and(|own| own.tag == *shown)
        };
        let any = languages.is_empty().then_some(shown);
        if let Some(tag) = languages.iter().find(is_shown).or(any) {
            saved.language = tag.clone();
        }
    }
    let typed = [
        Field::text("theme", Phrase::Theme, "off").value(saved.theme),
        Field::text("language", Phrase::Language, "language")
            .hint(Phrase::LanguageHint)
            .value(saved.language),
        Field::text("units", Phrase::Units, "off")
            .hint(Phrase::UnitsHint)
            .value(saved.units),
        Field::text("default_currency", Phrase::Currency, "transaction-currency")
            .hint(Phrase::CurrencyHint)
            .value(saved.default_currency),
    ];
    let form = Tab::Profile.form(request, "preferences", Phrase::SavePreferences);
    typed
        .into_iter()
        .filter(|field| settings.fields.iter().any(|name| name == field.name))
        .map(|field| with_choices(visit, field))
        .fold(form, Form::field)
}

/// Makes the field a list, if the settings have one for it.
fn with_choices(visit: &Visit, field: Field) -> Field {
    let listed = visit.app.settings.preferences.choices.get(field.name);
    let mut choices = match listed.filter(|choices| !choices.is_empty()) {
        Some(choices) => choices.clone(),
        None if field.name == "theme" => THEMES.iter().map(ToString::to_string).collect(),
        None => return field,
    };
    // Or the browser would choose the first, and saving another field would store that.
    if !field.value.is_empty() && !choices.contains(&field.value) {
        choices.insert(0, field.value.clone());
    }
    let options = choices.into_iter().map(|choice| {
        let label = label(visit, field.name, &choice);
        (choice, label)
    });
    Field {
        kind: "select",
        options: options.collect(),
        hint: None,
        ..field
    }
}

fn label(visit: &Visit, field: &str, choice: &str) -> Words {
    let mut offered = visit.app.catalogue.offered.iter();
    match (field, choice) {
        ("theme", "light") => Phrase::ThemeLight.into(),
        ("theme", "dark") => Phrase::ThemeDark.into(),
        ("theme", _) => Phrase::ThemeSystem.into(),
        ("language", _) => match offered.find(|own| own.tag.eq_ignore_ascii_case(choice)) {
            Some(language) => Phrase::LanguageName.in_language(language).into(),
            None => choice.to_owned().into(),
        },
        ("default_currency", _) => choice.to_uppercase().into(),
        _ => choice.to_owned().into(),
    }
}

pub async fn save(request: &PageRequest, owner: &Owner) -> Result<Response> {
    profile::update_profile(owner, request.input()?).await?;
    Tab::Profile.done(request, Message::ProfileSaved)
}

pub async fn save_preferences(request: &PageRequest) -> Result<Response> {
    profile::preferences(&Caller::of(&request.visit).await?, request.input()?).await?;
    Tab::Profile.done(request, Message::PreferencesSaved)
}
