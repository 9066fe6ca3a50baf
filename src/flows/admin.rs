//! What administrators do to other users.

use poem_openapi::Object;
use poem_openapi::types::MaybeUndefined;
use uuid::Uuid;

use super::features::{self, require_enabled};
use super::profile::{self, ProfileChanges};
use crate::flows::access::{Admin, Proved};
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::input::{self, Email};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::mail_requests::{self, MailPurpose};
use crate::state::accounts::roles::{self, Privileges};
use crate::state::accounts::{self, Account, signups};
use crate::state::session::Which;

/// Fields left out stay as they are. Null or blank clears a name.
#[derive(Default, Object)]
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
#[oai(rename = "Address")]
pub struct EmailInput {
    pub email: String,
}

/// `proof` matters only if the change gives someone a role.
pub async fn update(
    admin: &Admin,
    user: Uuid,
    changes: UserChanges,
    proof: Result<Proved>,
) -> Result<Account> {
    let app = &admin.visit.app;
    let UserChanges {
        username,
        first_name,
        last_name,
        roles,
        active,
    } = changes;
    let roles = roles.map(|roles| {
        roles
            .iter()
            .map(|role| input::role(role))
            .collect::<Result<Vec<_>>>()
    });
    let roles = roles.transpose().map_err(|error| error.at("roles"))?;
    let transaction = admin.begin_write().await?;
    let edited = profile::apply(
        app,
        &transaction,
        user,
        ProfileChanges {
            username,
            first_name,
            last_name,
        },
    )
    .await?;
    let (before, after) = roles::change(&transaction, user, |privileges| {
        privileges.roles = roles.unwrap_or(std::mem::take(&mut privileges.roles));
        privileges.active = active.unwrap_or(privileges.active);
    })
    .await?;
    require_proof_to_grant(&before, &after, proof)?;
    transaction.commit().await?;
    if edited {
        admin
            .record_change(Event::new("profile_edited", user))
            .await;
    }
    carry_out(admin, user, before, after).await
}

pub async fn set_role(admin: &Admin, user: Uuid, role: &str, held: bool) -> Result<Account> {
    let role = input::role(role)?;
    let proof = Proved::if_required(admin).await;
    let transaction = admin.begin_write().await?;
    let (before, after) = roles::change(&transaction, user, |privileges| {
        if held {
            privileges.roles.push(role)
        } else {
            privileges.roles.retain(|own| *own != role)
        }
    })
    .await?;
    require_proof_to_grant(&before, &after, proof)?;
    transaction.commit().await?;
    carry_out(admin, user, before, after).await
}

/// An old, stolen session could otherwise make a second administrator, and sign in afresh as them.
fn require_proof_to_grant(
    before: &Privileges,
    after: &Privileges,
    proof: Result<Proved>,
) -> Result<()> {
    let grants_role = after.roles.iter().any(|role| !before.roles.contains(role));
    let restores_role = after.active && !before.active && !after.roles.is_empty();
    if grants_role || restores_role {
        proof?;
    }
    Ok(())
}

/// Does what follows from a change that has been stored: the ban at Auth, the events, the sessions' end.
async fn carry_out(
    admin: &Admin,
    user: Uuid,
    before: Privileges,
    after: Privileges,
) -> Result<Account> {
    let (visit, app) = (&admin.visit, &admin.visit.app);
    app.sessions.changed().await;
    let is_switched = before.active != after.active;
    if is_switched || !after.active {
        // Without a ban, the user could still sign in at Auth directly.
        let banning = async {
            if features::has_admin_routes(visit).await? {
                app.auth
                    .set_banned(&visit.requester, user, !after.active)
                    .await?;
            }
            Ok::<_, Error>(())
        };
        match banning.await {
            Err(error) if after.active => {
                // Still banned at Auth, so still inactive: the administrator can try again.
                let transaction = app.db.begin().await?;
                roles::change(&transaction, user, |privileges| *privileges = before).await?;
                transaction.commit().await?;
                app.sessions.changed().await;
                return Err(error);
            }
            banned => {
                best_effort("ban a deactivated user at Auth", banned);
            }
        }
    }
    if is_switched {
        admin
            .record_change(Event::new(
                if after.active {
                    "reactivated"
                } else {
                    "deactivated"
                },
                user,
            ))
            .await;
    }
    for (kind, these, but_not) in [
        ("role_granted", &after, &before),
        ("role_removed", &before, &after),
    ] {
        for role in these
            .roles
            .iter()
            .filter(|role| !but_not.roles.contains(role))
        {
            admin
                .record_change(Event::new(kind, user).with("role", role))
                .await;
        }
    }
    // Last, since it may fail. An inactive user's sessions are refused already.
    if !after.active {
        app.sessions
            .end(Which::OfUser { user, except: None })
            .await?;
    }
    accounts::get(&app.db, user).await
}

pub async fn send_reset(admin: &Admin, user: Uuid, reset_url: &str) -> Result<Message> {
    let (visit, app) = (&admin.visit, &admin.visit.app);
    require_enabled(app.settings.auth.password_login, Message::PasswordLoginOff)?;
    let email = accounts::get(&app.db, user)
        .await?
        .email
        .ok_or_else(|| Code::Conflict.because(Message::UserHasNoEmail))?;
    let email = Email::stored(&email)?;
    admin.recheck().await?;
    signups::contest(&app.db, &email).await?;
    super::mail_hints::leave_for_another(visit, &email).await;
    app.auth
        .recover_as_admin(&visit.requester, &email, reset_url)
        .await?;
    mail_requests::record(
        &app.db,
        &email,
        &mail_requests::Request {
            purpose: MailPurpose::Recovery,
            space: None,
            next: None,
            remember: false,
        },
    )
    .await?;
    admin
        .record_change(Event::new("reset_requested", user))
        .await;
    Ok(Message::UserResetSent)
}

pub async fn end_sessions(admin: &Admin, user: Uuid) -> Result<Message> {
    let app = &admin.visit.app;
    accounts::get(&app.db, user).await?;
    admin.recheck().await?;
    let ended = app
        .sessions
        .end(Which::OfUser { user, except: None })
        .await?;
    admin
        .record_change(Event::new("sessions_ended", user).with("count", ended.len()))
        .await;
    Ok(Message::UserSessionsEnded)
}

pub async fn delete(admin: &Admin, user: Uuid) -> Result<Message> {
    let transaction = admin.begin_write().await?;
    accounts::delete(&transaction, user).await?;
    transaction.commit().await?;
    admin
        .record_change(Event::new("account_deleted", None).with("user_id", user))
        .await;
    Ok(Message::UserDeleted)
}
