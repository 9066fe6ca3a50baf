//! The account page: everything a user can do for themselves, in four tabs.

use poem::Response;

use super::events::event_item;
use super::form::{Field, Form};
use super::link::Link;
use super::login::provider_name;
use super::navigation::move_on;
use super::navigation::own_page;
use super::page::{Block, Item, Page, moment};
use super::request::PageRequest;
use crate::flows::access::Proved;
use crate::flows::access::{Caller, Owner};
use crate::flows::api_tokens::NewApiToken;
use crate::flows::factors;
use crate::flows::{api_tokens, credentials, features, identities, mfa, profile};
use crate::shared::error::{Code, Result};
use crate::shared::input::{self, THEMES};
use crate::shared::message::Message;
use crate::state::accounts::{self, Account, events};
use crate::supabase::Preferences;
use crate::web::devices;
use crate::web::trips;
use crate::web::with_cookies;

const PROFILE: &str = "/account";
const SECURITY: &str = "/account?tab=security";
const SESSIONS: &str = "/account?tab=sessions";
const TOKENS: &str = "/account?tab=tokens";

pub async fn account(request: PageRequest) -> Result<Response> {
    let owner = match Owner::of(&request.visit).await {
        Ok(owner) => owner,
        Err(error) => return request.refuse(&error),
    };
    let tab = [SECURITY, SESSIONS, TOKENS]
        .into_iter()
        .find(|tab| tab.split('=').nth(1) == Some(request.text("tab")))
        .unwrap_or(PROFILE);
    let outcome = if request.posted {
        Some(act(&request, &owner, tab).await)
    } else {
        None
    };
    let error = match outcome {
        Some(Ok(response)) => return Ok(response),
        outcome => outcome.and_then(Result::err),
    };
    let page = frame(&owner, tab);
    let page = match tab {
        SECURITY => security_tab(page, &owner).await?,
        SESSIONS => sessions_tab(page, &owner).await?,
        TOKENS => tokens_tab(page, &owner).await?,
        _ => profile_tab(page, &owner).await?,
    };
    request.show(page, error)
}

async fn act(request: &PageRequest, owner: &Owner, tab: &'static str) -> Result<Response> {
    let id = || input::id(request.text("id"));
    let proved = async || Proved::if_required(owner).await;
    let notice = match request.text("action") {
        "profile" => profile::update_profile(owner, request.input()?)
            .await
            .map(|_| Message::ProfileSaved)?,
        "preferences" => profile::preferences(&Caller::of(&owner.visit).await?, request.input()?)
            .await
            .map(|_| Message::PreferencesSaved)?,
        "password" => {
            request
                .jar
                .keep_session(&credentials::change_password(owner, request.input()?).await?);
            Message::PasswordChanged
        }
        "email" => with_cookies::change_email(&request.jar, owner, request.input()?).await?,
        "delete" => {
            return request.done(
                with_cookies::delete_account(&request.jar, owner, request.input()?).await?,
                &request.page("/login"),
            );
        }
        "enrol" => {
            return enrolment(
                request,
                owner,
                factors::enrol(&proved().await?, request.input()?).await?,
            );
        }
        "verify" => match mfa::verify(owner, request.input()?).await {
            Err(error) if error.fields.contains_key("code") => {
                let page = frame(owner, tab)
                    .section("Add an authenticator")
                    .text("Enter the code that your app shows now, or cancel to start again.");
                return request.show(
                    code_page(owner, page, request.text("factor_id")),
                    Some(error),
                );
            }
            verified => {
                request.jar.keep_session(&verified?);
                Message::MfaEnabled
            }
        },
        "remove-factor" => factors::remove(&proved().await?, id()?).await?,
        "link" => {
            return Ok(move_on(
                &owner.visit,
                &trips::link(&request.jar, &proved().await?, request.input()?).await?,
            ));
        }
        "unlink" => identities::unlink(owner, id()?).await?,
        "revoke-session" => with_cookies::revoke_session(&request.jar, owner, id()?).await?,
        "end-others" => with_cookies::logout(&request.jar, request.input()?).await?,
        "create-token" => {
            return new_token(
                request,
                owner,
                api_tokens::create(&proved().await?, request.input()?).await?,
            )
            .await;
        }
        "rotate-token" => {
            return new_token(
                request,
                owner,
                api_tokens::rotate(&proved().await?, id()?).await?,
            )
            .await;
        }
        "revoke-token" => api_tokens::revoke(owner, id()?).await?,
        _ => return Err(Code::InvalidInput.into()),
    };
    request.done(notice, &request.page(tab))
}

fn frame(owner: &Owner, tab: &str) -> Page {
    let tabs = [
        (true, "Profile", PROFILE),
        (true, "Security", SECURITY),
        (true, "Sessions", SESSIONS),
        (
            owner.visit.app.sessions.signer().is_ok(),
            "API tokens",
            TOKENS,
        ),
        (owner.is_admin(), "Administration", "/admin"),
    ];
    let tabs = tabs
        .into_iter()
        .filter(|tab| tab.0)
        .map(|(_, label, href)| Link {
            current: href == tab,
            ..Link::new(label, own_page(&owner.visit, href))
        });
    Page {
        tabs: tabs.collect(),
        offers_sign_out: true,
        ..Page::new("Your account")
    }
}

