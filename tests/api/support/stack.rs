//! `postern dev`, more replicas on its database, and users in it.

use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use tempfile::TempDir;
use tokio::sync::OnceCell;
use tokio_postgres::{NoTls, SimpleQueryMessage};

use super::{Browser, HttpProxy, Process, TcpProxy, json, new_email, postern, real_auth, unique};

pub const PASSWORD: &str = "Correct-horse-1";

static SHARED: OnceCell<Stack> = OnceCell::const_new();

/// The stack that most tests share. Each makes its own users.
pub async fn shared() -> &'static Stack {
    SHARED
        .get_or_init(|| Stack::start(&[], &[("LOG__LEVEL", "trace"), ("LOG__REQUESTS", "true")]))
        .await
}

pub(super) fn stop_shared() {
    if let Some(stack) = SHARED.get() {
        stack.process.stop();
        if std::env::var_os("POSTERN_TEST_LOG").is_some() {
            println!("{}", stack.process.output());
        }
        let _ = std::fs::remove_dir_all(stack.folder.path());
    }
}

pub struct Server {
    pub url: String,
    pub process: Process,
}

pub struct Stack {
    pub server: Server,
    /// The working folder. The data is in its `.postern`.
    pub folder: Arc<TempDir>,
    settings: toml::Value,
}

/// Confirmed and signed in. It derefs to its browser.
pub struct User {
    pub id: String,
    pub email: String,
    pub username: String,
    pub browser: Browser,
}

impl Server {
    pub async fn start(command: &mut Command) -> Self {
        let process = Process::spawn(command);
        let address = process
            .printed(r#""message":"listening","address":""#)
            .await;
        Self {
            url: format!("http://{}", address.split('"').next().unwrap()),
            process,
        }
    }

    pub fn browser(&self) -> Browser {
        Browser::new(&self.url)
    }

    pub fn port(&self) -> u16 {
        self.url.rsplit(':').next().unwrap().parse().unwrap()
    }
}

impl Stack {
    /// A stack of the test's own, in an empty folder. Settings are named as after `POSTERN_`.
    pub async fn start(arguments: &[&str], settings: &[(&str, &str)]) -> Self {
        Self::start_in(Arc::new(TempDir::new().unwrap()), arguments, settings).await
    }

    pub async fn start_in(
        folder: Arc<TempDir>,
        arguments: &[&str],
        settings: &[(&str, &str)],
    ) -> Self {
        let mut command = Self::command(folder.path());
        Self::launch(with_settings(command.args(arguments), settings), folder).await
    }

    pub fn command(folder: &Path) -> Command {
        Self::command_with_auth(folder, real_auth().as_deref())
    }

    pub(super) fn command_with_auth(folder: &Path, auth_binary: Option<&str>) -> Command {
        let mut command = Self::superuser_command(folder, auth_binary);
        command.args(std::env::var_os(super::HOSTED_PRIVILEGES).map(|_| "--hosted-privileges"));
        command
    }

    /// `dev` with its usual role, even in a run with hosted privileges.
    pub fn superuser_command(folder: &Path, auth_binary: Option<&str>) -> Command {
        let mut command = postern(folder, &["dev", "--port", "0"]);
        command.args(auth_binary.iter().flat_map(|path| ["--auth-binary", path]));
        // So that a reply means that its mail has gone. The tests of timing set their own.
        command.env("POSTERN_AUTH__UNIFORM_REPLY_MS", "0");
        command
    }

    pub async fn launch(command: &mut Command, folder: Arc<TempDir>) -> Self {
        let process = Process::spawn(command);
        let url = process.printed("Postern is ready at ").await;
        let settings: toml::Table =
            std::fs::read_to_string(folder.path().join(".postern/postern.toml"))
                .unwrap()
                .parse()
                .unwrap();
        Self {
            server: Server { url, process },
            folder,
            settings: settings.into(),
        }
    }

    pub fn config_file(&self) -> PathBuf {
        self.folder.path().join(".postern/postern.toml")
    }

    /// A setting that `dev` ran with, such as `database.url`. Of a list, the first item.
    pub fn setting(&self, key: &str) -> String {
        let value = key
            .split('.')
            .fold(&self.settings, |value, name| &value[name]);
        value.get(0).unwrap_or(value).as_str().unwrap().to_owned()
    }

    /// Another `postern serve` on the same database, with the same public URL.
    pub async fn replica(&self, settings: &[(&str, &str)]) -> Server {
        self.replica_with_routes("", settings).await
    }

    /// `routes` is TOML, and replaces the example app's.
    pub async fn replica_with_routes(&self, routes: &str, settings: &[(&str, &str)]) -> Server {
        Server::start(&mut self.replica_command(routes, settings)).await
    }

