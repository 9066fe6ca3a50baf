//! The administration page: users, spaces and events.

use poem::Response;
use uuid::Uuid;

use super::account::profile_fields;
use super::events::event_item;
use super::form::{Field, Form};
use super::link::Link;
use super::navigation::own_page;
use super::navigation::{redirect, with_parameter};
use super::page::{Item, Page, moment};
use super::request::PageRequest;
use crate::flows::access::Admin;
use crate::flows::admin_users;
use crate::flows::{admin, features, spaces};
use crate::shared::error::{Code, Error, Result};
use crate::shared::input;
use crate::shared::message::Message;
use crate::state::accounts::{self, Account, directory, events};
use crate::web::with_cookies::{confirm_url, reset_url};

const USERS: &str = "/admin";
const SPACES: &str = "/admin?tab=spaces";
const EVENTS: &str = "/admin?tab=events";
const PAGE_SIZE: i64 = 25;

pub async fn admin(request: PageRequest) -> Result<Response> {
    let admin = match Admin::of(&request.visit).await {
        Ok(admin) => admin,
        Err(error) => return request.refuse(&error),
    };
    let mut error = None;
    if request.posted {
        match act(&request, &admin).await {
            Ok(response) => return Ok(response),
            Err(refusal) => error = Some(refusal),
        }
    }
    let page = match (
        request.text("user"),
        request.text("space"),
        request.text("tab"),
    ) {
        ("", "", "spaces") => spaces_tab(&admin).await?,
        ("", "", "events") => events_tab(&admin, request.text("before").parse().ok()).await?,
        ("", "", _) => users_tab(&admin, request.text("q"), request.text("after")).await?,
        ("", space, _) => space_page(&admin, &input::slug("space", space)?).await?,
        (user, ..) => user_page(&admin, input::id(user)?).await?,
    };
    request.show(page, error)
}

async fn act(request: &PageRequest, admin: &Admin) -> Result<Response> {
    let (user, space) = (|| input::id(request.text("user")), request.text("space"));
    let certain = || {
        if request.text("certain").is_empty() {
            Err(Error::field("certain", Message::TickFirst))
        } else {
            Ok(())
        }
    };
    let notice = match request.text("action") {
        "search" => {
            return Ok(redirect(&with_parameter(
                &own_page(&admin.visit, USERS),
                "q",
                request.text("q"),
            )));
        }
        "invite" => admin_users::add(admin, request.input()?, &confirm_url(&admin.visit))
            .await
            .map(|_| Message::InvitationSent)?,
        "edit" | "activate" => admin::update(admin, user()?, request.input()?)
            .await
            .map(|_| Message::UserSaved)?,
        "send-reset" => admin::send_reset(admin, user()?, &reset_url(&admin.visit)).await?,
        "end-sessions" => admin::end_sessions(admin, user()?).await?,
        "delete-user" => {
            return request.done(
                admin::delete(admin, certain().and(user())?).await?,
                &own_page(&admin.visit, USERS),
            );
        }
        "create-space" => {
            return request.done(
                Message::SpaceCreated,
                &space_url(admin, &spaces::create(admin, request.input()?).await?.slug),
            );
        }
        "delete-space" => {
            return request.done(
                spaces::delete(admin, certain().map(|()| space)?).await?,
                &own_page(&admin.visit, SPACES),
            );
        }
        "add-member" | "restore-member" => {
            spaces::set_member(admin, space, request.text("email"), true)
                .await
                .map(|_| Message::MemberAdded)?
        }
        "withdraw-member" => spaces::set_member(admin, space, request.text("email"), false)
            .await
            .map(|_| Message::MemberWithdrawn)?,
        _ => return Err(Code::InvalidInput.into()),
    };
    request.done(notice, &request.here)
}

fn frame(admin: &Admin, tab: &str) -> Page {
    let tabs = [
        ("Users", USERS),
        ("Spaces", SPACES),
        ("Events", EVENTS),
        ("Your account", "/account"),
    ];
    Page {
        tabs: tabs
            .map(|(label, href)| Link {
                current: href == tab,
                ..Link::new(label, own_page(&admin.visit, href))
            })
            .into(),
        offers_sign_out: true,
        ..Page::new("Administration")
    }
}

fn user_url(admin: &Admin, id: Uuid) -> String {
    with_parameter(&own_page(&admin.visit, USERS), "user", &id.to_string())
}

fn space_url(admin: &Admin, slug: &str) -> String {
    with_parameter(&own_page(&admin.visit, USERS), "space", slug)
}

fn user_item(user: &Account) -> Item {
    let name = [&user.first_name, &user.last_name]
        .into_iter()
        .flatten()
        .cloned()
        .collect::<Vec<_>>()
        .join(" ");
    let seen = user.last_login_at.map_or("never signed in".into(), |at| {
        format!("last signed in {}", moment(at))
    });
    let flags = [
        (!user.active, "deactivated"),
        (user.confirmed_at.is_none(), "unconfirmed"),
    ];
    let badges = user
        .roles
        .iter()
        .cloned()
        .chain(
            flags
                .into_iter()
                .filter(|flag| flag.0)
                .map(|flag| flag.1.to_owned()),
        )
        .collect();
    Item {
        badges,
        ..Item::new(
            user.email.clone().unwrap_or(user.id.to_string()),
            [user.username.clone().unwrap_or_default(), name, seen],
        )
    }
}

