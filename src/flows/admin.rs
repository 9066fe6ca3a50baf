//! What administrators do to other users.

use poem_openapi::Object;
use poem_openapi::types::MaybeUndefined;
use uuid::Uuid;

use super::profile::{self, ProfileChanges};
use super::{features, mail, switch};
use crate::access::Admin;
use crate::accounts::events::Event;
use crate::accounts::mail_requests::{self, Purpose};
use crate::accounts::roles::{self, Standing};
use crate::accounts::{self, Account, signups};
use crate::error::{Code, Error, Result, best_effort};
use crate::input::{self, Email};
use crate::session::Which;

/// Fields left out stay as they are. Null or blank clears a name.
#[derive(Object)]
#[oai(deny_unknown_fields)]
pub struct UserChanges {
    pub username: MaybeUndefined<String>,
    pub first_name: MaybeUndefined<String>,
    pub last_name: MaybeUndefined<String>,
    /// Replaces all of the user's roles.
    pub roles: Option<Vec<String>>,
    /// False ends the user's sessions, stops their API tokens and keeps them from signing in.
    pub active: Option<bool>,
}

#[derive(Object)]
pub struct Address {
    pub email: String,
}

pub async fn update(admin: &Admin, user: Uuid, changes: UserChanges) -> Result<Account> {
    let app = &admin.visit.app;
    let UserChanges { username, first_name, last_name, roles, active } = changes;
    let roles = roles.map(|roles| roles.iter().map(|role| input::role(role)).collect::<Result<Vec<_>>>());
    let roles = roles.transpose().map_err(|error| error.at("roles"))?;
    let before = accounts::get(&app.db, user).await?;
    let edited = profile::apply(app, user, ProfileChanges { username, first_name, last_name }).await?;

    let changed = change_standing(admin, user, |standing| {
        standing.roles = roles.unwrap_or(std::mem::take(&mut standing.roles));
        standing.active = active.unwrap_or(standing.active);
    })
    .await;
    if edited && changed.is_ok() {
        admin.did(Event::new("profile_edited", user)).await;
    } else if edited {
        // A refused request changes nothing.
        let Account { username, first_name, last_name, .. } = before;
        accounts::edit_profile(&app.db, user, |profile| {
            *profile = accounts::Profile { username, first_name, last_name }
        })
        .await?;
    }
    changed
}

pub async fn set_role(admin: &Admin, user: Uuid, role: &str, held: bool) -> Result<Account> {
    let role = input::role(role)?;
    change_standing(admin, user, |standing| {
        if held { standing.roles.push(role) } else { standing.roles.retain(|own| *own != role) }
    })
    .await
}

async fn change_standing(admin: &Admin, user: Uuid, edit: impl FnOnce(&mut Standing)) -> Result<Account> {
    let (visit, app) = (&admin.visit, &admin.visit.app);
    let (before, after) = roles::change(&app.db, user, edit).await?;
    app.sessions.changed().await;
    let is_switched = before.active != after.active;
    if is_switched || !after.active {
        // The ban shuts the door that Postern does not guard: Auth itself.
        let banning = async {
            if features::has_admin_routes(visit).await? {
                app.auth.set_banned(&visit.client, user, !after.active).await?;
            }
            Ok::<_, Error>(())
        };
        match banning.await {
            Err(error) if after.active => {
                // Still banned at Auth, so still inactive: the administrator can try again.
                roles::change(&app.db, user, |standing| *standing = before).await?;
                app.sessions.changed().await;
                return Err(error);
            }
            banned => drop(best_effort("ban a deactivated user at Auth", banned)),
        }
    }
    if is_switched {
        admin.did(Event::new(if after.active { "reactivated" } else { "deactivated" }, user)).await;
    }
    for (kind, these, but_not) in [("role_granted", &after, &before), ("role_removed", &before, &after)] {
        for role in these.roles.iter().filter(|role| !but_not.roles.contains(role)) {
            admin.did(Event::new(kind, user).with("role", role)).await;
        }
    }
    // Last, since it may fail. An inactive user's sessions are refused already.
    if !after.active {
        app.sessions.end(Which::OfUser { user, except: None }).await?;
    }
    accounts::get(&app.db, user).await
}

pub async fn invite(admin: &Admin, input: Address) -> Result<Account> {
    let (visit, app) = (&admin.visit, &admin.visit.app);
    let email = Email::parse(&input.email)?;
    if !features::has_admin_routes(visit).await? {
        return Err(
            Code::NotSupported.because("Invitations need an Auth server with admin routes, and supabase.secret_key.")
        );
    }
    signups::contest(&app.db, &email).await?;
    let user = app.auth.invite(&visit.client, &email, &mail::landing(visit, Purpose::Signup)).await?.id;
    accounts::repair(&app.db, user).await?;
    accounts::set_passwordless(&app.db, user, true).await?;
    admin.did(Event::new("invited", user)).await;
    accounts::get(&app.db, user).await
}

pub async fn send_reset(admin: &Admin, user: Uuid) -> Result<&'static str> {
    let (visit, app) = (&admin.visit, &admin.visit.app);
    switch(app.settings.auth.password_login, "Signing in with a password")?;
    let email = accounts::get(&app.db, user)
        .await?
        .email
        .ok_or_else(|| Code::Conflict.because("This user has no e-mail address."))?;
    let email = Email::parse(&email)?;
    signups::contest(&app.db, &email).await?;
    app.auth.recover_as_admin(&visit.client, &email, &mail::landing(visit, Purpose::Recovery)).await?;
    mail_requests::record(
        &app.db,
        &email,
        &mail_requests::Request { purpose: Purpose::Recovery, space: None, next: None, remember: false },
    )
    .await?;
    admin.did(Event::new("reset_requested", user)).await;
    Ok("A reset link is on its way.")
}

pub async fn end_sessions(admin: &Admin, user: Uuid) -> Result<&'static str> {
    let app = &admin.visit.app;
    accounts::get(&app.db, user).await?;
    let ended = app.sessions.end(Which::OfUser { user, except: None }).await?;
    admin.did(Event::new("sessions_ended", user).with("count", ended.len())).await;
    Ok("The user's sessions have ended.")
}

pub async fn delete(admin: &Admin, user: Uuid) -> Result<&'static str> {
    accounts::delete(&admin.visit.app.db, user).await?;
    admin.did(Event::new("account_deleted", None).with("user_id", user)).await;
    Ok("The user has been deleted.")
}
