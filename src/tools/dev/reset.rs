//! `postern db reset`. It works on the files of a data folder and reads no database URL, so it cannot
//! reach any other database.

use std::io::IsTerminal;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::data_folder::{DataFolder, RESET_FILE, is_data_folder, is_in_use};
use super::status::Status;
use crate::shared::terminal::{self, remark, say};

/// Set when `dev` starts itself again for a reset. It holds the port, which `--port 0` must keep.
const PORT_VARIABLE: &str = "POSTERN_PORT_BEFORE_RESET";
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// While `dev` restarts, nobody holds the folder for an instant. This many looks mean that it is gone.
const MOST_IDLE_LOOKS: u32 = 30;

pub async fn run(folder: &Path, is_confirmed: bool) -> Result<()> {
    ensure!(
        is_data_folder(folder),
        "{} is not a data folder of `postern dev`, so there is nothing to reset",
        folder.display()
    );
    let running = Status::find(folder);
    ensure!(
        !running.as_ref().is_some_and(|status| status.attached),
        "`postern dev` is attached to `supabase start`; use `supabase db reset`"
    );
    ensure!(
        running.is_some() || !is_in_use(folder),
        "`postern dev` is still starting, or is an older version; try again when it is ready, or stop it"
    );
    ensure!(
        folder.join("postgres").exists(),
        "{} holds no database, so there is nothing to reset",
        folder.display()
    );
    remark!(
        "This deletes the local database in {}, with its users, stored files and mail.",
        folder.display()
    );
    ensure!(is_confirmed || confirms()?, "nothing was deleted");

    if running.is_some() && is_in_use(folder) {
        // If this command is stopped the lock goes, and with it the request.
        let request = std::fs::File::create(folder.join(RESET_FILE))
            .with_context(|| format!("cannot write {}", folder.display()))?;
        request.lock()?;
        wait_for_restart(folder).await?;
        say!("The local database is rebuilt from the migrations and seeds.");
    } else {
        DataFolder::open(folder, None, true)?;
        say!("The local database is deleted. `postern dev` builds it again.");
    }
    Ok(())
}

fn confirms() -> Result<bool> {
    ensure!(
        std::io::stdin().is_terminal(),
        "there is nobody to ask; give --yes"
    );
    terminal::write(std::io::stderr(), "Go on? [y/N] ");
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer)?;
    Ok(["y", "yes"].contains(&answer.trim().to_lowercase().as_str()))
}

async fn wait_for_restart(folder: &Path) -> Result<()> {
    let mut idle_looks = 0;
    while folder.join(RESET_FILE).exists() || Status::find(folder).is_none() {
        tokio::time::sleep(LOOK_EVERY).await;
        idle_looks = if is_in_use(folder) { 0 } else { idle_looks + 1 };
        if idle_looks > MOST_IDLE_LOOKS {
            bail!(
                "`postern dev` stopped before it had rebuilt the database; its terminal says why"
            );
        }
    }
    Ok(())
}

pub(super) fn port_before() -> Option<u16> {
    std::env::var(PORT_VARIABLE).ok()?.parse().ok()
}

/// Replaces this process with a new `dev`, which deletes the data. Returns only
/// if that fails.
pub(super) fn restart(port: u16) -> anyhow::Error {
    remark!("Resetting the local database...");
    let mut arguments = std::env::args_os();
    let mut command = std::process::Command::new(arguments.next().unwrap_or_default());
    command.args(arguments).env(PORT_VARIABLE, port.to_string());
    #[cfg(unix)]
    let error = std::os::unix::process::CommandExt::exec(&mut command);
    #[cfg(not(unix))]
    let error = std::io::Error::from(std::io::ErrorKind::Unsupported);
    anyhow::Error::from(error).context("cannot restart; run `postern dev` again")
}
