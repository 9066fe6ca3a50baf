//! The data folder: keys and ports that survive a restart, and a lock against a second `dev`.

use std::fs;
use std::io::Write;
use std::net::{Ipv4Addr, TcpListener, UdpSocket};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use aws_lc_rs::encoding::{AsBigEndian, EcPrivateKeyBin};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::shared::crypto::{base64url, random, random_token};

pub const USUAL_FOLDER: &str = ".postern";
const STATE_FILE: &str = "state.json";
pub const SETTINGS_FILE: &str = "postern.toml";
/// There only while `dev` is ready.
pub const STATUS_FILE: &str = "running.json";
/// `postern db reset` holds a lock on this for as long as it wants a reset.
pub const RESET_FILE: &str = "reset";

pub struct DataFolder {
    pub path: PathBuf,
    pub state: State,
    _lock: fs::File,
    _reservations: Vec<UdpSocket>,
}

#[derive(Deserialize, Serialize)]
pub struct State {
    /// "lite" or "gotrue". Their tables differ, so a folder works only with the server that made
    /// it.
    auth_server: String,
    pub seeded: bool,
    /// Whether the database is that of the bundled example. None in older folders.
    #[serde(default)]
    pub holds_example: Option<bool>,
    /// The SHA-256 of the `roles.sql` that was last run.
    #[serde(default)]
    pub roles_digest: String,
    pub cookie_key: String,
    pub database_password: String,
    pub jwt_secret: String,
    pub signing_key: serde_json::Value,
    pub ports: Ports,
}

#[derive(Default, Deserialize, Serialize)]
pub struct Ports {
    pub postgres: u16,
    auth: u16,
    rest: u16,
    /// Folders from before Storage have none.
    #[serde(default)]
    pub storage: u16,
    smtp: u16,
    pub helpers: u16,
}

impl DataFolder {
    /// `real_auth` is None when no Auth server will use the folder.
    pub fn open(path: &Path, real_auth: Option<bool>, is_to_reset: bool) -> Result<Self> {
        let unwritable = || {
            format!(
                "cannot write {}; choose another with --data-dir",
                path.display()
            )
        };
        fs::create_dir_all(path).with_context(unwritable)?;
        let lock = fs::File::create(path.join("lock")).with_context(unwritable)?;
        // Other commands hold the lock for an instant, to see whether `dev` is running.
        let is_ours = (0..10).any(|tries| {
            std::thread::sleep(Duration::from_millis(10 * tries));
            lock.try_lock().is_ok()
        });
        ensure!(
            is_ours,
            "another `postern dev` is using {}; stop it, or give --data-dir",
            path.display()
        );

        let auth_server = if real_auth == Some(true) {
            "gotrue"
        } else {
            "lite"
        };
        let file = path.join(STATE_FILE);
        let mut state: State = if file.exists() {
            serde_json::from_str(&crate::shared::text_file::read(&file)?)
                .with_context(|| format!("{} is damaged", file.display()))?
        } else {
            // The folder gets a postern.toml and a .gitignore, which must not replace someone's
            // own.
            let taken = [
                SETTINGS_FILE,
                STATUS_FILE,
                RESET_FILE,
                ".gitignore",
                "postgres",
                "storage",
                "project",
                "mail.jsonl",
                "templates",
                "example",
                "saml.key",
            ]
            .into_iter()
            .find(|name| path.join(name).exists());
            if let Some(name) = taken {
                bail!(
                    "{} has a {name} of its own; give --data-dir a new folder",
                    path.display()
                );
            }
            State::new(auth_server)?
        };
        remove(&path.join(STATUS_FILE))?;
        if is_to_reset {
            delete_data(path)?;
        }
        remove(&path.join(RESET_FILE))?;
        if !path.join("postgres").exists() {
            state.holds_example = Some(false);
            (state.auth_server, state.seeded, state.roles_digest) =
                (auth_server.into(), false, String::new());
        }
        if state.auth_server != auth_server && real_auth.is_some() {
            let remedy = if real_auth == Some(true) {
                "drop --auth-binary"
            } else {
                "give --auth-binary"
            };
            bail!(
                "{} was made with the {} Auth server; {remedy}, choose another --data-dir, or run `postern db reset`",
                path.display(),
                state.auth_server
            );
        }
        let reservations = state.ports.reserve()?;

        let folder = Self {
            path: path.canonicalize()?,
            state,
            _lock: lock,
            _reservations: reservations,
        };
        folder.save()?;
        folder.write_private(".gitignore", "*\n")?;
        Ok(folder)
    }

    pub fn save(&self) -> Result<()> {
        self.write_private(STATE_FILE, &serde_json::to_string_pretty(&self.state)?)
    }