/// `autocomplete` is off where the profile is someone else's.
pub(super) fn profile_fields(form: Form, account: &Account, is_own: bool) -> Form {
    let field = |name, label, autocomplete, value: &Option<String>| {
        Field::text(name, label, if is_own { autocomplete } else { "off" })
            .optional()
            .value(value.clone().unwrap_or_default())
    };
    form.field(field("username", "Username", "nickname", &account.username))
        .field(field(
            "first_name",
            "First name",
            "given-name",
            &account.first_name,
        ))
        .field(field(
            "last_name",
            "Last name",
            "family-name",
            &account.last_name,
        ))
}

async fn profile_tab(page: Page, owner: &Owner) -> Result<Page> {
    let account = accounts::get(&owner.visit.app.db, owner.id()).await?;
    let page = page.section("Profile").text(format!(
        "Signed in as {}.",
        account.email.as_deref().unwrap_or("a user with no address")
    ));
    let page = page
        .form(profile_fields(
            Form::new("profile", &own_page(&owner.visit, PROFILE), "Save profile"),
            &account,
            true,
        ))
        .section("Preferences");
    Ok(
        match profile::preferences(&Caller::of(&owner.visit).await?, Default::default()).await {
            Ok(preferences) => page.when(
                !owner.visit.app.settings.preferences.fields.is_empty(),
                |page| page.form(preferences_form(owner, preferences)),
            ),
            Err(error) => page.text(error.message.in_english()),
        },
    )
}

fn preferences_form(owner: &Owner, saved: Preferences) -> Form {
    let settings = &owner.visit.app.settings.preferences;
    let choices = |name: &str| settings.choices.get(name).filter(|all| !all.is_empty());
    let typed = |name, label, autocomplete, example: &str| {
        let hint = choices(name).map_or(format!("Such as {example}."), |all| {
            format!("One of {}.", all.join(", "))
        });
        Field::text(name, label, autocomplete).hint(hint)
    };
    let fields = [
        Field::select("theme", "Theme", THEMES).value(saved.theme),
        typed("language", "Language", "language", "en or pt-BR").value(saved.language),
        typed("units", "Units", "off", "mm or in").value(saved.units),
        typed(
            "default_currency",
            "Currency",
            "transaction-currency",
            "usd",
        )
        .value(saved.default_currency),
    ];
    let form = Form::new(
        "preferences",
        &own_page(&owner.visit, PROFILE),
        "Save preferences",
    );
    let offered = fields
        .into_iter()
        .filter(|field| settings.fields.iter().any(|name| name == field.name));
    offered.fold(form, Form::field)
}

async fn security_tab(page: Page, owner: &Owner) -> Result<Page> {
    let (visit, settings) = (&owner.visit, &owner.visit.app.settings);
    let has_password = accounts::get(&visit.app.db, owner.id()).await?.has_password
        && settings.auth.password_login;
    let proof = || has_password.then(|| Field::password("current_password", "Current password"));
    let password = Form::new(
        "password",
        &own_page(&owner.visit, SECURITY),
        if has_password {
            "Change password"
        } else {
            "Set a password"
        },
    )
    .field(proof());
    let mut page = page
        .when(settings.auth.password_login, |page| {
            page.section("Password")
                .form(password.field(Field::new_password(
                    "new_password",
                    "New password",
                    &settings.password,
                )))
        })
        .section("E-mail address")
        .form(
            Form::new("email", &own_page(&owner.visit, SECURITY), "Change address")
                .field(Field::email("New e-mail"))
                .field(proof()),
        );

    if features::has_mfa(visit).await? {
        let factors = factors::list(owner)
            .await?
            .into_iter()
            .filter(|factor| factor.verified)
            .map(|factor| Item {
                actions: vec![
                    Form::new("remove-factor", &own_page(&owner.visit, SECURITY), "Remove")
                        .hidden("id", factor.id)
                        .quiet(),
                ],
                ..Item::new(factor.name.unwrap_or_else(|| "Authenticator".into()), [])
            });
        page = page.section("Two-step verification").list(
            factors,
            "Ask for a code from an authenticator app at every sign-in.",
        );
        page = page.form(
            Form::new(
                "enrol",
                &own_page(&owner.visit, SECURITY),
                "Add an authenticator",
            )
            .quiet(),
        );
    }

    let (linked, can_link) = (
        identities::list(owner).await?,
        features::has_linking(owner).await?,
    );
    let items = linked.iter().map(|identity| Item {
        actions: Vec::from_iter(
            (can_link && linked.len() > 1 && identity.provider != "email").then(|| {
                Form::new("unlink", &own_page(&owner.visit, SECURITY), "Unlink")
                    .hidden("id", identity.id)
                    .quiet()
            }),
        ),
        ..Item::new(provider_name(&identity.provider), identity.email.clone())
    });
    page = page.section("Linked providers").list(items, "None.");
    for provider in features::providers(visit).await?.iter().filter(|provider| {
        can_link
            && linked
                .iter()
                .all(|identity| identity.provider != **provider)
    }) {
        page = page.form(
            Form::new(
                "link",
                &own_page(&owner.visit, SECURITY),
                &format!("Link {}", provider_name(provider)),
            )
            .hidden("provider", provider)
            .hidden("next", own_page(visit, SECURITY))
            .quiet(),
        );
    }

    // With no password to type, a checkbox guards against deleting by accident.
    let certainty = proof().unwrap_or(Field {
        required: true,
        ..Field::checkbox("certain", "I understand")
    });
    Ok(page
        .section("Delete account")
        .text("This removes your account and its data. It cannot be undone.")
        .form(
            Form::new(
                "delete",
                &own_page(&owner.visit, SECURITY),
                "Delete my account",
            )
            .field(certainty)
            .danger(),
        ))
}

