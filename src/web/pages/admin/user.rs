//! One user, and what an administrator can do to them.

use poem::Response;
use uuid::Uuid;

use super::tab::{Tab, user_url};
use super::{events, users};
use crate::flows::access::{Admin, Proved};
use crate::flows::admin::{self, UserChanges};
use crate::flows::{admin_users, features};
use crate::shared::error::{Code, Result};
use crate::shared::input;
use crate::shared::message::Message;
use crate::state::accounts::{self, Account, devices};
use crate::web::pages::account::{device_item, profile_fields};
use crate::web::pages::factor_item::factor_item;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Block, Field, Form, Page, Phrase, Words};
use crate::web::with_cookies::reset_url;

const EVENTS_SHOWN: i64 = 10;

pub async fn page(request: &PageRequest, admin: &Admin, id: Uuid) -> Result<Page> {
    let (visit, db) = (&admin.visit, &admin.visit.app.db);
    let user = accounts::get(db, id).await?;
    let form = |action, submit| form_about(request, &user, action, submit);
    let has_admin_routes = features::has_admin_routes(visit).await.unwrap_or(false);
    let roles = Field::text("roles", Phrase::Roles, "off")
        .optional()
        .value(user.roles.join(", "))
        .hint(Phrase::RolesHint);
    let fields = profile_fields(&user).map(Field::of_another).chain([roles]);
    let mut page = Tab::Users
        .frame(request)
        .section(Phrase::User)
        .block(Block::List(vec![users::user_item(&user)]))
        .block(facts(&user))
        .block(Block::Copyable(id.to_string()))
        .actions(buttons(request, &user, has_admin_routes))
        .section(Phrase::ProfileAndRoles)
        .form(fields.fold(form("edit", Phrase::SaveUser), Form::field));
    if has_admin_routes && !user.is_sso {
        let new = Field::email(Phrase::NewEmail).of_another();
        page = page
            .section(Phrase::EmailAddress)
            .form(form("change-email", Phrase::ChangeAddress).field(new));
    }
    if has_admin_routes {
        page = with_factors(page, request, admin, id).await;
    }
    let sessions = devices::list(db, id, admin.session.id).await?;
    let end_sessions = (!sessions.is_empty()).then(|| form("end-sessions", Phrase::EndSessions));
    let about_user = accounts::events::Filter {
        user: Some(id),
        ..Default::default()
    };
    let recent = accounts::events::list(db, &about_user, None, EVENTS_SHOWN).await?;
    let all_events = Tab::Events.url(request, &[("about", &id.to_string())]);
    Ok(page
        .section(Phrase::Sessions)
        .list(
            sessions.into_iter().map(device_item),
            Phrase::NotSignedInAnywhere,
        )
        .actions(end_sessions)
        .section(Phrase::RecentEvents)
        .list(
            recent
                .iter()
                .map(|event| events::item(request, event, false)),
            Phrase::NoneYet,
        )
        .link(Phrase::AllEvents, all_events)
        .section(Phrase::DeleteUser)
        .form(form("delete-user", Phrase::DeleteThisUser).danger()))
}

fn form_about(request: &PageRequest, user: &Account, action: &str, submit: Phrase) -> Form {
    Form::new(action, &user_url(request, user.id), submit).hidden("subject", users::name_of(user))
}

fn facts(user: &Account) -> Block {
    let all = [
        (Phrase::Providers, users::providers_of(user)),
        (
            Phrase::Phone,
            Vec::from_iter(user.phone.clone().map(Words::from)),
        ),
        (
            Phrase::PendingAddress,
            Vec::from_iter(user.pending_email.clone().map(Words::from)),
        ),
        (Phrase::Created, vec![user.created_at.into()]),
        (
            Phrase::ConfirmedAt,
            Vec::from_iter(user.confirmed_at.map(Words::from)),
        ),
        (Phrase::LastSignIn, vec![users::last_sign_in(user)]),
    ];
    let known = all.into_iter().filter(|(_, values)| !values.is_empty());
    Block::Facts(known.map(|(name, values)| (name.into(), values)).collect())
}

fn buttons(request: &PageRequest, user: &Account, has_admin_routes: bool) -> Vec<Form> {
    let has_mailbox = user.email.is_some() && !user.is_sso;
    let may_confirm = has_admin_routes && has_mailbox && user.confirmed_at.is_none();
    let may_reset = has_mailbox && request.visit.app.settings.auth.password_login;
    let all = [
        (may_confirm, "confirm", Phrase::ConfirmAddress),
        (may_reset, "send-reset", Phrase::SendAResetLink),
        (user.active, "deactivate", Phrase::Deactivate),
        (!user.active, "reactivate", Phrase::Reactivate),
    ];
    let offered = all.into_iter().filter(|(is_offered, ..)| *is_offered);
    offered
        .map(|(_, action, label)| form_about(request, user, action, label))
        .collect()
}

/// The rest of the page is of use even while Auth is down.
async fn with_factors(page: Page, request: &PageRequest, admin: &Admin, user: Uuid) -> Page {
    let page = page.section(Phrase::TwoStepVerification);
    match admin_users::factors(admin, user).await {
        Ok(factors) => {
            let remove = || Form::new("remove-factor", &user_url(request, user), Phrase::Remove);
            let verified = factors.into_iter().filter(|factor| factor.verified);
            page.list(
                verified.map(|factor| factor_item(factor, remove())),
                Phrase::NoneYet,
            )
        }
        Err(error) => page.text(error.message),
    }
}

pub async fn act(request: &PageRequest, admin: &Admin) -> Result<Response> {
    let user = input::id(request.text("user"))?;
    let notice = match request.action() {
        "edit" => edit(admin, user, request.input()?).await?,
        action @ ("deactivate" | "reactivate") => {
            let changes = UserChanges {
                active: Some(action == "reactivate"),
                ..Default::default()
            };
            edit(admin, user, changes).await?
        }
        "confirm" => {
            admin_users::confirm(admin, user).await?;
            Message::UserSaved
        }
        "change-email" => {
            admin_users::change_email(admin, user, request.input()?).await?;
            Message::UserSaved
        }
        "remove-factor" => {
            admin_users::remove_factor(admin, user, input::id(request.text("id"))?).await?
        }
        "send-reset" => admin::send_reset(admin, user, &reset_url(&admin.visit)).await?,
        "end-sessions" => admin::end_sessions(admin, user).await?,
        "delete-user" => {
            Proved::always(admin).await?;
            let notice = admin::delete(admin, user).await?;
            return request.done(notice, &Tab::Users.url(request, &[]));
        }
        _ => return Err(Code::InvalidInput.into()),
    };
    request.done(notice, &request.here)
}

async fn edit(admin: &Admin, user: Uuid, changes: UserChanges) -> Result<Message> {
    admin::update(admin, user, changes, Proved::always(admin).await).await?;
    Ok(Message::UserSaved)
}
