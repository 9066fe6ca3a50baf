//! A project folder with a database of its own.

use std::sync::Arc;

use tempfile::TempDir;
use tokio::sync::OnceCell;

use crate::support::*;

/// As much of Auth's schema as migrations and policies use. `example` and `init` use the real one.
const SUPABASE: &str = "
    create schema auth;
    create schema extensions;
    grant usage on schema auth to anon, authenticated;
    create table auth.users (
      id uuid primary key, aud text, role text, email text, raw_user_meta_data jsonb, raw_app_meta_data jsonb,
      is_sso_user boolean default false, email_confirmed_at timestamptz, created_at timestamptz, updated_at timestamptz,
      encrypted_password text, invited_at timestamptz, recovery_sent_at timestamptz);
    create table auth.identities (id uuid);
    create table auth.sessions (id uuid);
    alter default privileges in schema public grant all on tables to anon, authenticated;";

pub struct Project {
    pub folder: Arc<TempDir>,
    pub stack: &'static Stack,
    pub database: String,
}

pub struct Ran {
    pub code: i32,
    pub output: String,
}

impl Project {
    pub async fn new() -> Self {
        static TEMPLATE: OnceCell<String> = OnceCell::const_new();
        let (stack, database) = (shared().await, unique());
        let template = TEMPLATE.get_or_init(async || {
            let name = stack.new_database().await;
            stack
                .sql_in(
                    &name,
                    &format!(
                        "{SUPABASE}{}{}",
                        include_str!("../../../sql/local/auth_functions.sql"),
                        include_str!("../../../sql/local/after_auth.sql")
                    ),
                )
                .await
                .unwrap();
            name
        });
        stack
            .sql(&format!(
                "create database {database} template {}",
                template.await
            ))
            .await;
        Self {
            folder: Arc::new(TempDir::new().unwrap()),
            stack,
            database,
        }
    }

    pub async fn with(schema: &str) -> Self {
        let project = Self::new().await;
        project.sql(schema).await;
        project
    }

    pub fn url(&self) -> String {
        self.stack.database_url(&self.database)
    }

    pub async fn sql(&self, sql: &str) -> String {
        self.stack
            .sql_in(&self.database, sql)
            .await
            .unwrap_or_else(|error| panic!("{error}\nin: {sql}"))
    }

    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        write(&self.folder, path, content);
    }

    pub fn migration(&self, name: &str, sql: impl AsRef<[u8]>) {
        self.write(&format!("supabase/migrations/{name}.sql"), sql);
    }

    pub async fn run(&self, arguments: &str) -> Ran {
        run_in(self.folder.path(), &self.url(), arguments).await
    }
}

pub fn write(folder: &TempDir, path: &str, content: impl AsRef<[u8]>) {
    let path = folder.path().join(path);
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(path, content).unwrap();
}

/// Runs a command that is given the database's URL and no other setting.
pub async fn run_in(folder: &std::path::Path, database_url: &str, arguments: &str) -> Ran {
    Ran::of(
        postern(folder, &arguments.split(' ').collect::<Vec<_>>())
            .env("DATABASE_URL", database_url),
    )
    .await
}

impl Ran {
    pub async fn of(command: &mut std::process::Command) -> Self {
        let (code, output) = Process::run(command).await;
        Self { code, output }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}", self.output);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.output.contains(text),
            "no {text:?} in:\n{}",
            self.output
        );
        self
    }

    #[track_caller]
    pub fn never_says(self, text: &str) -> Self {
        assert!(!self.output.contains(text), "{text:?} in:\n{}", self.output);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.output).unwrap_or_else(|_| panic!("not JSON:\n{}", self.output))
    }

    /// Each finding that is not excused, as `check object`, sorted and without repeats.
    #[track_caller]
    pub fn findings(&self) -> Vec<String> {
        let report = self.json();
        let open = report["findings"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|finding| finding["excused"].is_null());
        let named = open.map(|finding| {
            format!(
                "{} {}",
                finding["check"].as_str().unwrap(),
                finding["object"].as_str().unwrap()
            )
        });
        named
            .collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .collect()
    }
}

/// A new folder with these files, after `postern init`.
pub async fn initialised(files: &[(&str, &str)]) -> Arc<TempDir> {
    let folder = Arc::new(TempDir::new().unwrap());
    files
        .iter()
        .for_each(|(path, text)| write(&folder, path, text));
    command(&folder, "init").await.exits(0);
    folder
}

/// Runs a command with no settings at all.
pub async fn command(folder: &TempDir, arguments: &str) -> Ran {
    Ran::of(&mut postern(
        folder.path(),
        &arguments.split(' ').collect::<Vec<_>>(),
    ))
    .await
}