    pub fn replica_command(&self, routes: &str, settings: &[(&str, &str)]) -> Command {
        let mut file = self.settings.as_table().unwrap().clone();
        file.remove("routes");
        let path = self.folder.path().join(format!("{}.toml", unique()));
        std::fs::write(&path, format!("{file}\n{routes}")).unwrap();

        let mut command = postern(
            self.folder.path(),
            &["serve", "--config", path.to_str().unwrap()],
        );
        with_settings(
            &mut command,
            &[
                ("SERVER__PORT", "0"),
                ("LOG__LEVEL", "info"),
                ("SERVER__SHUTDOWN_SECONDS", "0"),
            ],
        );
        with_settings(&mut command, settings);
        command
    }

    pub async fn auth_proxy(&self) -> HttpProxy {
        HttpProxy::start(&self.setting("supabase.auth_url")).await
    }

    pub async fn postgres_proxy(&self) -> TcpProxy {
        TcpProxy::start(&self.setting("database.url")).await
    }

    /// Talks to Auth directly, as an attacker or the dashboard could.
    pub fn auth(&self) -> Browser {
        Browser::new(&self.setting("supabase.auth_url"))
    }

    /// Runs SQL as the owner. Returns the rows a line each, with `|` between columns, as `psql -At` does.
    pub async fn sql(&self, sql: &str) -> String {
        self.sql_in("postgres", sql)
            .await
            .unwrap_or_else(|error| panic!("{error}\nin: {sql}"))
    }

    pub async fn sql_in(&self, database: &str, sql: &str) -> Result<String, String> {
        let (client, connection) = tokio_postgres::connect(&self.database_url(database), NoTls)
            .await
            .unwrap();
        tokio::spawn(connection);
        let messages = client
            .simple_query(sql)
            .await
            .map_err(|error| error.as_db_error().unwrap().to_string())?;
        let rows = messages.iter().filter_map(|message| match message {
            SimpleQueryMessage::Row(row) => Some(
                (0..row.len())
                    .map(|at| row.get(at).unwrap_or_default())
                    .collect::<Vec<_>>()
                    .join("|"),
            ),
            _ => None,
        });
        Ok(rows.collect::<Vec<_>>().join("\n"))
    }

    /// The superuser's, whichever role Postern has.
    pub fn database_url(&self, database: &str) -> String {
        let mut url = url::Url::parse(&self.setting("database.url")).unwrap();
        url.set_username("postgres").unwrap();
        url.set_path(database);
        url.into()
    }

    /// Makes an empty database in the same cluster, and returns its name.
    pub async fn new_database(&self) -> String {
        let name = unique();
        self.sql(&format!("create database {name}")).await;
        name
    }

    pub async fn user(&self) -> User {
        let (email, username, browser) = (new_email(), unique(), self.browser());
        browser
            .post(
                "/api/auth/register",
                json!({ "email": email, "password": PASSWORD, "username": username }),
            )
            .await
            .ok();
        let confirmed = self.mail(&email).await.confirm(&browser).await.ok();
        User {
            id: confirmed["user"]["id"].as_str().unwrap().to_owned(),
            email,
            username,
            browser,
        }
    }

    pub async fn admin(&self) -> User {
        let user = self.user().await;
        let mut grant = postern(self.folder.path(), &["admin", "grant", &user.email]);
        let (code, output) =
            Process::run(grant.env("DATABASE_URL", self.setting("database.url"))).await;
        assert_eq!(code, 0, "{output}");
        super::eventually("the role arrives", async || {
            user.session().await["user"]["roles"] == json!(["admin"])
        })
        .await;
        user
    }

    /// Makes the user's access tokens look this far from expiry to any replica that reads their rows.
    pub async fn age_tokens(&self, user: &User, seconds_left: i64) {
        self.sql(&format!(
            "update postern.sessions set token_expires_at = extract(epoch from now()) + {seconds_left},
                                         token_issued_at = extract(epoch from now()) - 3600 where user_id = '{}'",
            user.id
        ))
        .await;
    }

    /// The kinds of the user's events, oldest first.
    pub async fn events(&self, user: &User) -> Vec<String> {
        self.sql(&format!(
            "select kind from postern.events where user_id = '{}' order by id",
            user.id
        ))
        .await
        .lines()
        .map(str::to_owned)
        .collect()
    }
}

impl User {
    /// Signs in on another device.
    pub async fn device(&self, server: &Server) -> Browser {
        let browser = server.browser();
        browser.login(&self.email, PASSWORD).await.ok();
        browser
    }

    /// Signs in by the bearer transport, and returns the reply's `session`.
    pub async fn tokens(&self, server: &Server) -> super::Value {
        let login = json!({ "email": self.email, "password": PASSWORD, "transport": "bearer" });
        server.browser().post("/api/auth/login", login).await.ok()["session"].clone()
    }
}

impl Deref for Stack {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

impl Deref for User {
    type Target = Browser;

    fn deref(&self) -> &Browser {
        &self.browser
    }
}

pub(super) fn with_settings<'a>(
    command: &'a mut Command,
    settings: &[(&str, &str)],
) -> &'a mut Command {
    command.envs(
        settings
            .iter()
            .map(|(name, value)| (format!("POSTERN_{name}"), value)),
    )
}
