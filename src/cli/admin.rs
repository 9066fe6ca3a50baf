//! `postern admin`.

use anyhow::Result;

use super::common::ConfigFile;

use crate::tools::admin;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a new user, confirmed and an administrator, and print their password
    Create {
        #[command(flatten)]
        user: User,
        /// Read the password from standard input, in place of making one up
        #[arg(long)]
        password_stdin: bool,
    },
    /// Make an existing, confirmed user an administrator
    Grant(User),
    /// List the administrators
    List(ConfigFile),
    /// Take the role away from a user, unless they are the last who has it
    Revoke(User),
}

#[derive(clap::Args)]
pub struct User {
    /// The user's address
    email: String,
    #[command(flatten)]
    config: ConfigFile,
}

pub async fn run(command: Command) -> Result<()> {
    match command {
        Command::Create {
            user,
            password_stdin,
        } => {
            let target = user.config.target();
            let settings = target.settings()?;
            target.announced()?;
            let password = password_stdin
                .then(|| std::io::stdin().lines().next().transpose())
                .transpose()?;
            admin::create(
                settings,
                &user.email,
                password.map(Option::unwrap_or_default),
                target.is_dev(),
            )
            .await
        }
        Command::Grant(user) => admin::grant(&user.config.target().announced()?, &user.email).await,
        Command::List(config) => admin::list(&config.target().database()?).await,
        Command::Revoke(user) => {
            admin::revoke(&user.config.target().announced()?, &user.email).await
        }
    }
}
