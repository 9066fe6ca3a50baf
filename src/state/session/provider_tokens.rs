//! The tokens that an OAuth provider gave at a session's sign-in, for routes with `provider_tokens`.
//! Auth gives them once and cannot renew them. They end with the session.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::postgres::{Db, Sql};
use crate::shared::crypto::{Keyring, SealedAs};
use crate::shared::error::{Error, Result};

#[derive(Deserialize, Serialize)]
pub struct ProviderTokens {
    pub provider: String,
    pub access_token: String,
    pub refresh_token: Option<String>,
}

/// Replaces any that the session has.
pub async fn keep(db: &Db, keys: &Keyring, session: Uuid, tokens: &ProviderTokens) -> Result<()> {
    let json = serde_json::to_vec(&(session, tokens)).map_err(Error::internal)?;
    let sql = "insert into postern.provider_tokens (session_id, tokens) values ($1, $2)
               on conflict (session_id) do update set tokens = excluded.tokens";
    db.run(
        sql,
        &[&session, &keys.seal(SealedAs::ProviderTokens, &json)?],
    )
    .await
}

/// None also once the key that sealed them has been retired.
pub async fn read(db: &Db, keys: &Keyring, session: Uuid) -> Result<Option<ProviderTokens>> {
    let sql = "select tokens from postern.provider_tokens where session_id = $1";
    let sealed: Option<String> = db.optional(sql, &[&session]).await?;
    let opened = sealed.and_then(|sealed| keys.open(SealedAs::ProviderTokens, sealed.as_bytes()));
    let kept = opened.and_then(|opened| serde_json::from_slice::<(Uuid, _)>(&opened.content).ok());
    Ok(kept
        .filter(|(own, _)| *own == session)
        .map(|(_, tokens)| tokens))
}
