//! Manages administrators from a shell.

use anyhow::{Context, Result, anyhow, bail, ensure};
use uuid::Uuid;

use crate::config::{Database, Settings};
use crate::flows::setup::password_rules;
use crate::postgres::{Db, Sql, sql};
use crate::shared::crypto;
use crate::shared::input::{Email, NewPassword};
use crate::shared::terminal::{remark, say};
use crate::state::accounts::events::{self, Event};
use crate::state::accounts::{self, UserWithEmail, roles, signups};
use crate::state::app::App;
use crate::supabase::Requester;

/// Makes up a password unless one is given. `is_dev` is whether the database is that of `postern dev`.
pub async fn create(
    settings: Settings,
    email: &str,
    password: Option<String>,
    is_dev: bool,
) -> Result<()> {
    let email = Email::parse(email)?;
    remark!("Auth server: {}", settings.supabase.auth_url);
    let app = App::new(settings, None)?;
    app.db.require_schema().await?;
    // Its end meets any rule about kinds of character.
    let made_up = format!("{}aZ7!", &crypto::random_token()?[..24]);
    let new = NewPassword::parse(
        "password",
        password.as_ref().unwrap_or(&made_up),
        &None,
        &password_rules(&app),
    )?;
    ensure!(
        accounts::users_with_email(&app.db, &email)
            .await?
            .is_empty(),
        "a user has the address {} already; use `postern admin grant`",
        email.as_str()
    );

    let requester = Requester::postern();
    let from_auth = |error| {
        anyhow!(crate::shared::error::Error::from(error))
            .context("Supabase Auth did not make the user")
    };
    let id: Uuid = if app
        .auth
        .has_admin_routes(&requester)
        .await
        .map_err(from_auth)?
    {
        app.auth
            .create_confirmed_user(&requester, &email, &new)
            .await
            .map_err(from_auth)?
            .id
    } else if is_dev {
        app.db
            .one(
                sql!("auth/add_local_user"),
                &[&email.as_str(), &new.expose()],
            )
            .await?
    } else {
        bail!(
            "this needs supabase.secret_key; or register the address, and use `postern admin grant`"
        );
    };
    signups::forget(&app.db, email.as_str()).await?;
    accounts::repair(&app.db, id).await?;
    if password.is_none() {
        say!("The password is {made_up}");
    }
    give_role(&app.db, id, &email).await
}

pub async fn grant(database: &Database, email: &str) -> Result<()> {
    let db = open(database).await?;
    let (user, email) = find(&db, email).await?;
    // Whoever registered an unconfirmed address has not shown that it is theirs.
    ensure!(
        user.confirmed,
        "{} is not confirmed yet; follow the link in its mail first",
        email.as_str()
    );
    give_role(&db, user.id, &email).await
}

pub async fn revoke(database: &Database, email: &str) -> Result<()> {
    let db = open(database).await?;
    let (user, email) = find(&db, email).await?;
    let transaction = db.begin().await?;
    let (before, after) = roles::change(&transaction, user.id, |privileges| {
        privileges.roles.retain(|role| role != roles::ADMIN)
    })
    .await?;
    ensure!(
        before.roles.len() > after.roles.len(),
        "{} is not an administrator",
        email.as_str()
    );
    transaction.commit().await?;
    record(&db, "role_removed", user.id).await;
    say!("{} is no longer an administrator.", email.as_str());
    Ok(())
}

pub async fn list(database: &Database) -> Result<()> {
    let sql = "select coalesce(email, user_id::text) || case when active then '' else ' (deactivated)' end
               from postern.accounts where $1 = any (roles) order by 1";
    let lines: Vec<String> = open(database).await?.rows(sql, &[&roles::ADMIN]).await?;
    if lines.is_empty() {
        remark!("There is no administrator. `postern admin create` makes one.");
    }
    for line in lines {
        say!("{}", crate::shared::terminal::inert_line(&line));
    }
    Ok(())
}

async fn open(database: &Database) -> Result<Db> {
    let db = Db::new(database)?;
    db.require_schema().await?;
    Ok(db)
}

async fn find(db: &Db, email: &str) -> Result<(UserWithEmail, Email)> {
    let email = accounts::spelling_of(db, Email::parse_existing(email)?).await?;
    let mut owners = accounts::users_with_email(db, &email).await?;
    ensure!(
        owners.len() <= 1,
        "several users have {} in different capitals; keep only one",
        email.as_str()
    );
    let owner = owners.pop().with_context(|| {
        format!(
            "no user has the address {}; register it first",
            email.as_str()
        )
    })?;
    Ok((owner, email))
}

async fn give_role(db: &Db, user: Uuid, email: &Email) -> Result<()> {
    roles::grant(db, user, roles::ADMIN).await?;
    record(db, "role_granted", user).await;
    say!("{} is an administrator.", email.as_str());
    Ok(())
}

async fn record(db: &Db, kind: &'static str, user: Uuid) {
    let event = Event::new(kind, user)
        .with("role", roles::ADMIN)
        .with("by", "shell");
    events::record(db, &Requester::postern(), event).await;
}