fn enrolment(
    request: &PageRequest,
    owner: &Owner,
    enrolment: factors::Enrolment,
) -> Result<Response> {
    let page = frame(owner, SECURITY)
        .section("Add an authenticator")
        .text("Scan this with your authenticator app, or type in the key below it.");
    request.show(
        code_page(
            owner,
            page.block(Block::QrCode(enrolment.qr_code))
                .block(Block::Copyable(enrolment.secret)),
            &enrolment.id.to_string(),
        ),
        None,
    )
}

fn code_page(owner: &Owner, page: Page, factor: &str) -> Page {
    page.form(
        Form::new("verify", &own_page(&owner.visit, SECURITY), "Turn on")
            .hidden("factor_id", factor)
            .field(Field::code("Six-digit code")),
    )
    .links([("Cancel", own_page(&owner.visit, SECURITY))])
}

async fn sessions_tab(page: Page, owner: &Owner) -> Result<Page> {
    let db = &owner.visit.app.db;
    let devices = devices::list(owner).await?;
    let has_others = devices.len() > 1;
    let items = devices.into_iter().map(|device| Item {
        badges: Vec::from_iter(device.current.then(|| "This device".into())),
        actions: vec![
            Form::new("revoke-session", &own_page(&owner.visit, SESSIONS), "End")
                .hidden("id", device.id)
                .quiet(),
        ],
        ..Item::new(
            device.device,
            [
                device.address.unwrap_or_default(),
                format!("last used {}", moment(device.last_used_at)),
            ],
        )
    });
    Ok(page
        .section("Where you are signed in")
        .list(items, "Nowhere.")
        .when(has_others, |page| {
            page.form(
                Form::new(
                    "end-others",
                    &own_page(&owner.visit, SESSIONS),
                    "End all other sessions",
                )
                .hidden("scope", "others")
                .quiet(),
            )
        })
        .section("Recent security events")
        .list(
            events::own(db, owner.id(), None, 20)
                .await?
                .into_iter()
                .map(|event| event_item(event, None)),
            "None yet.",
        ))
}

async fn tokens_tab(page: Page, owner: &Owner) -> Result<Page> {
    let items = accounts::api_tokens::list(&owner.visit.app.db, owner.id())
        .await?
        .into_iter()
        .map(|token| {
            let used = token.last_used_at.map_or("never used".into(), |at| {
                format!("last used {}", moment(at))
            });
            let expires = token
                .expires_at
                .map_or("no expiry".into(), |at| format!("expires {}", moment(at)));
            let action = |id, label| {
                Form::new(id, &own_page(&owner.visit, TOKENS), label)
                    .hidden("id", token.id)
                    .quiet()
            };
            Item {
                badges: vec![token.scope],
                actions: vec![
                    action("rotate-token", "Rotate"),
                    action("revoke-token", "Revoke"),
                ],
                ..Item::new(token.name, [used, expires])
            }
        });
    let form = Form::new(
        "create-token",
        &own_page(&owner.visit, TOKENS),
        "Create token",
    )
    .field(Field::text("name", "Name", "off"))
    .field(Field::select("scope", "Scope", &["read", "write"]))
    .field(Field {
        inputmode: Some("numeric"),
        ..Field::text("expires_in_days", "Days until it expires (optional)", "off").optional()
    });
    Ok(page
        .section("Your tokens")
        .list(items, "A token lets a script act as you. You have none.")
        .section("New token")
        .form(form))
}

async fn new_token(request: &PageRequest, owner: &Owner, new: NewApiToken) -> Result<Response> {
    let page = frame(owner, TOKENS)
        .section(format!("Token for {}", new.details.name))
        .text("Copy it now. It will not be shown again.");
    request.show(
        tokens_tab(page.block(Block::Copyable(new.token)), owner).await?,
        None,
    )
}
