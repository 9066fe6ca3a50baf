//! Users and Auth settings that Postern did not make.

use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;

use super::stack::with_settings;
use super::{Browser, PASSWORD, Reply, Stack, json, postern, real_auth, repository};

impl Stack {
    /// The real Auth server with other settings, which are named as after `GOTRUE_`.
    pub async fn with_auth_settings(settings: &[(&str, &str)]) -> Self {
        Self::with_both_settings(settings, &[]).await
    }

    /// The same, with settings of Postern's `own`.
    pub async fn with_both_settings(settings: &[(&str, &str)], own: &[(&str, &str)]) -> Self {
        let folder = Arc::new(tempfile::tempdir().unwrap());
        let exports: String = settings
            .iter()
            .map(|(name, value)| format!("export GOTRUE_{name}='{value}'\n"))
            .collect();
        let script = folder.path().join("auth.sh");
        std::fs::write(
            &script,
            format!("#!/bin/sh\n{exports}exec '{}'\n", real_auth().unwrap()),
        )
        .unwrap();
        std::fs::set_permissions(&script, PermissionsExt::from_mode(0o755)).unwrap();
        let mut command = Self::command_with_auth(folder.path(), script.to_str());
        Self::launch(with_settings(&mut command, own), folder).await
    }

    /// A stack for a project that has Postern's migrations and this `config.toml`.
    pub async fn with_config(config: &str) -> Self {
        Self::start_in(Self::project_folder(config), &[], &[]).await
    }

    /// A stack whose mails link to Auth itself, as in a new Supabase project.
    pub async fn with_stock_templates() -> Self {
        let config = ["confirmation", "recovery", "magic_link"].map(|name| {
            format!("[auth.email.template.{name}]\ncontent_path = 'supabase/stock.html'\n")
        });
        let folder = Self::project_folder(&config.concat());
        let template = r#"<a href="{{ .ConfirmationURL }}">Go</a>"#;
        std::fs::write(folder.path().join("supabase/stock.html"), template).unwrap();
        Self::start_in(folder, &[], &[]).await
    }

    pub fn project_folder(config: &str) -> Arc<tempfile::TempDir> {
        let folder = Arc::new(tempfile::tempdir().unwrap());
        let project = folder.path().join("supabase");
        std::fs::create_dir(&project).unwrap();
        std::os::unix::fs::symlink(
            repository("supabase/migrations"),
            project.join("migrations"),
        )
        .unwrap();
        std::fs::write(project.join("config.toml"), config).unwrap();
        folder
    }

    /// Inserts a confirmed user with no identity, as an import or a seed does, and returns the id.
    /// `changes` is SQL for an UPDATE of the row.
    pub async fn import(&self, email: &str, changes: &str) -> String {
        let insert = format!(
            "insert into auth.users (
               instance_id, id, aud, role, email, encrypted_password, email_confirmed_at, created_at, updated_at,
               raw_app_meta_data, raw_user_meta_data,
               confirmation_token, recovery_token, email_change, email_change_token_new)
             values ('00000000-0000-0000-0000-000000000000', gen_random_uuid(), 'authenticated', 'authenticated',
               '{email}', extensions.crypt('{PASSWORD}', extensions.gen_salt('bf', 5)), now(), now(), now(),
               '{{}}', '{{}}', '', '', '', '')
             returning id"
        );
        let id = self.sql(&insert).await;
        if !changes.is_empty() {
            self.sql(&format!(
                "update auth.users set {changes} where id = '{id}'"
            ))
            .await;
        }
        id
    }

    /// Calls Auth as the dashboard does.
    pub fn dashboard(&self) -> Browser {
        self.auth()
            .bearer(&json!(self.setting("supabase.secret_key")))
    }

    /// Signs in at Auth, past Postern.
    pub async fn login_at_auth(&self, email: &str, password: &str) -> Reply {
        self.auth()
            .post(
                "/token?grant_type=password",
                json!({ "email": email, "password": password }),
            )
            .await
    }

    pub fn postern(&self, arguments: &[&str]) -> std::process::Command {
        let mut command = postern(self.folder.path(), arguments);
        command.arg("--config").arg(self.config_file());
        command
    }
}