    /// Replaces a file in one step, readable by its owner alone.
    pub fn write_private(&self, name: &str, content: &str) -> Result<()> {
        let draft = self.path.join(format!("{name}.new"));
        let mut options = fs::File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        options
            .create(true)
            .write(true)
            .truncate(true)
            .open(&draft)?
            .write_all(content.as_bytes())?;
        Ok(fs::rename(draft, self.path.join(name))?)
    }
}

/// Whether `dev` made this folder.
pub fn is_data_folder(path: &Path) -> bool {
    fs::read(path.join(STATE_FILE)).is_ok_and(|json| serde_json::from_slice::<State>(&json).is_ok())
}

/// Whether a `dev` has this folder open.
pub fn is_in_use(path: &Path) -> bool {
    is_locked(&path.join("lock"))
}

pub fn is_locked(file: &Path) -> bool {
    fs::File::open(file).is_ok_and(|file| file.try_lock_shared().is_err())
}

/// Deletes the database, the stored files and the mail. The keys and ports stay, and so does whatever
/// someone else has put in the folder.
fn delete_data(folder: &Path) -> Result<()> {
    let stored = folder
        .join("storage")
        .read_dir()
        .into_iter()
        .flatten()
        .flatten();
    let is_hash =
        |name: &str| name.len() == 64 && name.bytes().all(|byte| byte.is_ascii_hexdigit());
    for file in stored.filter(|file| is_hash(&file.file_name().to_string_lossy())) {
        remove(&file.path())?;
    }
    remove(&folder.join("mail.jsonl"))?;
    remove(&folder.join("postgres"))
}

fn remove(path: &Path) -> Result<()> {
    let removed = match path.symlink_metadata() {
        Ok(found) if found.is_dir() => fs::remove_dir_all(path),
        Ok(_) => fs::remove_file(path),
        Err(_) => Ok(()),
    };
    removed.with_context(|| format!("cannot delete {}", path.display()))
}

impl State {
    fn new(auth_server: &str) -> Result<Self> {
        Ok(Self {
            auth_server: auth_server.into(),
            seeded: false,
            holds_example: Some(false),
            roles_digest: String::new(),
            cookie_key: random_token()?,
            database_password: random_token()?,
            jwt_secret: random_token()?,
            signing_key: new_signing_key()?,
            ports: Ports::default(),
        })
    }
}

impl Ports {
    /// Chooses the ports, keeping the last run's if they are free so that saved connection strings
    /// still work. The servers bind them only seconds later. To keep another `dev` from choosing
    /// them meanwhile, the returned sockets hold the UDP ports of the same numbers.
    fn reserve(&mut self) -> Result<Vec<UdpSocket>> {
        let mut held = Vec::new();
        for port in [
            &mut self.postgres,
            &mut self.auth,
            &mut self.rest,
            &mut self.smtp,
            &mut self.helpers,
            // Last, so that in an older folder it cannot take a port that another had.
            &mut self.storage,
        ] {
            // Below the range that the kernel gives outgoing connections, which could take a port
            // between this check and its server's start.
            let fresh = (0..200)
                .filter_map(|_| random().ok())
                .map(|bytes| 20_000 + u16::from_le_bytes(bytes) % 12_000);
            // A new data folder has no ports yet, and holds zeros.
            let previous = (*port != 0).then_some(*port);
            let mut candidates = previous.into_iter().chain(fresh);
            let reservation = candidates.find_map(|port| {
                let loopback = (Ipv4Addr::LOCALHOST, port);
                UdpSocket::bind(loopback)
                    .ok()
                    .filter(|_| TcpListener::bind(loopback).is_ok())
            });
            let reservation = reservation.context("no port is free on 127.0.0.1")?;
            *port = reservation.local_addr()?.port();
            held.push(reservation);
        }
        Ok(held)
    }
}

fn new_signing_key() -> Result<serde_json::Value> {
    let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?;
    let private: EcPrivateKeyBin<'_> = pair.private_key().as_be_bytes()?;
    // The public key is a format byte, followed by the two coordinates.
    let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
    Ok(json!({
        "kty": "EC", "crv": "P-256", "alg": "ES256", "kid": uuid::Uuid::new_v4(),
        "x": base64url(x), "y": base64url(y), "d": base64url(private.as_ref()),
    }))
}

#[cfg(test)]
mod tests {
    use super::Ports;

    #[test]
    fn a_port_that_one_stack_has_yet_to_bind_is_not_given_to_another() {
        let mut first = Ports::default();
        let _held = first.reserve().unwrap();
        let mut second = Ports {
            rest: first.postgres,
            ..Ports::default()
        };
        second.reserve().unwrap();
        assert_ne!(second.rest, first.postgres);
    }
}
