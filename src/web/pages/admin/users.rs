//! The table of users, and adding one.

use poem::Response;

use super::tab::{PAGE_SIZE, Tab, user_url};
use crate::flows::access::Admin;
use crate::flows::{admin_users, features};
use crate::shared::error::{Result, best_effort};
use crate::shared::message::Message;
use crate::state::accounts::{Account, directory};
use crate::web::pages::providers;
use crate::web::pages::request::PageRequest;
use crate::web::pages::view::{Block, Cell, Field, Form, Item, Link, Page, Phrase, Table, Words};
use crate::web::with_cookies::confirm_url;

pub async fn page(request: &PageRequest) -> Result<Page> {
    let [search, filter, after] = ["q", "filter", "after"].map(|name| request.text(name));
    let [only, cursor] = [filter, after].map(|text| Some(text).filter(|text| !text.is_empty()));
    let found = directory::page(&request.visit.app.db, search, only, cursor, PAGE_SIZE).await?;
    let more = found.next.map(|next| {
        let parameters = [("q", search), ("filter", filter), ("after", &next)];
        Link::new(Phrase::NextPage, Tab::Users.url(request, &parameters))
    });
    let query = Field::text("q", Phrase::SearchUsersBy, "off").optional();
    let form = Form::search(&Tab::Users.url(request, &[]), Phrase::Search)
        .hidden("filter", filter)
        .field(query.value(search));
    let page = Tab::Users
        .frame(request)
        .section(Phrase::Users)
        .form(form)
        .block(Block::Filters(filters(request).await))
        .block(table(request, &found.users))
        .links(more);
    let may_add = features::has_admin_routes(&request.visit).await;
    Ok(page.when(may_add.unwrap_or(false), |page| {
        with_ways_to_add(page, request)
    }))
}

async fn filters(request: &PageRequest) -> Vec<Link> {
    let search = request.text("q");
    // Counting reads every user, so searching and paging do without it.
    let mut counts = None;
    if search.is_empty() && request.text("after").is_empty() {
        counts = best_effort(
            "count users",
            directory::counts(&request.visit.app.db).await,
        );
    }
    let count = |pick: fn(&directory::UserCounts) -> u64| counts.as_ref().map(pick);
    let all = [
        ("", Phrase::AllUsers, count(|counts| counts.all)),
        (
            "administrators",
            Phrase::Administrators,
            count(|counts| counts.administrators),
        ),
        (
            "unconfirmed",
            Phrase::Unconfirmed,
            count(|counts| counts.unconfirmed),
        ),
        (
            "deactivated",
            Phrase::Deactivated,
            count(|counts| counts.deactivated),
        ),
        (
            "anonymous",
            Phrase::Anonymous,
            count(|counts| counts.anonymous),
        ),
    ];
    let link = |(name, label, count)| {
        let url = Tab::Users.url(request, &[("q", search), ("filter", name)]);
        Link {
            count,
            ..Link::new(label, url).current_if(name == request.text("filter"))
        }
    };
    all.map(link).into()
}

fn table(request: &PageRequest, users: &[Account]) -> Block {
    if users.is_empty() {
        return Block::Text(Phrase::NobodyMatches.into());
    }
    let row = |user: &Account| {
        let cells = vec![
            providers_of(user),
            vec![user.created_at.into()],
            vec![last_sign_in(user)],
        ];
        (
            user_item(user).leading_to(user_url(request, user.id)),
            cells,
        )
    };
    let columns = [
        Phrase::User,
        Phrase::Providers,
        Phrase::Created,
        Phrase::LastSignIn,
    ];
    Block::Table(Table {
        columns: columns.map(Words::from).into(),
        rows: users.iter().map(row).collect(),
    })
}

pub fn name_of(user: &Account) -> String {
    let contact = user.email.as_ref().or(user.phone.as_ref());
    contact.cloned().unwrap_or_else(|| user.id.to_string())
}

pub fn providers_of(user: &Account) -> Cell {
    user.providers
        .iter()
        .map(|name| providers::name(name))
        .collect()
}

pub fn last_sign_in(user: &Account) -> Words {
    user.last_login_at.map_or(Phrase::Never.into(), Words::from)
}

pub fn user_item(user: &Account) -> Item {
    let names = [&user.first_name, &user.last_name].into_iter().flatten();
    let full_name = names.cloned().collect::<Vec<_>>().join(" ");
    let is_unconfirmed = user.email.is_some() && user.confirmed_at.is_none();
    Item {
        badges: user.roles.iter().cloned().map(Words::from).collect(),
        ..Item::new(name_of(user))
    }
    .badge((!user.active).then_some(Phrase::Deactivated))
    .badge(is_unconfirmed.then_some(Phrase::Unconfirmed))
    .badge(user.is_anonymous.then_some(Phrase::Anonymous))
    .detail(user.username.clone())
    .detail(Some(full_name).filter(|name| !name.is_empty()))
}

fn with_ways_to_add(page: Page, request: &PageRequest) -> Page {
    let settings = &request.visit.app.settings;
    let form = |id, submit| {
        Form::new(id, &Tab::Users.url(request, &[]), submit)
            .field(Field::email(Phrase::Email).of_another())
    };
    let password = Field::new_password("password", Phrase::Password, &settings.password);
    page.section(Phrase::InviteSomeone)
        .form(form("invite", Phrase::SendInvitation))
        .when(settings.auth.password_login, |page| {
            page.section(Phrase::CreateAUser)
                .text(Phrase::CreateUserEffect)
                .form(form("create-user", Phrase::CreateUser).field(password))
        })
}

pub async fn add(request: &PageRequest, admin: &Admin) -> Result<Response> {
    let user = admin_users::add(admin, request.input()?, &confirm_url(&admin.visit)).await?;
    match request.action() {
        "invite" => request.done(Message::InvitationSent, &request.here),
        _ => request.done(Phrase::UserCreated, &user_url(request, user.id)),
    }
}
