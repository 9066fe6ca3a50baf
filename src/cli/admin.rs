//! `postern admin`.

use anyhow::{Context, Result};

use super::common::ConfigFile;
use crate::config::Layers;
use crate::postgres::Db;
use crate::shared::input::Email;
use crate::state::accounts::events::{self, Event};
use crate::state::accounts::{self, roles};
use crate::supabase::Requester;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make an existing user an administrator, in the database at DATABASE_URL (or database.url)
    Grant {
        /// The user's address, which must be confirmed
        email: String,
        #[command(flatten)]
        config: ConfigFile,
    },
}

pub async fn run(Command::Grant { email, config }: Command) -> Result<()> {
    let email = Email::parse_existing(&email)?;
    let db = Db::new(&Layers::load_database(config.path())?)?;
    db.require_schema().await?;
    let email = accounts::spelling_of(&db, email).await?;
    let mut owners = accounts::users_with_email(&db, &email).await?;
    anyhow::ensure!(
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
    // Whoever registered an unconfirmed address has not shown that it is theirs.
    anyhow::ensure!(
        owner.confirmed,
        "{} is not confirmed yet; follow the link in its mail first",
        email.as_str()
    );

    roles::grant(&db, owner.id, roles::ADMIN).await?;
    events::record(
        &db,
        &Requester::postern(),
        Event::new("role_granted", owner.id)
            .with("role", roles::ADMIN)
            .with("by", "shell"),
    )
    .await;
    println!("{} is an administrator.", email.as_str());
    Ok(())
}
