//! A throw-away Supabase database, in which untrusted SQL can run.
//!
//! SQL runs as a `postgres` that is no superuser, so it cannot use files or programs. The server has
//! no extension that opens connections, and its one superuser cannot log in.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use serde_json::json;
use tokio_postgres::{Client, Config, NoTls};

use super::confined;
pub use super::confined::STAND_IN_VERSION;
use super::install::Installed;
use super::stack::Stack;
use crate::postgres::describe;
use crate::shared::crypto;

const SUPERUSER: &str = "postern_setup";
/// Nothing here need survive a crash, and a probe holds a lock for each table that it touches.
const SETTINGS: [&str; 7] = [
    "fsync=off",
    "full_page_writes=off",
    "synchronous_commit=off",
    "autovacuum=off",
    "max_connections=10",
    "max_locks_per_transaction=4096",
    "log_min_messages=fatal",
];
const SUPABASE: &str = concat!(
    include_str!("../../../sql/local/before_auth.sql"),
    include_str!("../../../sql/audit/auth_tables.sql"),
    include_str!("../../../sql/local/auth_functions.sql"),
    include_str!("../../../sql/local/services.sql"),
    include_str!("../../../sql/local/vault.sql"),
    include_str!("../../../sql/audit/platform.sql"),
);

pub struct Scratch {
    stack: Stack,
    folder: PathBuf,
    password: String,
    /// Known once Postgres has started.
    port: u16,
}

impl Scratch {
    /// Starts the process that deletes the database again, however this one ends.
    pub fn spawn(installed: &Installed) -> Result<Self> {
        let folder =
            std::env::temp_dir().join(format!("postern-audit-{}", uuid::Uuid::new_v4().simple()));
        let folder = std::path::absolute(folder)?;
        std::fs::create_dir(&folder)
            .with_context(|| format!("cannot write {}; set TMPDIR", folder.display()))?;
        Ok(Self {
            stack: Stack::spawn(&installed.scripts.join("scratch.js"), &folder)?,
            folder,
            password: crypto::random_token()?,
            port: 0,
        })
    }

    /// Starts Postgres, and gives it what a new Supabase project has.
    pub async fn start(&mut self, installed: &Installed) -> Result<()> {
        let programs = confined::ensure_installed(installed).await?;
        let address = self.stack.start(&self.cluster(&programs)?).await?;
        self.port = address.parse::<SocketAddr>()?.port();
        let roles = format!(
            include_str!("../../../sql/audit/roles.sql"),
            password = self.password
        );
        for (role, sql) in [(SUPERUSER, roles.as_str()), ("postgres", SUPABASE)] {
            let result = self.connect_as(role).await?.batch_execute(sql).await;
            result.map_err(|error| anyhow!("cannot prepare the database: {}", describe(&error)))?;
        }
        Ok(())
    }

    pub async fn connect(&self) -> Result<Client> {
        self.connect_as("postgres").await
    }

    pub async fn stop(self) {
        self.stack.stop().await;
        // Node does this too, unless it was stopped before it was told of the folder.
        let _ = std::fs::remove_dir_all(self.folder);
    }

    fn cluster(&self, programs: &Path) -> Result<serde_json::Value> {
        // Another process can take a free port before Postgres binds it, so there are spares.
        let ports = [free_port()?, free_port()?, free_port()?];
        Ok(json!({
            "dataDir": self.folder, "programs": programs, "superuser": SUPERUSER,
            "password": self.password, "ports": ports, "settings": SETTINGS,
        }))
    }

    async fn connect_as(&self, role: &str) -> Result<Client> {
        let mut config = Config::new();
        config
            .host("127.0.0.1")
            .port(self.port)
            .dbname("postgres")
            .user(role)
            .password(&self.password);
        let connected = config.connect(NoTls).await;
        let (client, connection) = connected.map_err(|error| {
            anyhow!("cannot reach the throw-away database: {}", describe(&error))
        })?;
        tokio::spawn(connection);
        Ok(client)
    }
}

/// Below the ports of `dev`, and those that the kernel gives outgoing connections.
fn free_port() -> Result<u16> {
    (0..200)
        .filter_map(|_| crypto::random().ok())
        .map(|bytes| 10_000 + u16::from_le_bytes(bytes) % 10_000)
        .find(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, *port)).is_ok())
        .context("no port is free on 127.0.0.1")
}