async fn users_tab(admin: &Admin, search: &str, after: &str) -> Result<Page> {
    let found = directory::page(
        &admin.visit.app.db,
        search,
        None,
        Some(after).filter(|after| !after.is_empty()),
        PAGE_SIZE,
    )
    .await?;
    let can_invite = features::has_admin_routes(&admin.visit)
        .await
        .unwrap_or(false);
    let more = found.next.map(|next| {
        (
            "Next page",
            with_parameter(
                &with_parameter(&own_page(&admin.visit, USERS), "q", search),
                "after",
                &next,
            ),
        )
    });
    Ok(frame(admin, USERS)
        .section("Users")
        .form(
            Form::new("search", &own_page(&admin.visit, USERS), "Search")
                .field(
                    Field::text("q", "Address, username or name", "off")
                        .optional()
                        .value(search),
                )
                .quiet(),
        )
        .list(
            found.users.iter().map(|user| Item {
                href: Some(user_url(admin, user.id)),
                ..user_item(user)
            }),
            "Nobody matches.",
        )
        .links(more)
        .when(can_invite, |page| {
            page.section("Invite someone").form(
                Form::new("invite", &own_page(&admin.visit, USERS), "Send invitation")
                    .field(their_email()),
            )
        }))
}

fn their_email() -> Field {
    Field {
        autocomplete: "off",
        ..Field::email("E-mail")
    }
}

fn certainty() -> Field {
    Field {
        required: true,
        ..Field::checkbox("certain", "I understand that this cannot be undone")
    }
}

async fn user_page(admin: &Admin, id: Uuid) -> Result<Page> {
    let (app, here) = (&admin.visit.app, user_url(admin, id));
    let user = accounts::get(&app.db, id).await?;
    let roles = Field::text("roles", "Roles", "off")
        .optional()
        .value(user.roles.join(", "))
        .hint("Separate them with commas. The role \"admin\" opens this page.");
    let activate = Form::new(
        "activate",
        &here,
        if user.active {
            "Deactivate"
        } else {
            "Reactivate"
        },
    )
    .hidden("active", !user.active);
    let reset = app
        .settings
        .auth
        .password_login
        .then(|| Form::new("send-reset", &here, "Send a reset link"));
    let actions = reset
        .into_iter()
        .chain([Form::new("end-sessions", &here, "End sessions"), activate])
        .map(Form::quiet)
        .collect();
    Ok(frame(admin, USERS)
        .section("User")
        .list(
            [Item {
                actions,
                ..user_item(&user)
            }],
            "",
        )
        .section("Profile and roles")
        .form(profile_fields(Form::new("edit", &here, "Save user"), &user, false).field(roles))
        .section("Recent events")
        .list(
            events::list(
                &app.db,
                &events::Filter {
                    user: Some(id),
                    ..Default::default()
                },
                None,
                10,
            )
            .await?
            .into_iter()
            .map(|event| event_item(event, None)),
            "None yet.",
        )
        .section("Delete user")
        .form(
            Form::new("delete-user", &here, "Delete this user")
                .field(certainty())
                .danger(),
        ))
}

async fn spaces_tab(admin: &Admin) -> Result<Page> {
    let items = accounts::spaces::list(&admin.visit.app.db)
        .await?
        .into_iter()
        .map(|space| {
            let members = format!(
                "{} {}",
                space.members,
                if space.members == 1 {
                    "member"
                } else {
                    "members"
                }
            );
            Item {
                href: Some(space_url(admin, &space.slug)),
                ..Item::new(space.name, [space.slug, members])
            }
        });
    let form = Form::new(
        "create-space",
        &own_page(&admin.visit, SPACES),
        "Create space",
    )
    .field(Field::text("slug", "Slug", "off").hint("As it appears in URLs, such as summer-fair."))
    .field(Field::text("name", "Name (optional)", "off").optional());
    Ok(frame(admin, SPACES)
        .section("Spaces")
        .list(
            items,
            "A space admits the guests of one event or workspace. There are none yet.",
        )
        .section("New space")
        .form(form))
}

async fn space_page(admin: &Admin, slug: &str) -> Result<Page> {
    let (space, here) = (
        accounts::spaces::get(&admin.visit.app.db, slug).await?,
        space_url(admin, slug),
    );
    let items = spaces::members(admin, slug)
        .await?
        .into_iter()
        .map(|member| {
            let (action, label) = if member.active {
                ("withdraw-member", "Withdraw")
            } else {
                ("restore-member", "Restore")
            };
            Item {
                badges: Vec::from_iter((!member.active).then(|| "withdrawn".into())),
                actions: vec![
                    Form::new(action, &here, label)
                        .hidden("email", &member.email)
                        .quiet(),
                ],
                ..Item::new(member.email, [format!("added {}", moment(member.added_at))])
            }
        });
    Ok(frame(admin, SPACES)
        .section(space.name)
        .text(format!(
            "Members sign in at {}{}?space={slug}",
            admin.visit.origin(),
            own_page(&admin.visit, "/magic-link")
        ))
        .list(items, "No members yet.")
        .section("Add a member")
        .form(Form::new("add-member", &here, "Add member").field(their_email()))
        .section("Delete space")
        .form(
            Form::new("delete-space", &here, "Delete this space")
                .field(certainty())
                .danger(),
        ))
}

async fn events_tab(admin: &Admin, before: Option<i64>) -> Result<Page> {
    let events = events::list(
        &admin.visit.app.db,
        &events::Filter::default(),
        before,
        PAGE_SIZE,
    )
    .await?;
    let older = events.get(PAGE_SIZE as usize - 1).map(|last| {
        (
            "Older",
            with_parameter(
                &own_page(&admin.visit, EVENTS),
                "before",
                &last.id.to_string(),
            ),
        )
    });
    Ok(frame(admin, EVENTS)
        .section("Events")
        .list(
            events
                .into_iter()
                .map(|event| event_item(event, Some(&own_page(&admin.visit, USERS)))),
            "None.",
        )
        .links(older))
}
