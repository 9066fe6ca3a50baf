//! Recognises API tokens, and gives each a short-lived JWT of its owner's.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};
use uuid::Uuid;

use super::{ApiToken, Credential, Identity, Minted, Sessions, State};
use crate::postgres::Sql;
use crate::postgres::sql;
use crate::postgres::{IS_USABLE, SPACES};
use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;
use crate::shared::{clock, crypto};
use crate::supabase::Signer;

/// A token is `pst_<id>_<secret>`.
pub const PREFIX: &str = "pst_";
const JWT_SECONDS: i64 = 600;
/// An upstream is never handed a JWT with less left than this.
const JWT_SECONDS_LEFT: i64 = 60;

pub fn generate(id: Uuid) -> Result<String> {
    Ok(format!(
        "{PREFIX}{}_{}",
        id.simple(),
        crypto::random_token()?
    ))
}

impl Sessions {
    pub fn signer(&self) -> Result<&Signer> {
        self.signer
            .as_ref()
            .ok_or_else(|| Code::NotSupported.because(Message::ApiTokensNeedKey))
    }

    /// Fails where a token would have another role than its owner's sessions, and so perhaps more rights.
    pub fn require_known_role(&self, role_is_hooked: bool) -> Result<()> {
        if role_is_hooked && self.token_hook.is_empty() {
            return Err(Code::Forbidden.because(Message::ApiTokensNeedHook));
        }
        Ok(())
    }

    pub async fn api_token(&self, presented: &str) -> Result<Identity> {
        let id = presented
            .strip_prefix(PREFIX)
            .and_then(|rest| rest.split('_').next()?.parse().ok())
            .ok_or(Code::InvalidToken)?;
        let hash = crypto::sha256(presented);
        let Minted {
            token,
            jwt,
            jwt_expires_at,
        } = self
            .minted(id, Some(hash))
            .await?
            .ok_or(Code::InvalidToken)?;
        if !crypto::same_secret(token.hash.as_bytes(), crypto::hex(&hash).as_bytes()) {
            return Err(Code::InvalidToken.into());
        }
        Ok(Identity {
            credential: Credential::ApiToken(token),
            state: State::Full,
            jwt: jwt?,
            token_expires_at: jwt_expires_at,
        })
    }

    /// The token as it is now, unless it has been revoked or rotated.
    pub(super) async fn current_api_token(
        &self,
        token: &ApiToken,
    ) -> Result<Option<Arc<ApiToken>>> {
        let minted = self
            .minted(token.id, None)
            .await?
            .filter(|minted| minted.jwt.is_ok());
        Ok(minted
            .map(|minted| minted.token)
            .filter(|current| current.hash == token.hash))
    }

    async fn minted(&self, id: Uuid, hash: Option<[u8; 32]>) -> Result<Option<Minted>> {
        let signer = self.signer()?;
        let now = clock::now_ms();
        let entry = self.api_tokens.entry(id);
        let usable = |minted: &Minted| minted.jwt_expires_at - JWT_SECONDS_LEFT > now / 1000;
        let minted = self
            .api_tokens
            .get(&entry, now, usable, || self.mint(signer, id, hash))
            .await?;
        if minted.is_none() {
            // Unlike a session, a token comes back when its owner is reactivated.
            self.api_tokens.forget(&id);
        }
        Ok(minted.filter(|minted| {
            minted
                .token
                .expires_at
                .is_none_or(|expiry| expiry > now / 1000)
        }))
    }

    async fn mint(
        &self,
        signer: &Signer,
        id: Uuid,
        hash: Option<[u8; 32]>,
    ) -> Result<Option<Minted>> {
        #[derive(Deserialize)]
        struct Row {
            #[serde(flatten)]
            token: ApiToken,
            role_is_hooked: bool,
            owners_claims: Value,
        }
        let sql = format!(
            sql!("auth/api_token"),
            spaces = SPACES,
            is_usable = IS_USABLE
        );
        let Some(row) = self.store.db.optional::<Row>(&sql, &[&id, &hash]).await? else {
            return Ok(None);
        };
        let Row {
            token,
            role_is_hooked,
            owners_claims,
        } = row;
        let now = clock::now();
        let jwt_expires_at = now + JWT_SECONDS;
        // No session_id, so Postern will not take this JWT back as a session.
        let with_token = |claims: Value| {
            let Value::Object(mut claims) = claims else {
                return Err(Error::unavailable("the token hook gave no claims"));
            };
            claims.remove("session_id");
            claims.extend([
                ("sub".into(), json!(token.user.id)),
                ("iat".into(), json!(now - 5)),
                ("exp".into(), json!(jwt_expires_at)),
                ("api_token_id".into(), json!(id)),
                ("api_token_scope".into(), json!(token.scope)),
            ]);
            Ok(signer.addressed(claims.into()))
        };
        let claims = with_token(owners_claims)?;
        let claims = match self.token_hook.split_once('.') {
            Some((schema, function)) => {
                let event = json!({ "user_id": token.user.id, "claims": claims, "authentication_method": "api_token" });
                let sql = format!(r#"select "{schema}"."{function}"($1)::jsonb"#);
                claims_from_hook(self.store.db.one(&sql, &[&event]).await?).and_then(with_token)
            }
            None => self.require_known_role(role_is_hooked).map(|()| claims),
        };
        let jwt = claims.and_then(|claims| signer.sign(claims));
        Ok(Some(Minted {
            token: Arc::new(token),
            jwt,
            jwt_expires_at,
        }))
    }
}

/// Reads a hook's answer as Auth does.
fn claims_from_hook(answer: Value) -> Result<Value> {
    match answer["error"]["message"]
        .as_str()
        .filter(|message| !message.is_empty())
    {
        Some(message) => Err(Code::Forbidden.because(Message::FromProject {
            text: message.to_owned(),
        })),
        None => Ok(answer["claims"].clone()),
    }
}
