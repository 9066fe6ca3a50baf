//! Recognises API tokens, and gives each a short-lived JWT of its owner's.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::json;
use uuid::Uuid;

use super::reader::SPACES;
use super::{Credential, Identity, Sessions, State, User};
use crate::accounts::IS_USABLE;
use crate::db::Sql;
use crate::error::{Code, Result};
use crate::supabase::{Jwt, Signer};
use crate::{clock, crypto};

/// A token is `pst_<id>_<secret>`.
pub const PREFIX: &str = "pst_";
const JWT_SECONDS: i64 = 600;
/// An upstream is never handed a JWT with less left than this.
const JWT_SECONDS_LEFT: i64 = 60;

#[derive(Deserialize)]
pub struct ApiToken {
    pub id: Uuid,
    pub user: User,
    pub spaces: Vec<String>,
    pub scope: String,
    hash: String,
    expires_at: Option<i64>,
}

#[derive(Clone)]
pub struct Minted {
    token: Arc<ApiToken>,
    jwt: Jwt,
    jwt_expires_at: i64,
}

pub fn generate(id: Uuid) -> Result<String> {
    Ok(format!("{PREFIX}{}_{}", id.simple(), crypto::random_token()?))
}

impl Sessions {
    pub fn signer(&self) -> Result<&Signer> {
        self.signer
            .as_ref()
            .ok_or_else(|| Code::NotSupported.because("API tokens need supabase.jwt_secret or supabase.signing_key."))
    }

    pub async fn api_token(&self, presented: &str) -> Result<Identity> {
        let id = presented
            .strip_prefix(PREFIX)
            .and_then(|rest| rest.split('_').next()?.parse().ok())
            .ok_or(Code::InvalidToken)?;
        let hash = crypto::sha256(presented);
        let Minted { token, jwt, jwt_expires_at } = self.minted(id, Some(hash)).await?.ok_or(Code::InvalidToken)?;
        if !crypto::same_secret(token.hash.as_bytes(), crypto::hex(&hash).as_bytes()) {
            return Err(Code::InvalidToken.into());
        }
        Ok(Identity {
            credential: Credential::ApiToken(token),
            state: State::Full,
            jwt,
            token_expires_at: jwt_expires_at,
        })
    }

    /// The token as it is now, unless it has been revoked or rotated.
    pub(super) async fn api_token_again(&self, token: &ApiToken) -> Result<Option<Arc<ApiToken>>> {
        Ok(self.minted(token.id, None).await?.map(|minted| minted.token).filter(|current| current.hash == token.hash))
    }

    async fn minted(&self, id: Uuid, hash: Option<[u8; 32]>) -> Result<Option<Minted>> {
        let signer = self.signer()?;
        let now = clock::now_ms();
        let slot = self.api_tokens.slot(id);
        let usable = |minted: &Minted| minted.jwt_expires_at - JWT_SECONDS_LEFT > now / 1000;
        let minted = self.api_tokens.get(&slot, now, usable, || self.mint(signer, id, hash)).await?;
        if minted.is_none() {
            // Unlike a session, a token comes back when its owner is reactivated.
            self.api_tokens.forget(&id);
        }
        Ok(minted.filter(|minted| minted.token.expires_at.is_none_or(|expiry| expiry > now / 1000)))
    }

    async fn mint(&self, signer: &Signer, id: Uuid, hash: Option<[u8; 32]>) -> Result<Option<Minted>> {
        let sql = format!(
            "with used as (update postern.api_tokens set last_used_at = now()
                           where id = $1 and hash = $2 and (expires_at is null or expires_at > now()))
             select t.id, t.scope, encode(t.hash, 'hex') as hash, extract(epoch from t.expires_at)::bigint as expires_at,
                    array({SPACES}) as spaces,
                    jsonb_build_object('id', u.id, 'email', nullif(u.email, ''), 'username', a.username, 'roles', a.roles) as user
             from postern.api_tokens t join postern.accounts a using (user_id) join auth.users u on u.id = t.user_id
             where t.id = $1 and {IS_USABLE}"
        );
        let Some(token) = self.store.db.optional::<ApiToken>(&sql, &[&id, &hash]).await? else { return Ok(None) };
        let now = clock::now();
        let jwt_expires_at = now + JWT_SECONDS;
        // No session_id, so Postern will not take this JWT back as a session.
        let jwt = signer.sign(json!({
            "sub": token.user.id, "email": token.user.email, "role": "authenticated", "aal": "aal1", "is_anonymous": false,
            "iat": now - 5, "exp": jwt_expires_at, "api_token_id": id, "api_token_scope": token.scope,
        }))?;
        Ok(Some(Minted { token: Arc::new(token), jwt, jwt_expires_at }))
    }
}
