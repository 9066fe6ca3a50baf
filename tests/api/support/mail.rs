//! The local inbox.

use super::{Browser, Reply, Stack, eventually, json};

pub struct Mail {
    pub html: String,
}

impl Stack {
    /// Oldest first.
    pub async fn mails(&self, to: &str) -> Vec<Mail> {
        let recipient: String = url::form_urlencoded::byte_serialize(to.as_bytes()).collect();
        let inbox = self
            .browser()
            .with("accept", "application/json")
            .get(&format!("/dev/mail?to={recipient}"))
            .await
            .ok();
        // The released binary of the upgrade test ignores `to`.
        let theirs = inbox
            .as_array()
            .unwrap()
            .iter()
            .filter(|mail| mail["to"].as_str().unwrap().eq_ignore_ascii_case(to));
        theirs
            .map(|mail| Mail {
                html: mail["html"].as_str().unwrap().replace("&amp;", "&"),
            })
            .collect()
    }

    /// The newest mail to an address.
    pub async fn mail(&self, to: &str) -> Mail {
        eventually("a mail arrives", async || !self.mails(to).await.is_empty()).await;
        self.mails(to).await.pop().unwrap()
    }

    /// Posts `{email}` to a route under `/api/auth`, and returns the mail that it sends.
    pub async fn ask_for(&self, route: &str, email: &str) -> Mail {
        let before = self.mails(email).await.len();
        self.browser()
            .post(&format!("/api/auth/{route}"), json!({ "email": email }))
            .await
            .ok();
        assert_eq!(self.mails(email).await.len(), before + 1);
        self.mail(email).await
    }
}

impl Mail {
    pub fn link(&self) -> String {
        self.between("href=\"", "\"")
    }

    pub fn token(&self) -> String {
        self.between("token_hash=", "&")
    }

    pub fn code(&self) -> String {
        self.between("2px\">", "<")
    }

    /// Spends the link through the API.
    pub async fn confirm(&self, browser: &Browser) -> Reply {
        browser
            .post(
                "/api/auth/confirm",
                json!({ "token_hash": self.token(), "type": self.between("&type=", "\"") }),
            )
            .await
    }

    pub async fn reset(&self, browser: &Browser, password: &str) -> Reply {
        browser
            .post(
                "/api/auth/reset-password",
                json!({ "token": self.token(), "new_password": password }),
            )
            .await
    }

    pub fn between(&self, start: &str, end: &str) -> String {
        let found = self
            .html
            .split_once(start)
            .and_then(|(_, rest)| rest.split_once(end));
        found
            .unwrap_or_else(|| panic!("no {start} in {}", self.html))
            .0
            .to_owned()
    }
}
