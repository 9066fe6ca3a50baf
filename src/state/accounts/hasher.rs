//! Argon2id, for password history and signup attempts.

use std::sync::Arc;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use tokio::sync::Semaphore;

use crate::shared::error::{Error, Result};
use crate::shared::secret::Secret;

/// Each hash takes 19 MB and a core for tens of milliseconds.
const AT_ONCE: usize = 2;

/// Hashes off the request threads, a few at a time.
pub struct Hasher(Arc<Semaphore>);

impl Hasher {
    pub fn new() -> Self {
        Self(Arc::new(Semaphore::new(AT_ONCE)))
    }

    pub fn is_idle(&self) -> bool {
        self.0.available_permits() == AT_ONCE
    }

    pub async fn hash(&self, password: &str) -> Result<String> {
        self.run(password, |password| {
            Argon2::default()
                .hash_password(password)
                .map(|hash| hash.to_string())
        })
        .await?
        .map_err(Error::internal)
    }

    pub async fn matches_any(&self, password: &str, hashes: Vec<String>) -> Result<bool> {
        self.run(password, move |password| {
            let mut parsed = hashes
                .iter()
                .filter_map(|hash| PasswordHash::new(hash).ok());
            parsed.any(|hash| Argon2::default().verify_password(password, &hash).is_ok())
        })
        .await
    }

    async fn run<T: Send + 'static>(
        &self,
        password: &str,
        work: impl FnOnce(&[u8]) -> T + Send + 'static,
    ) -> Result<T> {
        let turn = self
            .0
            .clone()
            .acquire_owned()
            .await
            .map_err(Error::internal)?;
        let password = Secret::from(password.to_owned());
        let hashing = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work(password.expose().as_bytes())
        });
        hashing.await.map_err(Error::internal)
    }
}
